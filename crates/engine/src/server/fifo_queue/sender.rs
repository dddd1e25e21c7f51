//! One flow of a FIFO queue, and its statistics.

use crate::server::bends::Bends;
use crate::server::history::{Corner, History, Past};
use crate::server::observer::report_passing;
use crate::{Departure, FlowStats, Observer, Sample, Stretch, Wide};

/// The state of a queue that its flows read.
#[derive(Clone)]
pub(super) struct Head {
    /// Now, rounded.
    pub(super) time: f64,
    /// τ, the time at which the bit that leaves now arrived.
    pub(super) position: Wide,
    /// ∫ t dτ.
    pub(super) moment: Wide,
    pub(super) history: History,
}

/// Some `bits` of a jump that have just left, after those that were `sent` before.
pub(super) struct JumpPart {
    pub(super) arrival: f64,
    pub(super) size: f64,
    pub(super) sent: f64,
    pub(super) bits: f64,
    pub(super) is_last: bool,
}

#[derive(Clone, Default)]
pub(super) struct Sender {
    pub(super) flow: u32,
    /// Its arrival rate now, that of its last mark, and that at the head.
    pub(super) rate: f64,
    pub(super) marked_rate: f64,
    pub(super) head_rate: f64,
    /// How many of its marks in the queue have bits behind them.
    pub(super) marks: u32,
    /// Among the flowing members.
    pub(super) place: u32,
    pub(super) is_backlogged: bool,
    pub(super) is_saturated: bool,
    /// Whether this backlogged period is in the statistics. One that is over at once and had no jump is none.
    is_counted: bool,
    /// When it last caught up. The next four fields are of that time.
    since: f64,
    arrived: Wide,
    departed: Wide,
    moment: Wide,
    /// The index of the history's corner.
    cursor: u32,
    stats: FlowStats,
}

impl Sender {
    pub(super) fn new(flow: u32) -> Self {
        Self { flow, ..Self::default() }
    }

    /// Takes a breakpoint of its arrivals. It has caught up.
    pub(super) fn take(&mut self, jump: f64, rate: f64) {
        self.is_saturated = jump.is_infinite();
        (self.arrived, self.rate) =
            if self.is_saturated { (self.arrived, 0.0) } else { (self.arrived.plus(jump), rate) };
        if jump > 0.0 {
            self.count_period();
        }
    }

    pub(super) fn add_mark(&mut self, has_bits: bool) {
        self.marks += u32::from(has_bits);
        self.is_backlogged |= has_bits;
    }

    pub(super) fn begin_period(&mut self) {
        self.is_backlogged = true;
    }

    fn count_period(&mut self) {
        self.stats.backlogged_periods += u64::from(!std::mem::replace(&mut self.is_counted, true));
    }

    /// Starts to follow the head from where that is now.
    pub(super) fn follow(&mut self, head: &Head) {
        (self.moment, self.cursor) = (head.moment, head.history.corners().len().saturating_sub(1) as u32);
    }

    fn sample(&self) -> Sample {
        let (time, departed) = (self.since, self.departed.value());
        if self.is_saturated {
            return Sample { time, arrived: f64::INFINITY, departed, backlog: f64::INFINITY };
        }
        Sample { time, arrived: self.arrived.value(), departed, backlog: self.arrived.minus(self.departed).max(0.0) }
    }

    /// Accounts for all that the head has done since it last caught up, and tells how many of its bits have left.
    pub(super) fn catch_up(&mut self, empties: bool, head: &mut Head, observer: &mut impl Observer) -> f64 {
        let (time, first) = (head.time, self.cursor as usize);
        if !self.is_backlogged {
            if time > self.since {
                let brought = self.rate * (time - self.since);
                report_passing(observer, self.flow as usize, self.sample(), self.rate, time);
                (self.arrived, self.departed, self.since) =
                    (self.arrived.plus(brought), self.departed.plus(brought), time);
            }
            return 0.0;
        }
        if self.head_rate == 0.0 {
            if time > self.since || empties {
                self.go_straight(0.0, time, empties, observer);
            }
            return 0.0;
        }
        let last = head.history.corners().len() - 1;
        if first == last && !empties {
            return 0.0;
        }
        let start = head.history.corners()[first].virtual_time;
        self.find_peaks(first, last, start, &mut head.history);
        let (corners, (least, greatest)) = (&head.history.corners()[first..], head.history.slopes());
        let (length, weight) = (head.position.minus(start), self.head_rate);
        if length > 0.0 && observer.wants_departures() {
            let arrival = (start.value(), head.position.value());
            observer.departure(
                self.flow as usize,
                &Departure { arrival, start, length, weight, corners, bends: Bends::UNKNOWN, finished: None },
            );
        }
        let service_rates = (weight * least, weight * greatest);
        let stretch = Stretch {
            first: self.sample(),
            rate: self.rate,
            weight,
            corners,
            bends: Bends::UNKNOWN,
            service_rates,
            backlogged: true,
            empties,
        };
        self.record(&stretch, weight * (time * length - head.moment.minus(self.moment)), time, observer);
        self.follow(head);
        weight * length
    }

    /// The greatest age and backlog between two corners, at the first of which the head was at `start`.
    fn find_peaks(&mut self, first: usize, last: usize, start: Wide, history: &mut History) {
        let (end, backlog) = (history.corners()[last].time, self.sample().backlog);
        if end - start.value() > self.stats.max_delay {
            let peak = history.peak(first, last, 1.0);
            self.note_age(Wide::from(peak.time).minus(peak.virtual_time), peak.time);
        }
        if end > self.since && backlog + self.rate * (end - self.since) > self.stats.max_backlog {
            // Backlog is measured after a jump of the capacity at the same instant, not before it.
            let at_once = history.corners()[first + 1..].iter().take_while(|corner| corner.time <= self.since).count();
            let peak = history.peak(first + at_once, last, self.rate / self.head_rate);
            let change = self.rate * (peak.time - self.since) - self.head_rate * peak.virtual_time.minus(start);
            self.note_backlog(backlog + change, peak.time);
        }
    }

    /// Accounts for the service of a jump since it last caught up.
    pub(super) fn send(&mut self, part: &JumpPart, head: &Head, observer: &mut impl Observer) {
        let JumpPart { arrival, size, sent, bits, is_last } = *part;
        if observer.wants_departures() && !self.is_saturated {
            let corners = &[Corner::new(self.since, sent.into()), Corner::new(head.time, (sent + bits).into())];
            let (arrival, finished) = ((arrival, arrival), is_last.then_some(head.time));
            observer.departure(
                self.flow as usize,
                &Departure {
                    arrival,
                    start: Wide::ZERO,
                    length: size,
                    weight: 1.0,
                    corners,
                    bends: Bends::UNKNOWN,
                    finished,
                },
            );
        }
        self.marks -= u32::from(is_last);
        self.note_age(head.time - arrival, head.time);
        self.go_straight(bits, head.time, self.marks == 0 && self.head_rate == 0.0, observer);
        self.follow(head);
    }

    /// So many `bits` leave at one rate until `time`.
    fn go_straight(&mut self, bits: f64, time: f64, empties: bool, observer: &mut impl Observer) {
        let (first, span) = (self.sample(), time - self.since);
        if span > 0.0 {
            self.note_backlog(first.backlog, self.since);
            self.note_backlog(first.backlog + self.rate * span - bits, time);
        }
        let corners = &[Corner::new(self.since, Wide::ZERO), Corner::new(time, bits.into())];
        let service_rates = (0.0, f64::INFINITY);
        let stretch = Stretch {
            first,
            rate: self.rate,
            weight: 1.0,
            corners,
            bends: Bends::UNKNOWN,
            service_rates,
            backlogged: true,
            empties,
        };
        self.record(&stretch, 0.5 * bits * span, time, observer);
    }

    /// Moves on by a `stretch` that ends at `time`, whose departures have taken `relief` off the area of its backlog.
    fn record(&mut self, stretch: &Stretch, relief: f64, time: f64, observer: &mut impl Observer) {
        observer.stretch(self.flow as usize, stretch);
        let span = time - self.since;
        if span > 0.0 {
            self.count_period();
            self.stats.backlog_area += (stretch.first.backlog + 0.5 * self.rate * span) * span - relief;
        }
        (self.arrived, self.since) = (self.arrived.plus(self.rate * span), time);
        self.departed += stretch.served(0, stretch.last());
        if stretch.empties {
            (self.departed, self.is_backlogged, self.is_counted) = (self.arrived, false, false);
        }
    }

    pub(super) fn note_age(&mut self, age: f64, time: f64) {
        if age > self.stats.max_delay {
            (self.stats.max_delay, self.stats.max_delay_time) = (age, time);
        }
    }

    fn note_backlog(&mut self, bits: f64, time: f64) {
        if bits > self.stats.max_backlog {
            (self.stats.max_backlog, self.stats.max_backlog_time) = (bits, time);
        }
    }

    /// The bits that it has queued `now`. The head has not moved since it was last told the time.
    pub(super) fn backlog(&self, head: &Head, now: f64) -> f64 {
        if !self.is_backlogged {
            return self.sample().backlog;
        }
        let start = (self.head_rate > 0.0).then(|| head.history.corners()[self.cursor as usize].virtual_time);
        let served = start.map_or(0.0, |start| self.head_rate * head.position.minus(start));
        (self.sample().backlog + self.rate * (now - self.since) - served).max(0.0)
    }

    /// The statistics from time 0 of a flow that has caught up.
    pub(super) fn stats(&self) -> FlowStats {
        FlowStats { backlog_area: self.stats.backlog_area.max(0.0), ..self.stats }.at(self.sample())
    }
}
