//! Whether a model is at odds with the curves that it is said to keep, as far as that can be told
//! without drawing anything at random.

use fluidgps_engine::{Envelope, Piece, ServiceCurve};

use crate::StreamKey;
use crate::fit::{Drift, Fit};
use crate::model::{Model, Sequel};

/// A smaller share than this is left for a run to judge, which knows its rounding better.
const CLEAR: f64 = 1e-9;
/// No longer path is drawn.
const MOST_BREAKPOINTS: f64 = 1e8;

fn is_clearly_above(value: f64, limit: f64) -> bool {
    value > limit * (1.0 + CLEAR)
}

impl Model {
    /// Whether it is made to send more than `envelope`. A recording is followed to its end, or to
    /// the `horizon` if that is later.
    #[doc(hidden)]
    pub fn contradicts_envelope(&self, envelope: &Envelope, horizon: f64) -> bool {
        if self.stays_within(envelope) {
            return false;
        }

        let largest = self.largest_packet().filter(|size| size.is_finite());
        let is_above =
            |value: Option<f64>, limit| value.is_some_and(|v| is_clearly_above(v, limit));
        let is_too_dense = |(bits, span)| is_clearly_above(bits, envelope.at(span));
        let peak_mean = self
            .token_bucket()
            .filter(|_| self.densest_bunches().is_some());
        self.is_saturated()
            || is_above(largest.or(self.mean_packet()), envelope.at(0.0))
            || is_above(self.lasting_rate(), envelope.long_run_rate())
            || is_above(peak_mean.map(|own| own.rate), envelope.long_run_rate())
            || self
                .densest_bunches()
                .into_iter()
                .flatten()
                .any(is_too_dense)
            || self.leaves_lines(envelope.pieces(), Drift::Ahead, horizon)
    }

    /// Whether it is made to serve less than `curve`.
    #[doc(hidden)]
    pub fn contradicts_curve(&self, curve: &ServiceCurve, horizon: f64) -> bool {
        let is_too_slow = |rate| is_clearly_above(curve.long_run_rate(), rate);
        !self.stays_above(curve)
            && (self.lasting_rate().is_some_and(is_too_slow)
                || self.leaves_lines(curve.pieces(), Drift::Behind, horizon))
    }

    /// Whether it is made to serve faster than `line_rate`, as any jump does.
    #[doc(hidden)]
    pub fn contradicts_line_rate(&self, line_rate: f64) -> bool {
        is_clearly_above(self.peak_rate(), line_rate)
    }

    /// Whether it is made to send packets above this `size`. Sizes without a limit, which pass any
    /// now and then, count only if their mean does.
    #[doc(hidden)]
    pub fn contradicts_packet_size(&self, size: f64) -> bool {
        let largest = self.largest_packet().filter(|size| size.is_finite());
        let known = largest.or(self.mean_packet());
        known.is_some_and(|known| is_clearly_above(known, size))
    }

    /// Whether its path gets further to this `side` of one of the `lines` than that allows.
    fn leaves_lines(&self, lines: &[Piece], side: Drift, horizon: f64) -> bool {
        let end = self.extent().map(|extent| match extent.sequel {
            Sequel::Unknown => extent.end(horizon),
            Sequel::Repeats | Sequel::Steady => extent.end(0.0),
        });
        let is_affordable = |&end: &f64| self.breakpoints(end) <= MOST_BREAKPOINTS;
        let Some(end) = end.or(self.two_cycles()).filter(is_affordable) else {
            return false;
        };

        let path = self.stream(StreamKey::link().of(0, 0));
        let rates: Vec<f64> = lines.iter().map(|line| line.slope).collect();
        let distances = Fit::new(end, 1).greatest_backlogs(path, &rates, side);
        lines.iter().zip(distances).any(|(line, distance)| {
            let clock_rounding = 1e-13 * line.slope * end;
            is_clearly_above(distance, line.intercept.abs() + clock_rounding)
        })
    }
}
