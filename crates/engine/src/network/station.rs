//! One link of a network in a run, and where each of its flows goes next.

use super::inbox::Inbox;
use super::packetizer::Packetizer;
use crate::link::CAPACITY;
use crate::link::inside::Inside;
use crate::{
    Breakpoint, Checker, Departure, FlowStats, FluidLink, Lag, LateProgress, Link, Observer, Outflow, PacketLink,
    Progress, Stretch, tolerance,
};

#[derive(Clone)]
pub(super) enum AnyLink {
    Fluid(FluidLink),
    Packet(Box<PacketLink>),
}

macro_rules! with_link {
    ($any:expr, $link:ident => $body:expr) => {
        match $any {
            AnyLink::Fluid($link) => $body,
            AnyLink::Packet($link) => $body,
        }
    };
}

#[derive(Clone, Copy)]
pub(super) enum Onward {
    /// With the flow's `number` there. `in_packets` is from a fluid link to a packet link.
    Link {
        link: u32,
        lane: u32,
        number: u32,
        in_packets: bool,
    },
    Delivery,
    /// This link is its whole journey, so that nothing needs to be handed on.
    Nowhere,
}

#[derive(Clone, Copy)]
pub(super) struct Seat {
    /// The flow's number in the network.
    pub(super) flow: u32,
    pub(super) onward: Onward,
}

#[derive(Clone)]
pub(super) struct Station {
    link: AnyLink,
    pub(super) seats: Vec<Seat>,
    pub(super) packetizer: Packetizer,
    delay: f64,
    /// A time before which it hands on nothing, unless more input comes.
    pub(super) next_change: f64,
    pub(super) breakpoints: u64,
}

impl Station {
    /// It keeps at most `limit` departures at a time.
    pub(super) fn new(mut link: AnyLink, seats: Vec<Seat>, delay: f64, limit: usize) -> Self {
        for (flow, seat) in seats.iter().enumerate() {
            match (&mut link, seat.onward) {
                (_, Onward::Nowhere) => {}
                (AnyLink::Packet(link), Onward::Delivery) => link.hand_on_bit_by_bit(flow),
                (link, _) => with_link!(link, link => link.hand_on(flow)),
            }
        }
        if let AnyLink::Fluid(link) = &mut link {
            link.limit_departures(limit);
        }
        let cuts = seats.iter().any(|seat| matches!(seat.onward, Onward::Link { in_packets: true, .. }));
        let packetizer = Packetizer::new(if cuts { seats.len() } else { 0 });
        Self { link, seats, packetizer, delay, next_change: f64::INFINITY, breakpoints: 0 }
    }

    pub(super) fn is_fluid(&self) -> bool {
        matches!(self.link, AnyLink::Fluid(_))
    }

    /// Takes the input from before `limit`, and serves up to `reach`. Tells how many breakpoints it took.
    pub(super) fn run(&mut self, inbox: &mut Inbox, limit: f64, reach: f64, watchers: Watchers) -> usize {
        let (observer, mut taken) = (&mut LinkObserver { watchers, seats: &self.seats }, 0);
        while let Some(Outflow { flow, point, total }) = inbox.pop_before(limit) {
            taken += 1;
            match &mut self.link {
                link if flow == CAPACITY as usize => with_link!(link, link => link.supply(&point, observer)),
                AnyLink::Packet(link) => link.arrive(flow, &point, observer),
                AnyLink::Fluid(link) => {
                    link.arrive(flow, &point, observer);
                    link.set_arrived(flow, total);
                }
            }
        }
        with_link!(&mut self.link, link => link.advance(reach, observer));
        self.breakpoints += taken as u64;
        taken
    }

    /// Gives `send` what has left, with its seat, and at the time at which it gets there.
    pub(super) fn hand_on(&mut self, mut send: impl FnMut(Seat, Outflow)) {
        let mut send = |outflow: Outflow| {
            send(
                self.seats[outflow.flow],
                Outflow { point: Breakpoint { time: outflow.point.time + self.delay, ..outflow.point }, ..outflow },
            );
        };
        let (now, next_change) = with_link!(&self.link, link => (link.time(), link.next_change()));
        for outflow in with_link!(&mut self.link, link => link.departures()) {
            if let Onward::Link { in_packets: true, .. } = self.seats[outflow.flow].onward {
                std::iter::from_fn(|| self.packetizer.pop_by(outflow.point.time)).for_each(&mut send);
                self.packetizer.follow(outflow);
            } else {
                send(outflow);
            }
        }
        let instant_end = tolerance::instant_end(now);
        std::iter::from_fn(|| self.packetizer.pop_by(instant_end)).for_each(&mut send);
        // It is never within this instant, so that a run always gets on.
        self.next_change = next_change.max(instant_end.next_up());
    }

    pub(super) fn stats(&mut self, watchers: Watchers) -> Vec<FlowStats> {
        with_link!(&mut self.link, link => link.stats(&mut LinkObserver { watchers, seats: &self.seats }))
    }

    pub(super) fn lag(&self) -> Option<Lag> {
        with_link!(&self.link, link => link.lag())
    }
}

/// Those who watch one link: its checker, and whoever follows flows from end to end.
pub(super) struct Watchers<'a, 'b> {
    pub(super) checker: Option<&'a mut Checker<'b>>,
    pub(super) ends: Option<&'a mut dyn Observer>,
}

struct LinkObserver<'a, 'b, 'c> {
    watchers: Watchers<'a, 'b>,
    seats: &'c [Seat],
}

impl<'a> LinkObserver<'a, '_, '_> {
    /// The observer from end to end and the flow's number for it, if this link is the flow's whole journey.
    #[inline]
    fn ends(&mut self, flow: usize) -> Option<(&mut (dyn Observer + 'a), usize)> {
        let ends = self.watchers.ends.as_deref_mut()?;
        matches!(self.seats[flow].onward, Onward::Nowhere).then(|| (ends, self.seats[flow].flow as usize))
    }
}

macro_rules! to_checker {
    ($($hook:ident($($argument:ident: $type:ty),*)),*) => {$(
        #[inline]
        fn $hook(&mut self, $($argument: $type),*) {
            if let Some(checker) = &mut self.watchers.checker {
                checker.$hook($($argument),*);
            }
        }
    )*};
}

impl Observer for LinkObserver<'_, '_, '_> {
    to_checker!(
        arrival(flow: usize, point: &Breakpoint),
        capacity(point: &Breakpoint),
        reference_stretch(flow: usize, stretch: &Stretch),
        progress(progress: &Progress),
        late_progress(steps: &LateProgress),
        idle(class: Option<usize>)
    );

    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if let Some(checker) = &mut self.watchers.checker {
            checker.stretch(flow, stretch);
        }
        if let Some((ends, flow)) = self.ends(flow) {
            ends.stretch(flow, stretch);
        }
    }

    fn wants_stretches(&self, flow: usize) -> bool {
        let Watchers { checker, ends } = &self.watchers;
        ends.is_some() || checker.as_ref().is_some_and(|checker| checker.wants_stretches(flow))
    }

    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }

    #[inline]
    fn searches_paths(&self) -> bool {
        let Watchers { checker, ends, .. } = &self.watchers;
        checker.as_ref().is_some_and(|checker| checker.searches_paths())
            || ends.as_ref().is_some_and(|ends| ends.searches_paths())
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.watchers.ends.as_ref().is_some_and(|ends| ends.wants_departures())
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        if let Some((ends, flow)) = self.ends(flow) {
            ends.departure(flow, departure);
        }
    }
}
