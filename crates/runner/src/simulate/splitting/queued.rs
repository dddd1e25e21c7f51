//! What waits of the flow that is split for. It only steers the splitting, so it may be rough.

use std::collections::VecDeque;

use fluidgps_engine::{Breakpoint, FlowStats};

/// A member's breakpoints whose bits may still be waiting, each with the bits before it.
#[derive(Clone, Default)]
pub(super) struct Arrivals(VecDeque<(Breakpoint, f64)>);

impl Arrivals {
    pub(super) fn push(&mut self, point: Breakpoint) {
        let before = self.0.back().map_or(0.0, |(last, before)| {
            before + last.jump + last.rate * (point.time - last.time)
        });
        self.0.push_back((point, before));
    }

    /// The age of the oldest bit that has not left.
    pub(super) fn age(&mut self, stats: &FlowStats, now: f64) -> f64 {
        let Some(&(last, before)) = self.0.back() else {
            return 0.0;
        };
        let arrived = before + last.jump + last.rate * (now - last.time);
        // The margin keeps rounding from leaving a bit of an old packet behind.
        let departed = arrived - stats.backlog * (1.0 - 1e-6);
        while self.0.get(1).is_some_and(|next| next.1 <= departed) {
            self.0.pop_front();
        }
        let (oldest, before) = self.0[0];
        let later = if oldest.rate > 0.0 {
            (departed - before - oldest.jump).max(0.0) / oldest.rate
        } else {
            0.0
        };
        if stats.backlog > 0.0 {
            (now - oldest.time - later).max(0.0)
        } else {
            0.0
        }
    }
}

/// The sizes of the packets that have not left, and their sum.
#[derive(Clone, Default)]
pub(super) struct QueuedPackets {
    sizes: VecDeque<f64>,
    bits: f64,
}

impl QueuedPackets {
    /// How many make up the `backlog`, after these `arrivals`, of which the last bits were `dropped`.
    pub(super) fn count(
        &mut self,
        arrivals: impl Iterator<Item = f64>,
        mut dropped: f64,
        backlog: f64,
    ) -> usize {
        for size in arrivals.filter(|&size| size > 0.0) {
            self.sizes.push_back(size);
            self.bits += size;
        }
        while let Some(&size) = self.sizes.back().filter(|&&size| dropped > 0.5 * size) {
            self.sizes.pop_back();
            self.bits -= size;
            dropped -= size;
        }
        // The margin keeps rounding from leaving a packet behind.
        while let Some(&size) = self
            .sizes
            .front()
            .filter(|&&size| self.bits - size * (1.0 - 1e-6) >= backlog)
        {
            self.sizes.pop_front();
            self.bits -= size;
        }
        self.sizes.len()
    }
}
