//! The lowest of a changing set of lines, as time moves forward.

use std::hint::select_unpredictable;

use super::float::{greater, lesser};
use super::wide::Wide;

/// The line through (`time`, `value`).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Line {
    pub(crate) time: f64,
    pub(crate) value: Wide,
    pub(crate) slope: f64,
    /// What the line stands for.
    pub(crate) owner: u32,
}

const VACANT: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
struct Match {
    winner: u32,
    /// The first time at which a result in this subtree changes.
    expiry: f64,
}

const UNPLAYED: Match = Match {
    winner: VACANT,
    expiry: f64::INFINITY,
};

/// A kinetic tournament: a binary tree of matches, each of which knows when its loser overtakes.
///
/// A heap will not do, since lines with different slopes cross. An insertion, a removal and an
/// overtaking each cost O(log n), and n updates cause O(n log n · α(n)) overtakings. Slots are
/// reused, so n is the most lines held at once.
#[derive(Clone)]
pub(crate) struct KineticTournament {
    lines: Vec<Line>,
    /// The root is at 1, and the leaf of slot k at `lines.len() + k`.
    matches: Vec<Match>,
    free: Vec<u32>,
    now: f64,
}

impl KineticTournament {
    pub(crate) fn new() -> Self {
        Self {
            lines: Vec::new(),
            matches: Vec::new(),
            free: Vec::new(),
            now: 0.0,
        }
    }

    /// The lowest line; of equally low ones, the one that stays lowest.
    #[inline]
    pub(crate) fn lowest(&self) -> Option<&Line> {
        self.lines.get(self.matches.get(1)?.winner as usize)
    }

    /// The time up to which [`Self::lowest`] stands.
    #[inline]
    pub(crate) fn expiry(&self) -> f64 {
        self.matches
            .get(1)
            .map_or(f64::INFINITY, |root| root.expiry)
    }

    /// Moves on to `time`, replaying the matches that have expired by then.
    #[inline]
    pub(crate) fn advance(&mut self, time: f64) {
        self.now = greater(self.now, time);
        if self.expiry() <= self.now {
            self.replay(1);
        }
    }

    /// Adds a line at `time`, and returns its slot.
    pub(crate) fn insert(&mut self, line: Line, time: f64) -> u32 {
        self.advance(time);
        let slot = self.free.pop().unwrap_or_else(|| self.grow());
        self.replace(slot, line, time);
        slot
    }

    /// Puts another line into a `slot` at `time`.
    pub(crate) fn replace(&mut self, slot: u32, line: Line, time: f64) {
        self.advance(time);
        self.lines[slot as usize] = line;
        self.enter(slot, slot);
    }

    pub(crate) fn remove(&mut self, slot: u32, time: f64) {
        self.advance(time);
        self.free.push(slot);
        self.enter(slot, VACANT);
    }

    fn enter(&mut self, slot: u32, player: u32) {
        let mut node = self.lines.len() + slot as usize;
        self.matches[node].winner = player;
        while node > 1 {
            node /= 2;
            let result = self.play(node);
            if result == self.matches[node] && result.winner != slot {
                return;
            }
            self.matches[node] = result;
        }
    }

    fn replay(&mut self, node: usize) {
        for child in [2 * node, 2 * node + 1] {
            if self.matches[child].expiry <= self.now {
                self.replay(child);
            }
        }
        self.matches[node] = self.play(node);
    }

    #[inline(always)]
    fn play(&self, node: usize) -> Match {
        let left = self.matches[2 * node];
        let right = self.matches[2 * node + 1];
        let expiry = lesser(left.expiry, right.expiry);
        if left.winner == VACANT || right.winner == VACANT {
            return Match {
                winner: left.winner.min(right.winner),
                expiry,
            };
        }
        let [one, other] = [left, right].map(|own| (own.winner, &self.lines[own.winner as usize]));
        let swap = one.1.slope < other.1.slope;
        let ((steep, a), (gentle, b)) = select_unpredictable(swap, (other, one), (one, other));
        // Measured where both are known best. The crossing time alone decides the match, so a
        // match that has expired cannot expire again. Parallel lines give ±∞ or NaN, which suit.
        let at = greater(a.time, b.time);
        let lead = b.value.minus(a.value) + b.slope * (at - b.time) - a.slope * (at - a.time);
        let crossing = at + lead / (a.slope - b.slope);
        let is_ahead = crossing > self.now;
        let overtaken = select_unpredictable(is_ahead, crossing.to_bits(), expiry.to_bits());
        Match {
            winner: select_unpredictable(is_ahead, steep, gentle),
            expiry: lesser(expiry, f64::from_bits(overtaken)),
        }
    }

    /// Doubles the slots, all of which are taken, and returns a new one.
    #[cold]
    fn grow(&mut self) -> u32 {
        let taken = self.lines.len();
        let slots = (2 * taken).max(2);
        self.lines.resize(slots, Line::default());
        self.matches = vec![UNPLAYED; 2 * slots];
        for slot in 0..taken {
            self.matches[slots + slot].winner = slot as u32;
        }
        for node in (1..slots).rev() {
            self.matches[node] = self.play(node);
        }
        self.free.extend((taken as u32 + 1..slots as u32).rev());
        taken as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn agrees_with_a_scan() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut tournament = KineticTournament::new();
        let mut held: Vec<(u32, Line)> = Vec::new();
        for step in 0..5000 {
            let time = f64::from(step / 3);
            if held.is_empty() || rng.random_bool(0.52) {
                let value = (2.0 * time + f64::from(rng.random_range(0..200))).into();
                let line = Line {
                    time,
                    value,
                    slope: f64::from(rng.random_range(0..6)),
                    owner: 0,
                };
                held.push((tournament.insert(line, time), line));
            } else {
                tournament.remove(held.swap_remove(rng.random_range(0..held.len())).0, time);
            }
            let height = |line: &Line| line.value.value() + line.slope * (time - line.time);
            let lowest = held.iter().map(|(_, line)| height(line)).reduce(f64::min);
            assert_eq!(tournament.lowest().map(height), lowest);
        }
    }
}
