//! Text from users, made safe, and small helps for messages.

use std::borrow::Cow;

/// False for what could drive a terminal, break a line, or reverse the text after it.
pub(crate) fn is_printable(c: char) -> bool {
    !c.is_control()
        && !matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// `text` with all that is not printable, but for line ends, spelt out.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let safe = |c: char| c == '\n' || is_printable(c);
    if text.chars().all(safe) {
        return text.into();
    }
    text.chars()
        .map(|c| {
            if safe(c) {
                c.to_string()
            } else {
                c.escape_default().to_string()
            }
        })
        .collect::<String>()
        .into()
}

/// The `known` word that `word` is most likely a typo of, or else a list of them.
pub(crate) fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let (word, known): (String, Vec<_>) = (
        word.to_lowercase().chars().take(200).collect(),
        known.into_iter().collect(),
    );
    let likeness = |other: &str| strsim::jaro_winkler(&word, &other.to_lowercase());
    match known
        .iter()
        .map(|other| (likeness(other), other))
        .max_by(|a, b| a.0.total_cmp(&b.0))
    {
        Some((likeness, nearest)) if likeness > 0.75 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("use one of: {}", known[..known.len().min(24)].join(", ")),
        None => "there is none to choose from".to_owned(),
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A declared flow with its number of members.
pub(crate) fn label(name: &str, count: usize) -> String {
    if count == 1 {
        name.to_owned()
    } else {
        format!("{name} ×{count}")
    }
}

/// The `words` as a POSIX shell reads them back.
pub(crate) fn command_line(words: impl IntoIterator<Item = String>) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./:=+,@%".contains(c);
    let quoted = |word: String| {
        if word.chars().all(plain) {
            word
        } else {
            format!("'{}'", word.replace('\'', r"'\''"))
        }
    };
    words.into_iter().map(quoted).collect::<Vec<_>>().join(" ")
}
