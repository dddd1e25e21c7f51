//! One flow of a FIFO queue, and its statistics.

use crate::path::bends::Bends;
use crate::path::corner::Corner;
use crate::path::history::{History, Past};
use crate::path::meter::Afterwards;
use crate::path::meter::{Meter, PacketPart};
use crate::path::observer::Observer;
use crate::path::stretch::{Departure, Stretch};
use crate::util::wide::Wide;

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

#[derive(Clone, Default)]
pub(super) struct FifoFlow {
    pub(super) flow: u32,
    /// Its arrival rate now, that of its last mark, and that at the head.
    pub(super) rate: f64,
    pub(super) marked_rate: f64,
    pub(super) head_rate: f64,
    /// How many of its marks in the queue have bits behind them.
    pub(super) marks: u32,
    /// The number of its last mark of a rate, among all marks of the queue.
    pub(super) last_mark: u32,
    /// Among the flowing members.
    pub(super) place: u32,
    pub(super) is_backlogged: bool,
    /// Whether this backlogged period is in the statistics. One that is over at once and had no
    /// jump is none.
    is_counted: bool,
    /// Its time is when the flow last caught up. The next two fields are of that time.
    pub(super) meter: Meter,
    moment: Wide,
    /// The index of the history's corner.
    cursor: u32,
}

impl FifoFlow {
    pub(super) fn new(flow: u32) -> Self {
        Self {
            flow,
            ..Self::default()
        }
    }

    /// Takes a breakpoint of its arrivals. It has caught up.
    pub(super) fn take(&mut self, jump: f64, rate: f64) {
        self.meter.admit(jump);
        self.rate = if self.meter.is_saturated() { 0.0 } else { rate };
        if jump > 0.0 {
            self.count_period();
        }
    }

    pub(super) fn add_mark(&mut self, has_bits: bool) {
        self.marks += u32::from(has_bits);
        self.is_backlogged |= has_bits;
    }

    /// Takes back a mark with bits that was added in this instant.
    pub(super) fn withdraw_mark(&mut self) {
        self.marks -= 1;
        self.is_backlogged = self.marks > 0 || self.head_rate > 0.0;
    }

    pub(super) fn begin_period(&mut self) {
        self.is_backlogged = true;
    }

    fn count_period(&mut self) {
        if !self.is_counted {
            self.meter.begin_period();
        }
        self.is_counted = true;
    }

    /// Starts to follow the head from where that is now.
    pub(super) fn follow(&mut self, head: &Head) {
        self.moment = head.moment;
        self.cursor = head.history.corners().len().saturating_sub(1) as u32;
    }

    /// Accounts for all that the head has done since it last caught up, and tells how many of its
    /// bits have left.
    pub(super) fn catch_up(
        &mut self,
        afterwards: Afterwards,
        head: &mut Head,
        observer: &mut impl Observer,
    ) -> f64 {
        let empties = afterwards == Afterwards::Empty;
        let time = head.time;
        let first = self.cursor as usize;

        // 1. A flow with no bits at the head of the queue has not been served.
        if !self.is_backlogged {
            if time > self.meter.time() {
                self.meter
                    .pass(self.flow as usize, self.rate, time, observer);
            }
            return 0.0;
        }
        if self.head_rate == 0.0 {
            if time > self.meter.time() || empties {
                self.go_straight(0.0, time, empties, observer);
            }
            return 0.0;
        }
        let last = head.history.corners().len() - 1;
        if first == last && !empties {
            return 0.0;
        }

        // 2. Otherwise it has had its rate at the head for each second that the head has moved. Its
        //    peaks lie at the head's corners.
        let start = head.history.corners()[first].virtual_time;
        self.find_peaks(first, last, start, &mut head.history);
        let corners = &head.history.corners()[first..];
        let (least, greatest) = head.history.slopes();
        let length = head.position.minus(start);
        let weight = self.head_rate;

        // 3. The observer hears of those bits, and the meter of the whole stretch.
        if length > 0.0 && observer.wants_departures() {
            let arrival = (start.value(), head.position.value());
            observer.departure(
                self.flow as usize,
                &Departure {
                    arrival,
                    start,
                    length,
                    weight,
                    corners,
                    bends: Bends::UNKNOWN,
                    finished: None,
                },
            );
        }
        let service_rates = (weight * least, weight * greatest);
        let stretch = Stretch {
            first: self.meter.sample(),
            rate: self.rate,
            weight,
            corners,
            bends: Bends::UNKNOWN,
            service_rates,
            backlogged: true,
            empties,
        };
        self.record(
            &stretch,
            weight * (time * length - head.moment.minus(self.moment)),
            time,
            observer,
        );

        self.follow(head);
        weight * length
    }

    /// The greatest age and backlog between two corners, at the first of which the head was at
    /// `start`.
    fn find_peaks(&mut self, first: usize, last: usize, start: Wide, history: &mut History) {
        let end = history.corners()[last].time;
        let backlog = self.meter.sample().backlog;
        if end - start.value() > self.meter.max_delay() {
            let peak = history.peak(first, last, 1.0);
            self.meter
                .note_age(Wide::from(peak.time).minus(peak.virtual_time), peak.time);
        }
        if end > self.meter.time()
            && backlog + self.rate * (end - self.meter.time()) > self.meter.max_backlog()
        {
            // Backlog is measured after a jump of the capacity at the same instant, not before it.
            let at_once = history.corners()[first + 1..]
                .iter()
                .take_while(|corner| corner.time <= self.meter.time())
                .count();
            let peak = history.peak(first + at_once, last, self.rate / self.head_rate);
            let change = self.rate * (peak.time - self.meter.time())
                - self.head_rate * peak.virtual_time.minus(start);
            self.meter.note_backlog(backlog + change, peak.time);
        }
    }

    /// Accounts for the service of a jump since it last caught up.
    pub(super) fn send(&mut self, part: &PacketPart, head: &Head, observer: &mut impl Observer) {
        self.meter
            .report_part(self.flow as usize, part, head.time, observer);
        self.marks -= u32::from(part.is_last);
        self.meter.note_age(head.time - part.arrival, head.time);
        self.go_straight(
            part.bits,
            head.time,
            self.marks == 0 && self.head_rate == 0.0,
            observer,
        );
        self.follow(head);
    }

    /// So many `bits` leave at one rate until `time`.
    fn go_straight(&mut self, bits: f64, time: f64, empties: bool, observer: &mut impl Observer) {
        let first = self.meter.sample();
        let span = time - first.time;
        if span > 0.0 {
            self.meter.note_backlog(first.backlog, first.time);
            self.meter
                .note_backlog(first.backlog + self.rate * span - bits, time);
        }
        let corners = &Corner::rising(first.time, time, bits);
        self.record(
            &Stretch::straight(first, self.rate, corners, empties),
            0.5 * bits * span,
            time,
            observer,
        );
    }

    /// Moves on by a `stretch` that ends at `time`, whose departures have taken `relief` off the
    /// area of its backlog.
    fn record(&mut self, stretch: &Stretch, relief: f64, time: f64, observer: &mut impl Observer) {
        observer.stretch(self.flow as usize, stretch);
        if time > self.meter.time() {
            self.count_period();
        }
        self.meter.follow(stretch, relief, time);
        if stretch.empties {
            self.is_backlogged = false;
            self.is_counted = false;
        }
    }

    /// The bits that it has queued `now`. The head has not moved since it was last told the time.
    pub(super) fn backlog(&self, head: &Head, now: f64) -> f64 {
        if !self.is_backlogged {
            return self.meter.sample().backlog;
        }
        let start = (self.head_rate > 0.0)
            .then(|| head.history.corners()[self.cursor as usize].virtual_time);
        let served = start.map_or(0.0, |start| self.head_rate * head.position.minus(start));
        (self.meter.sample().backlog + self.rate * (now - self.meter.time()) - served).max(0.0)
    }
}
