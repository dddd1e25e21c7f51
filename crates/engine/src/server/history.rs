//! The recent corners of the virtual time V, from which flows work out their statistics late.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::bends::{self, Bends, WORTH_A_SEARCH};
use super::observer::Observer;
use crate::Wide;
use crate::cache::prefetch;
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
    /// If set, it came with the slope that it had before, so that the corner before this one is no bend.
    pub(crate) straight_on: bool,
}

impl Corner {
    pub(crate) fn new(time: f64, virtual_time: Wide) -> Self {
        Self { time, virtual_time, by_jump: false, straight_on: false }
    }

    /// When the path, on its straight `rise` from here to the `next` corner, is so far `ahead` of here and `behind` that.
    #[inline]
    pub(crate) fn time_between(&self, next: &Self, ahead: impl FnOnce() -> f64, behind: f64, rise: f64) -> f64 {
        let span = next.time - self.time;
        let time = next.time - span * (behind / rise).min(1.0);
        // A time far before the next corner is the difference of two large ones, and has lost its digits.
        if time > 0.25 * next.time { time } else { self.time + span * (ahead() / rise).max(0.0) }
    }

    /// How much more a line of this `slope` rises than V does, from `earlier` to here.
    #[inline]
    fn lead_over(&self, earlier: &Self, slope: f64) -> f64 {
        slope * (self.time - earlier.time) - self.virtual_time.minus(earlier.virtual_time)
    }
}

/// The corners of V that members catch up on, numbered from 0.
pub(super) trait Past {
    fn last(&self) -> usize;

    fn corner(&self, index: usize) -> Corner;

    /// Bounds on the slope of V.
    fn slopes(&self) -> (f64, f64);

    /// The first corner from `first` on at which V is within `slack` of `virtual_time`, or else the count.
    fn reaching(&self, first: usize, virtual_time: Wide, slack: f64) -> usize;

    /// The corner among `first..=last` at which slope·t − V(t) is greatest.
    #[inline]
    fn peak(&mut self, first: usize, last: usize, slope: f64) -> Corner {
        if slope <= self.slopes().0 {
            self.corner(first)
        } else if slope >= self.slopes().1 {
            self.corner(last)
        } else {
            self.search_peak(first, last, slope)
        }
    }

    /// The same, where the slopes do not tell.
    fn search_peak(&mut self, first: usize, last: usize, slope: f64) -> Corner;

    /// Whether the `observer` is to get this flow's stretch.
    fn is_wanted(&self, flow: usize, observer: &impl Observer) -> bool;

    /// The corners as a list, which is how observers get them.
    fn written_out(&mut self) -> &mut History;
}

/// The corners since the last [`History::restart`].
///
/// Between its own breakpoints a flow's arrivals are a line, so its greatest backlog and delay are
/// maxima of slope·t − V(t) over a range of corners. [`Past::peak`] finds one in three steps:
///
/// 1. If the slope is outside the range of V's own slopes, the answer is an end of the range. Most are.
/// 2. Otherwise the range is cut into aligned parts of 2^k corners, of which there are O(log n).
/// 3. A short part is scanned. In a long one the maximum is on its lower convex hull, which is built
///    from those of its halves when first asked for, and searched by bisection.
///
/// So a query costs O(log² n), and a corner O(log n), amortised.
#[derive(Clone)]
pub(super) struct History {
    corners: Vec<Corner>,
    /// The least and the greatest slope of V.
    slopes: (f64, f64),
    /// V has had its last slope since this corner.
    straight: (usize, f64),
    /// For each part, by its middle: where its hull is among the `vertices`; empty until it is built.
    hulls: Vec<Range<u32>>,
    vertices: Vec<u32>,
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
            straight: (0, f64::NAN),
            hulls: Vec::new(),
            vertices: Vec::new(),
            bends: Vec::new(),
            searches: 0,
        }
    }

    #[inline]
    pub(super) fn restart(&mut self, first: Corner) {
        self.corners.clear();
        self.bends.clear();
        self.corners.push(first);
        (self.slopes, self.straight, self.searches) = ((f64::INFINITY, 0.0), (0, f64::NAN), 0);
        self.hulls.clear();
        self.vertices.clear();
    }

    #[inline]
    pub(super) fn extend(&mut self, corner: Corner, slope: f64) {
        let straight_on = slope == self.straight.1;
        self.straight = (select_unpredictable(straight_on, self.straight.0, self.last()), slope);
        self.corners.push(Corner { straight_on, ..corner });
        self.widen((slope, slope));
    }

    /// Adds many corners, between which V has these `slopes`.
    #[inline]
    pub(super) fn append(&mut self, corners: impl Iterator<Item = Corner>, slopes: (f64, f64)) {
        corners.for_each(|corner| self.corners.push(corner));
        self.straight = (self.last(), f64::NAN);
        self.widen(slopes);
    }

    #[inline]
    fn widen(&mut self, (low, high): (f64, f64)) {
        let (least, greatest) = self.slopes;
        self.slopes = (if low < least { low } else { least }, if high > greatest { high } else { greatest });
    }

    /// Whether V has had one slope since an earlier corner.
    #[inline]
    pub(super) fn is_straight_from(&self, first: usize) -> bool {
        self.straight.0 <= first
    }

    /// Bounds on the slope of V since an earlier corner.
    #[inline]
    pub(super) fn slopes_from(&self, first: usize) -> (f64, f64) {
        if self.is_straight_from(first) { (self.straight.1, self.straight.1) } else { self.slopes }
    }

    #[inline]
    pub(super) fn prefetch_end(&self) {
        prefetch(&self.corners, self.corners.len().saturating_sub(1));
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

    /// The place of the corner among `next..=last` at which slope·t − V(t) is greatest.
    pub(super) fn find_peak(&mut self, mut next: usize, last: usize, slope: f64) -> usize {
        let (end, mut best) = (self.corners[last], (0.0, last));
        while next < last {
            let length = 1 << next.trailing_zeros().min((last - next).ilog2());
            let candidates = if length < BLOCK {
                next..next + length
            } else {
                let peak = self.peak_of_hull(next, length, slope);
                peak..peak + 1
            };
            for candidate in candidates {
                let lead = self.corners[candidate].lead_over(&end, slope);
                best = select_unpredictable(lead > best.0, (lead, candidate), best);
            }
            next += length;
        }
        best.1
    }

    fn peak_of_hull(&mut self, first: usize, length: usize, slope: f64) -> usize {
        let hull = self.hull(first, length);
        let hull = &self.vertices[hull.start as usize..hull.end as usize];
        let at = |k: usize| &self.corners[hull[k] as usize];
        hull[first_index(0..hull.len() - 1, |k| at(k + 1).lead_over(at(k), slope) < 0.0)] as usize
    }

    /// Where the lower convex hull of an aligned part is among the vertices.
    fn hull(&mut self, first: usize, length: usize) -> Range<u32> {
        let place = (2 * first + length) / BLOCK;
        if self.hulls.len() <= place {
            self.hulls.resize(place + 1, 0..0);
        }
        if self.hulls[place].is_empty() {
            let halves = (length > BLOCK).then(|| [first, first + length / 2].map(|half| self.hull(half, length / 2)));
            let start = self.vertices.len();
            match halves {
                Some(halves) => halves.into_iter().flatten().for_each(|k| self.wrap(start, self.vertices[k as usize])),
                None => (first..first + length).for_each(|corner| self.wrap(start, corner as u32)),
            }
            self.hulls[place] = start as u32..self.vertices.len() as u32;
        }
        self.hulls[place].clone()
    }

    /// Takes one more corner into the hull that begins at the vertex `start`.
    #[inline]
    fn wrap(&mut self, start: usize, corner: u32) {
        let c = &self.corners[corner as usize];
        while let [.., a, b] = self.vertices[start..] {
            let (a, b) = (&self.corners[a as usize], &self.corners[b as usize]);
            if b.virtual_time.minus(a.virtual_time) * (c.time - b.time)
                < c.virtual_time.minus(b.virtual_time) * (b.time - a.time)
            {
                break;
            }
            self.vertices.pop();
        }
        self.vertices.push(corner);
    }
}

impl Past for History {
    #[inline]
    fn last(&self) -> usize {
        self.corners.len() - 1
    }

    #[inline]
    fn corner(&self, index: usize) -> Corner {
        self.corners[index]
    }

    #[inline]
    fn slopes(&self) -> (f64, f64) {
        self.slopes
    }

    #[inline]
    fn reaching(&self, first: usize, virtual_time: Wide, slack: f64) -> usize {
        let (corners, last) = (&self.corners, self.corners.len() - 1);
        let reached = |k: usize| virtual_time.minus(corners[k].virtual_time) <= slack;
        if reached(first) {
            return first;
        }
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

    #[inline(never)]
    fn search_peak(&mut self, first: usize, last: usize, slope: f64) -> Corner {
        self.searches += 1;
        let peak = self.find_peak(first, last, slope);
        self.corners[peak]
    }

    #[inline]
    fn is_wanted(&self, _: usize, _: &impl Observer) -> bool {
        true
    }

    #[inline]
    fn written_out(&mut self) -> &mut History {
        self
    }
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
