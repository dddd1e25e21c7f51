//! The breakpoints of many processes, in order of time.

use std::hint::select_unpredictable;

use crate::cache::prefetch;
use crate::{Breakpoint, Process};

/// The winner among one of this many parts of the processes is due in about as many breakpoints.
const PARTS: usize = 16;

/// A loser tree over the processes' next breakpoints.
///
/// Replacing the earliest takes one comparison a level, without a branch, and the addresses of all
/// levels are known beforehand, so their cache misses overlap. A binary heap has neither property.
pub(super) struct Merge<P> {
    pending: Vec<(P, Breakpoint)>,
    /// The overall winner is at 0. Times are not negative, so their bits order as they do.
    losers: Vec<(u64, u32)>,
}

fn key(point: &Breakpoint) -> u64 {
    point.time.abs().to_bits()
}

impl<P: Process> Merge<P> {
    pub(super) fn new(processes: impl Iterator<Item = P>) -> Self {
        let pending: Vec<_> = processes
            .map(|mut process| {
                let first = process.next_breakpoint();
                (process, first)
            })
            .collect();
        let count = pending.len();
        let mut this = Self { pending, losers: vec![(key(&Breakpoint::NEVER), 0); count.max(1)] };
        if count > 0 {
            this.losers[0] = this.build(1);
        }
        this
    }

    pub(super) fn len(&self) -> usize {
        self.pending.len()
    }

    fn build(&mut self, node: usize) -> (u64, u32) {
        if let Some(index) = node.checked_sub(self.pending.len()) {
            return (key(&self.pending[index].1), index as u32);
        }
        let (left, right) = (self.build(2 * node), self.build(2 * node + 1));
        self.losers[node] = left.max(right);
        left.min(right)
    }

    #[inline]
    pub(super) fn next_time(&self) -> f64 {
        f64::from_bits(self.losers[0].0)
    }

    /// Takes the earliest breakpoint, with the index of its process.
    #[inline(always)]
    pub(super) fn pop(&mut self, prefetches: bool) -> (u32, Breakpoint) {
        let index = self.losers[0].1;
        let (process, pending) = &mut self.pending[index as usize];
        let point = std::mem::replace(pending, process.next_breakpoint());
        let (mut time, mut winner) = (key(pending), index);
        let mut node = (self.pending.len() + index as usize) / 2;
        while node > 0 {
            let other = self.losers[node];
            let beaten = other.0 < time;
            self.losers[node] = (other.0.max(time), select_unpredictable(beaten, winner, other.1));
            (time, winner) = (other.0.min(time), select_unpredictable(beaten, other.1, winner));
            if prefetches && node / PARTS == 1 {
                self.prefetch(winner as usize);
            }
            node /= 2;
        }
        self.losers[0] = (time, winner);
        (index, point)
    }

    #[inline]
    fn prefetch(&self, index: usize) {
        prefetch(&self.pending, index);
        (1..=6).for_each(|level| prefetch(&self.losers, (self.pending.len() + index) >> level));
    }
}
