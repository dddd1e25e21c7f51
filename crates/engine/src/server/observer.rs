//! What the server tells those who watch it.

use super::bends::Bends;
use super::history::Corner;
use super::view::LateProgress;
use crate::{Breakpoint, Wide};

/// Receives what happens in a run. Every method does nothing by default, and `()` is the observer
/// that costs nothing.
///
/// Flows are numbered in the order in which they were given to the server.
#[allow(unused_variables)]
pub trait Observer {
    /// A breakpoint of a flow's arrivals, before the server acts on it.
    #[inline]
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {}

    /// A breakpoint of the capacity, before the server acts on it.
    #[inline]
    fn capacity(&mut self, point: &Breakpoint) {}

    /// The next part of a flow's path. A flow's stretches come in order and cover the run, but they
    /// come late, and in no order among flows.
    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {}

    /// Whether it needs this flow's stretches. If not, it may be spared those that take time to work out.
    #[inline]
    fn wants_stretches(&self, flow: usize) -> bool {
        true
    }

    /// Whether it hands stretches or departures to a [`crate::Tail`] or a [`crate::Checker`]. The server then
    /// prepares long ones for a quick search.
    #[inline]
    fn searches_paths(&self) -> bool {
        false
    }

    /// Whether to call [`Self::departure`], which takes a search for each packet.
    #[inline]
    fn wants_departures(&self) -> bool {
        false
    }

    /// Queued bits of a flow have left. Bits that never queued are not reported here.
    #[inline]
    fn departure(&mut self, flow: usize, departure: &Departure) {}

    /// Under a packet scheduler: a [`Self::stretch`] of the GPS server that it follows.
    #[inline]
    fn reference_stretch(&mut self, flow: usize, stretch: &Stretch) {}

    /// Whether to call [`Self::reference_departure`]. This is asked once, before the run.
    #[inline]
    fn wants_reference_departures(&self) -> bool {
        false
    }

    /// Under a packet scheduler: a [`Self::departure`] from the GPS server that it follows.
    #[inline]
    fn reference_departure(&mut self, flow: usize, departure: &Departure) {}

    /// A step of a scheduler's virtual time, as it happens. Among 16 or more priorities, the time in which one
    /// gets no service comes late, as one step.
    #[inline]
    fn progress(&mut self, progress: &Progress) {}

    /// Whether the steps of a class may come late and many at once, to [`Self::late_progress`]. Otherwise
    /// each event costs time for every busy class. The link's own steps are never late.
    #[inline]
    fn takes_late_progress(&self) -> bool {
        false
    }

    /// The next steps of a class, for a [`crate::Checker`].
    #[inline]
    fn late_progress(&mut self, steps: &LateProgress) {}

    /// A flow has become backlogged, or has emptied, as it happens.
    #[inline]
    fn backlogged(&mut self, flow: usize, backlogged: bool) {}

    /// Nothing is queued any more in `class`, or, for `None`, at the link.
    #[inline]
    fn idle(&mut self, class: Option<usize>) {}

    /// A jump of a flow's arrivals has joined its queue.
    #[inline]
    fn queued(&mut self, flow: usize, packet: &Queued) {}

    /// The warm-up is over, and every stretch and departure of it has been reported.
    #[inline]
    fn warmed_up(&mut self) {}
}

impl Observer for () {
    #[inline]
    fn wants_stretches(&self, _: usize) -> bool {
        false
    }

    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }
}

/// One linear step of V(t), the service that a scheduler has given per unit of backlogged weight.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The class whose scheduler this is; `None` for the link. That is its lowest priority, and each higher
    /// one counts as a further class.
    pub class: Option<usize>,
    /// When the step ends.
    pub time: f64,
    /// How long it took; 0 for a jump of the capacity.
    pub span: f64,
    /// How much V rose.
    pub gain: f64,
    /// The bits that backlogged members were given.
    pub work: f64,
    /// V at the start.
    pub(crate) virtual_time: Wide,
    /// How far rounding may have moved V since the scheduler was last idle.
    pub(crate) noise: f64,
}

/// A packet as GPS sees it on arrival.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Queued {
    /// The instant of its arrival.
    pub time: f64,
    /// In bits; infinite when a flow becomes saturated.
    pub size: f64,
    /// The value of V at which its service starts.
    pub(crate) start: Wide,
}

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

impl Stretch<'_> {
    /// Whether the flow is backlogged in it.
    pub fn is_backlogged(&self) -> bool {
        self.backlogged
    }

    /// The corners of the path, both ends included.
    pub fn samples(&self) -> impl ExactSizeIterator<Item = Sample> + DoubleEndedIterator {
        (0..self.corners.len()).map(|index| self.sample(index))
    }

    pub(crate) fn sample(&self, index: usize) -> Sample {
        let time = self.corners[index].time;
        let (brought, served) = (self.rate * (time - self.first.time), self.served(0, index));
        let arrived = self.first.arrived + brought;
        if !self.backlogged || (self.empties && index == self.last()) {
            return Sample { time, arrived, departed: arrived, backlog: 0.0 };
        }
        let backlog = (self.first.backlog + brought - served).max(0.0);
        Sample { time, arrived, departed: (self.first.departed + served).min(arrived), backlog }
    }

    #[inline]
    pub(crate) fn last(&self) -> usize {
        self.corners.len() - 1
    }

    /// The bits served between two corners.
    #[inline]
    pub(crate) fn served(&self, from: usize, to: usize) -> f64 {
        self.weight * self.corners[to].virtual_time.minus(self.corners[from].virtual_time)
    }

    /// The time between two corners.
    #[inline]
    pub(crate) fn span(&self, from: usize, to: usize) -> f64 {
        self.corners[to].time - self.corners[from].time
    }
}

/// Tells `observer` of a time without backlog, from `first` to `end`.
#[inline]
pub(crate) fn report_passing(observer: &mut impl Observer, flow: usize, first: Sample, rate: f64, end: f64) {
    let corners = &[Corner::new(first.time, Wide::ZERO), Corner::new(end, (rate * (end - first.time)).into())];
    let service_rates = (rate, rate);
    observer.stretch(
        flow,
        &Stretch {
            first,
            rate,
            weight: 1.0,
            corners,
            bends: Bends::UNKNOWN,
            service_rates,
            backlogged: false,
            empties: false,
        },
    );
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

impl Departure<'_> {
    /// When a packet's last bit left, if that is what has happened.
    pub fn packet_finished(&self) -> Option<f64> {
        self.finished.filter(|_| self.arrival.0 == self.arrival.1)
    }
}
