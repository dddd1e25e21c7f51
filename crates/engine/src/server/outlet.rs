//! The departures of one scheduler's flows as breakpoints, in order of time.
//!
//! A backlogged flow leaves at its weight times the fair share, and an empty one as it arrives. So
//! the outlet notes which flows an instant has touched, and when the instant is over it tells the new
//! rates: of those flows, and of all backlogged ones if the share has moved.

use super::member::Member;
use crate::{Breakpoint, Outflow, Wide, tolerance};

/// A cumulative process from its last breakpoint on.
#[derive(Clone, Copy, Default)]
struct Course {
    time: f64,
    rate: f64,
    total: Wide,
}

impl Course {
    #[inline]
    fn at(&self, time: f64) -> Wide {
        self.total.plus(self.rate * (time - self.time))
    }
}

#[derive(Clone, Copy, Default)]
struct Tap {
    is_open: bool,
    is_touched: bool,
    /// Among the backlogged ones.
    place: u32,
    arrived: Course,
    /// As far as it has been told, and the jump that has not.
    departed: Course,
    jump: f64,
}

/// How a member leaves from now on.
pub(super) struct Leaving {
    pub(super) flow: u32,
    pub(super) is_empty: bool,
    pub(super) rate: f64,
}

#[derive(Clone)]
pub(super) struct Outlet {
    taps: Vec<Tap>,
    /// The members with an open tap whose rates follow the share.
    backlogged: Vec<u32>,
    touched: Vec<u32>,
    /// The fair share that was last told.
    share: f64,
    /// V at the start of the capacity's jump, while that is being shared.
    jump_start: Option<Wide>,
    pub(super) told: Vec<Outflow>,
    pub(super) limit: usize,
}

impl Outlet {
    pub(super) fn new(members: usize) -> Self {
        let (backlogged, touched, told) = Default::default();
        Self {
            taps: vec![Tap::default(); members],
            backlogged,
            touched,
            share: 0.0,
            jump_start: None,
            told,
            limit: usize::MAX,
        }
    }

    pub(super) fn open(&mut self, member: u32) {
        self.taps[member as usize].is_open = true;
    }

    #[inline]
    fn touch(&mut self, member: u32) -> Option<&mut Tap> {
        let tap = Some(&mut self.taps[member as usize]).filter(|tap| tap.is_open)?;
        if !std::mem::replace(&mut tap.is_touched, true) {
            self.touched.push(member);
        }
        Some(tap)
    }

    /// A member's rate may change, and so many `bits` of it have left at once.
    pub(super) fn note(&mut self, member: u32, bits: f64) {
        self.touch(member).into_iter().for_each(|tap| tap.jump += bits);
    }

    #[inline(never)]
    pub(super) fn arrive(&mut self, member: u32, point: Breakpoint) {
        if let Some(tap) = self.touch(member) {
            tap.arrived =
                Course { time: point.time, rate: point.rate, total: tap.arrived.at(point.time).plus(point.jump) };
        }
    }

    #[inline]
    pub(super) fn set_arrived(&mut self, member: u32, total: Wide) {
        self.taps[member as usize].arrived.total = total;
    }

    #[inline(never)]
    pub(super) fn begin_period(&mut self, member: u32) {
        let place = self.backlogged.len() as u32;
        if let Some(tap) = self.touch(member) {
            tap.place = place;
            self.backlogged.push(member);
        }
    }

    #[inline(never)]
    pub(super) fn end_period(&mut self, member: u32, weight: f64, virtual_time: Wide) {
        let jump = self.jump_start.map_or(0.0, |start| weight * virtual_time.minus(start));
        let Some(tap) = self.touch(member) else { return };
        tap.jump += jump;
        let place = tap.place;
        self.backlogged.swap_remove(place as usize);
        if let Some(&moved) = self.backlogged.get(place as usize) {
            self.taps[moved as usize].place = place;
        }
    }

    pub(super) fn begin_jump(&mut self, virtual_time: Wide) {
        self.jump_start = Some(virtual_time);
    }

    pub(super) fn end_jump(&mut self, members: &[Member], virtual_time: Wide) {
        let Some(start) = self.jump_start.take() else { return };
        for &member in &self.backlogged {
            self.taps[member as usize].jump += members[member as usize].weight * virtual_time.minus(start);
        }
        // No share equals this, so all of them are told.
        self.share = f64::NAN;
    }

    /// Tells what has changed by `time`, from when the fair share is `share`.
    #[inline(never)]
    pub(super) fn tell(&mut self, time: f64, share: f64, leaving: impl Fn(u32) -> Leaving) {
        let all = if share == std::mem::replace(&mut self.share, share) { &[][..] } else { &self.backlogged };
        for &index in self.touched.iter().chain(all) {
            let (tap, Leaving { flow, is_empty, rate }) = (&mut self.taps[index as usize], leaving(index));
            let jump = std::mem::take(&mut tap.jump);
            let total = if is_empty { tap.arrived.at(time) } else { tap.departed.at(time).plus(jump) };
            tap.is_touched = false;
            // Shares that settle in a cycle would waver in their last digit for ever.
            let wavering = if is_empty { 0.0 } else { 0.5 * tolerance::RATE * rate };
            // A flow that falls silent must have delivered its total to the last bit.
            let is_news = jump > 0.0
                || (rate - tap.departed.rate).abs() > wavering
                || (is_empty && rate == 0.0 && total != tap.departed.total);
            if is_news && self.told.len() < self.limit {
                tap.departed = Course { time, rate, total };
                self.told.push(Outflow { flow: flow as usize, point: Breakpoint { time, jump, rate }, total });
            }
        }
        self.touched.clear();
    }
}
