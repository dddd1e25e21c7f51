//! A flow from end to end: what its source has sent, against what has been delivered.
//!
//! Both are piecewise linear. Each delivery moves the journey on, in pieces in which both are lines:
//! their vertical distance is the backlog, and their horizontal one the delay.

use crate::fifo::{Fifo, Pool};
use crate::server::bends::Bends;
use crate::server::history::Corner;
use crate::{Breakpoint, Departure, FlowStats, Observer, Sample, Stretch, Wide, tolerance};

/// Times that have crossed a few links are one instant if they are this close.
const INSTANT: f64 = 4.0 * tolerance::INSTANT;

/// A process at a breakpoint, after its jump.
#[derive(Clone, Copy)]
struct Mark {
    point: Breakpoint,
    total: Wide,
}

impl Mark {
    const START: Self = Self { point: Breakpoint::rate(0.0, 0.0), total: Wide::ZERO };

    #[inline]
    fn at(&self, time: f64) -> Wide {
        self.total.plus(self.point.rate * (time - self.point.time))
    }
}

/// Bits that arrived together, or at one rate.
#[derive(Clone, Copy)]
struct Batch {
    time: f64,
    /// The source's total before them.
    start: Wide,
    /// Infinite while they are still arriving.
    size: f64,
    seconds_per_bit: f64,
}

/// The storage that all journeys share.
#[derive(Clone)]
pub(super) struct Queues {
    marks: Pool<Mark>,
    batches: Pool<Batch>,
}

impl Queues {
    pub(super) fn new() -> Self {
        Self { marks: Pool::new(), batches: Pool::new() }
    }
}

#[derive(Clone)]
pub(super) struct Journey {
    flow: usize,
    /// The source's last breakpoint, and those that the journey has not come to.
    source: Mark,
    ahead: Fifo,
    /// Where the journey stands, and the last breakpoints of both processes before that.
    time: f64,
    arrivals: Mark,
    deliveries: Mark,
    /// What is not all delivered.
    batches: Fifo,
    /// What rounding may have done to the deliveries since nothing was last on its way.
    noise: f64,
    backlogged: bool,
    saturated: bool,
    stats: FlowStats,
}

impl Journey {
    pub(super) fn new(flow: usize) -> Self {
        Self {
            flow,
            source: Mark::START,
            ahead: Fifo::EMPTY,
            time: 0.0,
            arrivals: Mark::START,
            deliveries: Mark::START,
            batches: Fifo::EMPTY,
            noise: 0.0,
            backlogged: false,
            saturated: false,
            stats: FlowStats::default(),
        }
    }

    /// Takes the source's next breakpoint, and tells its total there.
    #[inline]
    pub(super) fn send(&mut self, point: Breakpoint, queues: &mut Queues) -> Wide {
        let is_news = point.jump > 0.0 || point.rate != self.source.point.rate;
        if !is_news || self.source.point.jump == f64::INFINITY {
            return self.source.at(point.time);
        }
        let before = self.source.at(point.time);
        self.source = Mark { point, total: if point.jump.is_finite() { before.plus(point.jump) } else { before } };
        queues.marks.push(&mut self.ahead, self.source);
        self.source.total
    }

    /// Takes the next breakpoint of the deliveries, which have reached `total` with it.
    #[inline]
    pub(super) fn deliver(
        &mut self,
        point: Breakpoint,
        total: Wide,
        queues: &mut Queues,
        observer: &mut impl Observer,
    ) {
        let time = point.time.max(self.time);
        self.noise += INSTANT * (time * (self.deliveries.point.rate + point.rate) + point.jump);
        self.move_to(time, total.plus(-point.jump), queues, observer);
        self.deliveries = Mark { point: Breakpoint { time, ..point }, total };
        if point.jump > 0.0 {
            self.piece(time, total.plus(-point.jump), total, queues, observer);
        }
    }

    /// Moves on to `time`, by when so much has been `delivered`. The arrivals of that instant join.
    #[inline]
    fn move_to(&mut self, time: f64, delivered: Wide, queues: &mut Queues, observer: &mut impl Observer) {
        let mut before = self.deliveries.at(self.time);
        while let Some(mark) = queues.marks.front(self.ahead).filter(|mark| mark.point.time <= time * (1.0 + INSTANT)) {
            queues.marks.pop(&mut self.ahead);
            if mark.point.time > self.time && time > self.time {
                let (end, after) = if mark.point.time < time {
                    (mark.point.time, self.deliveries.at(mark.point.time))
                } else {
                    (time, delivered)
                };
                self.piece(end, std::mem::replace(&mut before, after), after, queues, observer);
            }
            self.join(mark, queues);
        }
        if time > self.time {
            self.piece(time, before, delivered, queues, observer);
        }
    }

    #[inline]
    fn join(&mut self, mark: Mark, queues: &mut Queues) {
        let Breakpoint { time, jump, rate } = mark.point;
        let start = self.arrivals.at(time);
        if let Some(open) = queues.batches.back_mut(self.batches).filter(|batch| batch.size.is_infinite()) {
            // A rate that lasts no time brings no bit that could wait.
            open.size = if time - open.time > INSTANT * time { start.minus(open.start) } else { 0.0 };
        }
        self.saturated = jump.is_infinite();
        if jump > 0.0 && !self.saturated {
            queues.batches.push(&mut self.batches, Batch { time, start, size: jump, seconds_per_bit: 0.0 });
        }
        if rate > 0.0 && !self.saturated {
            queues.batches.push(
                &mut self.batches,
                Batch { time, start: mark.total, size: f64::INFINITY, seconds_per_bit: 1.0 / rate },
            );
        }
        self.arrivals = mark;
    }

    /// The bits on their way at `time`, unless they are only rounding.
    #[inline]
    fn backlog(&self, time: f64, delivered: Wide) -> f64 {
        let backlog = self.arrivals.at(time).minus(delivered);
        let rounding = INSTANT * time * (self.arrivals.point.rate + self.deliveries.point.rate);
        if self.saturated {
            f64::INFINITY
        } else if backlog > rounding {
            backlog
        } else {
            0.0
        }
    }

    /// From now to `end`, the deliveries go straight from `before` to `after`.
    #[inline]
    fn piece(&mut self, end: f64, before: Wide, after: Wide, queues: &mut Queues, observer: &mut impl Observer) {
        let (start, span) = (self.time, end - self.time);
        let (first, last) = (self.backlog(start, before), self.backlog(end, after));
        // Backlog is measured after all jumps of an instant.
        if span > INSTANT * end {
            let (backlog, time) = if last > first { (last, end) } else { (first, start) };
            if backlog > self.stats.max_backlog {
                (self.stats.max_backlog, self.stats.max_backlog_time) = (backlog, time);
            }
        }
        self.stats.backlog_area += 0.5 * (first + last) * span;
        let backlogged = first > 0.0 || last > 0.0;
        self.stats.backlogged_periods += u64::from(backlogged && !self.backlogged);
        let corners = &[Corner::new(start, before), Corner::new(end, after)];
        let arrived = if self.saturated { f64::INFINITY } else { self.arrivals.at(start).value() };
        let stretch = Stretch {
            bends: Bends::UNKNOWN,
            first: Sample { time: start, arrived, departed: before.value(), backlog: first },
            rate: self.arrivals.point.rate,
            weight: 1.0,
            corners,
            service_rates: (0.0, f64::INFINITY),
            backlogged,
            empties: backlogged && last == 0.0,
        };
        observer.stretch(self.flow, &stretch);
        self.retire(corners, queues, observer);
        (self.time, self.backlogged) = (end, last > 0.0);
        if self.batches.is_empty() {
            self.noise = 0.0;
        }
    }

    /// Finds the ages of the bits that are delivered between two corners, and drops the batches that are done.
    #[inline]
    fn retire(&mut self, corners: &[Corner; 2], queues: &mut Queues, observer: &mut impl Observer) {
        let [from, to] = corners;
        while let Some(batch) = queues.batches.front(self.batches) {
            let (before, after) = (from.virtual_time.minus(batch.start), to.virtual_time.minus(batch.start));
            let (first, last) = (before.max(0.0), after.min(batch.size));
            // A rest that only rounding leaves must not wait for the next delivery.
            let slack =
                (self.noise + tolerance::RATE * batch.size.min(after.abs())).min(tolerance::RESIDUE * batch.size);
            let is_done = batch.size - after <= slack || batch.size == 0.0;
            if last > first && batch.size - first > slack {
                let left = |bit: f64| from.time_between(to, || bit - before, after - bit, after - before);
                for bit in [first, last] {
                    self.note_age(left(bit) - batch.time - bit * batch.seconds_per_bit, left(bit));
                }
                if observer.wants_departures() {
                    let length = if batch.size.is_finite() { batch.size } else { last };
                    let (arrival, finished) =
                        ((batch.time, batch.time + length * batch.seconds_per_bit), is_done.then(|| left(last)));
                    observer.departure(
                        self.flow,
                        &Departure {
                            arrival,
                            start: batch.start,
                            length,
                            weight: 1.0,
                            corners,
                            bends: Bends::UNKNOWN,
                            finished,
                        },
                    );
                }
            } else if is_done && batch.seconds_per_bit == 0.0 && observer.wants_departures() {
                let (arrival, finished) = ((batch.time, batch.time), Some(from.time));
                observer.departure(
                    self.flow,
                    &Departure {
                        arrival,
                        start: batch.start,
                        length: 0.0,
                        weight: 1.0,
                        corners,
                        bends: Bends::UNKNOWN,
                        finished,
                    },
                );
            }
            if !is_done {
                break;
            }
            queues.batches.pop(&mut self.batches);
        }
    }

    #[inline]
    fn note_age(&mut self, age: f64, time: f64) {
        if age > self.stats.max_delay && age > INSTANT * time {
            (self.stats.max_delay, self.stats.max_delay_time) = (age, time);
        }
    }

    /// The measurements from time 0 to `time`, before which all breakpoints have been taken.
    pub(super) fn stats(&mut self, time: f64, queues: &mut Queues, observer: &mut impl Observer) -> FlowStats {
        let delivered = self.deliveries.at(time.max(self.time));
        self.move_to(time, delivered, queues, observer);
        let backlog = self.backlog(time, delivered);
        if let Some(oldest) = queues.batches.front(self.batches).filter(|_| backlog > 0.0) {
            self.note_age(time - oldest.time - delivered.minus(oldest.start).max(0.0) * oldest.seconds_per_bit, time);
        }
        let arrived = self.arrivals.at(time).value();
        let departed = if backlog == 0.0 { arrived } else { delivered.value() };
        let mut stats = FlowStats { arrived, departed, backlog, ..self.stats };
        if self.saturated {
            stats.saturate();
        }
        stats
    }
}
