//! Users' text in a page.

pub(super) fn escaped(text: &str) -> String {
    crate::text::printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

pub(super) fn shortened(text: &str, length: usize) -> String {
    text.char_indices()
        .nth(length)
        .map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}
