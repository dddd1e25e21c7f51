//! The check that a packet leaves at most one largest packet of service later than under GPS.

use super::work_log::WorkLog;
use crate::link::lag::Lag;
use crate::path::breach::Breach;
use crate::util::tolerance;
use crate::util::wide::Wide;

impl Lag {
    /// The greater lag and the worse breach of two priorities.
    pub(super) fn join(self, other: Self) -> Self {
        let breach = self
            .breach
            .into_iter()
            .chain(other.breach)
            .max_by(|a, b| a.1.amount.total_cmp(&b.1.amount));
        Self {
            greatest: self.greatest.max(other.greatest),
            largest_packet: self.largest_packet.max(other.largest_packet),
            breach,
        }
    }

    /// A packet with the virtual `finish` time leaves at `time`, when the link has done this
    /// `work`.
    #[inline]
    pub(super) fn depart(
        &mut self,
        work_log: &WorkLog,
        (flow, finish): (usize, Wide),
        time: f64,
        work: Wide,
        roundoff: f64,
    ) {
        let Some((work_then, start)) = work_log.reaching(finish) else {
            return;
        };
        let lag = work.minus(work_then);
        self.greatest = self.greatest.max(lag);
        let amount = lag - self.largest_packet;
        let worst = self.breach.map_or(0.0, |(_, breach)| breach.amount);
        if amount > worst.max(tolerance::GUARANTEE * lag + roundoff) {
            self.breach = Some((
                flow,
                Breach {
                    amount,
                    start,
                    end: time,
                },
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::VirtualTimeStep;

    #[test]
    fn a_packet_that_lags_by_more_than_the_largest_is_a_breach() {
        let mut lag = Lag {
            largest_packet: 2.0,
            ..Lag::default()
        };
        let mut work_log = WorkLog::default();
        let virtual_time = Wide::ZERO;
        let roundoff = 0.0;
        work_log.follow(
            &VirtualTimeStep {
                class: None,
                time: 5.0,
                span: 5.0,
                gain: 2.5,
                work: 5.0,
                virtual_time,
                roundoff,
            },
            0.0,
        );
        lag.depart(&work_log, (0, 1.0.into()), 4.0, 4.0.into(), 0.0);
        assert_eq!((lag.greatest, lag.breach), (2.0, None));
        lag.depart(&work_log, (7, 1.0.into()), 5.0, 5.0.into(), 0.0);
        assert_eq!(
            lag.breach,
            Some((
                7,
                Breach {
                    amount: 1.0,
                    start: 2.0,
                    end: 5.0
                }
            ))
        );
    }
}
