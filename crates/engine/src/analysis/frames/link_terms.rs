//! The terms of a busy window.

use super::busy_window::CountedInputs;
use super::inflow::Inflow;
use crate::analysis::terms::{BoundTerm, TermKind};

impl CountedInputs {
    /// Those of the bound of a `group`, whose path has this link in this `place`.
    pub(in crate::analysis) fn terms(&self, group: usize, place: usize) -> Option<Vec<BoundTerm>> {
        let own = &self.flows[group];
        let frame = self.worst_frame(group)?;
        let rate = self.service.rate;
        let term = |kind, time| BoundTerm::counted(place, kind, time);

        // The worst frame may be a small one behind another. Their sum is told as one of full size.
        let size = self.own_frame(own).min(frame.ahead + frame.size);
        let ahead = frame.ahead + frame.size - size;
        let higher = frame.start - self.service.latency - (frame.blocking + frame.ahead) / rate;
        let [ahead_until, higher_until] = match own.is_in_order {
            true => [frame.arrival, frame.start],
            false => [frame.end; 2],
        };
        let above = self.rivals(own, |flow| flow.priority > own.priority, higher_until);
        let equals = self.rivals(own, |flow| flow.priority == own.priority, ahead_until);
        Some(vec![
            term(TermKind::Latency, self.service.latency),
            self.blocking_term(place, own, frame.blocking),
            term(TermKind::Higher, higher).with_rivals(above),
            term(TermKind::Ahead, ahead / rate).with_rivals(equals),
            term(TermKind::AlreadySent, -frame.arrival),
            term(TermKind::Transmission, size / rate),
        ])
    }

    pub(super) fn blocking_term(&self, place: usize, own: &Inflow, bits: f64) -> BoundTerm {
        let time = bits / self.service.rate;
        let is_it = |flow: &&Inflow| flow.priority < own.priority && flow.largest == bits;
        let rival = self.present().find(is_it).map(|flow| (flow.route, time));
        BoundTerm::counted(place, TermKind::Blocking, time).with_rivals(rival.into_iter())
    }

    /// The time that each flow which is `chosen` can bring in a `window`, beside a frame of `own`.
    pub(super) fn rivals(
        &self,
        own: &Inflow,
        chosen: impl Fn(&Inflow) -> bool,
        window: f64,
    ) -> impl Iterator<Item = (usize, f64)> {
        self.present()
            .filter(move |flow| chosen(flow))
            .map(move |flow| {
                let itself = if flow.route == own.route {
                    self.own_frame(own)
                } else {
                    0.0
                };
                let bits = flow.count * flow.bits_in(window) - itself;
                (flow.route, bits / self.service.rate)
            })
    }
}
