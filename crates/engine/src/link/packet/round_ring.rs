//! The order in which the active queues of a round robin take their turns, where a queue may sit
//! out rounds.
//!
//! The queues stand in a fixed ring, and a round goes once through it from its start. Each has a
//! label that rises along the ring, so the next turn is that of the least (round, label). A queue
//! that is due in the next round costs O(1), since those are listed in order anyway. One that sits
//! out costs O(log n), however many rounds it is.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

#[derive(Clone, Copy)]
struct RingPlace {
    label: u128,
    before: u32,
    after: u32,
}

#[derive(Clone)]
pub(super) struct RoundRing {
    /// For each queue, and then for the ring's start.
    places: Vec<RingPlace>,
    /// The end of the list of active queues, after which a new one joins: the place just before the
    /// turn.
    end: u32,
    round: u128,
    /// The queues that are due in this round, from the last to the first; in the next, in order;
    /// and later.
    due: Vec<u32>,
    due_next: Vec<u32>,
    due_later: BinaryHeap<Reverse<(u128, u32)>>,
}

impl RoundRing {
    pub(super) fn new(queues: usize) -> Self {
        let start = queues as u32;
        let (due, due_next, due_later) = Default::default();
        let places = vec![
            RingPlace {
                label: 0,
                before: start,
                after: start
            };
            queues + 1
        ];
        Self {
            places,
            end: start,
            round: 0,
            due,
            due_next,
            due_later,
        }
    }

    fn start(&self) -> u32 {
        self.places.len() as u32 - 1
    }

    /// A queue joins the end of the list, and sends in the last of so many `turns`.
    #[inline]
    pub(super) fn join(&mut self, queue: usize, turns: f64) {
        let before = self.end;
        let after = self.places[self.end as usize].after;
        let low = self.places[before as usize].label;
        let high = if after == self.start() {
            u128::MAX
        } else {
            self.places[after as usize].label
        };
        // All other queues may still join behind it, so it takes only its share of the gap.
        let step = (high - low) >> (self.places.len().ilog2() + 1);
        self.places[queue] = RingPlace {
            label: low + step,
            before,
            after,
        };
        self.places[before as usize].after = queue as u32;
        self.places[after as usize].before = queue as u32;
        self.end = queue as u32;
        if step == 0 {
            self.spread_labels();
        }
        self.wait(queue, turns);
    }

    #[cold]
    fn spread_labels(&mut self) {
        let step = u128::MAX / self.places.len() as u128;
        let mut place = self.places[self.start() as usize];
        while place.after != self.start() {
            let next = &mut self.places[place.after as usize];
            next.label = place.label + step;
            place = *next;
        }
    }

    /// A queue that the round has passed sends in the last of so many more `turns`.
    #[inline]
    pub(super) fn wait(&mut self, queue: usize, turns: f64) {
        if turns <= 1.0 {
            self.due_next.push(queue as u32);
        } else {
            self.due_later.push(Reverse((
                self.round.saturating_add(turns as u128),
                queue as u32,
            )));
        }
    }

    /// The queue whose turn it is leaves the ring.
    #[inline]
    pub(super) fn leave(&mut self, queue: usize) {
        let RingPlace { before, after, .. } = self.places[queue];
        self.places[before as usize].after = after;
        self.places[after as usize].before = before;
    }

    /// The next queue that sends.
    #[inline]
    pub(super) fn next(&mut self) -> Option<usize> {
        if self.due.is_empty() {
            self.start_round()?;
        }
        let queue = self.due.pop()? as usize;
        self.end = self.places[queue].before;
        Some(queue)
    }

    fn start_round(&mut self) -> Option<()> {
        let listed = self.due_next.len();
        self.round = if listed > 0 {
            self.round.saturating_add(1)
        } else {
            self.due_later.peek()?.0.0
        };
        while let Some(&Reverse((_, queue))) = self
            .due_later
            .peek()
            .filter(|first| first.0.0 <= self.round)
        {
            self.due_next.push(queue);
            self.due_later.pop();
        }
        if self.due_next.len() > listed {
            self.due_next
                .sort_by_key(|&queue| self.places[queue as usize].label);
        }
        self.due.extend(self.due_next.drain(..).rev());
        Some(())
    }
}
