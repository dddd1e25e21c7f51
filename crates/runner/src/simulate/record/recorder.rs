//! The observer of a replication that records more than the server's own statistics.

use fluidgps_engine::{
    Breakpoint, Checker, Departure, Dropped, LateProgress, LeastService, Observer, Progress,
    Stretch, SubsetCheck, Tail,
};
use fluidgps_traffic::Model;

use super::packets::{PacketLog, Side};
use super::path::Paths;
use super::row_buffer::RowBuffer;
use crate::error::Result;
use crate::simulate::point::ready::{Draw, Point};

/// One tail for each declared flow, or none if it is not asked for.
#[derive(Default)]
pub(in crate::simulate) struct Tails<'a> {
    pub(in crate::simulate) backlog: Vec<Tail<'a>>,
    pub(in crate::simulate) delay: Vec<Tail<'a>>,
}

impl<'a> Tails<'a> {
    pub(in crate::simulate) fn new(point: &'a Point) -> Self {
        let flows = &point.scenario.flows;
        let statistics = &point.scenario.statistics;
        let tails = |asked: &[f64], levels| {
            flows
                .iter()
                .take_while(|_| !asked.is_empty())
                .map(|_| Tail::new(levels))
                .collect()
        };
        Self {
            backlog: tails(&statistics.backlog_levels, &point.levels[0]),
            delay: tails(&statistics.delay_levels, &point.levels[1]),
        }
    }
}

pub(in crate::simulate) struct Recorder<'a, 'b> {
    pub(in crate::simulate) point: &'a Point,
    pub(in crate::simulate) buffer: &'a mut RowBuffer<'b>,
    pub(in crate::simulate) checker: Option<Checker<'a>>,
    pub(in crate::simulate) subset: Option<SubsetCheck>,
    pub(in crate::simulate) paths: Option<Paths<'a>>,
    pub(in crate::simulate) packets: Option<PacketLog<'a>>,
    /// For each shown flow, or for none.
    pub(in crate::simulate) least_service: &'a mut [LeastService],
    pub(in crate::simulate) tails: Tails<'a>,
    /// For each declared flow, or for none. They gather a whole block.
    pub(in crate::simulate) quantiles: &'a mut [Tail<'b>],
    /// Another observer, which gets only stretches.
    pub(in crate::simulate) extra_observer: Option<&'a mut dyn Observer>,
    pub(in crate::simulate) warm: bool,
}

impl<'a, 'b> Recorder<'a, 'b> {
    /// One that records nothing.
    pub(in crate::simulate) fn idle(point: &'a Point, buffer: &'a mut RowBuffer<'b>) -> Self {
        let (checker, subset, paths, packets, least_service, tails, quantiles) = Default::default();
        Self {
            point,
            buffer,
            checker,
            subset,
            paths,
            packets,
            least_service,
            tails,
            quantiles,
            extra_observer: None,
            warm: false,
        }
    }

    fn measures_delay(&self) -> bool {
        !(self.tails.delay.is_empty() && self.quantiles.is_empty())
    }

    /// Whether it has nothing to do but pass events on to the checker.
    pub(in crate::simulate) fn is_idle(&self) -> bool {
        let lists = self.least_service.is_empty()
            && self.tails.backlog.is_empty()
            && !self.measures_delay();
        lists && self.subset.is_none() && self.paths.is_none() && self.packets.is_none()
    }
}

/// Runs a single link for an `extra_observer` that needs only stretches, until that `has_enough`.
/// Each further type of observer would have the whole server compiled once more.
pub(in crate::simulate) fn watch_link(
    point: &Point,
    other: Option<(usize, &Model)>,
    draw: Draw,
    extra_observer: &mut dyn Observer,
    has_enough: &dyn Fn() -> bool,
) -> Result<()> {
    let mut buffer = RowBuffer::new(&drop);
    let mut recorder = Recorder {
        extra_observer: Some(extra_observer),
        ..Recorder::idle(point, &mut buffer)
    };
    let run = point.simulate_link_until(has_enough, other, draw, &mut recorder);
    run.map(drop)
}

/// Passes an event on to both checks.
macro_rules! to_checks {
    ($self:ident.$hook:ident($($argument:expr),*)) => {{
        if let Some(checker) = &mut $self.checker {
            checker.$hook($($argument),*);
        }
        if let Some(subset) = &mut $self.subset {
            subset.$hook($($argument),*);
        }
    }};
}

impl Observer for Recorder<'_, '_> {
    #[inline]
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {
        to_checks!(self.arrival(flow, point));
        if let Some(packets) = &mut self.packets {
            packets.arrive(flow, point);
        }
    }

    #[inline]
    fn capacity(&mut self, point: &Breakpoint) {
        to_checks!(self.capacity(point));
    }

    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        to_checks!(self.stretch(flow, stretch));
        if let Some(extra_observer) = &mut self.extra_observer {
            extra_observer.stretch(flow, stretch);
        }
        if let Some(place) = self.point.shown_at[flow].map(usize::from) {
            if let Some(paths) = &mut self.paths {
                paths.follow(place, stretch, self.buffer);
            }
            if let Some(least) = self.least_service.get_mut(place) {
                least.follow(stretch);
            }
        }
        if self.warm && !self.tails.backlog.is_empty() {
            self.tails.backlog[self.point.flow_of[flow] as usize].add_backlog(stretch);
        }
    }

    fn wants_stretches(&self, flow: usize) -> bool {
        self.point.shown_at[flow].is_some()
            || self
                .extra_observer
                .as_ref()
                .is_some_and(|extra_observer| extra_observer.wants_stretches(flow))
            || !self.tails.backlog.is_empty()
            || self
                .checker
                .as_ref()
                .is_some_and(|checker| checker.wants_stretches(flow))
    }

    fn wants_outcome(&self) -> bool {
        (self.extra_observer.as_ref()).is_none_or(|own| own.wants_outcome())
    }

    #[inline]
    fn searches_paths(&self) -> bool {
        self.measures_delay()
            || !self.tails.backlog.is_empty()
            || self.checker.as_ref().is_some_and(Observer::searches_paths)
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.packets.is_some() || (self.warm && self.measures_delay())
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        if let Some(packets) = &mut self.packets {
            packets.depart(flow, Side::Link, departure, self.buffer);
        }
        if self.packets.is_some() && !self.point.has_reference() {
            self.reference_departure(flow, departure);
        }
        if self.warm {
            let flow = self.point.flow_of[flow] as usize;
            if let Some(tail) = self.tails.delay.get_mut(flow) {
                tail.add_delay(departure);
            }
            if let Some(tail) = self.quantiles.get_mut(flow) {
                tail.add_delay(departure);
            }
        }
    }

    #[inline]
    fn reference_stretch(&mut self, flow: usize, stretch: &Stretch) {
        to_checks!(self.reference_stretch(flow, stretch));
    }

    fn wants_reference_departures(&self) -> bool {
        self.packets.is_some()
    }

    fn reference_departure(&mut self, flow: usize, departure: &Departure) {
        if let Some(packets) = &mut self.packets {
            packets.depart(flow, Side::Gps, departure, self.buffer);
        }
    }

    #[inline]
    fn progress(&mut self, progress: &Progress) {
        to_checks!(self.progress(progress));
    }

    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }

    #[inline]
    fn late_progress(&mut self, steps: &LateProgress) {
        to_checks!(self.late_progress(steps));
    }

    #[inline]
    fn backlogged(&mut self, flow: usize, backlogged: bool) {
        to_checks!(self.backlogged(flow, backlogged));
    }

    #[inline]
    fn idle(&mut self, class: Option<usize>) {
        to_checks!(self.idle(class));
    }

    fn dropped(&mut self, flow: usize, packet: &Dropped) {
        if let Some(packets) = &mut self.packets {
            packets.drop(flow, packet, self.buffer);
        }
    }

    fn warmed_up(&mut self) {
        self.warm = true;
    }
}
