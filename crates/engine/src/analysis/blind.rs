//! The blind-multiplexing curves [C − Σ others' E]⁺ of all flows, from one shared difference.

use ordered_float::OrderedFloat;

use super::group::Group;
use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::piece::{Piece, piece_at};
use crate::curve::service::ServiceCurve;
use crate::util::search::first_index_near;
use crate::util::sort::SharedSort;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// C − Σ E over all flows that have an envelope. It is convex, and may be negative.
pub(super) struct Surplus {
    pieces: Vec<Piece>,
    rate_slack: f64,
    flows_without_envelope: usize,
}

impl Surplus {
    pub(super) fn new(link: &ServiceCurve, groups: &[Group]) -> Self {
        let known = || {
            groups
                .iter()
                .filter_map(|group| Some((group.envelope.as_ref()?, group.count as f64)))
        };

        // 1. List where each flow's line replaces its last. A sum of the envelopes could lose a
        //    very short piece, and adding a flow's own back would then leave a line that is too
        //    steep.
        let mut changes = Vec::new();
        for (envelope, count) in known() {
            let before = [&Piece::ZERO].into_iter().chain(envelope.pieces());
            changes.extend(
                envelope
                    .pieces()
                    .iter()
                    .zip(before)
                    .map(|(new, old)| (new, old, count)),
            );
        }
        changes.shared_sort_by_key(|change| OrderedFloat(change.0.start));
        let mut changes = changes.into_iter().peekable();
        let mut burst = Wide::ZERO;
        let mut rate = Wide::ZERO;

        // 2. A piece starts at each corner of any curve, so that a flow's envelope, when it is
        //    added back, is linear on each piece.
        let corners = known()
            .flat_map(|(envelope, _)| envelope.pieces())
            .chain(link.pieces());
        let mut starts: Vec<f64> = corners.map(|piece| piece.start).collect();
        starts.shared_sort_by_key(|&start| OrderedFloat(start));
        starts.dedup_by(|later, earlier| *later <= *earlier * (1.0 + 1e3 * tolerance::INSTANT));

        // 3. On each piece, take the lines that hold there off the link's.
        let pieces = (0..starts.len()).map(|k| {
            let inside = inside(starts[k], starts.get(k + 1).copied());
            while let Some((new, old, count)) = changes.next_if(|change| change.0.start <= inside) {
                burst = burst
                    .plus(count * new.intercept)
                    .plus(-count * old.intercept);
                rate = rate.plus(count * new.slope).plus(-count * old.slope);
            }
            let supply = piece_at(link.pieces(), inside);
            let intercept = supply.intercept - burst.value();
            let slope = supply.slope - rate.value();
            Piece {
                start: starts[k],
                intercept,
                slope,
            }
        });

        let unknown = groups
            .iter()
            .filter(|group| group.envelope.is_none())
            .map(|group| group.count);
        Self {
            pieces: pieces.collect(),
            rate_slack: link.rate_slack(),
            flows_without_envelope: unknown.sum(),
        }
    }

    /// The blind curve of a flow with the envelope `own`; `None` if a rival has no envelope.
    pub(super) fn of<'a>(&'a self, own: Option<&'a Envelope>) -> Option<Blind<'a>> {
        (self.flows_without_envelope <= usize::from(own.is_none()))
            .then_some(Blind { surplus: self, own })
    }
}

/// A time well inside a piece, safe from the rounding of its ends.
fn inside(start: f64, end: Option<f64>) -> f64 {
    end.map_or(f64::INFINITY, |end| start.midpoint(end))
}

pub(super) struct Blind<'a> {
    surplus: &'a Surplus,
    own: Option<&'a Envelope>,
}

impl Blind<'_> {
    pub(super) fn curve(&self) -> ServiceCurve {
        // On a crowded link nearly all pieces fall, and those come first.
        let count = self.piece_count();
        let first = first_index_near(0..count, count - 1, |k| self.piece(k).slope > 0.0);
        let rising = (first..count)
            .map(|k| self.piece(k))
            .filter(|piece| piece.slope > 0.0);
        ServiceCurve::from_lines(rising.map(|p| (p.intercept, p.slope)), self.rate_slack())
    }
}

impl Convex for Blind<'_> {
    fn piece_count(&self) -> usize {
        self.surplus.pieces.len()
    }

    fn piece(&self, index: usize) -> Piece {
        let shared = self.surplus.pieces[index];
        let inside = inside(
            shared.start,
            self.surplus.pieces.get(index + 1).map(|next| next.start),
        );
        let own = self
            .own
            .map_or(&Piece::ZERO, |own| piece_at(own.pieces(), inside));
        let slope = Some(shared.slope + own.slope).filter(|slope| slope.abs() > self.rate_slack());
        let intercept = (shared.intercept + own.intercept).min(0.0);
        Piece {
            start: shared.start,
            intercept,
            slope: slope.unwrap_or(0.0),
        }
    }

    fn rate_slack(&self) -> f64 {
        self.surplus.rate_slack
    }
}
