//! The recent corners of the virtual time V, from which flows work out their statistics late.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::bends;
use super::bends::{Bends, WORTH_A_SEARCH};
use super::corner::Corner;
use crate::util::cache::prefetch;
use crate::util::search::{first_index, first_index_near};
use crate::util::wide::Wide;

/// Ranges shorter than this are scanned; it is also the smallest range that gets a hull.
const BLOCK: usize = 32;

/// From this many corners on, a search starts with a guess.
const LONG_RANGE: usize = 256;

/// The corners of V that members catch up on, numbered from 0.
pub(crate) trait Past {
    fn last(&self) -> usize;

    fn corner(&self, index: usize) -> Corner;

    /// Bounds on the slope of V.
    fn slopes(&self) -> (f64, f64);

    /// The first corner from `first` on at which V is within `slack` of `virtual_time`, or else the
    /// count.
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

    /// Whether the corners are in a list already, so that observers can have them for nothing.
    fn is_written_out(&self) -> bool;

    /// The corners as a list, which is how observers get them.
    fn written_out(&mut self) -> &mut History;
}

/// The corners since the last [`History::restart`].
///
/// Between its own breakpoints a flow's arrivals are a line, so its greatest backlog and delay are
/// maxima of slope·t − V(t) over a range of corners. [`Past::peak`] finds one in three steps:
///
/// 1. If the slope is outside the range of V's own slopes, the answer is an end of the range. Most
///    are.
/// 2. Otherwise the range is cut into aligned parts of 2^k corners, of which there are O(log n).
/// 3. A short part is scanned. In a long one the maximum is on its lower convex hull, which is
///    built from those of its halves when first asked for, and searched by bisection.
///
/// So a query costs O(log² n), and a corner O(log n), amortised.
#[derive(Clone)]
pub(crate) struct History {
    corners: Vec<Corner>,
    /// The least and the greatest slope of V.
    slopes: (f64, f64),
    /// V has had its last slope since this corner.
    straight: (usize, f64),
    /// For each part, by its middle: where its hull is among the `vertices`; empty until it is
    /// built.
    hulls: Vec<Range<u32>>,
    vertices: Vec<u32>,
    /// Worked out only for observers that search long paths.
    bends: Vec<f64>,
    /// How many queries needed a search.
    pub(crate) searches: usize,
}

impl History {
    pub(crate) fn new() -> Self {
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
    pub(crate) fn restart(&mut self, first: Corner) {
        self.corners.clear();
        self.bends.clear();
        self.corners.push(first);
        self.slopes = (f64::INFINITY, 0.0);
        self.straight = (0, f64::NAN);
        self.searches = 0;
        self.hulls.clear();
        self.vertices.clear();
    }

    #[inline]
    pub(crate) fn extend(&mut self, corner: Corner, slope: f64) {
        let straight_on = slope == self.straight.1;
        self.straight = (
            select_unpredictable(straight_on, self.straight.0, self.last()),
            slope,
        );
        self.corners.push(Corner {
            straight_on,
            ..corner
        });
        self.widen((slope, slope));
    }

    /// Adds many corners, between which V has these `slopes`.
    #[inline]
    pub(crate) fn append(&mut self, corners: impl Iterator<Item = Corner>, slopes: (f64, f64)) {
        for corner in corners {
            self.corners.push(corner);
        }
        self.straight = (self.last(), f64::NAN);
        self.widen(slopes);
    }

    #[inline]
    fn widen(&mut self, (low, high): (f64, f64)) {
        let (least, greatest) = self.slopes;
        self.slopes = (
            if low < least { low } else { least },
            if high > greatest { high } else { greatest },
        );
    }

    /// Whether V has had one slope since an earlier corner.
    #[inline]
    pub(crate) fn is_straight_from(&self, first: usize) -> bool {
        self.straight.0 <= first
    }

    /// Bounds on the slope of V since an earlier corner.
    #[inline]
    pub(crate) fn slopes_from(&self, first: usize) -> (f64, f64) {
        if self.is_straight_from(first) {
            (self.straight.1, self.straight.1)
        } else {
            self.slopes
        }
    }

    #[inline]
    pub(crate) fn prefetch_end(&self) {
        prefetch(&self.corners, self.corners.len().saturating_sub(1));
    }

    /// Raises the end of the jump that is under way. No hull holds the last corner, so all stand.
    pub(crate) fn raise_last(&mut self, virtual_time: Wide) {
        if let Some(last) = self.corners.last_mut() {
            last.virtual_time = virtual_time;
        }
    }

    #[inline]
    pub(crate) fn corners(&self) -> &[Corner] {
        &self.corners
    }

    /// Makes the bends known, if the range from `first` to `last` is long enough to need them.
    #[inline]
    pub(crate) fn survey(&mut self, first: usize, last: usize) {
        if last - first >= WORTH_A_SEARCH {
            bends::survey(&mut self.bends, &self.corners);
        }
    }

    #[inline]
    pub(crate) fn bends_from(&self, first: usize) -> Bends<'_> {
        Bends {
            of_history: &self.bends,
            first,
        }
    }

    /// The place of the corner among `next..=last` at which slope·t − V(t) is greatest.
    pub(crate) fn find_peak(&mut self, mut next: usize, last: usize, slope: f64) -> usize {
        let end = self.corners[last];
        let mut best = (0.0, last);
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
        hull[first_index(0..hull.len() - 1, |k| {
            at(k + 1).lead_over(at(k), slope) < 0.0
        })] as usize
    }

    /// Where the lower convex hull of an aligned part is among the vertices.
    fn hull(&mut self, first: usize, length: usize) -> Range<u32> {
        let place = (2 * first + length) / BLOCK;
        if self.hulls.len() <= place {
            self.hulls.resize(place + 1, 0..0);
        }
        if self.hulls[place].is_empty() {
            let halves = (length > BLOCK)
                .then(|| [first, first + length / 2].map(|half| self.hull(half, length / 2)));
            let start = self.vertices.len();
            match halves {
                Some(halves) => halves
                    .into_iter()
                    .flatten()
                    .for_each(|k| self.wrap(start, self.vertices[k as usize])),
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
            let a = &self.corners[a as usize];
            let b = &self.corners[b as usize];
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
        let corners = &self.corners;
        let last = self.corners.len() - 1;
        let reached = |k: usize| virtual_time.minus(corners[k].virtual_time) <= slack;
        if reached(first) {
            return first;
        }
        if last - first < LONG_RANGE {
            return first_index(first..last + 1, reached);
        }
        // Over many corners V is nearly straight, so a few guesses replace many waits for memory.
        let per_unit = (last - first) as f64
            / corners[last]
                .virtual_time
                .minus(corners[first].virtual_time);
        let better = |k: usize| {
            ((k as f64 + virtual_time.minus(corners[k].virtual_time) * per_unit) as usize)
                .clamp(first, last)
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
    fn is_written_out(&self) -> bool {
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
            let span = f64::from(rng.random_range(0..4));
            let gain = f64::from(rng.random_range(0..4));
            last = Corner::new(last.time + span, last.virtual_time.plus(gain));
            history.extend(last, gain / span);
            let first = rng.random_range(0..count);
            let slope = f64::from(rng.random_range(0..16)) / 8.0;
            let height = |corner: &Corner| slope * corner.time - corner.virtual_time.value();
            let scanned = history.corners[first..]
                .iter()
                .map(height)
                .fold(f64::MIN, f64::max);
            assert_eq!(height(&history.peak(first, count, slope)), scanned);
        }
    }
}
