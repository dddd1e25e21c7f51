//! The backlogged members of a scheduler, ordered by who empties first.

use super::heap::Heap;
use crate::Wide;
use crate::kinetic::{Line, Tournament};

#[derive(Clone, Copy)]
enum Place {
    Absent,
    Flat,
    Steep,
    Racing(u32),
}

/// Each backlogged member is a line L(t), and empties when V(t) meets it.
///
/// Only lines that rise, yet more slowly than V, need the kinetic tournament. Level lines (all
/// packet flows) never cross and sit in a heap. A line that rises at least as fast as V cannot be
/// met, and waits in a heap by slope. It moves to the tournament at most once.
pub(super) struct Lines {
    places: Vec<Place>,
    flat: Heap<Wide>,
    steep: Heap<f64>,
    racing: Tournament,
}

impl Lines {
    pub(super) fn new(members: usize) -> Self {
        let places = vec![Place::Absent; members];
        Self { places, flat: Heap::new(members), steep: Heap::new(members), racing: Tournament::new() }
    }

    /// Adds or replaces a member's line, which starts now. `share` is the slope that V last had.
    #[inline]
    pub(super) fn set(&mut self, line: Line, share: f64) {
        let member = line.owner;
        if line.slope == 0.0 && matches!(self.places[member as usize], Place::Flat) {
            return self.flat.update(member, line.value);
        }
        self.remove(member, line.time);
        self.places[member as usize] = if line.slope == 0.0 {
            self.flat.insert(member, line.value);
            Place::Flat
        } else if line.slope >= share {
            self.steep.insert(member, line.slope);
            Place::Steep
        } else {
            Place::Racing(self.racing.insert(line, line.time))
        };
    }

    #[inline]
    pub(super) fn remove(&mut self, member: u32, time: f64) {
        match std::mem::replace(&mut self.places[member as usize], Place::Absent) {
            Place::Absent => {}
            Place::Flat => self.flat.remove(member),
            Place::Steep => self.steep.remove(member),
            Place::Racing(slot) => self.racing.remove(slot, time),
        }
    }

    /// Enters the lines that V, now of the slope `share`, may catch up with.
    #[inline]
    pub(super) fn release(&mut self, share: f64, time: f64, line_of: impl Fn(u32) -> Line) {
        while let Some((_, member)) = self.steep.least().filter(|&(slope, _)| slope < share) {
            self.steep.remove(member);
            self.places[member as usize] = Place::Racing(self.racing.insert(line_of(member), time));
        }
    }

    /// The height and owner of the lowest level line.
    #[inline]
    pub(super) fn lowest_flat(&self) -> Option<(Wide, u32)> {
        self.flat.least()
    }

    #[inline]
    pub(super) fn racing(&mut self) -> &mut Tournament {
        &mut self.racing
    }
}
