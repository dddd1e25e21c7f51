//! How one flow's delay bound comes about. Only `bounds` gives it, so no shard holds it.

use fluidgps_engine::{BoundMethod, TermKind};

use super::rows::{ExplanationRow, Name};

pub(crate) struct Explanation {
    pub(crate) flow: String,
    pub(crate) bound: f64,
    /// They add up to the bound, if that is finite.
    pub(crate) terms: Vec<ExplainedTerm>,
    /// Each link of the path, with the flow's delay bound at that alone.
    pub(crate) link_bounds: Vec<(String, f64)>,
    pub(crate) pieces: Vec<ExplainedPiece>,
}

pub(crate) struct ExplainedTerm {
    /// The first and the last at which its time may be spent.
    pub(crate) links: [String; 2],
    pub(crate) method: BoundMethod,
    pub(crate) kind: TermKind,
    pub(crate) time: f64,
    /// The flows that cost it most, each with the most that it can take.
    pub(crate) rivals: Vec<(String, f64)>,
}

/// A piece of the leftover curve at a link that shares by weight.
pub(crate) struct ExplainedPiece {
    pub(crate) link: String,
    pub(crate) start: f64,
    pub(crate) rate: f64,
    /// The rivals that join the subset of Theorem 1 with it. Those of earlier pieces stay in that.
    pub(crate) joining: Vec<String>,
}

impl Explanation {
    /// Only the rows of terms have a `time_s`, so that this column adds up to the bound.
    pub(super) fn rows(&self, point: usize) -> Vec<ExplanationRow> {
        let row = |link: &str, term| ExplanationRow {
            point,
            flow: self.flow.as_str().into(),
            link: link.into(),
            last_link: link.into(),
            method: "",
            term,
            time_s: f64::NAN,
            rival: Name::default(),
            at_most_s: f64::NAN,
            from_s: f64::NAN,
            rate_bps: f64::NAN,
        };

        let mut rows = Vec::new();
        for term in &self.terms {
            let own = ExplanationRow {
                last_link: term.links[1].as_str().into(),
                method: term.method.name(),
                ..row(&term.links[0], term.kind.name())
            };
            rows.push(ExplanationRow {
                time_s: term.time,
                ..own.clone()
            });
            rows.extend(term.rivals.iter().map(|(name, time)| ExplanationRow {
                rival: name.as_str().into(),
                at_most_s: *time,
                ..own.clone()
            }));
        }

        rows.extend(self.link_bounds.iter().map(|(link, bound)| ExplanationRow {
            at_most_s: *bound,
            ..row(link, "link_alone")
        }));

        for piece in &self.pieces {
            let own = ExplanationRow {
                from_s: piece.start,
                rate_bps: piece.rate,
                ..row(&piece.link, "leftover_piece")
            };
            rows.push(own.clone());
            rows.extend(piece.joining.iter().map(|name| ExplanationRow {
                rival: name.as_str().into(),
                ..own.clone()
            }));
        }
        rows
    }
}
