//! The curves that a path complies with.
//!
//! A token bucket of rate ρ needs as its burst the greatest backlog that the path has at a link of
//! rate ρ, and a service curve's line likewise. Many rates are tried in one pass, and the lines
//! that add least are dropped. Every piece is touched by the path.
//!
//! Each function takes a way to draw the path, since it reads the path twice and keeps none of it.
//! Each fails if the path is saturated.

use fluidgps_engine::{
    Breakpoint, Envelope, Invalid, Piece, Process, RateLatency, ServiceCurve, TokenBucket, Wide,
    tolerance,
};

use crate::Model;
use crate::model::Sequel;
use crate::sum::Sum;

const RATES: usize = 48;

/// What to fit.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    horizon: f64,
    pieces: usize,
    long_run_rate: Option<f64>,
}

/// Of a line: arrivals get ahead of it, and a capacity falls behind it.
#[derive(Clone, Copy)]
pub(crate) enum Drift {
    Ahead,
    Behind,
}

struct Survey {
    mean: f64,
    least: f64,
    /// Jumps count with the time since the one before.
    greatest: f64,
}

impl Fit {
    /// At most `pieces` pieces for the path up to `horizon`, the last with the path's mean rate.
    pub fn new(horizon: f64, pieces: usize) -> Self {
        Self {
            horizon,
            pieces: pieces.max(1),
            long_run_rate: None,
        }
    }

    /// Goes on past the horizon, to the end of the list or trace that the `model` is made from. If
    /// that repeats, the curve holds for all time.
    #[must_use]
    pub fn over_all_of(self, model: &Model) -> Self {
        let Some(extent) = model.extent().filter(|e| e.sequel != Sequel::Steady) else {
            return self;
        };
        let horizon = extent.end(self.horizon);
        let repeats = extent.sequel == Sequel::Repeats;
        let lasting_rate = model.mean_rate(horizon).filter(|_| repeats);
        Self {
            horizon,
            long_run_rate: self.long_run_rate.or(lasting_rate),
            ..self
        }
    }

    /// Gives the last piece this rate instead.
    #[must_use]
    pub fn with_long_run_rate(self, rate: f64) -> Self {
        Self {
            long_run_rate: Some(rate),
            ..self
        }
    }

    /// A concave envelope of the path.
    pub fn envelope<P: Process>(self, path: impl Fn() -> P) -> Result<Envelope, Invalid> {
        let Survey { mean, greatest, .. } = self.survey(path())?;
        let range = (greatest - mean).max(0.0);
        let nearest = if range > mean {
            (2e-3 * mean / range).max(1e-9)
        } else {
            2e-3
        };
        let rates: [f64; RATES] = std::array::from_fn(|k| match k {
            0 => mean,
            1 => greatest.max(mean),
            _ => mean + range * libm::pow(nearest, (k - 1) as f64 / (RATES - 2) as f64),
        });
        let bursts = self.greatest_backlogs(path(), &rates, Drift::Ahead);
        let all = Envelope::new(
            rates
                .iter()
                .zip(bursts)
                .map(|(&rate, burst)| TokenBucket { burst, rate }),
        )?;
        Envelope::new(thin(all.pieces(), self.pieces).iter().map(|p| TokenBucket {
            burst: p.intercept,
            rate: p.slope,
        }))
    }

    /// A convex service curve of the path.
    pub fn service_curve<P: Process>(self, path: impl Fn() -> P) -> Result<ServiceCurve, Invalid> {
        let Survey { mean, least, .. } = self.survey(path())?;
        let least = least.min(mean);
        let half = RATES / 2;
        let rates: [f64; RATES] = std::array::from_fn(|k| match k {
            0 => mean,
            _ if k <= half => least + (mean - least) * (k - 1) as f64 / half as f64,
            _ => mean - (mean - least) / half as f64 * libm::pow(0.8, (k - half - 1) as f64),
        });
        let deficits = self.greatest_backlogs(path(), &rates, Drift::Behind);
        let curve = |(rate, deficit): (f64, f64)| RateLatency {
            rate,
            latency: if rate > 0.0 { deficit / rate } else { 0.0 },
        };
        let all = ServiceCurve::new(rates.into_iter().zip(deficits).map(curve))?;
        let idle = usize::from(all.pieces()[0].slope == 0.0);
        ServiceCurve::new(
            thin(all.pieces(), self.pieces + idle)
                .iter()
                .map(|p| curve((p.slope, -p.intercept))),
        )
    }

    /// Each breakpoint, the horizon last, with the piece before it.
    fn steps(self, path: impl Process) -> impl Iterator<Item = (Breakpoint, Breakpoint)> {
        let points = path
            .until(self.horizon)
            .chain([Breakpoint::rate(self.horizon, 0.0)]);
        points.scan(Breakpoint::rate(0.0, 0.0), |before, point| {
            Some((std::mem::replace(before, point), point))
        })
    }

    fn survey(self, path: impl Process) -> Result<Survey, Invalid> {
        let mut total = Wide::ZERO;
        let mut least = f64::INFINITY;
        let mut greatest = 0.0_f64;
        let mut gap = f64::INFINITY;
        let mut lump = 0.0;
        for (before, point) in self.steps(path) {
            let span = point.time - before.time;
            total = total.plus(before.rate * span).plus(point.jump);
            if point.time > tolerance::instant_end(before.time) {
                least = least.min(before.rate);
                greatest = greatest.max(before.rate);
                gap = span;
                lump = 0.0;
            }
            lump += point.jump;
            greatest = greatest.max(lump / gap);
        }
        Invalid::unless(
            total.value().is_finite(),
            "a saturated source has no envelope",
        )?;
        Ok(Survey {
            mean: self.long_run_rate.unwrap_or(total.value() / self.horizon),
            least,
            greatest,
        })
    }

    /// For each rate, how far the path gets to this `side` of it.
    pub(crate) fn greatest_backlogs(
        self,
        path: impl Process,
        rates: &[f64],
        side: Drift,
    ) -> Vec<f64> {
        let sign = match side {
            Drift::Ahead => 1.0,
            Drift::Behind => -1.0,
        };
        let greater = |a: f64, b: f64| if a > b { a } else { b };
        let mut levels = vec![Sum::default(); rates.len()];
        let mut greatest = vec![0.0; rates.len()];
        for (before, point) in self.steps(path) {
            let span = sign * (point.time - before.time);
            let jump = sign * point.jump;
            for ((level, greatest), rate) in levels.iter_mut().zip(&mut greatest).zip(rates) {
                let ramped = level.plus((before.rate - rate) * span).at_least(0.0);
                *level = ramped.plus(jump).at_least(0.0);
                *greatest = greater(*greatest, greater(ramped.value, level.value));
            }
        }
        greatest
    }
}

/// Drops pieces until `count` are left, each time the one whose loss changes the curve by the least
/// area, relative to the curve's size there. The last piece stays, and so does a flat first one.
fn thin(pieces: &[Piece], count: usize) -> Vec<Piece> {
    let mut pieces = pieces.to_vec();
    let crossing = |a: &Piece, b: &Piece| (b.intercept - a.intercept) / (a.slope - b.slope);
    while pieces.len() > count {
        let loss = |k: usize| {
            let own = &pieces[k];
            let next = &pieces[k + 1];
            let before = pieces[..k].last();
            let (from, apex) = before.map_or((0.0, 0.0), |before| {
                (crossing(before, own), crossing(before, next))
            });
            let to = crossing(own, next);
            let value = own.at(crossing(own, next));
            if own.slope == 0.0 {
                f64::INFINITY
            } else {
                ((next.at(apex) - own.at(apex)) * (to - from) / (to * value)).abs()
            }
        };
        let least = (0..pieces.len() - 1)
            .map(|k| (loss(k), k))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        pieces.remove(least.map_or(0, |(_, k)| k));
    }
    pieces
}
