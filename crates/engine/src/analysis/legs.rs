//! A route's delay bound, taken apart link by link.

use super::along_path::{Leg, PathView};
use super::group::{BoundMethod, Guarantee};
use super::network::NetworkAnalysis;
use super::terms::BoundTerm;
use crate::network::description::Hop;

impl NetworkAnalysis {
    /// The terms that add up to a route's delay bound, link by link. Empty if it has no bound.
    pub fn explain(&self, route: usize) -> Vec<BoundTerm> {
        let delay = self.least(route).bounds.delay;
        let method = self.bound_method(route);
        let slowest = self.timetable.of(route).map_or(&[][..], |own| &own.slowest);
        method.map_or(Vec::new(), |method| {
            self.path(route).terms(delay, method, slowest)
        })
    }

    /// Each link's part in the delay bound by the leftover curves; `None` if there is no bound.
    /// Where a method takes the path as a whole, the parts are only in proportion. [`Self::explain`]
    /// gives no such parts.
    pub fn legs(&self, route: usize) -> Option<Vec<Leg>> {
        let legs = self.legs_by_envelopes(route);
        let Some(mut counted) = self.counted_legs(route) else {
            return legs;
        };

        // Seeded adversaries time their attacks by the durations, which counting leaves as they were.
        for (own, leg) in counted.iter_mut().zip(legs.into_iter().flatten()) {
            own.duration = leg.duration;
        }
        Some(counted)
    }

    /// The delays of those [`Self::legs`], which take far less time without the durations.
    pub fn delay_parts(&self, route: usize) -> Option<Vec<f64>> {
        let by_envelopes = || Some(self.fitted_to_bound(route, self.path(route).legs()?));
        let legs = self.counted_legs(route).or_else(by_envelopes)?;
        Some(legs.iter().map(|leg| leg.delay).collect())
    }

    /// `None` unless the bound is from counting frames or from a schedule. Each duration is only
    /// the propagation.
    fn counted_legs(&self, route: usize) -> Option<Vec<Leg>> {
        let method = self.bound_method(route)?;
        if !matches!(method, BoundMethod::BusyWindow | BoundMethod::Schedule) {
            return None;
        }
        let hops = self.network.routes()[route].hops.iter().enumerate();
        let leg = |(place, hop): (usize, &Hop)| {
            let flight = self.network.links()[hop.link].delay;
            let regulated = self.network.meets_regulator(route);
            let with_regulator = self
                .counts
                .wait(self.network.seat(route, place))
                .filter(|_| regulated);
            let scheduled = self.timetable.of(route).map(|own| own.slowest[place]);
            let at_link = || self.hop_bounds(route, place, Guarantee::Leftover).delay;
            Leg {
                delay: scheduled.or(with_regulator).unwrap_or_else(at_link) + flight,
                duration: flight,
            }
        };
        Some(self.fitted_to_bound(route, hops.map(leg).collect()))
    }

    /// A method that takes the path as a whole has no parts, so each of these `legs` gains alike.
    fn fitted_to_bound(&self, route: usize, mut legs: Vec<Leg>) -> Vec<Leg> {
        let whole = self.bounds(route, Guarantee::Leftover).delay;
        let sum: f64 = legs.iter().map(|leg| leg.delay).sum();
        if whole < sum * (1.0 - 1e-9) {
            let hops = &self.network.routes()[route].hops;
            let flights = hops.iter().map(|hop| self.network.links()[hop.link].delay);
            let flight: f64 = flights.clone().sum();
            let share = ((whole - flight) / (sum - flight)).max(0.0);
            for (leg, own) in legs.iter_mut().zip(flights) {
                leg.delay = own + share * (leg.delay - own);
            }
        }
        legs
    }

    fn legs_by_envelopes(&self, route: usize) -> Option<Vec<Leg>> {
        let path = self.path(route);
        let mut legs = self.fitted_to_bound(route, path.legs()?);
        // Seeded adversaries time their attacks by the durations, so those stay as they were.
        if path.rests_on_sets() || path.has_set_of_others() {
            let apart = PathView {
                links: self.links_without_sets().values(),
                sets: &[],
                ..path
            };
            for (leg, apart) in legs.iter_mut().zip(apart.legs().into_iter().flatten()) {
                leg.duration = apart.duration;
            }
        }
        Some(legs)
    }
}
