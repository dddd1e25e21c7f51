//! The breakpoints of many processes, in order of time.

use std::hint::select_unpredictable;

use crate::path::process::{Breakpoint, Process};
use crate::util::cache::prefetch;

/// The winner of one of this many parts of the processes is due in about as many breakpoints.
const PARTS: usize = 16;

/// A loser tree over the processes' next breakpoints.
///
/// Replacing the earliest takes one comparison a layer, without a branch, and the addresses of all
/// layers are known beforehand, so their cache misses overlap. A binary heap has neither property.
#[derive(Clone)]
pub(crate) struct Merge<P> {
    pending: Vec<(P, Breakpoint)>,
    /// The overall winner is at 0. Times are not negative, so their bits order as they do.
    losers: Vec<(u64, u32)>,
}

fn key(point: &Breakpoint) -> u64 {
    point.time.abs().to_bits()
}

impl<P: Process> Merge<P> {
    pub(crate) fn new(processes: impl Iterator<Item = P>) -> Self {
        let pending: Vec<_> = processes
            .map(|mut process| {
                let first = process.next_breakpoint();
                (process, first)
            })
            .collect();
        let count = pending.len();
        let mut this = Self {
            pending,
            losers: vec![(key(&Breakpoint::NEVER), 0); count.max(1)],
        };
        if count > 0 {
            this.losers[0] = this.build(1);
        }
        this
    }

    pub(crate) fn len(&self) -> usize {
        self.pending.len()
    }

    /// For each of the first so many processes, its rate if it has just that one from time 0 on.
    /// None may have been moved on.
    pub(crate) fn constant_rates(&self, count: usize) -> Vec<Option<f64>> {
        let rate = |(process, first): &(P, Breakpoint)| {
            let is_constant = first.time == 0.0 && first.jump == 0.0 && process.has_ended();
            is_constant.then_some(first.rate)
        };
        self.pending[..count].iter().map(rate).collect()
    }

    fn build(&mut self, node: usize) -> (u64, u32) {
        if let Some(index) = node.checked_sub(self.pending.len()) {
            return (key(&self.pending[index].1), index as u32);
        }
        let left = self.build(2 * node);
        let right = self.build(2 * node + 1);
        self.losers[node] = left.max(right);
        left.min(right)
    }

    #[inline]
    pub(crate) fn next_time(&self) -> f64 {
        f64::from_bits(self.losers[0].0)
    }

    /// The earliest breakpoint, with the index of its process.
    #[inline]
    pub(crate) fn first(&self) -> (u32, Breakpoint) {
        (self.losers[0].1, self.pending[self.losers[0].1 as usize].1)
    }

    /// Moves the earliest process on to its next breakpoint.
    #[inline(always)]
    pub(crate) fn drop_first(&mut self, prefetches: bool) {
        let index = self.losers[0].1;
        let (process, pending) = &mut self.pending[index as usize];
        *pending = process.next_breakpoint();
        let mut time = key(pending);
        let mut winner = index;
        let mut node = (self.pending.len() + index as usize) / 2;
        let mut climb_to = |top: usize, losers: &mut [(u64, u32)]| {
            while (top..losers.len()).contains(&node) {
                let other = losers[node];
                let beaten = other.0 < time;
                losers[node] = select_unpredictable(beaten, (time, winner), other);
                (time, winner) = select_unpredictable(beaten, other, (time, winner));
                node /= 2;
            }
            winner
        };
        if prefetches {
            let soon = climb_to(PARTS, &mut self.losers);
            self.prefetch(soon as usize);
        }
        climb_to(1, &mut self.losers);
        self.losers[0] = (time, winner);
    }

    #[inline]
    fn prefetch(&self, index: usize) {
        prefetch(&self.pending, index);
        for layer in 1..7 {
            prefetch(&self.losers, (self.pending.len() + index) >> layer);
        }
    }
}
