//! The order in which the active queues of a round robin take their turns.
//!
//! While each of them sends in its next turn, as with a quantum of at least a packet, that is a plain
//! list. Once one has to sit out a round, a [`RoundRing`] takes over.

use std::collections::VecDeque;

use super::round_ring::RoundRing;

#[derive(Clone)]
pub(super) struct ActiveList {
    queues: usize,
    /// The queue whose turn it is, and those that wait for theirs, until there is a ring.
    turn: Option<u32>,
    waiting: VecDeque<u32>,
    ring: Option<Box<RoundRing>>,
}

impl ActiveList {
    pub(super) fn new(queues: usize) -> Self {
        Self {
            queues,
            turn: None,
            waiting: VecDeque::new(),
            ring: None,
        }
    }

    /// A queue joins the end of the list, and sends in the last of so many `turns`.
    #[inline(always)]
    pub(super) fn join(&mut self, queue: usize, turns: f64) {
        if self.ring.is_none() && turns <= 1.0 {
            self.waiting.push_back(queue as u32);
        } else {
            self.ring().join(queue, turns);
        }
    }

    /// The queue whose turn it is goes to the end, and sends in the last of so many more `turns`.
    #[inline(always)]
    pub(super) fn wait(&mut self, queue: usize, turns: f64) {
        if self.ring.is_none() && turns <= 1.0 {
            self.turn = None;
            self.waiting.push_back(queue as u32);
        } else {
            self.ring().wait(queue, turns);
        }
    }

    /// The queue whose turn it is leaves the list.
    #[inline]
    pub(super) fn leave(&mut self, queue: usize) {
        match &mut self.ring {
            Some(ring) => ring.leave(queue),
            None => self.turn = None,
        }
    }

    /// The next queue that sends.
    #[inline]
    pub(super) fn next(&mut self) -> Option<usize> {
        if let Some(ring) = &mut self.ring {
            return ring.next();
        }
        self.turn = self.waiting.pop_front();
        self.turn.map(|queue| queue as usize)
    }

    #[inline]
    fn ring(&mut self) -> &mut RoundRing {
        self.ring
            .get_or_insert_with(|| ring_of(self.queues, self.turn, &self.waiting))
    }
}

#[cold]
fn ring_of(queues: usize, turn: Option<u32>, waiting: &VecDeque<u32>) -> Box<RoundRing> {
    let mut ring = Box::new(RoundRing::new(queues));
    for &queue in turn.iter().chain(waiting) {
        ring.join(queue as usize, 1.0);
    }
    if turn.is_some() {
        ring.next();
    }
    ring
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn agrees_with_a_list_that_takes_every_turn() {
        compare(4, 0, 30_000);
        for seed in 0..200 {
            compare(seed, seed, 400);
        }
    }

    /// No queue sits out a round in the first `plain_steps`.
    fn compare(seed: u64, plain_steps: u64, steps: u64) {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut active_list = ActiveList::new(300);
        let mut list = VecDeque::new();
        let mut idle = Vec::from_iter(0..300);
        for step in 0..steps {
            let mut first = list.pop_front();
            while let Some((queue, turns @ 2..)) = first {
                list.push_back((queue, turns - 1));
                first = list.pop_front();
            }
            assert_eq!(active_list.next(), first.map(|first| first.0));
            let waits = rng.random_bool(0.2);
            if let Some((queue, _)) = first.filter(|_| !waits) {
                active_list.leave(queue);
                idle.push(queue);
            }
            let joining = idle.split_off(idle.len().saturating_sub(rng.random_range(0..3)));
            let mut turns = || {
                if step < plain_steps || rng.random_bool(0.5) {
                    1
                } else {
                    rng.random_range(1..30_u32)
                }
            };
            for queue in joining {
                list.push_back((queue, turns()));
                active_list.join(queue, list[list.len() - 1].1.into());
            }
            if let Some((queue, _)) = first.filter(|_| waits) {
                list.push_back((queue, turns()));
                active_list.wait(queue, list[list.len() - 1].1.into());
            }
        }
    }
}
