//! What a column's name says of it.

use crate::trace::table::unit::{Unit, UnitKind};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ColumnRole {
    /// It numbers the rows.
    Index,
    Time,
    /// The time since the row above.
    Gap,
    /// Some other span of time, such as a delay.
    Duration,
    Size,
    Rate,
    #[default]
    Unknown,
}

impl ColumnRole {
    pub(super) fn words(self) -> &'static str {
        match self {
            Self::Index => "a row counter",
            Self::Time => "a time",
            Self::Gap => "a gap between rows",
            Self::Duration => "a duration",
            Self::Size => "a size",
            Self::Rate => "a rate",
            Self::Unknown => "something else",
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct ColumnMeaning {
    pub(super) role: ColumnRole,
    /// How sure that is: 1 for a hint, 2 for a word in the name, 3 for the whole name, and from
    /// [`EXPORT`] on for a field of Wireshark's.
    pub(super) rank: u8,
    pub(super) unit: Option<Unit>,
    /// Whether it is called a running total.
    pub(super) is_total: bool,
}

pub(super) const EXPORT: u8 = 4;

/// The better ones come later.
const EXPORTED: [(ColumnRole, &str); 3] = [
    (
        ColumnRole::Time,
        "_ws.col.time frame.time frame.time_relative frame.time_epoch",
    ),
    (
        ColumnRole::Gap,
        "frame.time_delta frame.time_delta_displayed",
    ),
    (ColumnRole::Size, "ip.len _ws.col.length frame.len"),
];

/// The first list that has a word of the name decides, with its rank.
const WORDS: [(ColumnRole, u8, &str); 10] = [
    (
        ColumnRole::Unknown,
        0,
        "loss error errors window win cwnd buffer queue ttl fps pps hdr header",
    ),
    (ColumnRole::Duration, 2, "rtt delay latency duration jitter"),
    (
        ColumnRole::Rate,
        2,
        "rate bitrate datarate throughput tput goodput bandwidth bw capacity",
    ),
    (
        ColumnRole::Size,
        2,
        "size framesize len length bytes byte bits octets größe groesse",
    ),
    (
        ColumnRole::Gap,
        2,
        "delta gap interarrival inter iat dt diff timedelta",
    ),
    (
        ColumnRole::Time,
        2,
        "time timestamp datetime epoch ts t zeit stamp",
    ),
    (
        ColumnRole::Index,
        2,
        "index idx id no nr num number seq seqno row unnamed",
    ),
    (ColumnRole::Time, 1, "date arrival elapsed pts dts start"),
    (ColumnRole::Size, 1, "volume payload transfer"),
    (ColumnRole::Rate, 1, "speed"),
];

const DIRECTIONS: &str = "rx tx in out up down recv sent send";

impl ColumnMeaning {
    pub(super) fn of(name: &str) -> Self {
        let name = name.trim_matches(['*', '`', ' ']);
        let has = |list: &str, word: &str| list.split(' ').any(|own| own == word);
        let lower = name.to_lowercase();
        let words = words(name);
        let words: Vec<String> = words.iter().map(|word| word.to_lowercase()).collect();
        let unit = unit_in(name);
        let holds = |list: &str| words.iter().any(|word| has(list, word));
        let exported = EXPORTED.iter().find_map(|(role, names)| {
            Some((*role, names.split(' ').position(|own| own == lower)?))
        });
        let by_word = WORDS
            .iter()
            .find(|known| holds(known.2))
            .map(|&(role, rank, _)| (role, rank + u8::from(rank == 2 && words.len() == 1)));
        let (role, rank) = match (by_word, unit.map(|unit| unit.measure)) {
            _ if words.is_empty() || has("n i k frame packet pkt sample", &lower) => {
                (ColumnRole::Index, 1)
            }
            (Some((ColumnRole::Size | ColumnRole::Rate, _)), Some(UnitKind::Time)) => {
                (ColumnRole::Duration, 2)
            }
            (Some((ColumnRole::Unknown, _)), _) => (ColumnRole::Unknown, 0),
            (_, Some(UnitKind::Rate)) => (ColumnRole::Rate, 2),
            (Some((ColumnRole::Rate, _)), None) if holds("frame sample packet") => {
                (ColumnRole::Unknown, 0)
            }
            (Some(found), None | Some(UnitKind::Time))
            | (Some(found @ (ColumnRole::Size | ColumnRole::Rate, _)), _) => found,
            (_, Some(UnitKind::Data)) => (ColumnRole::Size, 2),
            (None, Some(UnitKind::Time)) => (ColumnRole::Time, 1),
            (None, None) => (ColumnRole::Unknown, 0),
        };
        let (role, rank) =
            exported.map_or((role, rank), |(role, place)| (role, EXPORT + place as u8));
        Self {
            role,
            rank,
            unit,
            is_total: holds("total cumulative cum counter octets"),
        }
    }
}

/// The words of `rx_bytes`, `Time (ms)` or `ifHCInOctets`.
fn words(name: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for part in name
        .split(|c: char| !c.is_alphanumeric())
        .filter(|part| !part.is_empty())
    {
        let mut rest = part;
        while let Some(end) = first_hump(rest).filter(|_| Unit::parse(rest).is_none()) {
            words.push(&rest[..end]);
            rest = &rest[end..];
        }
        words.push(rest);
    }
    words
}

/// Where the second word of `camelCase` starts. The k of `sizekB` is the unit's, and that of `peakB`
/// is not.
fn first_hump(text: &str) -> Option<usize> {
    let mut pairs = text.char_indices().zip(text.chars().skip(1));
    let ((at, letter), next) =
        pairs.find(|((_, letter), next)| letter.is_lowercase() && next.is_uppercase())?;
    let stem = text[..at].to_lowercase();
    let lists = WORDS.iter().map(|known| known.2).chain([DIRECTIONS]);
    let is_word = lists
        .flat_map(|list| list.split(' '))
        .any(|word| word == stem);
    let is_kilo = (letter, next) == ('k', 'B') && is_word;
    Some(if is_kilo { at } else { at + letter.len_utf8() })
}

/// The unit that ends a name, or else a spelt-out one within it, as in `bytes_sent`.
fn unit_in(name: &str) -> Option<Unit> {
    // These are sysstat's, whose kB is 1,024 bytes also in a table that was saved again.
    if ["rxkB/s", "txkB/s"].contains(&name) {
        return Unit::parse("KiB/s");
    }
    let words = words(name);
    let ending = (0..words.len()).find_map(|first| {
        let text = words[first..].join(" ");
        // A lone letter is a unit only where it is set off, and some short words are more often
        // something else.
        let is_set_off = name.contains(['(', '[', '/']);
        let is_doubtful = ["b", "h", "d", "min"].contains(&text.as_str())
            || (text.len() == 1 && first == 0 && text != "s");
        Unit::parse(&text).filter(|_| is_set_off || !is_doubtful)
    });
    let is_spelt_out = |word: &&&str| {
        word.len() > 3 || word.eq_ignore_ascii_case("ms") || word.eq_ignore_ascii_case("bps")
    };
    ending.or_else(|| {
        words
            .iter()
            .filter(is_spelt_out)
            .find_map(|word| Unit::parse(word))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_keeps_its_prefix_in_a_name_without_spaces() {
        for (name, bits) in [
            ("sizeKiB", 8192.0),
            ("sizekB", 8000.0),
            ("frameSizeMB", 8e6),
            ("outkB/s", 8000.0),
            ("rxkB/s", 8192.0),
            ("rateMiB/s", 8_388_608.0),
            ("peakBytes", 8.0),
            ("linkB/s", 8.0),
        ] {
            let size = unit_in(name).and_then(|unit| unit.size);
            assert_eq!(size.map(|size| size.to_f64()), Some(bits), "{name}");
        }
    }
}
