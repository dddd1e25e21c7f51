//! WFQ and WF²Q, driven by the exact GPS server.
//!
//! A packet costs O(log flows).

mod account;
mod lag;
mod link;
mod tag;

pub use lag::Lag;

use crate::{Invalid, Observer, Outcome, Process, Server};

/// How a packet scheduler chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The packet that GPS would finish first if nothing more arrived.
    Wfq,
    /// The same, among the packets that GPS has started.
    Wf2q,
}

/// A packet scheduler, which never interrupts a packet.
#[derive(Clone, Debug)]
pub struct PacketServer {
    reference: Server,
    discipline: Discipline,
    saturated_sizes: Vec<f64>,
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
        Ok(Self { reference, discipline, saturated_sizes, checks_lag: true })
    }

    /// The same without the check of the lag behind GPS, which saves time. Runs then give no [`Lag`].
    #[must_use]
    pub fn unchecked(self) -> Self {
        Self { checks_lag: false, ..self }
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
        link::run(self, arrivals, capacity, observer)
    }
}
