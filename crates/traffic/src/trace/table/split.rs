//! From a line to its fields.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::trace) enum Delimiter {
    Mark(u8),
    /// Any run of spaces and tabs.
    Blanks,
    /// Bars, with one before the first column too.
    Markdown,
    /// tshark's default output: number, time, source, arrow, destination, protocol and length.
    Tshark,
}

impl Delimiter {
    /// In the order of preference. A comma comes late, since it may be part of a number.
    pub(super) const ALL: [Self; 7] = [
        Self::Tshark,
        Self::Mark(b'\t'),
        Self::Mark(b';'),
        Self::Markdown,
        Self::Mark(b'|'),
        Self::Blanks,
        Self::Mark(b','),
    ];

    /// Whether it also occurs inside numbers, so that an unquoted one may be split by it.
    pub(super) fn can_split_numbers(self) -> bool {
        matches!(self, Self::Blanks | Self::Mark(b','))
    }
}

/// Whether a line holds no row: it is empty, has only delimiters, or is a comment, a rule or a
/// fence.
pub(crate) fn is_blank_or_comment(line: &str) -> bool {
    if line.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let is_rule = line
        .chars()
        .all(|c| c.is_whitespace() || "-=:|+".contains(c))
        && ["--", "==", ":-", "-:"]
            .iter()
            .any(|part| line.contains(part));
    is_rule
        || line.trim_start().starts_with("```")
        || comment(line).is_some()
        || line
            .chars()
            .all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"' | '\u{1a}'))
}

/// The text of a comment line.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start().trim_start_matches('"');
    // A spreadsheet's error in the first column must not take its row away.
    const ERRORS: [&str; 7] = ["N/A", "VALUE!", "DIV/0!", "REF!", "NUM!", "NAME?", "NULL!"];
    let text = line
        .strip_prefix(['#', '%'])
        .or_else(|| line.strip_prefix("//"))?;
    (!ERRORS.iter().any(|error| text.starts_with(error))).then_some(text)
}

/// The places of a line's fields, to be filled again for each line.
#[derive(Default)]
pub(in crate::trace) struct Fields {
    places: Vec<Range<usize>>,
    /// Whether a quote was opened and not closed.
    pub(in crate::trace) unclosed: bool,
}

impl Fields {
    pub(in crate::trace) fn split(&mut self, line: &str, delimiter: Delimiter) {
        match delimiter {
            Delimiter::Mark(mark) => self.split_at(line, delimiter, |byte| byte == mark),
            Delimiter::Blanks => {
                self.split_at(line, delimiter, |byte| byte == b' ' || byte == b'\t')
            }
            Delimiter::Markdown => {
                self.split(line, Delimiter::Mark(b'|'));
                let edge = if line.trim_start().starts_with('|') {
                    1
                } else {
                    usize::MAX
                };
                self.places.drain(..edge.min(self.places.len()));
            }
            Delimiter::Tshark => {
                self.split(line, Delimiter::Blanks);
                self.places = self.of_tshark(line).map(Vec::from).unwrap_or_default();
                self.unclosed = false;
            }
        }
    }

    /// An address may be missing or hold a space, and the last column holds anything.
    fn of_tshark(&self, line: &str) -> Option<[Range<usize>; 7]> {
        let word = |index: usize| &line[self.places[index].clone()];
        let arrow =
            (2..self.len()).find(|&index| matches!(word(index), "→" | "->" | "â†’" | "ΓåÆ"))?;
        let length = (arrow + 2..self.len())
            .find(|&index| word(index).bytes().all(|byte| byte.is_ascii_digit()))?;
        let between = |from: usize, to: usize| self.places[from].end..self.places[to].start;
        let [number, time, sign, protocol, bytes] =
            [0, 1, arrow, length - 1, length].map(|index| self.places[index].clone());
        Some([
            number,
            time,
            between(1, arrow),
            sign,
            between(arrow, length - 1),
            protocol,
            bytes,
        ])
    }

    #[inline]
    fn split_at(&mut self, line: &str, delimiter: Delimiter, ends: impl Fn(u8) -> bool) {
        let bytes = line.as_bytes();
        self.places.clear();
        self.unclosed = false;
        let mut at = 0;
        while at < bytes.len() {
            at += bytes[at..]
                .iter()
                .take_while(|&&b| b == b' ' || (delimiter == Delimiter::Blanks && ends(b)))
                .count();
            let start = at;
            if bytes.get(at) == Some(&b'#')
                && delimiter == Delimiter::Blanks
                && !self.places.is_empty()
            {
                break;
            }
            while bytes.get(at) == Some(&b'"') {
                let closing = memchr::memchr(b'"', &bytes[at + 1..]);
                self.unclosed |= closing.is_none();
                at = closing.map_or(bytes.len(), |length| at + length + 2);
            }
            at += bytes[at..].iter().take_while(|&&byte| !ends(byte)).count();
            match self.places.last_mut() {
                Some(last) if continues_date(&line[last.clone()], &line[start..at], delimiter) => {
                    last.end = at
                }
                _ => self.places.push(start..at),
            }
            at += 1;
        }
        while !self.places.is_empty() && self.get(line, self.places.len() - 1) == Some("") {
            self.places.pop();
        }
    }

    /// How many there are, not counting empty ones at the end.
    pub(in crate::trace) fn len(&self) -> usize {
        self.places.len()
    }

    /// A field without its padding and quotes.
    pub(in crate::trace) fn get<'a>(&self, line: &'a str, index: usize) -> Option<&'a str> {
        let field = line[self.places.get(index)?.clone()].trim();
        let quoted = |quote: char| field.strip_prefix(quote)?.strip_suffix(quote);
        Some(
            quoted('"')
                .or_else(|| quoted('\''))
                .map_or(field, str::trim),
        )
    }

    pub(in crate::trace) fn iter<'a>(&self, line: &'a str) -> impl Iterator<Item = &'a str> {
        (0..self.len()).filter_map(move |index| self.get(line, index))
    }
}

/// Whether `next` is the year, the time of day or the half of the day that belongs to `field`.
#[inline]
fn continues_date(field: &str, next: &str, delimiter: Delimiter) -> bool {
    if delimiter != Delimiter::Blanks {
        // tshark does not quote the comma in "Nov 14, 2023 22:13:20".
        let is_day = field.len() == 6
            && field.as_bytes()[3] == b' '
            && field.starts_with(char::is_alphabetic);
        return is_day
            && delimiter == Delimiter::Mark(b',')
            && next.as_bytes().get(7) == Some(&b':');
    }
    if next
        .as_bytes()
        .get(1..3)
        .is_some_and(|start| start.contains(&b':'))
    {
        let parts = || field.split(['-', '/', '.']);
        return parts().count() == 3
            && parts().all(|part| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit()));
    }
    matches!(next, "AM" | "PM" | "UTC") && field.contains(':')
}
