//! Links that send whole packets, with one file for each scheduler.
//!
//! A packet costs O(log flows) under WFQ and WF²Q, and O(1) under DRR and FIFO.

mod account;
mod drr;
mod fifo;
mod lag;
mod link;
mod linux_drr;
mod outlet;
mod priorities;
mod reference;
mod rota;
mod scheduler;
mod tag;
mod trail;
mod wf2q;
mod wfq;
mod wire;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use lag::Lag;
pub use link::PacketLink;

use crate::{Invalid, Observer, Outcome, Process, Server, Share, Simulation};
use drr::Drr;
use fifo::OneQueue;
use link::AnyScheduler;
use linux_drr::LinuxDrr;
use priorities::Priorities;
use reference::Reference;
use wf2q::Wf2q;
use wfq::Wfq;

/// How a packet scheduler chooses within the highest priority that has a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The packet that GPS would finish first if nothing more arrived.
    Wfq,
    /// The same, among the packets that GPS has started.
    Wf2q,
    /// Deficit round robin. A queue's weight is its quantum, in bits.
    Drr,
    /// The packet that came first. Each priority has one flow, or one FIFO class.
    Fifo,
    /// [`Self::Drr`] as in Linux: a queue leaves the list when its last packet is chosen, and not when that has been sent.
    LinuxDrr,
}

impl Discipline {
    pub(crate) fn follows_gps(self) -> bool {
        matches!(self, Self::Wfq | Self::Wf2q)
    }

    /// Whether it can serve these `classes` and `flows`.
    pub(crate) fn validate(self, classes: &[Share], flows: impl Iterator<Item = Share>) -> Result<(), Invalid> {
        let are_queues = classes.iter().all(|class| class.fifo && class.parent.is_none());
        Invalid::unless(are_queues, "a packet scheduler has no classes but FIFO queues")?;
        let mut priorities = BTreeSet::new();
        let mut queues = classes.iter().copied().chain(flows.filter(|flow| flow.parent.is_none()));
        let is_sound = self != Self::Fifo || queues.all(|queue| priorities.insert(queue.priority));
        Invalid::unless(is_sound, "a FIFO link has one queue for each priority; put its flows into a FIFO class")
    }
}

/// A packet scheduler, which never interrupts a packet.
///
/// ```
/// use fluidgps_engine::{Breakpoint, Discipline, PacketServer, Server, Share};
///
/// // GPS would finish the second flow's packet first, so WFQ sends it first.
/// let gps = Server::new(vec![], vec![Share::of_link(1.0), Share::of_link(2.0)], 10.0)?;
/// let server = PacketServer::new(gps, Discipline::Wfq, vec![6.0; 2])?;
/// let (packet, link) = ([Breakpoint::packet(0.0, 6.0)], [Breakpoint::rate(0.0, 3.0)]);
/// let (outcome, _) = server.run([packet.iter(), packet.iter()], link.iter(), &mut ());
/// assert_eq!([outcome.flows[0].max_delay, outcome.flows[1].max_delay], [4.0, 2.0]);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Debug)]
pub struct PacketServer {
    reference: Server,
    discipline: Discipline,
    saturated_sizes: Arc<[f64]>,
    checks_lag: bool,
}

impl PacketServer {
    /// A scheduler for the flows and classes of the GPS server `reference`. A flow that becomes saturated sends
    /// packets of its size in `saturated_sizes`, in bits; the other flows' entries are not used.
    ///
    /// # Errors
    /// If a class is no FIFO queue on the link itself, or there is not one positive size for each flow.
    pub fn new(reference: Server, discipline: Discipline, saturated_sizes: Vec<f64>) -> Result<Self, Invalid> {
        discipline.validate(&reference.classes, reference.flows.iter().copied())?;
        let sound = saturated_sizes.iter().all(|&size| size.is_finite() && size > 0.0);
        Invalid::unless(sound && saturated_sizes.len() == reference.flows.len(), "each flow needs a packet size")?;
        Ok(Self { reference, discipline, saturated_sizes: saturated_sizes.into(), checks_lag: true })
    }

    /// The same without the check of the lag behind GPS, which saves time. Runs then give no [`Lag`].
    #[must_use]
    pub fn unchecked(self) -> Self {
        Self { checks_lag: false, ..self }
    }

    /// Whether one GPS server runs beside it, whose stretches and departures observers see as the reference's.
    /// That is so under WFQ and WF²Q with no classes and no priorities.
    pub fn has_reference(&self) -> bool {
        self.discipline.follows_gps() && self.reference.is_flat()
    }

    /// Its link at time 0, with empty queues, for a run that this `observer` will watch.
    pub fn link(&self, observer: &impl Observer) -> PacketLink {
        let (server, gps) =
            (&self.reference, |shares: &[Share], measures| Reference::new(shares, measures, self.checks_lag));
        let beside = || gps(&server.flows, observer.wants_reference_departures());
        let scheduler = match self.discipline {
            Discipline::Wfq if server.is_flat() => AnyScheduler::Wfq(Wfq::new(beside())),
            Discipline::Wf2q if server.is_flat() => AnyScheduler::Wf2q(Wf2q::new(beside())),
            Discipline::Wfq => AnyScheduler::LayeredWfq(Priorities::new(server, |queues| Wfq::new(gps(queues, false)))),
            Discipline::Wf2q => {
                AnyScheduler::LayeredWf2q(Priorities::new(server, |queues| Wf2q::new(gps(queues, false))))
            }
            Discipline::Drr => AnyScheduler::Drr(Priorities::new(server, Drr::new)),
            Discipline::LinuxDrr => AnyScheduler::LinuxDrr(Priorities::new(server, LinuxDrr::new)),
            Discipline::Fifo => AnyScheduler::Fifo(Priorities::new(server, |_| OneQueue::default())),
        };
        PacketLink::new(scheduler, Arc::clone(&self.saturated_sizes), [self.reference.warmup, self.reference.horizon])
    }

    /// As [`Server::run`], with the lag behind GPS. Each jump of the arrivals is one packet.
    ///
    /// # Panics
    /// If arrivals have a rate, or their number is not the number of flows.
    pub fn run<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacity: impl Process,
        observer: &mut impl Observer,
    ) -> (Outcome, Option<Lag>) {
        Simulation::new(self.link(observer), arrivals, capacity).finish(observer)
    }
}
