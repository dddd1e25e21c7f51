//! Stopping a study from outside, and seeing how far it has got.

mod gauge;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fluidgps_engine::{Breakpoint, Process};

use crate::error::{Error, Result};
pub(crate) use gauge::{Gauge, Step};

/// A switch that stops a study from any thread. Its clones are the same switch.
///
/// A study looks at it every few thousand breakpoints, and ends with
/// [`ErrorKind::Cancelled`](crate::ErrorKind).
#[derive(Clone, Debug, Default)]
pub struct Cancel {
    is_set: Arc<AtomicBool>,
    /// It travels with the switch, since every long step has that at hand.
    pub(crate) gauge: Arc<Gauge>,
}

impl Cancel {
    /// Asks every study that has this switch to stop.
    pub fn cancel(&self) {
        self.is_set.store(true, Ordering::Relaxed);
    }

    /// Whether that has been asked.
    pub fn is_cancelled(&self) -> bool {
        self.is_set.load(Ordering::Relaxed)
    }

    /// The `process`, cut off once this is cancelled. Whoever uses it must [`Self::check`]
    /// afterwards.
    pub(crate) fn cutting_off(&self, process: impl Process) -> impl Process {
        CutOff(process, self)
    }

    /// Tells that this `share` of a `step` is done, and checks.
    pub(crate) fn check_at(&self, step: Step, share: f64) -> Result<()> {
        self.gauge.set(step, share);
        self.check()
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() {
            Err(Error::cancelled())
        } else {
            Ok(())
        }
    }
}

struct CutOff<'a, P>(P, &'a Cancel);

impl<P: Process> Process for CutOff<'_, P> {
    #[inline]
    fn next_breakpoint(&mut self) -> Breakpoint {
        if self.1.is_cancelled() {
            Breakpoint::NEVER
        } else {
            self.0.next_breakpoint()
        }
    }
}
