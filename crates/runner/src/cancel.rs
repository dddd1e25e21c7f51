//! Stopping a study from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fluidgps_engine::{Breakpoint, Process};

use crate::error::{Error, Result};

/// A switch that stops a study from any thread. Its clones are the same switch.
///
/// A study looks at it every few thousand breakpoints, and ends with
/// [`ErrorKind::Cancelled`](crate::ErrorKind).
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Asks every study that has this switch to stop.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether that has been asked.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// The `process`, cut off once this is cancelled. Whoever uses it must [`Self::check`]
    /// afterwards.
    pub(crate) fn cutting_off(&self, process: impl Process) -> impl Process {
        CutOff(process, self)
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
