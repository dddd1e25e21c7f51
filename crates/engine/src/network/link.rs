//! One link of a network in a run.

use super::inbox::Inbox;
use super::observers::LinkObservers;
use super::onward::{Forwarding, Onward};
use super::reassembler::Reassembler;
use crate::link::fluid::link::FluidLink;
use crate::link::interface::CAPACITY;
use crate::link::interface::{Inside, Link, Outflow};
use crate::link::lag::Lag;
use crate::link::packet::link::PacketLink;
use crate::path::events::{Dropped, VirtualTimeStep};
use crate::path::late_progress::LateProgress;
use crate::path::losses::LossMark;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::path::stretch::{Departure, Stretch};
use crate::util::tolerance;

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

#[derive(Clone)]
pub(crate) struct NetworkLink {
    link: AnyLink,
    pub(super) forwarding: Forwarding,
    pub(super) reassembler: Reassembler,
    delay: f64,
    /// A time before which it hands on nothing, unless more input comes.
    pub(super) next_change: f64,
    pub(super) breakpoints: u64,
}

impl NetworkLink {
    /// It keeps at most `limit` departures at a time.
    pub(super) fn new(mut link: AnyLink, forwarding: Forwarding, delay: f64, limit: usize) -> Self {
        let flows = forwarding.flow_count();
        for flow in 0..flows {
            for onward in forwarding.of(flow) {
                match (&mut link, onward) {
                    (_, Onward::Nowhere { .. }) => {}
                    (AnyLink::Packet(link), Onward::Delivery { .. }) => {
                        link.hand_on_bit_by_bit(flow)
                    }
                    (link, _) => with_link!(link, link => link.hand_on(flow)),
                }
            }
        }
        if let AnyLink::Fluid(link) = &mut link {
            link.limit_departures(limit);
        }
        let reassembler = Reassembler::new(if forwarding.needs_reassembly() {
            flows
        } else {
            0
        });
        Self {
            link,
            forwarding,
            reassembler,
            delay,
            next_change: f64::INFINITY,
            breakpoints: 0,
        }
    }

    pub(super) fn is_fluid(&self) -> bool {
        matches!(self.link, AnyLink::Fluid(_))
    }

    /// Takes the input from before `limit`, and serves up to `reach`. Tells how many breakpoints it
    /// took.
    pub(crate) fn run(
        &mut self,
        inbox: &mut Inbox,
        limit: f64,
        reach: f64,
        observers: LinkObservers<impl Observer>,
    ) -> usize {
        let observer = &mut ObserverAtLink {
            observers,
            forwarding: &self.forwarding,
        };
        let mut taken = 0;
        while let Some(Outflow { flow, point, total }) = inbox.pop_before(limit) {
            taken += 1;
            match &mut self.link {
                link if flow == CAPACITY as usize => {
                    with_link!(link, link => link.supply(&point, observer))
                }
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

    /// Gives `send` what has left, once for each place that it goes to, and at the time at which it
    /// gets there.
    pub(super) fn hand_on(&mut self, mut send: impl FnMut(Onward, Outflow)) {
        let mut copy = |mut outflow: Outflow, takes: fn(&Onward) -> bool| {
            outflow.point.time += self.delay;
            for onward in self.forwarding.of(outflow.flow) {
                if takes(onward) {
                    send(*onward, outflow);
                }
            }
        };
        let (now, next_change) = with_link!(&self.link, link => (link.time(), link.next_change()));
        let instant_end = tolerance::instant_end(now);
        match &mut self.link {
            AnyLink::Packet(link) => {
                for packet in link.departures() {
                    copy(packet, |onward| matches!(onward, Onward::Link { .. }));
                }
                for bits in link.departures_bit_by_bit() {
                    copy(bits, |onward| matches!(onward, Onward::Delivery { .. }));
                }
            }
            AnyLink::Fluid(link) => {
                for bits in link.departures() {
                    if self
                        .forwarding
                        .of(bits.flow)
                        .iter()
                        .any(Onward::needs_reassembly)
                    {
                        while let Some(packet) = self.reassembler.pop_by(bits.point.time) {
                            copy(packet, Onward::needs_reassembly);
                        }
                        self.reassembler.follow(bits);
                    }
                    copy(bits, |onward| !onward.needs_reassembly());
                }
                while let Some(packet) = self.reassembler.pop_by(instant_end) {
                    copy(packet, Onward::needs_reassembly);
                }
            }
        }
        // It is never within this instant, so that a run always gets on.
        self.next_change = next_change.max(instant_end.next_up());
    }

    pub(crate) fn stats(&mut self, observers: LinkObservers<impl Observer>) -> Vec<FlowStats> {
        with_link!(&mut self.link, link => link.stats(&mut ObserverAtLink { observers, forwarding: &self.forwarding }))
    }

    pub(super) fn take_losses(&mut self, marks: &mut Vec<LossMark>) {
        with_link!(&mut self.link, link => link.take_losses(marks));
    }

    pub(super) fn max_class_backlogs(&self) -> Vec<f64> {
        with_link!(&self.link, link => link.max_class_backlogs())
    }

    pub(super) fn lag(&self) -> Option<Lag> {
        with_link!(&self.link, link => link.lag())
    }
}

struct ObserverAtLink<'a, 'b, C> {
    observers: LinkObservers<'a, C>,
    forwarding: &'b Forwarding,
}

impl<'a, C> ObserverAtLink<'a, '_, C> {
    /// The observer from end to end and the flow's number for it, if this link is the flow's whole
    /// path.
    #[inline]
    fn ends(&mut self, flow: usize) -> Option<(&mut (dyn Observer + 'a), usize)> {
        let ends = self.observers.ends.as_deref_mut()?;
        match self.forwarding.of(flow) {
            &[Onward::Nowhere { flow }] => Some((ends, flow as usize)),
            _ => None,
        }
    }
}

macro_rules! to_checker {
    ($($hook:ident($($argument:ident: $type:ty),*)),*) => {$(
        #[inline]
        fn $hook(&mut self, $($argument: $type),*) {
            if let Some(checker) = &mut self.observers.checker {
                checker.$hook($($argument),*);
            }
        }
    )*};
}

impl<C: Observer> Observer for ObserverAtLink<'_, '_, C> {
    to_checker!(
        arrival(flow: usize, point: &Breakpoint),
        capacity(point: &Breakpoint),
        reference_stretch(flow: usize, stretch: &Stretch),
        progress(progress: &VirtualTimeStep),
        late_progress(steps: &LateProgress),
        idle(class: Option<usize>)
    );

    fn dropped(&mut self, flow: usize, packet: &Dropped) {
        if let Some((ends, flow)) = self.ends(flow) {
            ends.dropped(flow, packet);
        }
    }

    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if let Some(checker) = &mut self.observers.checker {
            checker.stretch(flow, stretch);
        }
        if let Some((ends, flow)) = self.ends(flow) {
            ends.stretch(flow, stretch);
        }
    }

    fn wants_stretches(&self, flow: usize) -> bool {
        let LinkObservers { checker, ends } = &self.observers;
        ends.is_some()
            || checker
                .as_ref()
                .is_some_and(|checker| checker.wants_stretches(flow))
    }

    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }

    #[inline]
    fn searches_paths(&self) -> bool {
        let LinkObservers { checker, ends, .. } = &self.observers;
        checker
            .as_ref()
            .is_some_and(|checker| checker.searches_paths())
            || ends.as_ref().is_some_and(|ends| ends.searches_paths())
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.observers
            .ends
            .as_ref()
            .is_some_and(|ends| ends.wants_departures())
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        if let Some((ends, flow)) = self.ends(flow) {
            ends.departure(flow, departure);
        }
    }
}
