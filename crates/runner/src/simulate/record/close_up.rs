//! Keeps a window of one path, in bounded memory.

use std::cell::Cell;
use std::rc::Rc;

use fluidgps_engine::{Observer, Process, Stretch};

use super::path::sketch;
use crate::records::{PathPoint, value_at};

/// A path of more corners than this is thinned to `COLUMNS`.
const CORNERS: usize = 1200;
const COLUMNS: f64 = 200.0;
/// Of a window, no shorter time than this share is drawn. The path may fill only a twentieth of it.
const RESOLUTION: f64 = 1.0 / (20.0 * COLUMNS);

pub(in crate::simulate) struct CloseUp {
    /// The server's number for the flow.
    number: usize,
    pub(in crate::simulate) window: [f64; 2],
    /// If given, only the backlogged period with this time in it is kept.
    within: Option<f64>,
    /// Where that period begins.
    pub(in crate::simulate) origin: PathPoint,
    last: PathPoint,
    path: Vec<PathPoint>,
}

impl CloseUp {
    pub(in crate::simulate) fn new(number: usize, window: [f64; 2], within: Option<f64>) -> Self {
        Self {
            number,
            window,
            within,
            origin: PathPoint::default(),
            last: PathPoint::default(),
            path: Vec::new(),
        }
    }

    /// Whether it is of a flow, and has not seen all of its window.
    fn is_open(&self) -> bool {
        self.number != usize::MAX && self.last.time <= self.window[1]
    }

    fn push(&mut self, point: PathPoint) {
        let before = std::mem::replace(&mut self.last, point);
        let [start, end] = self.window;
        if point.backlog == 0.0 && self.within.is_some_and(|within| point.time < within) {
            self.origin = point;
            return self.path.clear();
        }
        if point.time < start || before.time > end {
            return;
        }
        let at = |time: f64| {
            let value = |of| value_at(&[before, point], time, of);
            PathPoint {
                time,
                arrived: value(|p| p.arrived),
                departed: value(|p| p.departed),
                backlog: value(|p| p.backlog),
            }
        };
        if self.path.is_empty() {
            self.path.push(at(before.time.max(start)));
        }
        self.path
            .push(if point.time > end { at(end) } else { point });
        if point.backlog == 0.0 && self.within.is_some() {
            self.window[1] = f64::NEG_INFINITY;
        }
        if self.path.len() > CORNERS {
            self.path = sketch(&self.path, COLUMNS);
        }
    }

    /// Follows a link's `capacity`, as if it were departures.
    pub(in crate::simulate) fn follow(&mut self, mut capacity: impl Process, horizon: f64) {
        let mut time = 0.0;
        let mut rate = 0.0;
        let mut bits = 0.0;
        while time < horizon && time <= self.window[1] {
            let next = capacity.next_breakpoint();
            bits += rate * (next.time.min(horizon) - time);
            time = next.time.min(horizon);
            rate = next.rate;
            for jump in [0.0, if time < horizon { next.jump } else { 0.0 }] {
                bits += jump;
                self.push(PathPoint {
                    time,
                    arrived: f64::NAN,
                    departed: bits,
                    backlog: f64::NAN,
                });
            }
        }
    }

    pub(in crate::simulate) fn finish(mut self) -> Vec<PathPoint> {
        self.path.dedup();
        self.path
    }
}

/// Watches one run for several close-ups.
pub(in crate::simulate) struct CloseUps {
    pub(in crate::simulate) all: Vec<CloseUp>,
    /// How many still need the run. Whoever drives it shares this, and may stop at 0.
    pub(in crate::simulate) open: Rc<Cell<usize>>,
}

impl CloseUps {
    pub(in crate::simulate) fn new(all: Vec<CloseUp>) -> Self {
        let open = all.iter().filter(|own| own.is_open()).count();
        Self {
            all,
            open: Rc::new(Cell::new(open)),
        }
    }
}

impl Observer for CloseUps {
    fn wants_stretches(&self, flow: usize) -> bool {
        self.all.iter().any(|own| own.number == flow)
    }

    fn wants_outcome(&self) -> bool {
        false
    }

    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        for close_up in self
            .all
            .iter_mut()
            .filter(|own| own.number == flow && own.is_open())
        {
            let [start, end] = close_up.window;
            stretch.for_each_plotted(RESOLUTION * (end - start), |sample| {
                let known = |bits: f64| if bits.is_finite() { bits } else { f64::NAN };
                let arrived = known(sample.arrived);
                let backlog = known(sample.backlog);
                close_up.push(PathPoint {
                    time: sample.time,
                    arrived,
                    departed: sample.departed,
                    backlog,
                });
            });
            if !close_up.is_open() {
                self.open.set(self.open.get() - 1);
            }
        }
    }
}
