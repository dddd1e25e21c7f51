//! A sleeping class's virtual time, as a map of an ancestor's.

use super::corner::Corner;
use super::events::VirtualTimeStep;
use super::history::History;
use crate::util::wide::Wide;

/// How a class's V follows an ancestor's: it gains `scale` times as much, less `drift` each second.
#[derive(Clone, Copy, Default)]
pub(crate) struct Affine {
    pub(crate) scale: f64,
    pub(crate) drift: f64,
}

impl Affine {
    #[inline]
    pub(crate) fn gain(self, gain: f64, span: f64) -> f64 {
        let own = self.scale * gain - self.drift * span;
        if own > 0.0 { own } else { 0.0 }
    }

    #[inline]
    pub(crate) fn slope(self, slope: f64) -> f64 {
        self.gain(slope, 1.0)
    }

    /// The ancestor's slope at which the class has this `slope`.
    #[inline]
    pub(crate) fn ancestors_slope(self, slope: f64) -> f64 {
        (slope + self.drift) / self.scale
    }

    /// The map of a class whose parent follows the ancestor by `outer`.
    pub(crate) fn after(self, outer: Self) -> Self {
        Self {
            scale: self.scale * outer.scale,
            drift: self.scale * outer.drift + self.drift,
        }
    }
}

/// The part of an ancestor's history, from the corner `first` on, through which a class has slept.
#[derive(Clone, Copy)]
pub(crate) struct Mapping {
    pub(crate) first: usize,
    pub(crate) map: Affine,
    /// The class's own V at the start, and its last corner.
    pub(crate) start: Wide,
    pub(crate) end: Corner,
    /// Bounds on its slope.
    pub(crate) slopes: (f64, f64),
}

impl Mapping {
    #[inline]
    pub(crate) fn gain(&self, origin: &Corner, corner: &Corner) -> f64 {
        self.map.gain(
            corner.virtual_time.minus(origin.virtual_time),
            corner.time - origin.time,
        )
    }

    /// The class's corners after its first. Rounding never makes them fall.
    #[inline]
    pub(crate) fn corners(self, history: &History) -> impl Iterator<Item = Corner> {
        let corners = &history.corners()[self.first..];
        let most = self.end.virtual_time.minus(self.start);
        let inner = corners[1..corners.len() - 1]
            .iter()
            .scan(0.0, move |so_far, corner| {
                let gain = self.gain(&corners[0], corner);
                *so_far = if gain > *so_far { gain } else { *so_far };
                Some(Corner::new(
                    corner.time,
                    if *so_far < most {
                        self.start.plus(*so_far)
                    } else {
                        self.end.virtual_time
                    },
                ))
            });
        inner.chain([self.end])
    }
}

/// The steps that a class's virtual time took while none of its members changed.
#[derive(Clone, Copy)]
pub struct LateProgress<'a> {
    pub(crate) history: &'a History,
    pub(crate) mapping: Mapping,
    /// All of them as one.
    pub(crate) whole: VirtualTimeStep,
}

impl LateProgress<'_> {
    /// Bounds on the slopes of the steps.
    pub(crate) fn slopes(&self) -> (f64, f64) {
        self.mapping.slopes
    }

    /// The time at which each step ends, and how much V has risen by then since the first began.
    pub(crate) fn rises(&self) -> impl Iterator<Item = (f64, f64)> {
        let start = self.mapping.start;
        self.mapping
            .corners(self.history)
            .map(move |corner| (corner.time, corner.virtual_time.minus(start)))
    }
}
