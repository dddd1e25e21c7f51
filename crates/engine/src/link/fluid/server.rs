//! A fluid link, ready for runs: exact, event by event, with no time steps.

use super::link::FluidLink;
use crate::link::interface::CAPACITY;
use crate::link::share;
use crate::link::share::Share;
use crate::link::simulation::Simulation;
use crate::path::observer::Observer;
use crate::path::process::Process;
use crate::path::stats::Outcome;
use crate::util::error::Invalid;

/// A GPS scheduler and the length of a run on it.
///
/// ```
/// use fluidgps_engine::{Breakpoint, Server, Share};
///
/// // A class with two flows shares the link equally with a third flow.
/// let flows = vec![Share::of_class(0, 1.0), Share::of_class(0, 1.0), Share::of_link(1.0)];
/// let server = Server::new(vec![Share::of_link(1.0)], flows, 1.0)?;
/// let (flood, link) = ([Breakpoint::rate(0.0, 9.0)], [Breakpoint::rate(0.0, 8.0)]);
/// let outcome = server.run([(); 3].map(|()| flood.iter()), link.iter(), &mut ());
/// assert_eq!([0, 1, 2].map(|flow| outcome.throughput(flow)), [2.0, 2.0, 4.0]);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Debug)]
pub struct Server {
    pub(crate) classes: Vec<Share>,
    pub(crate) flows: Vec<Share>,
    pub(crate) horizon: f64,
    pub(crate) warmup: f64,
}

impl Server {
    /// A server for `flows`, nested in `classes`, that runs from empty queues up to `horizon`.
    ///
    /// # Errors
    /// If a weight or the horizon is not positive and finite, or a parent is not an earlier class.
    pub fn new(classes: Vec<Share>, flows: Vec<Share>, horizon: f64) -> Result<Self, Invalid> {
        share::validate(&classes, flows.iter().copied())?;
        Invalid::unless(
            horizon.is_finite() && horizon > 0.0,
            "the horizon must be positive and finite",
        )?;
        Invalid::unless(
            flows.len() + classes.len() < CAPACITY as usize,
            "there are too many flows",
        )?;
        Ok(Self {
            classes,
            flows,
            horizon,
            warmup: 0.0,
        })
    }

    /// Leaves the first `warmup` seconds out of the means.
    ///
    /// # Errors
    /// If that is negative, or leaves nothing.
    pub fn with_warmup(self, warmup: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            (0.0..self.horizon).contains(&warmup),
            "the warm-up must end before the horizon",
        )?;
        Ok(Self { warmup, ..self })
    }

    /// Whether the link's own flows and classes differ in their priorities.
    pub(crate) fn has_priorities(&self) -> bool {
        let mut own = self
            .flows
            .iter()
            .chain(&self.classes)
            .filter(|share| share.parent.is_none());
        own.next()
            .is_some_and(|first| own.any(|share| share.priority != first.priority))
    }

    /// Whether it is one GPS scheduler and no more.
    pub(crate) fn is_flat(&self) -> bool {
        self.classes.is_empty() && !self.has_priorities()
    }

    /// Its link at time 0, with empty queues, to be stepped by hand or by a [`Simulation`].
    ///
    /// # Panics
    /// If a buffer counts packets.
    pub fn link(&self) -> FluidLink {
        FluidLink::new(&self.classes, &self.flows, [self.warmup, self.horizon])
    }

    /// Serves one process of `arrivals` for each flow with `capacity`.
    ///
    /// At one instant all arrival jumps join first, and then a jump of the capacity is shared.
    /// What happens exactly at the horizon is not part of the run.
    ///
    /// # Panics
    /// If the number of arrival processes is not the number of flows, or a buffer counts packets.
    pub fn run<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacity: impl Process,
        observer: &mut impl Observer,
    ) -> Outcome {
        Simulation::new(self.link(), arrivals, capacity)
            .finish(observer)
            .0
    }
}
