//! What the analysis of a network says of its credits, regulators and schedule.

use super::network::NetworkAnalysis;
use super::shaped::timetable::{MissedWindow, NoTimetable};
use crate::curve::bounds::Bounds;
use crate::network::indices::{LinkIndex, TypedIndex};
use crate::path::credit::CreditRange;

impl NetworkAnalysis {
    /// The limits of each credit of a `link`, from the highest priority down.
    pub fn credit_limits(&self, link: usize) -> Vec<CreditRange> {
        let by_envelopes = self
            .link(link)
            .nodes
            .promises
            .iter()
            .filter_map(|own| own.1.credit);
        let counted = self.counts.link(LinkIndex::new(link)).into_iter();
        let mut counted = counted
            .flat_map(|own| &own.promises)
            .filter_map(|own| own.credit);
        let least = |own: CreditRange| CreditRange {
            greatest: own.greatest.min(counted.next().unwrap_or(own).greatest),
            ..own
        };
        by_envelopes.map(least).collect()
    }

    /// The longest that a route's packets are held by the regulator in this `place` of its path; 0
    /// if there is none. Infinite unless they come from one FIFO queue that they enter within their
    /// envelopes.
    pub fn regulator_delay(&self, route: usize, place: usize) -> f64 {
        if !self.network.is_regulated(route, place) {
            return 0.0;
        }
        let is_bounded = !self
            .counts
            .regulation(self.network.seat(route, place))
            .is_unbounded;
        let before = self.counts.wait(self.network.seat(route, place - 1));
        before.filter(|_| is_bounded).unwrap_or(f64::INFINITY)
    }

    /// What that regulator can hold of one of the route's flows, and for how long.
    pub(super) fn in_regulator(&self, route: usize, place: usize) -> Option<Bounds> {
        let envelope = self.network.regulator(route, place)?;
        let delay = self.regulator_delay(route, place);
        Some(
            Bounds {
                delay,
                ..Bounds::NONE
            }
            .within(envelope),
        )
    }

    /// The `bounds` of the queue that a route waits in at this `place`, with its regulators.
    pub(super) fn with_regulators(&self, route: usize, place: usize, mut bounds: Bounds) -> Bounds {
        let link = self.network.routes()[route].hops[place].link;
        let shapers = self.network.links()[link].shapers.as_ref();
        let priority = self.network.priority(route, place);
        if shapers.is_none_or(|own| !own.regulated.contains(&priority)) {
            return bounds;
        }
        let mut longest = 0.0_f64;
        for &(other, there) in self.network.crossings(link) {
            let count = self.network.routes()[other].count as f64;
            let is_in_queue = count > 0.0 && self.network.priority(other, there) == priority;
            if let Some(held) = is_in_queue
                .then(|| self.in_regulator(other, there))
                .flatten()
            {
                bounds.backlog += count * held.backlog;
                longest = longest.max(held.delay);
            }
        }
        bounds.delay += longest;
        bounds
    }

    /// The first window that a frame of a [scheduled](crate::BoundMethod::Schedule) route misses.
    pub fn missed_window(&self, route: usize) -> Option<MissedWindow> {
        self.timetable.of(route)?.missed
    }

    /// The time by which every scheduled route has had its greatest delay; 0 if there is none.
    ///
    /// # Errors
    /// If routes could be scheduled, but no timetable was found for them.
    pub fn timetable_span(&self) -> Result<f64, NoTimetable> {
        self.timetable.failure.map_or(Ok(self.timetable.span), Err)
    }
}
