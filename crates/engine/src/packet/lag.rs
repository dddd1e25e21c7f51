//! The check that a packet leaves at most one largest packet of service later than under GPS.

use super::trail::Trail;
use crate::{Breach, Wide, tolerance};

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

impl Lag {
    /// The greater lag and the worse breach of two priorities.
    pub(super) fn join(self, other: Self) -> Self {
        let breach = self.breach.into_iter().chain(other.breach).max_by(|a, b| a.1.amount.total_cmp(&b.1.amount));
        Self {
            greatest: self.greatest.max(other.greatest),
            largest_packet: self.largest_packet.max(other.largest_packet),
            breach,
        }
    }

    /// A packet with the virtual `finish` time leaves at `time`, when the link has done this `work`.
    #[inline]
    pub(super) fn depart(&mut self, trail: &Trail, (flow, finish): (usize, Wide), time: f64, work: Wide, noise: f64) {
        let Some((work_then, start)) = trail.reaching(finish) else { return };
        let lag = work.minus(work_then);
        self.greatest = self.greatest.max(lag);
        let (amount, worst) = (lag - self.largest_packet, self.breach.map_or(0.0, |(_, breach)| breach.amount));
        if amount > worst.max(tolerance::GUARANTEE * lag + noise) {
            self.breach = Some((flow, Breach { amount, start, end: time }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Progress;

    #[test]
    fn a_packet_that_lags_by_more_than_the_largest_is_a_breach() {
        let (mut lag, mut trail) = (Lag { largest_packet: 2.0, ..Lag::default() }, Trail::default());
        let (virtual_time, noise) = (Wide::ZERO, 0.0);
        trail.follow(&Progress { class: None, time: 5.0, span: 5.0, gain: 2.5, work: 5.0, virtual_time, noise }, 0.0);
        lag.depart(&trail, (0, 1.0.into()), 4.0, 4.0.into(), 0.0);
        assert_eq!((lag.greatest, lag.breach), (2.0, None));
        lag.depart(&trail, (7, 1.0.into()), 5.0, 5.0.into(), 0.0);
        assert_eq!(lag.breach, Some((7, Breach { amount: 1.0, start: 2.0, end: 5.0 })));
    }
}
