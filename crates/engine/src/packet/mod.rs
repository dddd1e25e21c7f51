//! Links that send whole packets, with one file for each scheduler.
//!
//! A packet costs O(log flows).

mod account;
mod lag;
mod link;
mod outlet;
mod reference;
mod scheduler;
mod tag;
mod trail;
mod wf2q;
mod wfq;
mod wire;

use std::sync::Arc;

pub use lag::Lag;
pub use link::PacketLink;

use crate::{Invalid, Observer, Outcome, PacketCorrection, Process, Server, ServiceCurve, Simulation};
use link::AnyScheduler;
use reference::Reference;
use scheduler::Scheduler;
use wf2q::Wf2q;
use wfq::Wfq;

/// How a packet scheduler chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The packet that GPS would finish first if nothing more arrived.
    Wfq,
    /// The same, among the packets that GPS has started.
    Wf2q,
}

impl Discipline {
    /// What this scheduler loses against GPS on a link with this curve, if no packet is above `largest` bits.
    pub fn guarantee(self, link: &ServiceCurve, largest: f64) -> PacketCorrection {
        match self {
            Self::Wfq => Wfq::guarantee(link, largest),
            Self::Wf2q => Wf2q::guarantee(link, largest),
        }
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
    /// A scheduler that follows the GPS server `reference`. A flow that becomes saturated sends
    /// packets of its size in `saturated_sizes`, in bits; the other flows' entries are not used.
    ///
    /// # Errors
    /// If the server has classes, or there is not one positive size for each flow.
    pub fn new(reference: Server, discipline: Discipline, saturated_sizes: Vec<f64>) -> Result<Self, Invalid> {
        Invalid::unless(reference.is_flat(), "a packet scheduler has no classes")?;
        let sound = saturated_sizes.iter().all(|&size| size.is_finite() && size > 0.0);
        Invalid::unless(sound && saturated_sizes.len() == reference.flows.len(), "each flow needs a packet size")?;
        Ok(Self { reference, discipline, saturated_sizes: saturated_sizes.into(), checks_lag: true })
    }

    /// The same without the check of the lag behind GPS, which saves time. Runs then give no [`Lag`].
    #[must_use]
    pub fn unchecked(self) -> Self {
        Self { checks_lag: false, ..self }
    }

    /// Its link at time 0, with empty queues, for a run that this `observer` will watch.
    pub fn link(&self, observer: &impl Observer) -> PacketLink {
        let gps = Reference::new(&self.reference.flows, observer.wants_reference_departures(), self.checks_lag);
        let scheduler = match self.discipline {
            Discipline::Wfq => AnyScheduler::Wfq(Wfq::new(gps)),
            Discipline::Wf2q => AnyScheduler::Wf2q(Wf2q::new(gps)),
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
