//! The checkers and the observer of a network's run. They are no part of the run, so that it can be cloned.

use super::station::Watchers;
use crate::check::Claims;
use crate::{Checker, Departure, NetworkChecker, Observer, Stretch};

/// Those who follow flows from end to end.
pub(super) struct Ends<'a, 'b> {
    claims: Option<&'a mut Claims>,
    pub(super) observer: Option<&'b mut dyn Observer>,
}

impl Observer for Ends<'_, '_> {
    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.claims.iter_mut().for_each(|claims| claims.follow(flow, stretch));
        self.observer.iter_mut().for_each(|observer| observer.stretch(flow, stretch));
    }

    /// Progress goes to none of them.
    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }

    #[inline]
    fn searches_paths(&self) -> bool {
        self.observer.as_ref().is_some_and(|observer| observer.searches_paths())
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.observer.as_ref().is_some_and(|observer| observer.wants_departures())
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        self.observer.iter_mut().for_each(|observer| observer.departure(flow, departure));
    }
}

/// Those who watch a run.
pub(super) struct Audience<'a, 'b, 'c> {
    /// One for each link, or none.
    checkers: &'a mut [Checker<'b>],
    pub(super) ends: Ends<'a, 'c>,
}

impl<'a, 'b, 'c> Audience<'a, 'b, 'c> {
    pub(super) fn new(checker: Option<&'a mut NetworkChecker<'b>>, observer: Option<&'c mut dyn Observer>) -> Self {
        let (checkers, claims) = checker.map(NetworkChecker::parts).unwrap_or_default();
        Self { checkers, ends: Ends { claims, observer } }
    }

    pub(super) fn at(&mut self, link: usize) -> Watchers<'_, 'b> {
        let is_watched = self.ends.claims.is_some() || self.ends.observer.is_some();
        Watchers { checker: self.checkers.get_mut(link), ends: if is_watched { Some(&mut self.ends) } else { None } }
    }
}
