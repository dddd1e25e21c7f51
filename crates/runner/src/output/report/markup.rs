//! Users' text in a page.

pub(super) fn escaped(text: &str) -> String {
    let text = crate::text::printable(text);
    if !text.contains(['&', '<', '>', '"']) {
        return text.into_owned();
    }
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// It loses its middle, since names mostly differ at their ends.
pub(super) fn shortened(text: &str, length: usize) -> String {
    let letters = Vec::from_iter(text.chars());
    if letters.len() <= length {
        return text.to_owned();
    }
    let [start, end] = [
        &letters[..length / 2],
        &letters[letters.len() - length / 2..],
    ];
    start.iter().chain(&['…']).chain(end).collect()
}
