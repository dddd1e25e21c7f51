//! The parts in which a flow's path is told: stretches of time, and the departures of bits.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::bends::Bends;
use super::corner::Corner;
use crate::util::search::first_index_near;
use crate::util::wide::Wide;

/// A point on a flow's path. For a saturated flow, arrivals and backlog are infinite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// In seconds.
    pub time: f64,
    /// A(t), in bits.
    pub arrived: f64,
    /// D(t), in bits.
    pub departed: f64,
    /// B(t), in bits.
    pub backlog: f64,
}

impl Sample {
    #[inline]
    pub(crate) fn saturated(time: f64, departed: f64) -> Self {
        Self {
            time,
            arrived: f64::INFINITY,
            departed,
            backlog: f64::INFINITY,
        }
    }
}

/// A part of a flow's path in which its arrival rate is constant, and in which it is either
/// backlogged throughout or not at all. The path is linear between its samples.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub(crate) first: Sample,
    pub(crate) rate: f64,
    /// Departures are this times the rise of the corners.
    pub(crate) weight: f64,
    pub(crate) corners: &'a [Corner],
    pub(crate) bends: Bends<'a>,
    /// Bounds on the departure rate.
    pub(crate) service_rates: (f64, f64),
    pub(crate) backlogged: bool,
    /// Whether a backlogged period ends with it.
    pub(crate) empties: bool,
}

impl<'a> Stretch<'a> {
    /// A backlogged stretch from `first` on, in which the departures rise as two `corners` do.
    #[inline]
    pub(crate) fn straight(
        first: Sample,
        rate: f64,
        corners: &'a [Corner; 2],
        empties: bool,
    ) -> Self {
        let service_rates = (0.0, f64::INFINITY);
        Self {
            first,
            rate,
            weight: 1.0,
            corners,
            bends: Bends::UNKNOWN,
            service_rates,
            backlogged: true,
            empties,
        }
    }

    /// Whether the flow is backlogged in it.
    pub fn is_backlogged(&self) -> bool {
        self.backlogged
    }

    /// The corners of the path, both ends included.
    pub fn samples(&self) -> impl ExactSizeIterator<Item = Sample> + DoubleEndedIterator {
        (0..self.corners.len()).map(|index| self.sample(index))
    }

    /// Enough of those for a plot that shows no shorter time than this `resolution`. Of each such
    /// time it has the first and the last, and those with the least and the greatest backlog.
    pub fn for_each_plotted(&self, resolution: f64, mut take: impl FnMut(Sample)) {
        let mut first = 0;
        while first <= self.last() {
            let until = self.corners[first].time + resolution;
            let is_later = |corner: usize| self.corners[corner].time > until;
            let end = first_index_near(first..self.corners.len(), first, is_later).max(first + 1);
            let part = std::mem::replace(&mut first, end)..end;
            if part.len() <= 4 {
                part.for_each(|corner| take(self.sample(corner)));
                continue;
            }
            let [one, other] = self.extremes(part.clone());
            for corner in [part.start, one.min(other), one.max(other), end - 1] {
                take(self.sample(corner));
            }
        }
    }

    /// Those of some `corners` at which the backlog is least and greatest, in any order.
    fn extremes(&self, corners: Range<usize>) -> [usize; 2] {
        let (slowest, fastest) = self.service_rates;
        if self.rate <= slowest || self.rate >= fastest {
            return [corners.start, corners.end - 1];
        }
        let mut least = (f64::INFINITY, corners.start);
        let mut greatest = (f64::NEG_INFINITY, corners.start);
        for corner in corners {
            let growth = self.rate * self.span(0, corner) - self.served(0, corner);
            least = select_unpredictable(growth < least.0, (growth, corner), least);
            greatest = select_unpredictable(growth > greatest.0, (growth, corner), greatest);
        }
        [least.1, greatest.1]
    }

    #[inline]
    pub(crate) fn sample(&self, index: usize) -> Sample {
        let time = self.corners[index].time;
        let brought = self.rate * (time - self.first.time);
        let served = self.served(0, index);
        let arrived = self.first.arrived + brought;
        if !self.backlogged || (self.empties && index == self.last()) {
            return Sample {
                time,
                arrived,
                departed: arrived,
                backlog: 0.0,
            };
        }
        let backlog = (self.first.backlog + brought - served).max(0.0);
        Sample {
            time,
            arrived,
            departed: (self.first.departed + served).min(arrived),
            backlog,
        }
    }

    #[inline]
    pub(crate) fn last(&self) -> usize {
        self.corners.len() - 1
    }

    /// The bits served between two corners.
    #[inline]
    pub(crate) fn served(&self, from: usize, to: usize) -> f64 {
        self.weight
            * self.corners[to]
                .virtual_time
                .minus(self.corners[from].virtual_time)
    }

    /// The time between two corners.
    #[inline]
    pub(crate) fn span(&self, from: usize, to: usize) -> f64 {
        self.corners[to].time - self.corners[from].time
    }
}

/// The service of a packet, or of fluid that came at one rate, or of a part of either.
#[derive(Clone, Copy)]
pub struct Departure<'a> {
    /// When the first and the last of its bits arrived.
    pub(crate) arrival: (f64, f64),
    /// Where its first bit is on the scale of the corners, and how far its bits reach.
    pub(crate) start: Wide,
    pub(crate) length: f64,
    pub(crate) weight: f64,
    /// The service that is reported now; it may reach beyond these bits on either side.
    pub(crate) corners: &'a [Corner],
    pub(crate) bends: Bends<'a>,
    pub(crate) finished: Option<f64>,
}

impl<'a> Departure<'a> {
    /// Of bits from `start` on, on the scale of two `corners` between which the departures rise
    /// straight.
    #[inline]
    pub(crate) fn straight(
        arrival: (f64, f64),
        start: Wide,
        length: f64,
        corners: &'a [Corner; 2],
        finished: Option<f64>,
    ) -> Self {
        Self {
            arrival,
            start,
            length,
            weight: 1.0,
            corners,
            bends: Bends::UNKNOWN,
            finished,
        }
    }

    /// When a packet's last bit left, if that is what has happened.
    pub fn packet_finished(&self) -> Option<f64> {
        self.finished.filter(|_| self.arrival.0 == self.arrival.1)
    }
}
