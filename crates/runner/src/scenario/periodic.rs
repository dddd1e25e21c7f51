//! The promise of a periodic source that has no envelope of its own.

use fluidgps_engine::Invalid;
use fluidgps_traffic::Model;

/// At most ⌊(t + jitter) / period⌋ + 1 messages come in any closed window of length t.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct PeriodicPromise {
    pub(crate) period: f64,
    pub(crate) jitter: f64,
    /// The largest message, without any overhead.
    pub(crate) size: f64,
    /// The payload of the packets that the messages are cut into, if they are.
    pub(crate) cut: Option<f64>,
    /// What each packet has beside its payload.
    pub(crate) overhead: f64,
}

impl PeriodicPromise {
    /// The densest arrivals that keep the promise, from `start` on.
    pub(crate) fn greedy_from(self, start: f64) -> Result<Model, Invalid> {
        let mut model = Model::greedy_periodic(self.period, self.size, self.jitter)?;
        model = model.delayed(start)?;
        if let Some(payload) = self.cut {
            model = model.cut_into_packets(payload)?;
        }
        if self.overhead > 0.0 {
            model = model.with_overhead(self.overhead)?;
        }
        Ok(model)
    }
}
