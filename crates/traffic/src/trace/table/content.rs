//! What a table holds, and what comes of reading it.

use fluidgps_engine::Breakpoint;

use super::unit::UnitKind;

/// The most rows or packets in a trace. They take 24 bytes each.
pub(crate) const MAX_ROWS: usize = 100_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Packets,
    Rates,
    Mahimahi,
}

impl Content {
    /// As in the keys `size_column` and `rate_unit`.
    pub(crate) fn value_name(self) -> &'static str {
        match self {
            Self::Packets => "size",
            Self::Rates => "rate",
            Self::Mahimahi => "stamp",
        }
    }

    /// Of the time and of the value.
    pub(super) fn measures(self) -> [UnitKind; 2] {
        [
            UnitKind::Time,
            if self == Self::Rates {
                UnitKind::Rate
            } else {
                UnitKind::Data
            },
        ]
    }
}

/// What the user should hear of a reading.
#[derive(Clone, Default)]
pub(crate) struct TraceRemarks {
    /// What was taken from the file because no key said it. It makes one note.
    pub(crate) taken: Vec<String>,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
    /// Whether the file's evidence has set a default aside.
    pub(crate) inferred: bool,
    pub(crate) tool: Option<&'static str>,
}

/// At least one row.
pub(crate) struct TraceRows {
    pub(crate) points: Vec<Breakpoint>,
    /// Where the file tells how long its last row lasts.
    pub(crate) period: Option<f64>,
    pub(crate) remarks: TraceRemarks,
}

/// Text from a file, short and safe to print.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.trim().chars().take(80).collect();
    format!(
        "{shown:?}{}",
        if shown.len() < text.trim().len() {
            "…"
        } else {
            ""
        }
    )
}
