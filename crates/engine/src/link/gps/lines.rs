//! The backlogged members of a scheduler, ordered by who empties first.

use crate::util::cache::prefetch;
use crate::util::float::lesser;
use crate::util::heap::Heap;
use crate::util::kinetic::{KineticTournament, Line};
use crate::util::tournament::{Entrant, TournamentTree};
use crate::util::wide::Wide;

#[derive(Clone, Copy)]
enum LinePlace {
    Absent,
    Flat(u32),
    Dormant,
    Steep,
    Racing(u32),
}

/// A line without slope.
#[derive(Clone, Copy, Default)]
struct FlatLine {
    height: Wide,
    owner: u32,
}

impl Entrant for FlatLine {
    const HAS_DOUBT: bool = false;

    #[inline]
    fn key(&self) -> f64 {
        self.height.value()
    }

    fn precedes(&self, other: &Self) -> bool {
        self.height.minus(other.height) < 0.0
    }
}

/// Each backlogged member is a line L(t), and empties when V(t) meets it.
///
/// The slope of its line, which is its arrival rate per weight, puts it in one of four places:
///
/// 1. *Flat*: it has no slope, as for all packet flows. Flat lines never cross, so a plain
///    tournament orders them.
/// 2. *Racing*: it rises more slowly than V, and so may be met. Such lines cross, and need the
///    kinetic tournament.
/// 3. *Steep*: it rises at least as fast as V, and cannot be met. It waits in a heap by slope until
///    V is steeper still, and then moves to the racing ones, at most once.
/// 4. *Dormant*: it is steep, but only marked, since mostly V never gets that steep. When one is
///    needed all are looked for. As many lines as there are members then go straight to the heap,
///    which pays for the search.
#[derive(Clone)]
pub(super) struct BacklogLines {
    places: Vec<LinePlace>,
    flat: TournamentTree<FlatLine>,
    steep: Heap,
    /// No dormant line has a lower slope.
    least_dormant: f64,
    /// How many more steep lines go straight to the heap.
    awake_for: usize,
    racing: KineticTournament,
}

impl BacklogLines {
    pub(super) fn new(members: usize) -> Self {
        Self {
            places: vec![LinePlace::Absent; members],
            flat: TournamentTree::new(),
            steep: Heap::new(members),
            least_dormant: f64::INFINITY,
            awake_for: 0,
            racing: KineticTournament::new(),
        }
    }

    /// Adds or replaces a member's line, which starts now. `share` is the slope that V last had.
    #[inline(always)]
    pub(super) fn set(&mut self, line: Line, share: f64) {
        let member = line.owner;
        match self.places[member as usize] {
            LinePlace::Flat(slot) if line.slope == 0.0 => {
                let flat = FlatLine {
                    height: line.value,
                    owner: member,
                };
                return self.flat.replace(slot, flat);
            }
            LinePlace::Racing(slot) if 0.0 < line.slope && line.slope < share => {
                return self.racing.replace(slot, line, line.time);
            }
            _ => {}
        }
        self.remove(member, line.time);
        self.places[member as usize] = if line.slope == 0.0 {
            LinePlace::Flat(self.flat.insert(FlatLine {
                height: line.value,
                owner: member,
            }))
        } else if line.slope >= share && self.awake_for == 0 {
            self.least_dormant = lesser(self.least_dormant, line.slope);
            LinePlace::Dormant
        } else if line.slope >= share {
            self.awake_for -= 1;
            self.steep.insert(member, line.slope);
            LinePlace::Steep
        } else {
            LinePlace::Racing(self.racing.insert(line, line.time))
        };
    }

    /// As [`Self::set`], for a member whose line has no slope, and had none and was no higher.
    #[inline(always)]
    pub(super) fn raise_horizontal(&mut self, owner: u32, height: Wide) {
        let line = FlatLine { height, owner };
        match &mut self.places[owner as usize] {
            LinePlace::Flat(slot) => self.flat.postpone(*slot, line),
            place => *place = LinePlace::Flat(self.flat.insert(line)),
        }
    }

    /// As [`Self::remove`], for the owner of the lowest flat line.
    #[inline]
    pub(super) fn remove_horizontal(&mut self, owner: u32) {
        self.places[owner as usize] = LinePlace::Absent;
        self.flat.pop();
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, member: u32, time: f64) {
        match std::mem::replace(&mut self.places[member as usize], LinePlace::Absent) {
            LinePlace::Absent | LinePlace::Dormant => {}
            LinePlace::Flat(slot) => self.flat.remove(slot),
            LinePlace::Steep => self.steep.remove(member),
            LinePlace::Racing(slot) => self.racing.remove(slot, time),
        }
    }

    /// Enters the lines that V, now of the slope `share`, may catch up with.
    #[inline]
    pub(super) fn release(&mut self, share: f64, time: f64, line_of: impl Fn(u32) -> Line) {
        if self.least_dormant < share || self.steep.least().is_some_and(|(slope, _)| slope < share)
        {
            self.release_steep(share, time, line_of);
        }
    }

    #[inline(never)]
    fn release_steep(&mut self, share: f64, time: f64, line_of: impl Fn(u32) -> Line) {
        if self.least_dormant < share {
            for (place, member) in self
                .places
                .iter_mut()
                .zip(0..)
                .filter(|(place, _)| matches!(place, LinePlace::Dormant))
            {
                *place = LinePlace::Steep;
                self.steep.insert(member, line_of(member).slope);
            }
            self.least_dormant = f64::INFINITY;
            self.awake_for = self.places.len();
        }
        while let Some((_, member)) = self.steep.least().filter(|&(slope, _)| slope < share) {
            self.steep.remove(member);
            self.places[member as usize] =
                LinePlace::Racing(self.racing.insert(line_of(member), time));
        }
    }

    /// No line that is left out of the race has a lower slope.
    #[inline]
    pub(super) fn least_steep_slope(&self) -> f64 {
        self.steep.least().map_or(self.least_dormant, |(slope, _)| {
            lesser(slope, self.least_dormant)
        })
    }

    /// The height and owner of the lowest flat line.
    #[inline]
    pub(super) fn lowest_flat(&self) -> Option<(Wide, u32)> {
        self.flat.first().map(|line| (line.height, line.owner))
    }

    /// The owners of flat lines that are likely to be the lowest soon.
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
        if let LinePlace::Flat(slot) = self.places[member as usize] {
            self.flat.prefetch(slot);
        }
    }

    /// The lowest line of the kinetic tournament, and the time up to which it stays so.
    #[inline]
    pub(super) fn lowest_racing(&self) -> (Option<&Line>, f64) {
        (self.racing.lowest(), self.racing.expiry())
    }

    #[inline]
    pub(super) fn racing(&mut self) -> &mut KineticTournament {
        &mut self.racing
    }
}
