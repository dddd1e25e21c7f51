//! Strict service curves against the stamps of whole packets. docs/theory/measured.md has the
//! proof.
//!
//! An interval counts only if a packet was waiting throughout, however the stamps err. It then
//! lacks at most the packet on the wire, and the errors of the stamps at its two ends.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use super::virtual_queue::{CurveLines, Track, VirtualQueues};
use crate::curve::service::ServiceCurve;
use crate::path::breach::Breach;
use crate::util::tolerance;

struct HeldCurve {
    lines: CurveLines,
    track: Track,
    /// Whether packets that were not seen to arrive count as service.
    counts_strays: bool,
}

pub(super) struct WholePacketCheck {
    /// By how much the time between two stamps may be wrong.
    slack: f64,
    seen: Range<f64>,
    curves: Vec<HeldCurve>,
    queues: VirtualQueues,
    /// The departures to come: the bits of the time and of the size, and whether it is a stray's.
    leaving: BinaryHeap<Reverse<(u64, u64, bool)>>,
    /// The arrival and the departure of each packet that will at some time be the oldest.
    oldest: VecDeque<[f64; 2]>,
    last_departure: f64,
}

impl WholePacketCheck {
    pub(super) fn new(slack: f64, seen: Range<f64>) -> Self {
        Self {
            slack,
            seen,
            curves: Vec::new(),
            queues: VirtualQueues::default(),
            leaving: BinaryHeap::new(),
            oldest: VecDeque::new(),
            last_departure: 0.0,
        }
    }

    /// Adds a `curve`, and tells its number. So many bits may be `unfinished` at any time.
    pub(super) fn hold_to(
        &mut self,
        curve: &ServiceCurve,
        unfinished: f64,
        counts_strays: bool,
    ) -> usize {
        let lines = CurveLines::at_least(curve, self.seen.end, tolerance::GUARANTEE);
        let lines = lines.widened(self.slack, unfinished);
        self.curves.push(HeldCurve {
            track: self.queues.track(Some(&lines)),
            lines,
            counts_strays,
        });
        self.curves.len() - 1
    }

    /// Packets come in the order of their arrivals.
    #[inline]
    pub(super) fn take(&mut self, arrival: f64, departure: f64, size: f64) {
        if self.curves.is_empty() {
            return;
        }
        // A stray that is still to be told has left at most the slack ago.
        self.serve_until(arrival - self.slack);
        if self.oldest.back().is_none_or(|last| last[1] < departure) {
            self.oldest.push_back([arrival, departure]);
        }
        self.expect(departure, size, false);
    }

    /// A packet that was not seen to arrive. No later one arrives before `now`.
    pub(super) fn take_stray(&mut self, departure: f64, size: f64, now: f64) {
        if !self.curves.is_empty() && departure > 0.0 {
            self.serve_until(now - self.slack);
            self.expect(departure, size, true);
        }
    }

    #[inline]
    fn expect(&mut self, departure: f64, size: f64, is_stray: bool) {
        // Times are not negative, so their bits order as they do.
        let entry = (departure.abs().to_bits(), size.to_bits(), is_stray);
        self.leaving.push(Reverse(entry));
    }

    #[inline]
    fn serve_until(&mut self, time: f64) {
        while let Some(&Reverse((departure, size, is_stray))) = self.leaving.peek()
            && f64::from_bits(departure) <= time
        {
            self.leaving.pop();
            self.serve(f64::from_bits(departure), f64::from_bits(size), is_stray);
        }
    }

    fn serve(&mut self, departure: f64, size: f64, is_stray: bool) {
        // 1. Find since when something has been waiting for this departure.
        while self
            .oldest
            .front()
            .is_some_and(|first| first[1] < departure)
        {
            self.oldest.pop_front();
        }
        let waits_since = self.oldest.front().map_or(departure, |first| first[0]);
        let last = std::mem::replace(&mut self.last_departure, departure);

        // 2. The backlogged period goes on only if that packet surely came before the last one left.
        let goes_on = waits_since < last - self.slack;

        // 3. Nothing was served in between, as far as whole packets show.
        let to = departure.min(self.seen.end);
        let from = waits_since.max(last).max(self.seen.start).min(to);
        for curve in &mut self.curves {
            let bits = if curve.counts_strays || !is_stray {
                size
            } else {
                0.0
            };
            let HeldCurve { lines, track, .. } = curve;
            self.queues
                .follow_packet(lines, track, [from, to], bits, goes_on);
        }
    }

    /// The worst interval of the curve with this `number`, once all packets are taken.
    pub(super) fn breach(&mut self, number: usize) -> Option<Breach> {
        self.serve_until(f64::INFINITY);
        self.curves[number].track.breach()
    }
}
