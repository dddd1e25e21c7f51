//! The fluid GPS server: exact, event by event, with no time steps.
//!
//! A breakpoint, or a flow that enters or leaves the backlogged set, costs polylogarithmic time in
//! the number of flows, amortised and with all statistics. In a hierarchy it also visits each
//! backlogged class.

pub(crate) mod fifo;
mod heap;
pub(crate) mod history;
mod lines;
mod member;
mod merge;
mod node;
pub(crate) mod observer;
mod stats;
mod tree;

pub use observer::{Departure, Observer, Progress, Queued, Sample, Stretch};
pub use stats::{FlowStats, Outcome};

use crate::{Breakpoint, Invalid, Process, Share, share, tolerance};
use merge::Merge;
use tree::Tree;

/// Breakpoints are drawn this many at a time, so that their flows can be fetched from memory together.
const BATCH: usize = 64;
/// With fewer flows than this, all of them stay in the cache.
const CACHED_FLOWS: usize = 2048;
/// The number that stands for the capacity among the flows.
const CAPACITY: u32 = u32::MAX;

/// A GPS scheduler and the length of a run on it.
#[derive(Clone, Debug)]
pub struct Server {
    classes: Vec<Share>,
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
        Invalid::unless(horizon.is_finite() && horizon > 0.0, "the horizon must be positive and finite")?;
        Invalid::unless(flows.len() + classes.len() < CAPACITY as usize, "there are too many flows")?;
        Ok(Self { classes, flows, horizon, warmup: 0.0 })
    }

    /// Leaves the first `warmup` seconds out of the means.
    ///
    /// # Errors
    /// If that is negative, or leaves nothing.
    pub fn with_warmup(self, warmup: f64) -> Result<Self, Invalid> {
        Invalid::unless((0.0..self.horizon).contains(&warmup), "the warm-up must end before the horizon")?;
        Ok(Self { warmup, ..self })
    }

    pub(crate) fn is_flat(&self) -> bool {
        self.classes.is_empty()
    }

    /// Serves one process of `arrivals` for each flow with `capacity`.
    ///
    /// At one instant all arrival jumps join first, and then a jump of the capacity is shared.
    /// What happens exactly at the horizon is not part of the run.
    ///
    /// # Panics
    /// If the number of arrival processes is not the number of flows.
    pub fn run<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacity: impl Process,
        observer: &mut impl Observer,
    ) -> Outcome {
        self.serve(arrivals, capacity, observer, true)
    }

    /// Unless it `measures`, the outcome has no maxima or means, and no departures are reported.
    pub(crate) fn serve<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        mut capacity: impl Process,
        observer: &mut impl Observer,
        measures: bool,
    ) -> Outcome {
        let mut arrivals = Merge::new(arrivals.into_iter());
        assert_eq!(arrivals.len(), self.flows.len(), "each flow needs one arrival process");
        let mut run =
            Run { tree: Tree::new(&self.classes, &self.flows, measures), instant_end: 0.0, jump: 0.0, rate: 0.0 };
        let mut supply = capacity.next_breakpoint();
        let mut batch = [(0, Breakpoint::NEVER); BATCH];
        let (mut breakpoints, prefetches) = (0, self.flows.len() > CACHED_FLOWS && self.is_flat());
        let mut run_until = |end: f64, observer: &mut _| {
            let cutoff = tolerance::cutoff(end);
            loop {
                let mut count = 0;
                while count < BATCH && arrivals.next_time().min(supply.time) < cutoff {
                    batch[count] = if supply.time < arrivals.next_time() {
                        (CAPACITY, std::mem::replace(&mut supply, capacity.next_breakpoint()))
                    } else {
                        arrivals.pop(prefetches)
                    };
                    if prefetches {
                        run.tree.link().prefetch_member(batch[count].0);
                    }
                    count += 1;
                }
                breakpoints += count as u64;
                if prefetches {
                    batch[..count].iter().for_each(|input| run.tree.link().prefetch_queue(input.0));
                }
                run.apply(&batch[..count], observer);
                if count < BATCH {
                    run.move_to(end, observer);
                    return run.tree.stats(observer);
                }
            }
        };
        let after_warmup = if self.warmup > 0.0 { run_until(self.warmup, observer) } else { Vec::new() };
        observer.warmed_up();
        let flows = run_until(self.horizon, observer);
        Outcome { flows, breakpoints, horizon: self.horizon, warmup: self.warmup, after_warmup }
    }
}

/// Groups breakpoints into instants.
struct Run {
    tree: Tree,
    instant_end: f64,
    /// The capacity's jump in this instant, and its rate.
    jump: f64,
    rate: f64,
}

impl Run {
    fn apply(&mut self, inputs: &[(u32, Breakpoint)], observer: &mut impl Observer) {
        for &(flow, ref point) in inputs {
            if point.time > self.instant_end {
                self.move_to(point.time, observer);
            }
            if flow == CAPACITY {
                observer.capacity(point);
                (self.jump, self.rate) = (self.jump + point.jump, point.rate);
            } else {
                observer.arrival(flow as usize, point);
                self.tree.arrive(flow, point.jump, point.rate, observer);
            }
        }
    }

    #[inline(always)]
    fn move_to(&mut self, time: f64, observer: &mut impl Observer) {
        self.tree.settle(std::mem::take(&mut self.jump), self.rate, observer);
        self.tree.advance(time, observer);
        self.instant_end = tolerance::instant_end(time);
    }
}
