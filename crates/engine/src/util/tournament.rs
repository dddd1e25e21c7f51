//! The first of a changing set of values that stay as they are over time.

use super::cache::prefetch;

/// Up to this many slots, replaying all of a slot's matches costs less than asking where to stop.
const SMALL: usize = 1024;

/// What a [`TournamentTree`] orders.
pub(crate) trait Entrant: Copy + Default {
    /// The double that decides nearly every match. It is finite and not negative.
    fn key(&self) -> f64;

    /// Whether any entrant has a doubt. If none has, only equal keys need a closer look.
    const HAS_DOUBT: bool;

    /// Keys that differ by no more than the doubt of one of them are left to [`Self::precedes`].
    #[inline]
    fn doubt(&self) -> f64 {
        0.0
    }

    fn precedes(&self, other: &Self) -> bool;
}

/// The bits of a key, which order as it does, with a slot in place of the last ones. So one `min`
/// plays a match.
type Winner = u64;

/// Vacant slots have the sign bit, which puts them after all others.
const VACANT: Winner = 1 << 63;

/// It is far from other vacant slots, so that their matches are not close.
fn vacant(slot: u32) -> Winner {
    VACANT | u64::from(slot) << 30
}

/// A knockout tournament in slots that are reused, so n is the most entrants held at once.
///
/// A change costs one comparison on each of log n layers. Unlike a heap's, these need no branch
/// that is hard to predict, their addresses are known beforehand, and no entrant ever moves.
#[derive(Clone)]
pub(crate) struct TournamentTree<T> {
    entrants: Vec<T>,
    /// The final is at 1, and slot k at `entrants.len() + k`.
    winners: Vec<Winner>,
    free: Vec<u32>,
    /// No less than that of any entrant so far.
    doubt: f64,
    /// Whether an entrant may still stand with a key that is too low. The first never does.
    has_postponed: bool,
}

impl<T: Entrant> TournamentTree<T> {
    pub(crate) fn new() -> Self {
        Self {
            entrants: Vec::new(),
            winners: Vec::new(),
            free: Vec::new(),
            doubt: 0.0,
            has_postponed: false,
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
        let winner = *self.winners.get(node)?;
        (winner < VACANT).then(|| &self.entrants[self.slot_of(winner)])
    }

    /// The number of slots is a power of two, so this has the bits of a slot.
    #[inline]
    fn slot_bits(&self) -> u64 {
        self.entrants.len() as u64 - 1
    }

    #[inline]
    fn slot_of(&self, winner: Winner) -> usize {
        (winner & self.slot_bits()) as usize
    }

    #[inline]
    fn player(&self, slot: u32) -> Winner {
        let key = self.entrants[slot as usize].key().abs().to_bits();
        key & !self.slot_bits() | u64::from(slot)
    }

    /// Starts to load what a change of this slot will read.
    #[inline]
    pub(crate) fn prefetch(&self, slot: u32) {
        for layer in 0..3 {
            prefetch(
                &self.winners,
                (self.entrants.len() + slot as usize) >> layer,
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
        if T::HAS_DOUBT && entrant.doubt() > self.doubt {
            self.doubt = 2.0 * entrant.doubt();
        }
        self.entrants[slot as usize] = entrant;
        self.enter(slot, self.player(slot));
    }

    /// As [`Self::replace`], for an entrant that comes later than the one in its slot. Its matches
    /// are played only once it would be first, and by then it has often been postponed again.
    #[inline(always)]
    pub(crate) fn postpone(&mut self, slot: u32, entrant: T) {
        self.entrants[slot as usize] = entrant;
        let is_unseen = self.player(slot) <= self.winners[self.entrants.len() + slot as usize];
        self.has_postponed = true;
        if T::HAS_DOUBT || is_unseen || self.slot_of(self.winners[1]) == slot as usize {
            self.replace(slot, entrant);
        }
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, slot: u32) {
        self.free.push(slot);
        self.enter(slot, vacant(slot));
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<T> {
        let first = *self.first()?;
        self.remove(self.slot_of(self.winners[1]) as u32);
        Some(first)
    }

    #[inline(always)]
    fn enter(&mut self, mut slot: u32, mut player: Winner) {
        loop {
            let first = if self.entrants.len() <= SMALL {
                self.replay::<false>(slot, player)
            } else {
                self.replay::<true>(slot, player)
            };
            if !self.has_postponed || first >= VACANT {
                return;
            }
            slot = self.slot_of(first) as u32;
            player = self.player(slot);
            if player == first {
                return;
            }
        }
    }

    /// Plays a slot's matches again, and tells the winner of the final. A branch on close ones
    /// would turn the selection into a branch too, so they are only noted.
    #[inline(always)]
    fn replay<const STOPS: bool>(&mut self, slot: u32, player: Winner) -> Winner {
        let slot_bits = self.slot_bits();
        // With this mask the compiler sees that no node is out of bounds.
        let last = 2 * self.entrants.len() - 1;
        let winners = &mut self.winners[..=last];
        let mut node = self.entrants.len() + slot as usize;
        let mut winner = player;
        let mut closest = 1 << 52;
        winners[node & last] = winner;
        while node > 1 {
            let other = winners[(node ^ 1) & last];
            closest = closest.min(match T::HAS_DOUBT {
                true => other.abs_diff(winner),
                false => other ^ winner,
            });
            winner = winner.min(other);
            node /= 2;
            if STOPS && ((winner != player) & (winners[node & last] == winner)) {
                break;
            }
            winners[node & last] = winner;
        }
        // The slots have blurred the keys. What is left of that many last digits is worth least at
        // the lowest key.
        let surely = closest.saturating_sub(2 * slot_bits);
        let lowest = f64::from_bits(winner);
        let is_in_doubt = || f64::from_bits(winner + surely) - lowest <= self.doubt;
        if surely == 0 || (T::HAS_DOUBT && self.doubt > 0.0 && winner < VACANT && is_in_doubt()) {
            self.replay_closely(slot);
        } else if !STOPS {
            return winner;
        }
        self.winners[1]
    }

    #[cold]
    fn replay_closely(&mut self, slot: u32) {
        let leaf = self.entrants.len() + slot as usize;
        for layer in 1..=leaf.ilog2() {
            self.play(leaf >> layer);
        }
    }

    fn play(&mut self, node: usize) {
        let left = self.winners[2 * node];
        let right = self.winners[2 * node + 1];
        let is_postponed = |own: Winner| own != self.player(self.slot_of(own) as u32);
        let upset = if left.max(right) >= VACANT {
            right < left
        } else if is_postponed(left) || is_postponed(right) {
            // Its old key stands for those that it has beaten too, so it must win a tie.
            let rank = |own: Winner| (own & !self.slot_bits(), !is_postponed(own));
            rank(right) < rank(left)
        } else {
            self.entrants[self.slot_of(right)].precedes(&self.entrants[self.slot_of(left)])
        };
        self.winners[node] = if upset { right } else { left };
    }

    /// Doubles the slots, all of which are taken, and returns a new one.
    #[cold]
    fn grow(&mut self) -> u32 {
        let taken = self.entrants.len();
        let slots = (2 * taken).max(1);
        self.entrants.resize(slots, T::default());
        let leaves = (0..slots as u32).map(|slot| match slot < taken as u32 {
            true => self.player(slot),
            false => vacant(slot),
        });
        self.winners = std::iter::repeat_n(0, slots).chain(leaves).collect();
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
        const HAS_DOUBT: bool = true;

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

    impl Entrant for u64 {
        const HAS_DOUBT: bool = false;

        fn key(&self) -> f64 {
            f64::from_bits(1.0_f64.to_bits() + self)
        }

        fn precedes(&self, other: &Self) -> bool {
            self < other
        }
    }

    #[test]
    fn a_postponed_entrant_is_first_only_in_its_turn() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(7);
        for (count, spread) in [(3, 20), (40, 500), (40, 1 << 30), (1500, 1 << 20)] {
            let mut tournament = TournamentTree::new();
            let mut held = Vec::<(u64, u32)>::new();
            for _ in 0..8000 {
                let index = rng.random_range(0..held.len().max(1));
                let first = tournament.first().copied().unwrap_or(0);
                let later = rng.random_range(0..spread);
                if held.len() < count {
                    held.push((first + later, tournament.insert(first + later)));
                } else if rng.random_bool(0.7) {
                    held[index].0 += later;
                    tournament.postpone(held[index].1, held[index].0);
                } else {
                    let least = held.iter().position(|own| own.0 == first).unwrap();
                    tournament.remove(held.swap_remove(least).1);
                }
                assert_eq!(tournament.first(), held.iter().map(|own| &own.0).min());
            }
        }
    }

    #[test]
    fn orders_keys_that_differ_only_in_the_bits_of_a_slot() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(5);
        for count in [3, 100, 3000] {
            let mut tournament = TournamentTree::new();
            let mut keys: Vec<u64> = (0..count).map(|_| rng.random_range(0..9 * count)).collect();
            for &key in &keys {
                tournament.insert(key);
            }
            keys.sort_unstable();
            assert!(std::iter::from_fn(|| tournament.pop()).eq(keys));
        }
    }

    #[test]
    fn agrees_with_a_scan_also_where_keys_are_in_doubt() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(3);
        let mut tournament = TournamentTree::new();
        let mut held = Vec::<(u32, u32)>::new();
        for step in 0..16_000 {
            let entrant = rng.random_range(0..600);
            let index = rng.random_range(0..held.len().max(1));
            if held.is_empty() || rng.random_bool(if step < 8000 { 0.5 } else { 0.25 }) {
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
