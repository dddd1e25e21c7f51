//! A list of names in one cell, such as a route.

/// What an arrow is drawn with, but for its head.
const SHAFTS: &str = "-=~–—─<";
const HEADS: &str = ">→⇒⟶⟹⇨➔➜➝➞➡↦↔⇔⟷»►▶\u{fe0f}";

/// What stands between the names of a list.
#[derive(Clone, Copy)]
enum Parting {
    /// Commas, semicolons or arrows.
    Marks,
    /// Signs with a space on each side, as in `A - B`.
    LoneSigns,
    Spaces,
}

impl Parting {
    /// The first of these that a `text` has.
    fn of(text: &str) -> Self {
        let mut kinds = [Self::Marks, Self::LoneSigns].into_iter();
        let found = kinds.find(|kind| kind.find(text).is_some());
        found.unwrap_or(Self::Spaces)
    }

    /// What is before the first one in a `text`, and what is after it.
    fn find(self, text: &str) -> Option<(&str, &str)> {
        match self {
            Self::Marks => {
                let at = text.find(|c| ",;".contains(c) || HEADS.contains(c))?;
                let (before, after) = text.split_at(at);
                Some(match after.strip_prefix([',', ';']) {
                    Some(after) => (before, after),
                    None => (
                        before.trim_end_matches(|c| SHAFTS.contains(c)),
                        after.trim_start_matches(|c| HEADS.contains(c)),
                    ),
                })
            }
            Self::LoneSigns => {
                let mut start = 0;
                for word in text.split_inclusive(char::is_whitespace) {
                    let sign = word.trim();
                    if !sign.is_empty() && sign.chars().all(|c| "-=–—|/:+.…".contains(c)) {
                        return Some((&text[..start], &text[start + word.len()..]));
                    }
                    start += word.len();
                }
                None
            }
            Self::Spaces => text.split_once(char::is_whitespace),
        }
    }
}

/// The names in a list. One that holds what parts them needs quotes. The error has the mend.
pub(in crate::config) fn names(text: &str) -> Result<Vec<&str>, String> {
    let brackets = [('[', ']'), ('(', ')'), ('{', '}')];
    let inside = brackets
        .into_iter()
        .find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close));
    let mut rest = inside.unwrap_or(text).trim();
    let parting = Parting::of(rest);

    let mut names = Vec::new();
    while !rest.is_empty() {
        let quoted = ['"', '\'']
            .into_iter()
            .find_map(|quote| rest.strip_prefix(quote)?.split_once(quote));
        let (name, after) = match quoted {
            Some((name, after)) => {
                let parted = parting.find(after).filter(|own| own.0.trim().is_empty());
                (name, parted.map_or(after, |own| own.1))
            }
            None => parting.find(rest).unwrap_or((rest, "")),
        };
        if quoted.is_none() && name.contains(['<', '←', '⟵', '⇐']) {
            return Err("has an arrow that points back; list the nodes from the sender on".into());
        }
        names.push(name.trim());
        rest = after.trim_start();
    }
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::names;

    #[test]
    fn any_arrow_or_lone_sign_parts_names() {
        for mark in [
            " ", ",", "->", " --> ", "==>", " => ", ">>", "→", " ⟶ ", "—>", "<->", " - ", " -- ",
            " | ",
        ] {
            let text = ["ES-1", "SW1", "ES3"].join(mark);
            assert_eq!(names(&text).unwrap(), ["ES-1", "SW1", "ES3"], "{text}");
        }
    }

    #[test]
    fn a_name_keeps_its_spaces_beside_marks_and_anything_in_quotes() {
        assert_eq!(names("Head unit > A - B").unwrap(), ["Head unit", "A - B"]);
        assert_eq!(names("['a, b', \"c>\"]").unwrap(), ["a, b", "c>"]);
        assert_eq!(names("'Head unit' SW1").unwrap(), ["Head unit", "SW1"]);
        assert!(names("ES3 <- SW1").is_err());
    }
}
