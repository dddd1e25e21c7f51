//! The one place where a flow's arrivals and departures become its backlog, its delay and its
//! statistics.
//!
//! A link decides when bits leave, and tells the flow's meter. The meter adds them up, keeps the
//! records, and hands the path on to the observer. Every kind of link feeds it, and so does the
//! view from end to end.

use super::corner::Corner;
use super::observer::Observer;
use super::stats::FlowStats;
use super::stretch::{Departure, Sample, Stretch};
use crate::util::wide::Wide;

/// The greatest value so far, and when it was first reached.
#[derive(Clone, Copy, Default)]
struct Maximum {
    value: f64,
    time: f64,
}

impl Maximum {
    #[inline]
    fn note(&mut self, value: f64, time: f64) {
        if value > self.value {
            *self = Self { value, time };
        }
    }
}

/// The departures of a flow whose link counts them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counted {
    total: Wide,
    is_saturated: bool,
}

/// Measures one flow. Most links let it count the departures. One that knows the backlog more
/// exactly than such a count would, as GPS does from its virtual time, has a `Meter<()>` and tells
/// it the backlog.
#[derive(Clone, Default)]
pub(crate) struct Meter<Departures = Counted> {
    /// How far it has measured. The amounts are those of this time.
    time: f64,
    /// The bits that have joined the queue.
    arrived: Wide,
    departures: Departures,
    /// ∫ B(t) dt.
    area: f64,
    max_backlog: Maximum,
    max_delay: Maximum,
    periods: u64,
}

/// Some `bits` of a packet or a jump that have just left, after those that were `sent` before.
#[derive(Clone, Copy)]
pub(crate) struct PacketPart {
    pub(crate) arrival: f64,
    pub(crate) size: f64,
    pub(crate) sent: f64,
    pub(crate) bits: f64,
    pub(crate) is_last: bool,
}

impl<Departures> Meter<Departures> {
    #[inline]
    pub(crate) fn time(&self) -> f64 {
        self.time
    }

    #[inline]
    pub(crate) fn max_backlog(&self) -> f64 {
        self.max_backlog.value
    }

    #[inline]
    pub(crate) fn max_delay(&self) -> f64 {
        self.max_delay.value
    }

    #[inline]
    pub(crate) fn begin_period(&mut self) {
        self.periods += 1;
    }

    /// The backlog was so many `bits` at `time`, after all jumps of that instant.
    #[inline]
    pub(crate) fn note_backlog(&mut self, bits: f64, time: f64) {
        self.max_backlog.note(bits, time);
    }

    /// A bit had this `age` at `time`, when it left or was still queued.
    #[inline]
    pub(crate) fn note_age(&mut self, age: f64, time: f64) {
        self.max_delay.note(age, time);
    }

    /// Moves on to `time`, by when the backlog has had this further `area`.
    #[inline]
    pub(crate) fn move_to(&mut self, time: f64, area: f64) {
        self.area += area;
        self.time = time;
    }

    /// Moves on along a `stretch` of two corners, at the second of which the backlog is `last`.
    #[inline]
    pub(crate) fn follow_straight(&mut self, stretch: &Stretch, last: f64, is_instant: bool) {
        let first = stretch.first.backlog;
        let end = stretch.corners[1].time;
        if !is_instant {
            self.note_backlog(first, self.time);
            self.note_backlog(last, end);
        }
        self.move_to(end, 0.5 * (first + last) * (end - self.time));
    }

    /// The statistics from time 0, for a path that stands at `now`.
    pub(crate) fn stats_at(&self, now: Sample) -> FlowStats {
        let unless_saturated = |value: f64| {
            if now.backlog.is_infinite() {
                f64::INFINITY
            } else {
                value
            }
        };
        FlowStats {
            arrived: now.arrived,
            departed: now.departed,
            dropped: 0.0,
            first_drop_time: 0.0,
            backlog: now.backlog,
            backlog_area: unless_saturated(self.area.max(0.0)),
            max_backlog: unless_saturated(self.max_backlog.value),
            max_backlog_time: self.max_backlog.time,
            max_delay: unless_saturated(self.max_delay.value),
            max_delay_time: self.max_delay.time,
            backlogged_periods: self.periods,
        }
    }

    /// Tells the observer of a time without backlog, from `first` to `end`.
    #[inline]
    fn report_passing(
        flow: usize,
        first: Sample,
        rate: f64,
        end: f64,
        observer: &mut impl Observer,
    ) {
        let corners = &Corner::rising(first.time, end, rate * (end - first.time));
        let stretch = Stretch::straight(first, rate, corners, false);
        observer.stretch(
            flow,
            &Stretch {
                service_rates: (rate, rate),
                backlogged: false,
                ..stretch
            },
        );
    }
}

/// For a link that knows the backlog.
impl Meter<()> {
    /// So many `bits` join the queue. A saturated flow has no end of them, and counts those that
    /// are served.
    #[inline]
    pub(crate) fn admit(&mut self, bits: f64) {
        self.arrived += bits;
    }

    /// The path now, with this `backlog`, which is infinite for a saturated flow.
    #[inline]
    pub(crate) fn sample(&self, backlog: f64) -> Sample {
        let total = self.arrived.value();
        if backlog == f64::INFINITY {
            return Sample::saturated(self.time, total);
        }
        Sample {
            time: self.time,
            arrived: total,
            departed: (total - backlog).max(0.0),
            backlog,
        }
    }

    /// Up to `end`, bits come at this `rate` and leave at once.
    #[inline]
    pub(crate) fn pass(&mut self, flow: usize, rate: f64, end: f64, observer: &mut impl Observer) {
        if end > self.time {
            let arrived = self.arrived.value();
            let first = Sample {
                time: self.time,
                arrived,
                departed: arrived,
                backlog: 0.0,
            };
            Self::report_passing(flow, first, rate, end, observer);
            self.arrived += rate * (end - self.time);
        }
        self.time = end;
    }

    /// Moves on to `time`, and measures nothing.
    #[inline]
    pub(crate) fn skip_to(&mut self, time: f64) {
        self.time = time;
    }
}

/// For a link that tells what has left.
impl Meter<Counted> {
    #[inline]
    pub(crate) fn is_saturated(&self) -> bool {
        self.departures.is_saturated
    }

    /// A `jump` joins the queue. An infinite one saturates the flow.
    #[inline]
    pub(crate) fn admit(&mut self, jump: f64) {
        if jump.is_finite() {
            self.arrived += jump;
        } else {
            self.departures.is_saturated = true;
        }
    }

    /// The path now.
    #[inline]
    pub(crate) fn sample(&self) -> Sample {
        let departed = self.departures.total;
        if self.is_saturated() {
            return Sample::saturated(self.time, departed.value());
        }
        let backlog = self.arrived.minus(departed).max(0.0);
        Sample {
            time: self.time,
            arrived: self.arrived.value(),
            departed: departed.value(),
            backlog,
        }
    }

    pub(crate) fn stats(&self) -> FlowStats {
        self.stats_at(self.sample())
    }

    /// Up to `end`, which is later, bits come at this `rate` and leave at once.
    #[inline]
    pub(crate) fn pass(&mut self, flow: usize, rate: f64, end: f64, observer: &mut impl Observer) {
        Self::report_passing(flow, self.sample(), rate, end, observer);
        if rate > 0.0 {
            let bits = rate * (end - self.time);
            self.arrived += bits;
            self.departures.total += bits;
        }
        self.time = end;
    }

    /// Tells the observer of a `part` that has left from now to `end`. The meter is to move on
    /// after this.
    #[inline]
    pub(crate) fn report_part(
        &self,
        flow: usize,
        part: &PacketPart,
        end: f64,
        observer: &mut impl Observer,
    ) {
        if observer.wants_departures() && !self.is_saturated() {
            let corners = &[
                Corner::new(self.time, part.sent.into()),
                Corner::new(end, (part.sent + part.bits).into()),
            ];
            let arrival = (part.arrival, part.arrival);
            observer.departure(
                flow,
                &Departure::straight(
                    arrival,
                    Wide::ZERO,
                    part.size,
                    corners,
                    part.is_last.then_some(end),
                ),
            );
        }
    }

    /// Moves on along a straight `stretch` in which nothing arrives and so many `bits` leave. A
    /// backlog that leaves `at_once`, by a jump of the capacity, was never there.
    #[inline]
    pub(crate) fn drain(&mut self, stretch: &Stretch, bits: f64, at_once: bool) {
        let backlog = stretch.first.backlog;
        let end = stretch.corners[1].time;
        if !at_once {
            self.note_backlog(backlog, self.time);
        }
        self.move_to(end, (backlog - 0.5 * bits) * (end - self.time));
        self.depart(bits, stretch.empties);
    }

    /// Moves on along any backlogged `stretch`, to `end`. Its departures have taken `relief` off
    /// the area that the backlog would have without them.
    #[inline]
    pub(crate) fn follow(&mut self, stretch: &Stretch, relief: f64, end: f64) {
        let span = end - self.time;
        let unserved_area = (stretch.first.backlog + 0.5 * stretch.rate * span) * span;
        self.move_to(
            end,
            if span > 0.0 {
                unserved_area - relief
            } else {
                0.0
            },
        );
        self.arrived += stretch.rate * span;
        self.depart(stretch.served(0, stretch.last()), stretch.empties);
    }

    /// A packet joins at `time`, and may begin a backlogged period. So many bits are `sent` of a packet
    /// that is not tallied yet. This and the next three measure whole packets, in place of stretches.
    #[inline]
    pub(crate) fn tally_arrival(
        &mut self,
        time: f64,
        size: f64,
        sent: impl FnOnce() -> f64,
        begins: bool,
    ) {
        self.periods += u64::from(begins);
        // The departures add the same sizes in the same order, so what rounding costs them cancels.
        self.arrived = self.arrived.plus_lesser(size);
        let whole_packets = self.arrived.minus(self.departures.total);
        if whole_packets > self.max_backlog.value {
            self.note_backlog(whole_packets - sent(), time);
        }
    }

    /// The same for an endless jump.
    pub(crate) fn tally_saturation(&mut self, begins: bool) {
        self.periods += u64::from(begins);
        self.admit(f64::INFINITY);
    }

    /// A packet of this `size` has left, and may have been the last.
    #[inline]
    pub(crate) fn tally_departure(
        &mut self,
        size: f64,
        [arrival, start, end]: [f64; 3],
        empties: bool,
    ) {
        self.area += size * (0.5 * ((start - arrival) + (end - arrival)));
        self.note_age(end - arrival, end);
        let total = self.departures.total.plus_lesser(size);
        self.departures.total = std::hint::select_unpredictable(empties, self.arrived, total);
    }

    /// By `time`, the packets that have not left have `sent` so many bits, and had this `area`.
    pub(crate) fn tally_part(&mut self, time: f64, sent: f64, area: f64) {
        self.move_to(time, area);
        self.departures.total += sent;
    }

    /// A flow that `empties` has sent all, whatever rounding has made of the `bits`.
    #[inline]
    fn depart(&mut self, bits: f64, empties: bool) {
        self.departures.total = if empties {
            self.arrived
        } else {
            self.departures.total.plus(bits)
        };
    }
}

/// What a flow's queue is once the flow has caught up with its server.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Afterwards {
    AsBefore,
    Empty,
}

impl Afterwards {
    pub(crate) fn empty_if(empties: bool) -> Self {
        if empties { Self::Empty } else { Self::AsBefore }
    }
}
