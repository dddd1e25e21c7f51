//! The worst interval of a path against a curve, exactly and in one pass.
//!
//! A concave or convex curve is the extreme of its lines, so it is enough to check each line. For
//! one line, the worst interval that ends now is a running sum that is clipped at 0.

use super::Breach;
use crate::{Envelope, ServiceCurve, Stretch, tolerance};

/// A curve, ready for checking.
pub(super) struct Ruler {
    /// (how far a path may run ahead or fall behind, the rate that it is measured against)
    lines: Vec<(f64, f64)>,
    /// 1 if the path must stay below the curve, and −1 if above.
    sign: f64,
    relative_tolerance: f64,
}

impl Ruler {
    pub(super) fn at_most(envelope: &Envelope, relative_tolerance: f64) -> Self {
        Self {
            lines: envelope.pieces().iter().map(|p| (p.intercept, p.slope)).collect(),
            sign: 1.0,
            relative_tolerance,
        }
    }

    pub(super) fn at_least(curve: &ServiceCurve, horizon: f64, relative_tolerance: f64) -> Self {
        let relevant = curve.pieces().iter().filter(|piece| piece.slope > 0.0 && piece.start < horizon);
        Self { lines: relevant.map(|p| (-p.intercept, p.slope)).collect(), sign: -1.0, relative_tolerance }
    }
}

/// What rounding may have done to a path.
#[derive(Clone, Copy, Default)]
pub(super) struct Noise {
    /// The bits that rounded times and amounts may have moved so far, all added up.
    pub(super) bits: f64,
    /// The greatest rate so far, which turns the clock's resolution into bits.
    pub(super) rate: f64,
}

impl Noise {
    #[inline]
    pub(super) fn add(&mut self, point: &crate::Breakpoint) {
        if point.jump.is_finite() {
            self.bits += tolerance::ROUNDING * (2.0 * point.time * point.rate + point.jump);
        }
        if point.rate > self.rate {
            self.rate = point.rate;
        }
    }
}

/// The running sum of one line, and where it last left 0.
#[derive(Clone, Copy, Default)]
struct Gauge {
    level: f64,
    since: f64,
    noise_then: f64,
}

/// One path's progress along one ruler.
#[derive(Clone, Copy, Default)]
pub(super) struct Track {
    first_gauge: u32,
    /// Whether a level has been replaced by an upper bound, so that a breach may be false.
    estimated: bool,
    noise_before: f64,
    worst: Breach,
}

impl Track {
    pub(super) fn breach(&self) -> Option<Breach> {
        Some(self.worst).filter(|breach| breach.amount > 0.0)
    }

    pub(super) fn is_doubtful(&self) -> bool {
        self.estimated && self.breach().is_some()
    }

    #[inline]
    fn step(&mut self, ruler: &Ruler, line: (f64, f64), gauge: &mut Gauge, step: Step, noise: Noise) {
        if gauge.level == 0.0 {
            (gauge.since, gauge.noise_then) = (step.from, self.noise_before);
        }
        let level = gauge.level + ruler.sign * (step.bits - line.1 * (step.to - step.from));
        gauge.level = if level > 0.0 { level } else { 0.0 };
        if level - line.0 > self.worst.amount {
            let tolerance = ruler.relative_tolerance * (line.0 + line.1 * (step.to - gauge.since))
                + tolerance::INSTANT * step.to * (noise.rate + line.1)
                + (noise.bits - gauge.noise_then);
            if level - line.0 > tolerance {
                self.worst = Breach { amount: level - line.0, start: gauge.since, end: step.to };
            }
        }
    }
}

/// A linear part of a path; a jump if it takes no time.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) from: f64,
    pub(super) to: f64,
    pub(super) bits: f64,
}

/// The gauges of many tracks, in one allocation.
#[derive(Default)]
pub(super) struct Gauges(Vec<Gauge>);

impl Gauges {
    pub(super) fn track(&mut self, ruler: Option<&Ruler>) -> Track {
        let first_gauge = self.0.len();
        self.0.resize(first_gauge + ruler.map_or(0, |ruler| ruler.lines.len()), Gauge::default());
        Track { first_gauge: first_gauge as u32, ..Track::default() }
    }

    #[inline]
    pub(super) fn step(&mut self, ruler: &Ruler, track: &mut Track, step: Step, noise: Noise) {
        for (&line, gauge) in ruler.lines.iter().zip(&mut self.0[track.first_gauge as usize..]) {
            track.step(ruler, line, gauge, step, noise);
        }
        track.noise_before = noise.bits;
    }

    /// Follows a flow's departures. Unless `exact`, a stretch that cannot reach a line is skipped
    /// at the price of an upper bound for the level.
    #[inline]
    pub(super) fn follow(&mut self, ruler: &Ruler, track: &mut Track, stretch: &Stretch, noise: Noise, exact: bool) {
        let promise = ruler.sign < 0.0;
        if promise && !stretch.backlogged {
            return;
        }
        let part = |from: usize, to: usize| Step {
            from: stretch.corners[from].time,
            to: stretch.corners[to].time,
            bits: stretch.served(from, to),
        };
        let (whole, (least, greatest)) = (part(0, stretch.last()), stretch.service_rates);
        for (&line, gauge) in ruler.lines.iter().zip(&mut self.0[track.first_gauge as usize..]) {
            let (allowance, rate) = line;
            let span = whole.to - whole.from;
            let rise = if promise { (rate - least) * span } else { ((greatest - rate) * span).min(whole.bits) };
            if rate <= least || rate >= greatest || stretch.last() <= 1 {
                track.step(ruler, line, gauge, whole, noise);
            } else if !exact && gauge.level + rise <= allowance {
                track.step(ruler, line, gauge, whole, noise);
                gauge.level = gauge.level.max(rise);
                track.estimated = true;
            } else {
                (0..stretch.last()).for_each(|k| track.step(ruler, line, gauge, part(k, k + 1), noise));
            }
            if promise && stretch.empties {
                gauge.level = 0.0;
            }
        }
        track.noise_before = noise.bits;
    }
}

/// An input process on its way along a ruler.
#[derive(Clone, Copy)]
pub(super) struct Compliance {
    pub(super) track: Track,
    time: f64,
    rate: f64,
    noise: Noise,
}

impl Compliance {
    pub(super) fn new(track: Track) -> Self {
        Self { track, time: 0.0, rate: 0.0, noise: Noise::default() }
    }

    #[inline]
    pub(super) fn take(&mut self, ruler: &Ruler, gauges: &mut Gauges, point: &crate::Breakpoint) {
        let ramp = Step { from: self.time, to: point.time, bits: self.rate * (point.time - self.time) };
        gauges.step(ruler, &mut self.track, ramp, self.noise);
        self.noise.add(point);
        if point.jump > 0.0 {
            gauges.step(
                ruler,
                &mut self.track,
                Step { from: point.time, to: point.time, bits: point.jump },
                self.noise,
            );
        }
        (self.time, self.rate) = (point.time, point.rate);
    }
}
