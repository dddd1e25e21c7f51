//! A sleeping class's virtual time, read from the history of an ancestor.

use super::history::{Corner, History, Past};
use super::observer::{Observer, Progress};
use crate::Wide;
use crate::search::first_index;

/// How a class's V follows an ancestor's: it gains `scale` times as much, less `drift` each second.
#[derive(Clone, Copy, Default)]
pub(super) struct Affine {
    pub(super) scale: f64,
    pub(super) drift: f64,
}

impl Affine {
    #[inline]
    pub(super) fn gain(self, gain: f64, span: f64) -> f64 {
        let own = self.scale * gain - self.drift * span;
        if own > 0.0 { own } else { 0.0 }
    }

    #[inline]
    pub(super) fn slope(self, slope: f64) -> f64 {
        self.gain(slope, 1.0)
    }

    /// The ancestor's slope at which the class has this `slope`.
    #[inline]
    pub(super) fn ancestors_slope(self, slope: f64) -> f64 {
        (slope + self.drift) / self.scale
    }

    /// The map of a class whose parent follows the ancestor by `outer`.
    pub(super) fn after(self, outer: Self) -> Self {
        Self { scale: self.scale * outer.scale, drift: self.scale * outer.drift + self.drift }
    }
}

/// The part of an ancestor's history, from the corner `first` on, through which a class has slept.
#[derive(Clone, Copy)]
pub(super) struct Mapping {
    pub(super) first: usize,
    pub(super) map: Affine,
    /// The class's own V at the start, and its last corner.
    pub(super) start: Wide,
    pub(super) end: Corner,
    /// Bounds on its slope.
    pub(super) slopes: (f64, f64),
}

impl Mapping {
    #[inline]
    fn gain(&self, origin: &Corner, corner: &Corner) -> f64 {
        self.map.gain(corner.virtual_time.minus(origin.virtual_time), corner.time - origin.time)
    }

    /// The class's corners after its first. Rounding never makes them fall.
    #[inline]
    pub(super) fn corners(self, history: &History) -> impl Iterator<Item = Corner> {
        let (corners, most) = (&history.corners()[self.first..], self.end.virtual_time.minus(self.start));
        let inner = corners[1..corners.len() - 1].iter().scan(0.0, move |so_far, corner| {
            let gain = self.gain(&corners[0], corner);
            *so_far = if gain > *so_far { gain } else { *so_far };
            Some(Corner::new(
                corner.time,
                if *so_far < most { self.start.plus(*so_far) } else { self.end.virtual_time },
            ))
        });
        inner.chain([self.end])
    }
}

/// Those corners, searched where they are. An affine map keeps convex hulls, so the ancestor's serve.
pub(super) struct View<'a> {
    history: &'a mut History,
    mapping: Mapping,
    /// Where they are written out, if an observer asks for them.
    copy: &'a mut History,
    is_copied: bool,
}

impl<'a> View<'a> {
    pub(super) fn new(history: &'a mut History, mapping: Mapping, copy: &'a mut History) -> Self {
        Self { history, mapping, copy, is_copied: false }
    }
}

impl Past for View<'_> {
    fn last(&self) -> usize {
        self.history.last() - self.mapping.first
    }

    fn corner(&self, index: usize) -> Corner {
        if index == self.last() {
            return self.mapping.end;
        }
        let corners = &self.history.corners()[self.mapping.first..];
        Corner::new(corners[index].time, self.mapping.start.plus(self.mapping.gain(&corners[0], &corners[index])))
    }

    fn slopes(&self) -> (f64, f64) {
        self.mapping.slopes
    }

    fn reaching(&self, first: usize, virtual_time: Wide, slack: f64) -> usize {
        first_index(first..self.last() + 1, |index| virtual_time.minus(self.corner(index).virtual_time) <= slack)
    }

    fn search_peak(&mut self, first: usize, last: usize, slope: f64) -> Corner {
        let Mapping { first: origin, map, .. } = self.mapping;
        let peak = self.history.find_peak(origin + first, origin + last, map.ancestors_slope(slope));
        self.corner(peak - origin)
    }

    fn is_wanted(&self, flow: usize, observer: &impl Observer) -> bool {
        observer.wants_stretches(flow)
    }

    fn written_out(&mut self) -> &mut History {
        if !std::mem::replace(&mut self.is_copied, true) {
            self.copy.restart(self.corner(0));
            self.copy.append(self.mapping.corners(self.history), self.mapping.slopes);
        }
        self.copy
    }
}

/// The steps that a class's virtual time took while none of its members changed.
#[derive(Clone, Copy)]
pub struct LateProgress<'a> {
    pub(super) history: &'a History,
    pub(super) mapping: Mapping,
    /// All of them as one.
    pub(crate) whole: Progress,
}

impl LateProgress<'_> {
    /// Bounds on the slopes of the steps.
    pub(crate) fn slopes(&self) -> (f64, f64) {
        self.mapping.slopes
    }

    /// The time at which each step ends, and how much V has risen by then since the first began.
    pub(crate) fn rises(&self) -> impl Iterator<Item = (f64, f64)> {
        let start = self.mapping.start;
        self.mapping.corners(self.history).map(move |corner| (corner.time, corner.virtual_time.minus(start)))
    }
}
