//! The backlogged members of a scheduler, ordered by who empties first.

use super::heap::Heap;
use crate::Wide;
use crate::bracket::{Bracket, Entrant};
use crate::cache::prefetch;
use crate::kinetic::{Line, Tournament};

#[derive(Clone, Copy)]
enum Place {
    Absent,
    Flat(u32),
    Dormant,
    Steep,
    Racing(u32),
}

/// A line without slope.
#[derive(Clone, Copy, Default)]
struct Level {
    height: Wide,
    owner: u32,
}

impl Entrant for Level {
    #[inline]
    fn key(&self) -> f64 {
        self.height.value()
    }

    #[inline]
    fn doubt(&self) -> f64 {
        0.0
    }

    fn precedes(&self, other: &Self) -> bool {
        self.height.minus(other.height) < 0.0
    }
}

/// Each backlogged member is a line L(t), and empties when V(t) meets it.
///
/// Only lines that rise, yet more slowly than V, need the kinetic tournament. Level lines (all
/// packet flows) never cross, and sit in a bracket. A line that rises at least as fast as V cannot
/// be met, and waits in a heap by slope. It moves to the tournament at most once.
///
/// Mostly V never gets that steep, so such lines are at first only marked as dormant. When one is
/// needed they are all looked for, and as many lines as there are members then go straight to the
/// heap, which pays for the search.
pub(super) struct Lines {
    places: Vec<Place>,
    flat: Bracket<Level>,
    steep: Heap,
    /// No dormant line has a lower slope.
    least_dormant: f64,
    /// How many more steep lines go straight to the heap.
    awake_for: usize,
    racing: Tournament,
}

impl Lines {
    pub(super) fn new(members: usize) -> Self {
        Self {
            places: vec![Place::Absent; members],
            flat: Bracket::new(),
            steep: Heap::new(members),
            least_dormant: f64::INFINITY,
            awake_for: 0,
            racing: Tournament::new(),
        }
    }

    /// Adds or replaces a member's line, which starts now. `share` is the slope that V last had.
    #[inline(always)]
    pub(super) fn set(&mut self, line: Line, share: f64) {
        let member = line.owner;
        if let Place::Flat(slot) = self.places[member as usize]
            && line.slope == 0.0
        {
            return self.flat.replace(slot, Level { height: line.value, owner: member });
        }
        self.remove(member, line.time);
        self.places[member as usize] = if line.slope == 0.0 {
            Place::Flat(self.flat.insert(Level { height: line.value, owner: member }))
        } else if line.slope >= share && self.awake_for == 0 {
            self.least_dormant = if line.slope < self.least_dormant { line.slope } else { self.least_dormant };
            Place::Dormant
        } else if line.slope >= share {
            self.awake_for -= 1;
            self.steep.insert(member, line.slope);
            Place::Steep
        } else {
            Place::Racing(self.racing.insert(line, line.time))
        };
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, member: u32, time: f64) {
        match std::mem::replace(&mut self.places[member as usize], Place::Absent) {
            Place::Absent | Place::Dormant => {}
            Place::Flat(slot) => self.flat.remove(slot),
            Place::Steep => self.steep.remove(member),
            Place::Racing(slot) => self.racing.remove(slot, time),
        }
    }

    /// Enters the lines that V, now of the slope `share`, may catch up with.
    #[inline]
    pub(super) fn release(&mut self, share: f64, time: f64, line_of: impl Fn(u32) -> Line) {
        if self.least_dormant < share || self.steep.least().is_some_and(|(slope, _)| slope < share) {
            self.release_steep(share, time, line_of);
        }
    }

    #[inline(never)]
    fn release_steep(&mut self, share: f64, time: f64, line_of: impl Fn(u32) -> Line) {
        if self.least_dormant < share {
            for (place, member) in self.places.iter_mut().zip(0..).filter(|(place, _)| matches!(place, Place::Dormant))
            {
                *place = Place::Steep;
                self.steep.insert(member, line_of(member).slope);
            }
            (self.least_dormant, self.awake_for) = (f64::INFINITY, self.places.len());
        }
        while let Some((_, member)) = self.steep.least().filter(|&(slope, _)| slope < share) {
            self.steep.remove(member);
            self.places[member as usize] = Place::Racing(self.racing.insert(line_of(member), time));
        }
    }

    /// The height and owner of the lowest level line.
    #[inline]
    pub(super) fn lowest_flat(&self) -> Option<(Wide, u32)> {
        self.flat.first().map(|line| (line.height, line.owner))
    }

    /// The owners of level lines that are likely to be the lowest soon.
    #[inline]
    pub(super) fn next_flat(&self) -> impl Iterator<Item = u32> {
        self.flat.contenders().map(|line| line.owner)
    }

    #[inline]
    pub(super) fn prefetch_place(&self, member: u32) {
        prefetch(&self.places, member as usize);
    }

    #[inline]
    pub(super) fn prefetch_line(&self, member: u32) {
        if let Place::Flat(slot) = self.places[member as usize] {
            self.flat.prefetch(slot);
        }
    }

    #[inline]
    pub(super) fn racing(&mut self) -> &mut Tournament {
        &mut self.racing
    }
}
