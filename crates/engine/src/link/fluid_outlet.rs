//! The departures of one scheduler's flows as breakpoints, in order of time.
//!
//! A backlogged flow leaves at its weight times the fair share, and an empty one as it arrives. So
//! the outlet notes which flows an instant has touched, and when the instant is over it tells the
//! new rates: of those flows, and of all backlogged ones if the share has moved.

use super::interface::Outflow;
use crate::path::process::Breakpoint;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A cumulative process from its last breakpoint on.
#[derive(Clone, Copy, Default)]
struct Cumulative {
    time: f64,
    rate: f64,
    total: Wide,
}

impl Cumulative {
    #[inline]
    fn at(&self, time: f64) -> Wide {
        self.total.plus(self.rate * (time - self.time))
    }
}

#[derive(Clone, Copy, Default)]
struct OutletFlow {
    is_open: bool,
    is_touched: bool,
    /// Among the backlogged ones.
    place: u32,
    arrived: Cumulative,
    /// As far as it has been emitted, and the jump that has not.
    departed: Cumulative,
    jump: f64,
}

/// How a member leaves from now on.
pub(super) struct Leaving {
    pub(super) flow: u32,
    pub(super) is_empty: bool,
    pub(super) rate: f64,
}

#[derive(Clone)]
pub(crate) struct FluidOutlet {
    flows: Vec<OutletFlow>,
    /// The members with an open own whose rates follow the share.
    backlogged: Vec<u32>,
    touched: Vec<u32>,
    /// The fair share that was last emitted.
    share: f64,
    /// V at the start of the capacity's jump, while that is being shared.
    jump_start: Option<Wide>,
    pub(super) emitted: Vec<Outflow>,
    pub(super) limit: usize,
}

impl FluidOutlet {
    pub(super) fn new(members: usize) -> Self {
        let (backlogged, touched, emitted) = Default::default();
        Self {
            flows: vec![OutletFlow::default(); members],
            backlogged,
            touched,
            share: 0.0,
            jump_start: None,
            emitted,
            limit: usize::MAX,
        }
    }

    pub(super) fn open(&mut self, member: u32) {
        self.flows[member as usize].is_open = true;
    }

    #[inline]
    fn touch(&mut self, member: u32) -> Option<&mut OutletFlow> {
        let own = Some(&mut self.flows[member as usize]).filter(|own| own.is_open)?;
        if !std::mem::replace(&mut own.is_touched, true) {
            self.touched.push(member);
        }
        Some(own)
    }

    /// A member's rate may change, and so many `bits` of it have left at once.
    #[inline]
    pub(super) fn note(&mut self, member: u32, bits: f64) {
        if let Some(own) = self.touch(member) {
            own.jump += bits;
        }
    }

    #[inline(never)]
    pub(super) fn arrive(&mut self, member: u32, point: Breakpoint) {
        if let Some(own) = self.touch(member) {
            own.arrived = Cumulative {
                time: point.time,
                rate: point.rate,
                total: own.arrived.at(point.time).plus(point.jump),
            };
        }
    }

    #[inline]
    pub(super) fn set_arrived(&mut self, member: u32, total: Wide) {
        self.flows[member as usize].arrived.total = total;
    }

    #[inline(never)]
    pub(super) fn begin_period(&mut self, member: u32) {
        let place = self.backlogged.len() as u32;
        if let Some(own) = self.touch(member) {
            own.place = place;
            self.backlogged.push(member);
        }
    }

    #[inline(never)]
    pub(super) fn end_period(&mut self, member: u32, weight: f64, virtual_time: Wide) {
        let jump = self
            .jump_start
            .map_or(0.0, |start| weight * virtual_time.minus(start));
        let Some(own) = self.touch(member) else {
            return;
        };
        own.jump += jump;
        let place = own.place;
        self.backlogged.swap_remove(place as usize);
        if let Some(&moved) = self.backlogged.get(place as usize) {
            self.flows[moved as usize].place = place;
        }
    }

    pub(super) fn begin_jump(&mut self, virtual_time: Wide) {
        self.jump_start = Some(virtual_time);
    }

    pub(super) fn end_jump(&mut self, weight: impl Fn(u32) -> f64, virtual_time: Wide) {
        let Some(start) = self.jump_start.take() else {
            return;
        };
        for &member in &self.backlogged {
            self.flows[member as usize].jump += weight(member) * virtual_time.minus(start);
        }
        // No share equals this, so all of them are emitted.
        self.share = f64::NAN;
    }

    /// Tells what has changed by `time`, from when the fair share is `share`.
    #[inline(never)]
    pub(super) fn emit(&mut self, time: f64, share: f64, leaving: impl Fn(u32) -> Leaving) {
        let all = if share == std::mem::replace(&mut self.share, share) {
            &[][..]
        } else {
            &self.backlogged
        };
        for &index in self.touched.iter().chain(all) {
            let own = &mut self.flows[index as usize];
            let Leaving {
                flow,
                is_empty,
                rate,
            } = leaving(index);
            let jump = std::mem::take(&mut own.jump);
            let total = if is_empty {
                own.arrived.at(time)
            } else {
                own.departed.at(time).plus(jump)
            };
            own.is_touched = false;
            // Shares that settle in a cycle would waver in their last digit for ever.
            let wavering = if is_empty {
                0.0
            } else {
                0.5 * tolerance::RATE * rate
            };
            // A flow that falls silent must have delivered its total to the last bit.
            let is_news = jump > 0.0
                || (rate - own.departed.rate).abs() > wavering
                || (is_empty && rate == 0.0 && total != own.departed.total);
            if is_news && self.emitted.len() < self.limit {
                own.departed = Cumulative { time, rate, total };
                self.emitted.push(Outflow {
                    flow: flow as usize,
                    point: Breakpoint { time, jump, rate },
                    total,
                });
            }
        }
        self.touched.clear();
    }
}
