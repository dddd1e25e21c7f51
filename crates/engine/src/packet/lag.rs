//! The check that a packet leaves at most one largest packet of service later than under GPS.

use std::collections::VecDeque;

use crate::{Breach, Progress, Wide, tolerance};

/// How far a packet scheduler fell behind GPS, in bits that the link sent meanwhile.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Lag {
    /// The greatest lag of any packet.
    pub greatest: f64,
    /// The largest packet of the run.
    pub largest_packet: f64,
    /// The flow whose packet lagged most by more than the largest packet so far, and the interval
    /// from its departure under GPS to its real one.
    pub breach: Option<(usize, Breach)>,
}

#[derive(Clone, Copy)]
struct Milestone {
    work: Wide,
    level: Wide,
    time: f64,
}

/// Both servers have done the same work at any time, and V rises with the work. So a short trail of
/// V against work tells when GPS finished a packet.
#[derive(Default)]
pub(super) struct LagCheck {
    trail: VecDeque<Milestone>,
    pub(super) lag: Lag,
}

impl LagCheck {
    pub(super) fn admit(&mut self, size: f64) {
        self.lag.largest_packet = self.lag.largest_packet.max(size);
    }

    pub(super) fn follow(&mut self, progress: &Progress) {
        let Progress { level, time, span, gain, work, .. } = *progress;
        let done = self.trail.back().map_or(Wide::ZERO, |last| last.work);
        if self.trail.is_empty() {
            self.trail.push_back(Milestone { work: done, level, time: time - span });
        }
        while self.trail.get(1).is_some_and(|next| done.minus(next.work) > 2.0 * self.lag.largest_packet) {
            self.trail.pop_front();
        }
        self.trail.push_back(Milestone { work: done.plus(work), level: level.plus(gain), time });
    }

    pub(super) fn idle(&mut self) {
        self.trail.clear();
    }

    /// A packet with the virtual finish time `finish` leaves at `time`, with `ahead` bits of the
    /// last step still to come.
    pub(super) fn depart(&mut self, flow: usize, finish: Wide, time: f64, ahead: f64, slack: f64) {
        let Some(last) = self.trail.back().filter(|last| last.level.minus(finish) >= 0.0) else { return };
        let index = self.trail.partition_point(|milestone| milestone.level.minus(finish) < 0.0);
        let (before, after) = (self.trail[index.max(1) - 1], self.trail[index]);
        let beyond = (after.level.minus(finish) / after.level.minus(before.level)).min(1.0);
        let lag = last.work.minus(after.work) + beyond * after.work.minus(before.work) - ahead;
        self.lag.greatest = self.lag.greatest.max(lag);
        let amount = lag - self.lag.largest_packet;
        let worst = self.lag.breach.map_or(0.0, |(_, breach)| breach.amount);
        if amount > worst.max(tolerance::GUARANTEE * lag + slack) {
            let start = after.time - beyond * (after.time - before.time);
            self.lag.breach = Some((flow, Breach { amount, start, end: time }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_that_lags_by_more_than_the_largest_is_a_breach() {
        let mut check = LagCheck::default();
        check.admit(2.0);
        let (level, noise) = (Wide::ZERO, 0.0);
        check.follow(&Progress { class: None, time: 5.0, span: 5.0, gain: 2.5, work: 5.0, level, noise });
        check.depart(0, 1.0.into(), 4.0, 1.0, 0.0);
        assert_eq!((check.lag.greatest, check.lag.breach), (2.0, None));
        check.depart(7, 1.0.into(), 5.0, 0.0, 0.0);
        assert_eq!(check.lag.breach, Some((7, Breach { amount: 1.0, start: 2.0, end: 5.0 })));
    }
}
