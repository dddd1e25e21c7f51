//! How much time, or how many bits, were above given levels of backlog or delay.

use crate::{Departure, Stretch, Wide, tolerance};

/// Levels in ascending order.
#[derive(Clone, Debug, Default)]
pub struct Levels(Vec<f64>);

impl Levels {
    /// Backlog levels, in bits and ascending. A backlog at a level, to rounding, is not above it.
    pub fn of_backlog(levels: &[f64]) -> Self {
        Self(levels.iter().map(|level| level * (1.0 + tolerance::ASSUMPTION)).collect())
    }

    /// Delay levels, in seconds and ascending. They suit any horizon, since each delay is allowed
    /// the clock's resolution at its own time.
    pub fn of_delay(levels: &[f64], _horizon: f64) -> Self {
        Self::of_backlog(levels)
    }

    /// How many levels `value` is above.
    fn bin(&self, value: f64) -> usize {
        self.0.partition_point(|&level| level < value)
    }
}

/// The exact mass above each of some levels.
///
/// Paths are halved until a part lies between two levels, so the cost follows the crossings and not
/// the corners. A ramp across many levels is stored as a density, in constant time.
pub struct Tail<'a> {
    levels: &'a Levels,
    mass: Vec<f64>,
    density_steps: Vec<Wide>,
}

impl<'a> Tail<'a> {
    /// A tail with nothing in it.
    pub fn new(levels: &'a Levels) -> Self {
        let bins = levels.0.len() + 1;
        Self { levels, mass: vec![0.0; bins], density_steps: vec![Wide::ZERO; bins] }
    }

    /// Adds the time of a stretch, by its backlog.
    pub fn add_backlog(&mut self, stretch: &Stretch) {
        if stretch.backlogged && stretch.first.backlog.is_finite() && !self.levels.0.is_empty() {
            self.add_backlog_between(stretch, 0, stretch.last());
        }
    }

    /// Adds the bits of a departure, by their delay.
    pub fn add_delay(&mut self, departure: &Departure) {
        if !self.levels.0.is_empty() {
            self.add_delay_between(departure, 0, departure.corners.len() - 1);
        }
    }

    /// The seconds or bits above each level.
    pub fn above(&self) -> Vec<f64> {
        let (levels, mut density, mut total) = (&self.levels.0, Wide::ZERO, 0.0);
        let mut above = vec![0.0; levels.len()];
        // From the top down, so that the density is exactly 0 above everything that was seen.
        for k in (0..levels.len()).rev() {
            let width = levels.get(k + 1).map_or(0.0, |next| next - levels[k]);
            total += self.mass[k + 1] + density.value().max(0.0) * width;
            above[k] = total;
            density = density.plus(self.density_steps[k + 1].value());
            density += self.density_steps[k + 1].minus(self.density_steps[k + 1].value().into());
        }
        above
    }

    fn add_backlog_between(&mut self, stretch: &Stretch, from: usize, to: usize) {
        let (span, served) = (stretch.span(from, to), stretch.served(from, to));
        let (first, last) = (stretch.sample(from).backlog, stretch.sample(to).backlog);
        if to <= from + 1 {
            return self.add_ramp(first, last, span);
        }
        let (least, greatest) = stretch.service_rates;
        let (low, high) = if stretch.rate <= least || stretch.rate >= greatest {
            (first.min(last), first.max(last))
        } else {
            let brought = stretch.rate * span;
            ((first - served).max(last - brought), (first + brought).min(last + served))
        };
        if !self.add_if_within_bin(low, high, span) {
            self.add_backlog_between(stretch, from, from.midpoint(to));
            self.add_backlog_between(stretch, from.midpoint(to), to);
        }
    }

    fn add_delay_between(&mut self, departure: &Departure, from: usize, to: usize) {
        let Departure { arrival, start, length, weight, corners, .. } = *departure;
        let (before, after) = (corners[from].virtual_time.minus(start), corners[to].virtual_time.minus(start));
        let (first, last) = (before.max(0.0), after.min(length));
        if last <= first {
            return;
        }
        let arrived = |bit: f64| arrival.0 + (arrival.1 - arrival.0) * (bit / length);
        let [early, late] = [from, to].map(|corner| tolerance::cutoff(corners[corner].time));
        let bits = weight * (last - first);
        if to == from + 1 {
            let left = |bit: f64| early + (late - early) * ((bit - before) / (after - before));
            self.add_ramp(left(first) - arrived(first), left(last) - arrived(last), bits);
        } else if !self.add_if_within_bin(early - arrived(last), late - arrived(first), bits) {
            self.add_delay_between(departure, from, from.midpoint(to));
            self.add_delay_between(departure, from.midpoint(to), to);
        }
    }

    fn add_if_within_bin(&mut self, low: f64, high: f64, mass: f64) -> bool {
        let bin = self.levels.bin(high);
        let within = bin == 0 || self.levels.0[bin - 1] < low;
        if within {
            self.mass[bin] += mass;
        }
        within
    }

    /// Spreads `mass` evenly between two values.
    fn add_ramp(&mut self, one: f64, other: f64, mass: f64) {
        let (low, high) = (one.min(other), one.max(other));
        if !self.add_if_within_bin(low, high, mass) {
            let (bottom, top, density) = (self.levels.bin(low), self.levels.bin(high), mass / (high - low));
            self.mass[bottom] += density * (self.levels.0[bottom] - low);
            self.mass[top] += density * (high - self.levels.0[top - 1]);
            if top > bottom + 1 {
                self.density_steps[top] += density;
                self.density_steps[bottom + 1] += -density;
            }
        }
    }
}
