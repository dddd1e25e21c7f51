//! The recent corners of the virtual time V, from which flows work out their statistics late.

use std::collections::HashMap;

use super::bends::{self, Bends, WORTH_A_SEARCH};
use crate::Wide;
use crate::search::{first_index, first_index_near};

/// Ranges shorter than this are scanned; it is also the smallest range that gets a hull.
const BLOCK: usize = 32;

/// From this many corners on, a search starts with a guess.
const LONG_RANGE: usize = 4096;

/// A corner of V(t).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Corner {
    pub(crate) time: f64,
    pub(crate) virtual_time: Wide,
    /// Whether V came here by a jump of the capacity.
    pub(crate) by_jump: bool,
}

impl Corner {
    pub(crate) fn new(time: f64, virtual_time: Wide) -> Self {
        Self { time, virtual_time, by_jump: false }
    }

    /// How much more a line of this `slope` rises than V does, from `earlier` to here.
    #[inline]
    fn lead_over(&self, earlier: &Self, slope: f64) -> f64 {
        slope * (self.time - earlier.time) - self.virtual_time.minus(earlier.virtual_time)
    }
}

/// The corners since the last [`History::restart`].
///
/// Between its own breakpoints a flow's arrivals are a line, so its greatest backlog and delay are
/// maxima of slope·t − V(t) over a range of corners. [`History::peak`] finds one in three steps:
///
/// 1. If the slope is outside the range of V's own slopes, the answer is an end of the range. Most are.
/// 2. Otherwise the range is cut into aligned parts of 2^k corners, of which there are O(log n).
/// 3. A short part is scanned. In a long one the maximum is on its lower convex hull, which is built
///    when first asked for, and searched by bisection.
///
/// So a query costs O(log² n), and a corner O(log n), amortised.
#[derive(Clone)]
pub(super) struct History {
    corners: Vec<Corner>,
    /// The least and the greatest slope of V.
    slopes: (f64, f64),
    /// By (first corner, length).
    hulls: HashMap<(usize, usize), Vec<u32>>,
    /// Worked out only for observers that search long paths.
    bends: Vec<f64>,
    /// How many queries needed a search.
    pub(super) searches: usize,
}

impl History {
    pub(super) fn new() -> Self {
        Self {
            corners: Vec::new(),
            slopes: (f64::INFINITY, 0.0),
            hulls: HashMap::new(),
            bends: Vec::new(),
            searches: 0,
        }
    }

    #[inline]
    pub(super) fn restart(&mut self, first: Corner) {
        self.corners.clear();
        self.bends.clear();
        self.corners.push(first);
        (self.slopes, self.searches) = ((f64::INFINITY, 0.0), 0);
        if !self.hulls.is_empty() {
            self.hulls.clear();
        }
    }

    #[inline]
    pub(super) fn extend(&mut self, corner: Corner, slope: f64) {
        self.corners.push(corner);
        let (least, greatest) = self.slopes;
        self.slopes = (if slope < least { slope } else { least }, if slope > greatest { slope } else { greatest });
    }

    /// Raises the end of the jump that is under way. No hull holds the last corner, so all stand.
    pub(super) fn raise_last(&mut self, virtual_time: Wide) {
        if let Some(last) = self.corners.last_mut() {
            last.virtual_time = virtual_time;
        }
    }

    #[inline]
    pub(super) fn corners(&self) -> &[Corner] {
        &self.corners
    }

    #[inline]
    pub(super) fn slopes(&self) -> (f64, f64) {
        self.slopes
    }

    /// Makes the bends known, if the range from `first` to `last` is long enough to need them.
    #[inline]
    pub(super) fn survey(&mut self, first: usize, last: usize) {
        if last - first >= WORTH_A_SEARCH {
            bends::survey(&mut self.bends, &self.corners);
        }
    }

    #[inline]
    pub(super) fn bends_from(&self, first: usize) -> Bends<'_> {
        Bends { of_history: &self.bends, first }
    }

    /// The first corner from `first` on at which V is within `slack` of `virtual_time`, or else the count.
    #[inline]
    pub(super) fn reaching(&self, first: usize, virtual_time: Wide, slack: f64) -> usize {
        let (corners, last) = (&self.corners, self.corners.len() - 1);
        let reached = |k: usize| virtual_time.minus(corners[k].virtual_time) <= slack;
        if last - first < LONG_RANGE {
            return first_index(first..last + 1, reached);
        }
        // Over many corners V is nearly straight, so a few guesses replace many waits for memory.
        let per_unit = (last - first) as f64 / corners[last].virtual_time.minus(corners[first].virtual_time);
        let better = |k: usize| {
            ((k as f64 + virtual_time.minus(corners[k].virtual_time) * per_unit) as usize).clamp(first, last)
        };
        first_index_near(first..last + 1, better(better(better(first))), reached)
    }

    /// The corner among `first..=last` at which slope·t − V(t) is greatest.
    #[inline]
    pub(super) fn peak(&mut self, first: usize, last: usize, slope: f64) -> Corner {
        if slope <= self.slopes.0 {
            self.corners[first]
        } else if slope >= self.slopes.1 {
            self.corners[last]
        } else {
            self.search_peak(first, last, slope)
        }
    }

    fn search_peak(&mut self, mut next: usize, last: usize, slope: f64) -> Corner {
        self.searches += 1;
        let mut best = self.corners[last];
        while next < last {
            let length = 1 << next.trailing_zeros().min((last - next).ilog2());
            let candidate = if length < BLOCK { next } else { self.peak_of_hull(next, length, slope) };
            if self.corners[candidate].lead_over(&best, slope) > 0.0 {
                best = self.corners[candidate];
            }
            next += if length < BLOCK { 1 } else { length };
        }
        best
    }

    fn peak_of_hull(&mut self, first: usize, length: usize, slope: f64) -> usize {
        let corners = &self.corners;
        let hull = self.hulls.entry((first, length)).or_insert_with(|| lower_hull(corners, first, length));
        let at = |k: usize| &corners[hull[k] as usize];
        hull[first_index(0..hull.len() - 1, |k| at(k + 1).lead_over(at(k), slope) < 0.0)] as usize
    }
}

fn lower_hull(corners: &[Corner], first: usize, length: usize) -> Vec<u32> {
    let mut hull: Vec<u32> = Vec::new();
    for index in first..first + length {
        let c = &corners[index];
        while let [.., a, b] = hull[..] {
            let (a, b) = (&corners[a as usize], &corners[b as usize]);
            if b.virtual_time.minus(a.virtual_time) * (c.time - b.time)
                < c.virtual_time.minus(b.virtual_time) * (b.time - a.time)
            {
                break;
            }
            hull.pop();
        }
        hull.push(index as u32);
    }
    hull
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn peaks_agree_with_a_scan() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(2);
        let mut history = History::new();
        let mut last = Corner::new(0.0, Wide::ZERO);
        history.restart(last);
        for count in 1..3000 {
            let (span, gain) = (f64::from(rng.random_range(0..4)), f64::from(rng.random_range(0..4)));
            last = Corner::new(last.time + span, last.virtual_time.plus(gain));
            history.extend(last, gain / span);
            let (first, slope) = (rng.random_range(0..count), f64::from(rng.random_range(0..16)) / 8.0);
            let height = |corner: &Corner| slope * corner.time - corner.virtual_time.value();
            let scanned = history.corners[first..].iter().map(height).fold(f64::MIN, f64::max);
            assert_eq!(height(&history.peak(first, count, slope)), scanned);
        }
    }
}
