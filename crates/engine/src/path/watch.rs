//! An observer behind a pointer.

use super::observer::Observer;
use super::stretch::{Departure, Stretch};

/// Hands on all that a meter tells, so that the code around the meter is compiled only once.
pub(crate) struct FlowWatch<'a, 'b>(pub(crate) &'a mut (dyn Observer + 'b));

impl Observer for FlowWatch<'_, '_> {
    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.0.stretch(flow, stretch);
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.0.wants_departures()
    }

    #[inline]
    fn departure(&mut self, flow: usize, departure: &Departure) {
        self.0.departure(flow, departure);
    }
}
