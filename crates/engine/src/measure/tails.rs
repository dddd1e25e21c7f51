//! How much time, or how many bits, were above given levels of backlog or delay.

use super::levels::Levels;
use crate::path::bends::WORTH_A_SEARCH;
use crate::path::stretch::{Departure, Stretch};
use crate::util::float::lesser;
use crate::util::search::{first_index, first_index_near};
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A part of so few steps is not halved further.
const SHORT: usize = 6;

/// The first stride along a departure takes about this share of its delay.
const FIRST_STRIDE: f64 = 0.5;

/// Delays that differ by less than this share have so high a density that its rounding would show.
const NARROW: f64 = 1e-5;

/// Following a packet from level to level costs less than from step to step, up to so many levels.
const FEW_LEVELS: usize = 16;

/// The place of a bit in a departure, and how long it has waited.
#[derive(Clone, Copy)]
struct BitDelay {
    bit: f64,
    delay: f64,
}

/// How far the bits of a departure have been added.
struct DelayWalk {
    last: BitDelay,
    /// That of the bits just before, in bits for each second of delay. It is negative where the
    /// delay falls.
    density: f64,
    weight: f64,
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
        let bins = levels.values.len() + 1;
        Self {
            levels,
            mass: vec![0.0; bins],
            density_steps: vec![Wide::ZERO; bins],
        }
    }

    /// Adds the time of a stretch, by its backlog.
    pub fn add_backlog(&mut self, stretch: &Stretch) {
        if stretch.backlogged && stretch.first.backlog.is_finite() && !self.levels.values.is_empty()
        {
            self.add_backlog_between(stretch, 0, stretch.last());
        }
    }

    /// Adds the bits of a departure, by their delay.
    pub fn add_delay(&mut self, departure: &Departure) {
        let last = departure.corners.len() - 1;
        let is_packet = departure.arrival.0 == departure.arrival.1;
        if self.levels.values.is_empty() {
            return;
        }
        if self.levels.resolution > 0.0 {
            self.add_delay_on_grid(departure);
        } else if is_packet && (last > SHORT || self.levels.values.len() <= FEW_LEVELS) {
            self.add_packet(departure);
        } else {
            self.add_delay_between(departure, 0, last);
        }
    }

    /// The seconds or bits above each level.
    pub fn above(&self) -> Vec<f64> {
        let levels = &self.levels.values;
        let mut density = Wide::ZERO;
        let mut total = 0.0;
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
        let span = stretch.span(from, to);
        let served = stretch.served(from, to);
        let first = stretch.sample(from).backlog;
        let last = stretch.sample(to).backlog;
        if to <= from + 1 {
            return self.add_ramp(first, last, span);
        }
        let (least, greatest) = stretch.service_rates;
        let (low, high) = if stretch.rate <= least || stretch.rate >= greatest {
            (first.min(last), first.max(last))
        } else {
            let brought = stretch.rate * span;
            (
                (first - served).max(last - brought),
                (first + brought).min(last + served),
            )
        };
        let (middle, bend) = stretch.bends.split(from, to);
        let stray = if span > 0.0 && bend.is_finite() {
            bend * served / span
        } else {
            f64::INFINITY
        };
        let low = low.max(first.min(last) - stray);
        let high = high.min(first.max(last) + stray);
        if !self.add_if_within_bin(low, high, span) {
            self.add_backlog_between(stretch, from, middle);
            self.add_backlog_between(stretch, middle, to);
        }
    }

    /// A packet's delay only grows, so it passes each level once, at a time that is known.
    fn add_packet(&mut self, departure: &Departure) {
        let Departure {
            arrival,
            start,
            length,
            weight,
            corners,
            ..
        } = *departure;
        let last = corners.len() - 1;
        let delay = |k: usize| tolerance::cutoff(corners[k].time) - arrival.0;
        let bit = |k: usize| corners[k].virtual_time.minus(start);
        let top = self.levels.bin(delay(last));
        let mut sent = bit(0).clamp(0.0, length);
        for bin in self.levels.bin(delay(0))..top {
            // Times are not negative, so their bits order as they do.
            let time = tolerance::instant_end(arrival.0 + self.levels.values[bin]);
            let after = first_index(1..last, |k| corners[k].time.to_bits() > time.to_bits());
            let from = corners[after - 1].time;
            let to = corners[after].time;
            let share = if time < to {
                (time - from).max(0.0) / (to - from).max(f64::MIN_POSITIVE)
            } else {
                1.0
            };
            let passed =
                (bit(after - 1) + (bit(after) - bit(after - 1)) * share).clamp(sent, length);
            self.mass[bin] += weight * (passed - std::mem::replace(&mut sent, passed));
        }
        self.mass[top] += weight * (bit(last).clamp(sent, length) - sent);
    }

    /// On a fine grid nearly every step crosses a level, so halving would gain nothing. The delay is
    /// followed from the first bit to the last instead, in strides over which V is straight enough.
    fn add_delay_on_grid(&mut self, departure: &Departure) {
        let Departure {
            arrival,
            start,
            length,
            weight,
            corners,
            bends,
            ..
        } = *departure;
        let resolution = self.levels.resolution;
        let per_bit = (arrival.1 - arrival.0) / length;
        let at_corner = |corner: usize| {
            let bit = corners[corner].virtual_time.minus(start);
            let delay = tolerance::cutoff(corners[corner].time) - (arrival.0 + per_bit * bit);
            BitDelay { bit, delay }
        };

        // 1. The corners may reach beyond the bits. Those from `corner` to before `end` do not.
        let count = corners.len();
        let mut corner = first_index_near(0..count, 0, |own| at_corner(own).bit > 0.0);
        let end = first_index_near(0..count, count - 1, |own| at_corner(own).bit >= length);
        if corner == count || end == 0 {
            return;
        }
        let within_step = |next: usize, bit: f64| {
            let [from, to] = [next - 1, next].map(|own| tolerance::cutoff(corners[own].time));
            let [before, after] = [next - 1, next].map(|own| at_corner(own).bit);
            let left = from + (to - from) * ((bit - before) / (after - before));
            let delay = left - (arrival.0 + per_bit * bit);
            BitDelay { bit, delay }
        };
        let mut walk = DelayWalk {
            last: match corner {
                0 => at_corner(0),
                _ => within_step(corner, 0.0),
            },
            density: 0.0,
            weight,
        };

        // 2. Between them, a stride is halved until V bends by less than the resolution in it. It
        //    doubles again where it can.
        if corner < end {
            self.walk_to(&mut walk, at_corner(corner));
        }
        let is_searched = count > WORTH_A_SEARCH;
        let mut stride = 1;
        if is_searched {
            let span = corners[count - 1].time - corners[0].time;
            let steps = FIRST_STRIDE * walk.last.delay / span * count as f64;
            stride <<= (steps as usize).clamp(1, count).ilog2();
        }
        while corner + 1 < end {
            let (next, bend) = bends.stride(corner, stride, end - 1);
            let point = at_corner(next);
            if (stride > 1) & (bend > resolution * lesser(walk.last.delay, point.delay)) {
                stride /= 2;
                continue;
            }
            self.walk_to(&mut walk, point);
            corner = next;
            stride <<= usize::from(is_searched & bends.is_aligned(corner, 2 * stride));
        }

        // 3. The last bit ends the walk.
        if end < count {
            self.walk_to(&mut walk, within_step(end, length));
        }
        self.add_below(walk.last.delay, walk.density);
    }

    /// The bits up to the `next` are spread evenly over their delays. That is a density below the
    /// one end, less the same below the other, and so each end takes one look at the levels.
    #[inline(always)]
    fn walk_to(&mut self, walk: &mut DelayWalk, next: BitDelay) {
        let last = std::mem::replace(&mut walk.last, next);
        let bits = walk.weight * (next.bit - last.bit);
        let rise = next.delay - last.delay;
        let mut density = 0.0;
        if rise.abs() > NARROW * last.delay.abs() {
            density = bits / rise;
        } else {
            self.add_ramp(last.delay, next.delay, bits);
        }
        self.add_below(last.delay, walk.density - density);
        walk.density = density;
    }

    /// Adds a `density` to all values below `value`. Its rounding is far below a grid's resolution.
    #[inline(always)]
    fn add_below(&mut self, value: f64, density: f64) {
        let bin = self.levels.bin(value);
        self.mass[bin] += density * (value - self.levels.values[bin.saturating_sub(1)]);
        self.density_steps[bin].add_roughly(density);
    }

    /// Takes each step between two corners as a ramp.
    fn add_delay_steps(&mut self, departure: &Departure, from: usize, to: usize) {
        let Departure {
            arrival,
            start,
            length,
            weight,
            corners,
            ..
        } = *departure;
        let per_bit = (arrival.1 - arrival.0) / length;
        // Most ramps start where the one before has ended, in a bin that is known.
        let mut end = (f64::NAN, 0);
        for step in corners[from..=to].windows(2) {
            let before = step[0].virtual_time.minus(start);
            let after = step[1].virtual_time.minus(start);
            let first = if before > 0.0 { before } else { 0.0 };
            let last = if after < length { after } else { length };
            if last > first {
                let early = tolerance::cutoff(step[0].time);
                let late = tolerance::cutoff(step[1].time);
                let left = |bit: f64| early + (late - early) * ((bit - before) / (after - before));
                let opening = if first == before { early } else { left(first) }
                    - (arrival.0 + per_bit * first);
                let closing =
                    if last == after { late } else { left(last) } - (arrival.0 + per_bit * last);
                let beginning = if opening == end.0 {
                    end
                } else {
                    (opening, self.levels.bin(opening))
                };
                end = (closing, self.levels.bin(closing));
                self.spread(beginning, end, weight * (last - first));
            }
        }
    }

    fn add_delay_between(&mut self, departure: &Departure, from: usize, to: usize) {
        let Departure {
            arrival,
            start,
            length,
            weight,
            corners,
            ..
        } = *departure;

        // 1. The bits that leave between the two corners. A few steps are added one by one.
        let before = corners[from].virtual_time.minus(start);
        let after = corners[to].virtual_time.minus(start);
        let first = before.max(0.0);
        let last = after.min(length);
        if last <= first {
            return;
        }
        if to <= from + 2 {
            return self.add_delay_steps(departure, from, to);
        }

        // 2. Their delays as they would be if V were straight.
        let arrived = |bit: f64| arrival.0 + (arrival.1 - arrival.0) * (bit / length);
        let [early, late] = [from, to].map(|corner| tolerance::cutoff(corners[corner].time));
        let bits = weight * (last - first);
        let left = |bit: f64| early + (late - early) * ((bit - before) / (after - before));
        let opening = left(first) - arrived(first);
        let closing = left(last) - arrived(last);
        let (low, high) = if opening < closing {
            (opening, closing)
        } else {
            (closing, opening)
        };
        let (middle, bend) = departure.bends.split(from, to);

        // 3. They lie within the bend of that. If a level may be among them, each half is
        //    looked at.
        let low = (low - bend).max(early - arrived(last));
        let high = (high + bend).min(late - arrived(first));
        if !self.add_if_within_bin(low, high, bits) {
            if to - from <= SHORT {
                return self.add_delay_steps(departure, from, to);
            }
            self.add_delay_between(departure, from, middle);
            self.add_delay_between(departure, middle, to);
        }
    }

    #[inline]
    fn add_if_within_bin(&mut self, low: f64, high: f64, mass: f64) -> bool {
        let bin = self.levels.bin(high);
        let within = bin == 0 || self.levels.values[bin - 1] < low;
        if within {
            self.mass[bin] += mass;
        }
        within
    }

    /// Spreads `mass` evenly between two values.
    fn add_ramp(&mut self, one: f64, other: f64, mass: f64) {
        self.spread(
            (one, self.levels.bin(one)),
            (other, self.levels.bin(other)),
            mass,
        );
    }

    /// The same, if each value's bin is known.
    #[inline(always)]
    fn spread(&mut self, one: (f64, usize), other: (f64, usize), mass: f64) {
        let ((low, bottom), (high, top)) = if one.0 < other.0 {
            (one, other)
        } else {
            (other, one)
        };
        if bottom == top {
            self.mass[top] += mass;
        } else {
            let density = mass / (high - low);
            self.mass[bottom] += density * (self.levels.values[bottom] - low);
            self.mass[top] += density * (high - self.levels.values[top - 1]);
            if top > bottom + 1 {
                self.density_steps[top] += density;
                self.density_steps[bottom + 1] += -density;
            }
        }
    }
}
