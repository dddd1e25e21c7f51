//! What a link tells those who watch it.

use super::events::{Dropped, Queued, VirtualTimeStep};
use super::late_progress::LateProgress;
use super::process::Breakpoint;
use super::stretch::{Departure, Stretch};

/// Receives what happens in a run. Every method does nothing by default, and `()` is the observer
/// that costs nothing.
///
/// Flows are numbered in the order in which they were given to the server.
#[allow(unused_variables)]
pub trait Observer {
    /// A breakpoint of a flow's arrivals, before the server acts on it.
    #[inline]
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {}

    /// A breakpoint of the capacity, before the server acts on it.
    #[inline]
    fn capacity(&mut self, point: &Breakpoint) {}

    /// The next part of a flow's path. A flow's stretches come in order and cover the run, but they
    /// come late, and in no order among flows.
    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {}

    /// Whether it needs this flow's stretches. If not, it may be spared those that take time to
    /// work out.
    #[inline]
    fn wants_stretches(&self, flow: usize) -> bool {
        true
    }

    /// Whether the run's outcome is of any use. An observer of a network that says no may get one
    /// without meaning, and sooner.
    #[inline]
    fn wants_outcome(&self) -> bool {
        true
    }

    /// Whether it hands stretches or departures to a [`crate::Tail`] or a [`crate::Checker`]. The
    /// server then prepares long ones for a quick search.
    #[inline]
    fn searches_paths(&self) -> bool {
        false
    }

    /// Whether to call [`Self::departure`], which takes a search for each packet.
    #[inline]
    fn wants_departures(&self) -> bool {
        false
    }

    /// Queued bits of a flow have left. Bits that never queued are not reported here.
    #[inline]
    fn departure(&mut self, flow: usize, departure: &Departure) {}

    /// Under a packet scheduler: a [`Self::stretch`] of the GPS server that it follows.
    #[inline]
    fn reference_stretch(&mut self, flow: usize, stretch: &Stretch) {}

    /// Whether to call [`Self::reference_departure`]. This is asked once, before the run.
    #[inline]
    fn wants_reference_departures(&self) -> bool {
        false
    }

    /// Under a packet scheduler: a [`Self::departure`] from the GPS server that it follows.
    #[inline]
    fn reference_departure(&mut self, flow: usize, departure: &Departure) {}

    /// A step of a scheduler's virtual time, as it happens. Among 16 or more priorities, the time
    /// in which one gets no service comes late, as one step.
    #[inline]
    fn progress(&mut self, progress: &VirtualTimeStep) {}

    /// Whether the steps of a class may come late and many at once, to [`Self::late_progress`].
    /// Otherwise each event costs time for every busy class. The link's own steps are never late.
    #[inline]
    fn takes_late_progress(&self) -> bool {
        false
    }

    /// The next steps of a class, for a [`crate::Checker`].
    #[inline]
    fn late_progress(&mut self, steps: &LateProgress) {}

    /// A flow has become backlogged, or has emptied, as it happens.
    #[inline]
    fn backlogged(&mut self, flow: usize, backlogged: bool) {}

    /// Nothing is queued any more in `class`, or, for `None`, at the link.
    #[inline]
    fn idle(&mut self, class: Option<usize>) {}

    /// A jump of a flow's arrivals has joined its queue.
    #[inline]
    fn queued(&mut self, flow: usize, packet: &Queued) {}

    /// A jump of a flow's arrivals was dropped, in whole or in part. [`Self::arrival`] has told of
    /// it, since that tells what is offered. Stretches have only what was not dropped.
    #[inline]
    fn dropped(&mut self, flow: usize, packet: &Dropped) {}

    /// The warm-up is over, and every stretch and departure of it has been reported.
    #[inline]
    fn warmed_up(&mut self) {}
}

impl Observer for () {
    #[inline]
    fn wants_stretches(&self, _: usize) -> bool {
        false
    }

    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }
}
