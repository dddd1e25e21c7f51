//! What is on its way to one link, from its sources and from the links that feed it.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use crate::link::interface::Outflow;

/// Each sender has a lane that is in order of time, and a heap merges the lanes.
#[derive(Clone, Default)]
pub(crate) struct Inbox {
    lanes: Vec<VecDeque<Outflow>>,
    /// The first time of each lane that is not empty. Times are not negative, so their bits order
    /// as they do.
    heads: BinaryHeap<Reverse<(u64, u32)>>,
}

fn key(input: &Outflow) -> u64 {
    input.point.time.abs().to_bits()
}

impl Inbox {
    pub(super) fn add_lane(&mut self) -> u32 {
        self.lanes.push(VecDeque::new());
        self.lanes.len() as u32 - 1
    }

    #[inline]
    pub(crate) fn push(&mut self, lane: u32, input: Outflow) {
        let queue = &mut self.lanes[lane as usize];
        if queue.is_empty() {
            self.heads.push(Reverse((key(&input), lane)));
        }
        queue.push_back(input);
    }

    /// The same for many `inputs`, which are in order.
    #[inline]
    pub(super) fn extend(&mut self, lane: u32, inputs: impl Iterator<Item = Outflow>) {
        let queue = &mut self.lanes[lane as usize];
        let was_empty = queue.is_empty();
        queue.extend(inputs);
        if let Some(first) = queue.front().filter(|_| was_empty) {
            self.heads.push(Reverse((key(first), lane)));
        }
    }

    #[inline]
    pub(super) fn next_time(&self) -> f64 {
        self.heads
            .peek()
            .map_or(f64::INFINITY, |head| f64::from_bits(head.0.0))
    }

    /// Takes over all that waits in an `other` inbox of the same link, which is later in each lane.
    pub(super) fn append(&mut self, other: Self) {
        for (mut later, lane) in other.lanes.into_iter().zip(0..) {
            let queue = &mut self.lanes[lane as usize];
            if let Some(first) = later.front().filter(|_| queue.is_empty()) {
                self.heads.push(Reverse((key(first), lane)));
            }
            queue.append(&mut later);
        }
    }

    /// Takes all out, and tells how many inputs those are.
    pub(super) fn take_all(&mut self) -> (Self, usize) {
        let lanes = self
            .lanes
            .iter()
            .map(|lane| VecDeque::with_capacity(lane.len() + lane.len() / 4));
        let empty = Self {
            lanes: lanes.collect(),
            heads: BinaryHeap::new(),
        };
        let count = self.lanes.iter().map(VecDeque::len).sum();
        (std::mem::replace(self, empty), count)
    }

    /// Gives `take` all inputs before `limit`, in order.
    #[inline]
    pub(super) fn drain_before(&mut self, limit: f64, mut take: impl FnMut(&Outflow)) {
        while self.heads.len() > 1 {
            let Some(input) = self.pop_before(limit) else {
                return;
            };
            take(&input);
        }
        // The last lane needs no merging.
        let Some(Reverse((_, lane))) = self.heads.pop() else {
            return;
        };
        let queue = &mut self.lanes[lane as usize];
        let count = queue.partition_point(|input| input.point.time < limit);
        queue.range(..count).for_each(take);
        queue.drain(..count);
        self.heads
            .extend(queue.front().map(|first| Reverse((key(first), lane))));
    }

    /// The earliest input, if it is before `limit`.
    #[inline]
    pub(super) fn pop_before(&mut self, limit: f64) -> Option<Outflow> {
        let mut head = self
            .heads
            .peek_mut()
            .filter(|head| f64::from_bits(head.0.0) < limit)?;
        let queue = &mut self.lanes[head.0.1 as usize];
        let input = queue.pop_front();
        match queue.front().map(key) {
            Some(time) if time == head.0.0 => {}
            Some(time) => head.0.0 = time,
            None => drop(PeekMut::pop(head)),
        }
        input
    }
}
