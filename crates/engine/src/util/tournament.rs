//! The first of a changing set of values that stay as they are over time.

use std::hint::select_unpredictable;

use super::cache::prefetch;

/// Up to this many slots, replaying all of a slot's matches costs less than asking where to stop.
const SMALL: usize = 256;

/// What a [`TournamentTree`] orders.
pub(crate) trait Entrant: Copy + Default {
    /// The double that decides nearly every match. It is finite and not negative.
    fn key(&self) -> f64;

    /// Keys that differ by no more than the doubt of one of them are left to [`Self::precedes`].
    fn doubt(&self) -> f64;

    fn precedes(&self, other: &Self) -> bool;
}

/// The bits of a key, which order as it does, and a slot.
type Winner = (u64, u32);

/// The key of a vacant slot is a NaN: above all others, and far from those of other vacant slots.
const VACANT: u64 = 0x7ff8 << 48;

fn vacant(slot: u32) -> Winner {
    (VACANT | u64::from(slot) << 19, slot)
}

/// A knockout tournament in slots that are reused, so n is the most entrants held at once.
///
/// A change costs one comparison on each of log n levels. Unlike a heap's, these need no branch
/// that is hard to predict, their addresses are known beforehand, and no entrant ever moves.
#[derive(Clone)]
pub(crate) struct TournamentTree<T> {
    entrants: Vec<T>,
    /// The final is at 1, and slot k at `entrants.len() + k`.
    winners: Vec<Winner>,
    free: Vec<u32>,
    /// No less than that of any entrant so far.
    doubt: f64,
}

impl<T: Entrant> TournamentTree<T> {
    pub(crate) fn new() -> Self {
        Self {
            entrants: Vec::new(),
            winners: Vec::new(),
            free: Vec::new(),
            doubt: 0.0,
        }
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&T> {
        self.winner_of(1)
    }

    /// Entrants that are likely to be first soon.
    #[inline]
    pub(crate) fn contenders(&self) -> impl Iterator<Item = &T> {
        (4..8).filter_map(|node| self.winner_of(node))
    }

    #[inline]
    fn winner_of(&self, node: usize) -> Option<&T> {
        let &(key, slot) = self.winners.get(node)?;
        (key < VACANT).then(|| &self.entrants[slot as usize])
    }

    /// Starts to load what a change of this slot will read.
    #[inline]
    pub(crate) fn prefetch(&self, slot: u32) {
        for level in 0..3 {
            prefetch(
                &self.winners,
                (self.entrants.len() + slot as usize) >> level,
            );
        }
    }

    /// Adds an entrant, and returns its slot.
    #[inline(always)]
    pub(crate) fn insert(&mut self, entrant: T) -> u32 {
        let slot = self.free.pop().unwrap_or_else(|| self.grow());
        self.replace(slot, entrant);
        slot
    }

    #[inline(always)]
    pub(crate) fn replace(&mut self, slot: u32, entrant: T) {
        if entrant.doubt() > self.doubt {
            self.doubt = 2.0 * entrant.doubt();
        }
        self.entrants[slot as usize] = entrant;
        self.enter((entrant.key().abs().to_bits(), slot));
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, slot: u32) {
        self.free.push(slot);
        self.enter(vacant(slot));
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<T> {
        let first = *self.first()?;
        self.remove(self.winners[1].1);
        Some(first)
    }

    #[inline(always)]
    fn enter(&mut self, player: Winner) {
        if self.entrants.len() <= SMALL {
            self.replay::<false>(player)
        } else {
            self.replay::<true>(player)
        }
    }

    /// A branch on close matches would turn the selection into a branch too, so they are only
    /// noted.
    #[inline(always)]
    fn replay<const STOPS: bool>(&mut self, mut winner: Winner) {
        let winners = &mut self.winners[..];
        let slot = winner.1;
        let mut node = self.entrants.len() + slot as usize;
        let mut closest = 1 << 52;
        winners[node] = winner;
        while node > 1 {
            let other = winners[node ^ 1];
            closest = other.0.abs_diff(winner.0).min(closest);
            winner = select_unpredictable(other.0 < winner.0, other, winner);
            node /= 2;
            if STOPS && ((winner.1 != slot) & (winners[node].1 == winner.1)) {
                break;
            }
            winners[node] = winner;
        }
        // That many last digits are worth least at the lowest key.
        if f64::from_bits(winner.0 + closest) - f64::from_bits(winner.0) <= self.doubt {
            self.replay_closely(slot);
        }
    }

    #[cold]
    fn replay_closely(&mut self, slot: u32) {
        let leaf = self.entrants.len() + slot as usize;
        for level in 1..=leaf.ilog2() {
            self.play(leaf >> level);
        }
    }

    fn play(&mut self, node: usize) {
        let left = self.winners[2 * node];
        let right = self.winners[2 * node + 1];
        let upset = if left.0.max(right.0) < VACANT {
            self.entrants[right.1 as usize].precedes(&self.entrants[left.1 as usize])
        } else {
            right.0 < left.0
        };
        self.winners[node] = if upset { right } else { left };
    }

    /// Doubles the slots, all of which are taken, and returns a new one.
    #[cold]
    fn grow(&mut self) -> u32 {
        let taken = self.entrants.len();
        let slots = (2 * taken).max(1);
        self.entrants.resize(slots, T::default());
        self.winners
            .splice(..taken, std::iter::repeat_n((0, 0), slots));
        self.winners
            .extend((taken as u32..slots as u32).map(vacant));
        for node in (1..slots).rev() {
            self.play(node);
        }
        self.free.extend((taken as u32 + 1..slots as u32).rev());
        taken as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    /// Within each four, the keys are in the wrong order.
    impl Entrant for u32 {
        fn key(&self) -> f64 {
            f64::from(1 + self / 4) - f64::from(self % 4) * 1e-13
        }

        fn doubt(&self) -> f64 {
            4e-13
        }

        fn precedes(&self, other: &Self) -> bool {
            self < other
        }
    }

    #[test]
    fn agrees_with_a_scan_also_where_keys_are_in_doubt() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(3);
        let mut tournament = TournamentTree::new();
        let mut held = Vec::<(u32, u32)>::new();
        for step in 0..12_000 {
            let entrant = rng.random_range(0..600);
            let index = rng.random_range(0..held.len().max(1));
            if held.is_empty() || rng.random_bool(if step < 6000 { 0.45 } else { 0.25 }) {
                held.push((entrant, tournament.insert(entrant)));
            } else if rng.random_bool(0.4) {
                held[index].0 = entrant;
                tournament.replace(held[index].1, entrant);
            } else {
                tournament.remove(held.swap_remove(index).1);
            }
            assert_eq!(
                tournament.first(),
                held.iter().map(|(entrant, _)| entrant).min()
            );
        }
        assert!(tournament.entrants.len() > SMALL);
    }
}
