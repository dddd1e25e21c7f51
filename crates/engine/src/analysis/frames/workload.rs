//! Bounds on arrivals that have steps, and what a link leaves beside them.

use crate::curve::piece::{Piece, piece_at};
use crate::curve::service::RateLatency;

/// A frame that comes within this share of a time counts as coming at that time.
const TIE: f64 = 1e-9;

/// The most bits that come in a closed window, by its length. It never falls, and at a step it has
/// the upper value.
#[derive(Clone, Debug)]
pub(super) struct Workload(Vec<Piece>);

impl Workload {
    /// The sum of `changes`, each of which adds its line from its start on.
    pub(super) fn sum(changes: Vec<Piece>) -> Self {
        let mut sum = Self(Vec::with_capacity(changes.len() + 1));
        sum.become_sum(changes.into_iter());
        sum
    }

    /// The same in the room that it has.
    pub(super) fn become_sum(&mut self, changes: impl Iterator<Item = Piece>) {
        // 1. Most start at 0, and need no sorting.
        let pieces = &mut self.0;
        let mut first = Piece::ZERO;
        pieces.clear();
        pieces.push(first);
        changes.for_each(|change| match change.start > 0.0 {
            true => pieces.push(change),
            false => first = first.plus(change),
        });
        pieces[0] = first;
        pieces[1..].sort_unstable_by_key(|change| change.start.to_bits());

        // 2. Each of the others becomes the sum up to it. Of those with one start, the last stays.
        let mut last = 0;
        for next in 1..pieces.len() {
            let total = pieces[last].plus(pieces[next]);
            last += usize::from(total.start > pieces[last].start);
            pieces[last] = total;
        }
        pieces.truncate(last + 1);
    }

    /// So many sums at once, of `changes` that are in order of time. Each goes to the sum that
    /// `sum_of` tells from its label. A sum that gets no change is `None`.
    pub(super) fn dealt<const SUMS: usize>(
        changes: &[(Piece, usize)],
        sum_of: impl Fn(usize) -> usize,
    ) -> [Option<Self>; SUMS] {
        // 1. Each label has a change at 0, and those make the first pieces.
        let (first, later) = changes.split_at(changes.partition_point(|own| own.0.start == 0.0));
        let mut totals = [Piece::ZERO; SUMS];
        let mut counts = [0; SUMS];
        for &(change, label) in first {
            let sum = sum_of(label);
            totals[sum] = totals[sum].plus(change);
            counts[sum] += 1;
        }

        // 2. A sum gets room for its share of the rest, so that it seldom has to grow.
        let mut sums: [Vec<Piece>; SUMS] = std::array::from_fn(|_| Vec::new());
        for sum in (0..SUMS).filter(|&sum| counts[sum] > 0) {
            sums[sum].reserve(16 + 2 * later.len() * counts[sum] / first.len());
            sums[sum].push(totals[sum]);
        }
        for &(change, label) in later {
            let sum = sum_of(label);
            totals[sum] = totals[sum].plus(change);
            sums[sum].push(totals[sum]);
        }
        sums.map(|pieces| (!pieces.is_empty()).then_some(Self(pieces)))
    }

    /// What adds up to it, each taken so many `times`.
    pub(super) fn changes(&self, times: f64) -> impl Iterator<Item = Piece> {
        changes_of(&self.0, times)
    }

    /// It as seen from this `origin` on, and taken so many `times`.
    pub(super) fn seen_from(&self, origin: f64, times: f64) -> WorkloadView<'_> {
        let next = self.0.partition_point(|own| own.start <= origin);
        WorkloadView {
            pieces: &self.0[next - 1..],
            origin,
            times,
        }
    }

    /// The lesser of it and a `line`.
    pub(super) fn below(&self, line: Piece) -> Self {
        let mut pieces: Vec<Piece> = Vec::with_capacity(self.0.len() + 1);
        let mut go_on = |piece: Piece, start: f64| {
            let is_new = |last: &Piece| {
                Piece {
                    start: last.start,
                    ..piece
                } != *last
            };
            if pieces.last().is_none_or(is_new) {
                pieces.push(Piece { start, ..piece });
            }
        };
        for (piece, end) in self.spans() {
            let [lower, upper] = match piece.at(piece.start) <= line.at(piece.start) {
                true => [piece, line],
                false => [line, piece],
            };
            go_on(lower, piece.start);
            let crossing = (upper.intercept - lower.intercept) / (lower.slope - upper.slope);
            if lower.slope > upper.slope && crossing < end {
                go_on(upper, crossing.max(piece.start));
            }
        }
        Self(pieces)
    }

    pub(super) fn at(&self, length: f64) -> f64 {
        piece_at(&self.0, length).at(length)
    }

    /// For how long it has stayed level just before this `length`.
    pub(super) fn lull_before(&self, length: f64) -> f64 {
        let piece = piece_at(&self.0, length.next_down());
        match piece.slope == 0.0 {
            true => length - piece.start,
            false => 0.0,
        }
    }

    /// Its corners and steps from 0 up to `end`.
    pub(super) fn corners(&self, end: f64) -> impl Iterator<Item = f64> {
        self.at_corners(end).map(|(length, _)| length)
    }

    /// The same, each with its bits.
    pub(super) fn at_corners(&self, end: f64) -> impl Iterator<Item = (f64, f64)> {
        let pieces = self.0.iter().take_while(move |piece| piece.start <= end);
        pieces.map(|piece| (piece.start, piece.at(piece.start)))
    }

    /// The least length at which it has so many `bits`; infinite if it never has.
    pub(super) fn reaching(&self, bits: f64) -> f64 {
        let next = self.0.partition_point(|piece| piece.at(piece.start) < bits);
        let by_step = self.0.get(next).map_or(f64::INFINITY, |piece| piece.start);
        match self.0[..next].last().filter(|piece| piece.slope > 0.0) {
            Some(piece) => by_step.min((bits - piece.intercept) / piece.slope),
            None => by_step,
        }
    }

    /// Each piece with its end.
    fn spans(&self) -> impl Iterator<Item = (Piece, f64)> {
        let ends = self.0[1..].iter().map(|next| next.start);
        self.0.iter().copied().zip(ends.chain([f64::INFINITY]))
    }
}

/// A part of a workload, on a clock that starts at its `origin`.
pub(super) struct WorkloadView<'a> {
    pieces: &'a [Piece],
    origin: f64,
    times: f64,
}

impl WorkloadView<'_> {
    /// The bits at its origin.
    pub(super) fn first_bits(&self) -> f64 {
        self.times * self.pieces[0].at(self.origin)
    }

    /// Ends it at this `time`, and tells its bits there.
    pub(super) fn end_at(&mut self, time: f64) -> f64 {
        let end = self.origin + time;
        let later = self.pieces[1..].partition_point(|own| own.start <= end);
        self.pieces = &self.pieces[..=later];
        self.times * self.pieces[later].at(end)
    }

    /// The number of its corners after the origin.
    pub(super) fn corner_count(&self) -> usize {
        self.pieces.len() - 1
    }

    /// What adds up to it.
    pub(super) fn changes(&self) -> impl Iterator<Item = Piece> {
        changes_of(self.pieces, self.times).map(|change| Piece {
            start: (change.start - self.origin).max(0.0),
            intercept: change.at(self.origin),
            slope: change.slope,
        })
    }
}

/// What adds up to a curve of these `pieces`, taken so many `times`.
pub(super) fn changes_of(pieces: &[Piece], times: f64) -> impl Iterator<Item = Piece> {
    let before = [&Piece::ZERO].into_iter().chain(pieces);
    pieces.iter().zip(before).map(move |(piece, before)| Piece {
        start: piece.start,
        intercept: times * (piece.intercept - before.intercept),
        slope: times * (piece.slope - before.slope),
    })
}

/// When a busy link has served some bits, if those of a workload always go first.
pub(super) struct LeftoverClock {
    service: RateLatency,
    /// The workload's pieces in which the link gets further than before, each with the bits that
    /// it has served by their start.
    gains: Vec<(f64, Piece)>,
    /// It never serves more than this.
    most: f64,
}

impl LeftoverClock {
    pub(super) fn new(service: RateLatency, first: &Workload) -> Self {
        let mut gains = Vec::new();
        let mut most = f64::NEG_INFINITY;
        for (piece, end) in first.spans().filter(|own| own.0.slope < service.rate) {
            // What comes just as the link gets there still goes first.
            let left = match end {
                f64::INFINITY => end,
                _ => service.rate * (end * (1.0 - TIE) - service.latency) - piece.at(end),
            };
            if left > most {
                gains.push((most, piece));
                most = left;
            }
        }
        Self {
            service,
            gains,
            most,
        }
    }

    /// The least time by which it has served so many `bits`, and has nothing that goes first.
    pub(super) fn time_for(&self, bits: f64) -> f64 {
        if bits >= self.most {
            return f64::INFINITY;
        }
        let RateLatency { rate, latency } = self.service;
        let (_, piece) = self.gains[self.gains.partition_point(|gain| gain.0 <= bits) - 1];
        ((bits + rate * latency + piece.intercept) / (rate - piece.slope)).max(piece.start)
    }

    /// The bits at which that time has a step or a corner.
    pub(super) fn corners(&self) -> impl Iterator<Item = f64> {
        self.gains.iter().skip(1).map(|gain| gain.0)
    }
}
