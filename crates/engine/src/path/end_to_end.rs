//! A flow from end to end: what its source has sent, against what has been delivered.
//!
//! Both come as breakpoints, from any origin. This lines them up for the meter, in pieces in which
//! both are lines: their vertical distance is the backlog, and their horizontal one the delay.

use super::corner::Corner;
use super::losses::{LossMark, Losses};
use super::meter::Meter;
use super::observer::Observer;
use super::process::{Breakpoint, TotalAt};
use super::stats::FlowStats;
use super::stretch::{Departure, Sample, Stretch};
use crate::util::linked_queue::{LinkedQueue, QueuePool};
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A flow that loses catches up once so many breakpoints wait, even if nothing is delivered.
const PENDING: usize = 256;

/// Times that have crossed a few links are one instant if they are this close.
const INSTANT: f64 = 4.0 * tolerance::INSTANT;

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

/// The storage that all flows share.
#[derive(Clone)]
pub(crate) struct EndToEndPool {
    marks: QueuePool<TotalAt>,
    batches: QueuePool<Batch>,
}

impl EndToEndPool {
    pub(crate) fn new() -> Self {
        Self {
            marks: QueuePool::new(),
            batches: QueuePool::new(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct EndToEnd {
    flow: usize,
    /// The source's last breakpoint, and those that the meter has not come to.
    source: TotalAt,
    ahead: LinkedQueue,
    /// The last breakpoints of both processes before the meter's time.
    arrivals: TotalAt,
    deliveries: TotalAt,
    /// What is not all delivered.
    batches: LinkedQueue,
    /// What rounding may have done to the deliveries since nothing was last on its way.
    roundoff: f64,
    backlogged: bool,
    saturated: bool,
    meter: Meter<()>,
    /// Only if its path has a buffer. `arrivals` are then what is not dropped yet, and may fall.
    losses: Option<Box<Losses>>,
}

impl EndToEnd {
    /// For a `flow` with buffers in these `places` of its path.
    pub(crate) fn new(flow: usize, places: &[usize]) -> Self {
        Self {
            losses: (!places.is_empty()).then(|| Box::new(Losses::new(flow, places))),
            flow,
            source: TotalAt::START,
            ahead: LinkedQueue::EMPTY,
            arrivals: TotalAt::START,
            deliveries: TotalAt::START,
            batches: LinkedQueue::EMPTY,
            roundoff: 0.0,
            backlogged: false,
            saturated: false,
            meter: Meter::default(),
        }
    }

    /// Takes the source's next breakpoint, and tells its total there.
    #[inline]
    pub(crate) fn send(&mut self, point: Breakpoint, pool: &mut EndToEndPool) -> Wide {
        let is_news = point.jump > 0.0 || point.rate != self.source.point.rate;
        if !is_news || self.source.point.jump == f64::INFINITY {
            return self.source.at(point.time);
        }
        let before = self.source.at(point.time);
        self.source = TotalAt {
            point,
            total: if point.jump.is_finite() {
                before.plus(point.jump)
            } else {
                before
            },
        };
        match &mut self.losses {
            Some(losses) => losses.send(self.source, before),
            None => pool.marks.push(&mut self.ahead, self.source),
        }
        self.source.total
    }

    /// Takes the next `mark` of its path's buffer with this number.
    pub(crate) fn lose(&mut self, buffer: usize, mark: &LossMark, observer: &mut impl Observer) {
        if let Some(losses) = &mut self.losses {
            losses.lose(buffer, mark, observer);
        }
    }

    /// Keeps drops from piling up in memory. All that happens before `limit` has been told.
    pub(crate) fn catch_up(
        &mut self,
        limit: f64,
        pool: &mut EndToEndPool,
        observer: &mut impl Observer,
    ) {
        let time = limit * (1.0 - 2.0 * INSTANT);
        let is_behind = |losses: &Losses| losses.pending() > PENDING && time > self.meter.time();
        if self.losses.as_deref().is_some_and(is_behind) {
            self.move_to(time, self.deliveries.at(time), pool, observer);
        }
    }

    /// Takes the next breakpoint of the deliveries, which have reached `total` with it.
    #[inline]
    pub(crate) fn deliver(
        &mut self,
        point: Breakpoint,
        total: Wide,
        pool: &mut EndToEndPool,
        observer: &mut impl Observer,
    ) {
        let time = point.time.max(self.meter.time());
        self.roundoff += INSTANT * (time * (self.deliveries.point.rate + point.rate) + point.jump);
        if let Some(losses) = &mut self.losses {
            losses.note_scale(point.jump, point.rate);
        }
        self.move_to(time, total.plus(-point.jump), pool, observer);
        self.deliveries = TotalAt {
            point: Breakpoint { time, ..point },
            total,
        };
        if point.jump > 0.0 {
            self.piece(time, total.plus(-point.jump), total, pool, observer);
        }
    }

    /// Moves on to `time`, by when so much has been `delivered`. The arrivals of that instant join.
    #[inline]
    fn move_to(
        &mut self,
        time: f64,
        delivered: Wide,
        pool: &mut EndToEndPool,
        observer: &mut impl Observer,
    ) {
        let mut before = self.deliveries.at(self.meter.time());
        while let Some(mark) = self.next_mark(time * (1.0 + INSTANT), pool) {
            if mark.point.time > self.meter.time() && time > self.meter.time() {
                let (end, after) = if mark.point.time < time {
                    (mark.point.time, self.deliveries.at(mark.point.time))
                } else {
                    (time, delivered)
                };
                self.piece(
                    end,
                    std::mem::replace(&mut before, after),
                    after,
                    pool,
                    observer,
                );
            }
            self.join(mark, pool);
        }
        if time > self.meter.time() {
            self.piece(time, before, delivered, pool, observer);
        }
    }

    /// The next breakpoint of the arrivals, if it is by `time`.
    #[inline]
    fn next_mark(&mut self, time: f64, pool: &mut EndToEndPool) -> Option<TotalAt> {
        if let Some(losses) = &mut self.losses {
            return losses.next_net(time);
        }
        let mark = pool.marks.front(self.ahead);
        let mark = mark.filter(|mark| mark.point.time <= time)?;
        pool.marks.pop(&mut self.ahead);
        Some(mark)
    }

    #[inline]
    fn join(&mut self, mark: TotalAt, pool: &mut EndToEndPool) {
        let Breakpoint { time, jump, rate } = mark.point;
        self.saturated = jump.is_infinite();
        if self.losses.is_some() {
            self.arrivals = mark;
            return;
        }

        // 1. The batch of fluid that was still arriving now has its size.
        let start = self.arrivals.at(time);
        if let Some(open) = pool
            .batches
            .back_mut(self.batches)
            .filter(|batch| batch.size.is_infinite())
        {
            // A rate that lasts no time brings no bit that could wait.
            open.size = if time - open.time > INSTANT * time {
                start.minus(open.start)
            } else {
                0.0
            };
        }

        // 2. A jump is a batch, and a rate opens one.
        if jump > 0.0 && !self.saturated {
            pool.batches.push(
                &mut self.batches,
                Batch {
                    time,
                    start,
                    size: jump,
                    seconds_per_bit: 0.0,
                },
            );
        }
        if rate > 0.0 && !self.saturated {
            pool.batches.push(
                &mut self.batches,
                Batch {
                    time,
                    start: mark.total,
                    size: f64::INFINITY,
                    seconds_per_bit: 1.0 / rate,
                },
            );
        }
        self.arrivals = mark;
    }

    /// The bits on their way at `time`, unless they are only rounding.
    #[inline]
    fn backlog(&self, time: f64, delivered: Wide) -> f64 {
        let backlog = self.arrivals.at(time).minus(delivered);
        let rounding = match &self.losses {
            Some(losses) => losses.slack(time),
            None => INSTANT * time * (self.arrivals.point.rate + self.deliveries.point.rate),
        };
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
    fn piece(
        &mut self,
        end: f64,
        before: Wide,
        after: Wide,
        pool: &mut EndToEndPool,
        observer: &mut impl Observer,
    ) {
        let start = self.meter.time();
        let first = self.backlog(start, before);
        let last = self.backlog(end, after);
        let backlogged = first > 0.0 || last > 0.0;
        if backlogged && !self.backlogged {
            self.meter.begin_period();
        }
        let corners = &[Corner::new(start, before), Corner::new(end, after)];
        let sample = self.sample(start, before.value(), first);
        let straight = Stretch::straight(
            sample,
            self.arrivals.point.rate,
            corners,
            backlogged && last == 0.0,
        );
        let stretch = Stretch {
            backlogged,
            ..straight
        };
        observer.stretch(self.flow, &stretch);
        self.meter
            .follow_straight(&stretch, last, end - start <= INSTANT * end);
        match &mut self.losses {
            Some(losses) => losses.retire(corners, &mut self.meter, observer),
            None => self.retire(corners, pool, observer),
        }
        self.backlogged = last > 0.0;
        if self.batches.is_empty() {
            self.roundoff = 0.0;
        }
    }

    /// Finds the ages of the bits that are delivered between two corners, and drops the batches
    /// that are done.
    #[inline]
    fn retire(
        &mut self,
        corners: &[Corner; 2],
        pool: &mut EndToEndPool,
        observer: &mut impl Observer,
    ) {
        let [from, to] = corners;
        while let Some(batch) = pool.batches.front(self.batches) {
            // 1. The part of the oldest batch that is delivered between the corners.
            let before = from.virtual_time.minus(batch.start);
            let after = to.virtual_time.minus(batch.start);
            let first = before.max(0.0);
            let last = after.min(batch.size);
            // A rest that only rounding leaves must not wait for the next delivery.
            let slack = (self.roundoff + tolerance::RATE * batch.size.min(after.abs()))
                .min(tolerance::RESIDUE * batch.size);
            let is_done = batch.size - after <= slack || batch.size == 0.0;

            // 2. Arrivals and deliveries are both straight there, so its oldest bit is its first or
            //    its last.
            if last > first && batch.size - first > slack {
                let left =
                    |bit: f64| from.time_between(to, || bit - before, after - bit, after - before);
                for bit in [first, last] {
                    self.note_age(
                        left(bit) - batch.time - bit * batch.seconds_per_bit,
                        left(bit),
                    );
                }
                if observer.wants_departures() {
                    let length = if batch.size.is_finite() {
                        batch.size
                    } else {
                        last
                    };
                    let arrival = (batch.time, batch.time + length * batch.seconds_per_bit);
                    let finished = is_done.then(|| left(last));
                    observer.departure(
                        self.flow,
                        &Departure::straight(arrival, batch.start, length, corners, finished),
                    );
                }
            } else if is_done && batch.seconds_per_bit == 0.0 && observer.wants_departures() {
                let arrival = (batch.time, batch.time);
                observer.departure(
                    self.flow,
                    &Departure::straight(arrival, batch.start, 0.0, corners, Some(from.time)),
                );
            }

            if !is_done {
                break;
            }
            pool.batches.pop(&mut self.batches);
        }
    }

    #[inline]
    fn note_age(&mut self, age: f64, time: f64) {
        if age > INSTANT * time {
            self.meter.note_age(age, time);
        }
    }

    #[inline]
    fn sample(&self, time: f64, departed: f64, backlog: f64) -> Sample {
        let arrived = if self.saturated {
            f64::INFINITY
        } else {
            self.arrivals.at(time).value()
        };
        Sample {
            time,
            arrived,
            departed,
            backlog,
        }
    }

    /// The measurements from time 0 to `time`, before which all breakpoints have been taken.
    pub(crate) fn stats(
        &mut self,
        time: f64,
        pool: &mut EndToEndPool,
        observer: &mut impl Observer,
    ) -> FlowStats {
        let delivered = self.deliveries.at(time.max(self.meter.time()));
        self.move_to(time, delivered, pool, observer);
        let backlog = self.backlog(time, delivered);
        if let Some(oldest) = pool.batches.front(self.batches).filter(|_| backlog > 0.0) {
            self.note_age(
                time - oldest.time
                    - delivered.minus(oldest.start).max(0.0) * oldest.seconds_per_bit,
                time,
            );
        }
        let losses = self.losses.as_deref();
        let dropped = losses.map_or(0.0, |losses| losses.dropped(time));
        let first_drop_time = losses.and_then(|losses| losses.first_drop_time);
        if let Some(sent) = losses
            .and_then(|losses| losses.oldest(time))
            .filter(|_| backlog > 0.0)
        {
            self.note_age(time - sent, time);
        }
        let departed = if backlog == 0.0 {
            self.arrivals.at(time)
        } else {
            delivered
        };
        FlowStats {
            dropped,
            first_drop_time: first_drop_time.unwrap_or(0.0),
            ..self
                .meter
                .stats_at(self.sample(time, departed.value(), backlog))
        }
    }
}
