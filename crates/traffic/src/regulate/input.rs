//! What the regulators share: an input that is read up to a limit.

use fluidgps_engine::Breakpoint;

/// The next breakpoint, or a time before which there is none.
pub(crate) type Next = Result<Breakpoint, f64>;

/// An input that draws nothing from a limit on. As a process it seems to end there, and goes on
/// once the limit moves.
pub(crate) trait ReadUpTo: fluidgps_engine::Process {
    /// Moves the limit, and fetches what is `pending` if the input had seemed to end.
    fn open(&mut self, limit: f64, pending: &mut Breakpoint);

    /// A time before which nothing follows `pending`, if that is the seeming end; or else its time.
    fn soonest(&self, pending: &Breakpoint) -> f64;
}

/// After this many steps that change nothing, a regulator yields a breakpoint all the same. Its
/// output may never change again, and its reader must get to see the horizon pass.
pub(super) const PATIENCE: usize = 16;
