//! Random processes whose future can be drawn anew.

use fluidgps_engine::Process;

use crate::seed::Generator;

/// A random process that knows when its next breakpoint is.
pub(super) trait Redraw: Process {
    fn next_time(&self) -> f64;

    /// Goes on with `rng`, given that there was no breakpoint between the last, at `since`, and
    /// `now`.
    fn redraw(&mut self, since: Option<f64>, now: f64, rng: Generator);
}
