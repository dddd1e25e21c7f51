//! The observers of a network's run. They are no part of the run, so that it can be cloned.

use crate::path::events::Dropped;
use crate::path::observer::Observer;
use crate::path::stretch::{Departure, Stretch};

/// Those who follow flows from end to end.
pub(super) struct EndToEndObservers<'a, 'b> {
    /// The check of claims, which needs only stretches.
    claims: Option<&'a mut dyn Observer>,
    pub(super) observer: Option<&'b mut dyn Observer>,
}

impl Observer for EndToEndObservers<'_, '_> {
    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if let Some(claims) = &mut self.claims {
            claims.stretch(flow, stretch);
        }
        if let Some(observer) = &mut self.observer {
            observer.stretch(flow, stretch);
        }
    }

    /// Departures come only with the stretches, and a tail may want them after the warm-up.
    fn wants_stretches(&self, flow: usize) -> bool {
        let wants = |observer: &&mut dyn Observer| {
            observer.wants_stretches(flow)
                || observer.wants_departures()
                || observer.searches_paths()
        };
        self.claims.is_some() || self.observer.as_ref().is_some_and(wants)
    }

    /// Progress goes to none of them.
    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }

    #[inline]
    fn searches_paths(&self) -> bool {
        self.observer
            .as_ref()
            .is_some_and(|observer| observer.searches_paths())
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.observer
            .as_ref()
            .is_some_and(|observer| observer.wants_departures())
    }

    fn dropped(&mut self, flow: usize, packet: &Dropped) {
        if let Some(observer) = &mut self.observer {
            observer.dropped(flow, packet);
        }
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        if let Some(observer) = &mut self.observer {
            observer.departure(flow, departure);
        }
    }
}

/// Those who watch a run. `C` checks one link.
pub(crate) struct RunObservers<'a, 'b, C> {
    /// One for each link, or none.
    pub(super) checkers: &'a mut [C],
    pub(super) ends: EndToEndObservers<'a, 'b>,
    pub(super) wants_outcome: bool,
}

impl<'a, 'b, C> RunObservers<'a, 'b, C> {
    pub(crate) fn new(
        checkers: &'a mut [C],
        claims: Option<&'a mut dyn Observer>,
        observer: Option<&'b mut dyn Observer>,
    ) -> Self {
        Self {
            wants_outcome: !checkers.is_empty()
                || observer.as_ref().is_none_or(|own| own.wants_outcome()),
            checkers,
            ends: EndToEndObservers { claims, observer },
        }
    }

    pub(crate) fn at(&mut self, link: usize) -> LinkObservers<'_, C> {
        let is_watched = self.ends.claims.is_some() || self.ends.observer.is_some();
        LinkObservers {
            wants_outcome: self.wants_outcome,
            checker: self.checkers.get_mut(link),
            ends: if is_watched {
                Some(&mut self.ends)
            } else {
                None
            },
        }
    }
}

/// Those who watch one link: its checker, and whoever follows flows from end to end.
pub(crate) struct LinkObservers<'a, C> {
    pub(super) wants_outcome: bool,
    pub(super) checker: Option<&'a mut C>,
    pub(super) ends: Option<&'a mut dyn Observer>,
}
