//! The queue of one flow or class, and its statistics.
//!
//! A member is touched only at its own breakpoints, when it empties, and when the history is
//! cleared. It then catches up on all that V did meanwhile.

mod delay;

use super::history::{History, Past};
use super::observer::{Observer, Sample, Stretch, report_passing};
use super::stats::FlowStats;
use crate::cache::prefetch;
use crate::fifo::{Fifo, Pool};
use crate::kinetic::Line;
use crate::{Wide, tolerance};
use delay::Segment;

/// The state of a scheduler that its members read, and the storage that they share.
#[derive(Clone)]
pub(super) struct Shared {
    /// Now, rounded. The scheduler itself keeps time more finely.
    pub(super) time: f64,
    /// V, the service given per unit of backlogged weight.
    pub(super) virtual_time: Wide,
    /// ∫ t dV. Unlike ∫ V dt, its differences lose no digits as V grows.
    pub(super) moment: Wide,
    /// A running bound on how far the rounding of the inputs has moved V.
    pub(super) noise: f64,
    /// The slope that V last had.
    pub(super) slope: f64,
    pub(super) segments: Pool<Segment>,
    /// Whether flows measure their backlog and delay, and report their departures.
    pub(super) measures: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Empty,
    Backlogged,
    Saturated,
}

/// Why a member catches up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    Breakpoint,
    Emptied,
    Flush,
}

/// The flow number of a member that is a class. It needs no statistics.
pub(super) const CLASS: u32 = u32::MAX;

#[repr(align(64))]
#[derive(Clone)]
pub(super) struct Member {
    pub(super) weight: f64,
    /// The arrival rate a, and a/φ.
    pub(super) rate: f64,
    pub(super) slope: f64,
    /// When it last caught up. The next four fields are of that time.
    since: f64,
    /// L = V + B/φ.
    tag: Wide,
    /// B/φ.
    gap: f64,
    moment: Wide,
    /// The index of the history's corner.
    cursor: u32,
    pub(super) flow: u32,
    pub(super) state: State,
    /// Whether the last segment is still growing.
    open: bool,
    /// The shared's noise when the backlogged period began, less the member's own since.
    noise_origin: f64,
    /// Bits per unit weight that arrived in this backlogged period.
    period_size: f64,
    queue: Fifo,
    /// The value of V at which the service of the first segment starts.
    head_start: Wide,
    /// Arrivals; for a saturated flow, departures.
    total: Wide,
    area: f64,
    /// (value, time)
    max_backlog: (f64, f64),
    max_delay: (f64, f64),
    periods: u64,
}

impl Member {
    pub(super) fn new(weight: f64, flow: u32) -> Self {
        Self {
            weight,
            rate: 0.0,
            slope: 0.0,
            since: 0.0,
            tag: Wide::ZERO,
            gap: 0.0,
            moment: Wide::ZERO,
            cursor: 0,
            flow,
            state: State::Empty,
            open: false,
            noise_origin: 0.0,
            period_size: 0.0,
            queue: Fifo::EMPTY,
            head_start: Wide::ZERO,
            total: Wide::ZERO,
            area: 0.0,
            max_backlog: (0.0, 0.0),
            max_delay: (0.0, 0.0),
            periods: 0,
        }
    }

    /// Starts to load what catching up will read.
    #[inline]
    pub(super) fn prefetch(&self, shared: &Shared, history: &History) {
        prefetch(history.corners(), self.cursor as usize);
        shared.segments.prefetch(self.queue);
    }

    #[inline]
    pub(super) fn line(&self, owner: u32) -> Line {
        Line { time: self.since, value: self.tag, slope: self.slope, owner }
    }

    #[inline]
    pub(super) fn tag(&self) -> Wide {
        self.tag
    }

    /// The bits that arrived in its latest backlogged period.
    #[inline]
    pub(super) fn period_bits(&self) -> f64 {
        self.weight * self.period_size
    }

    /// The backlog per unit weight that rounding alone could leave at `time`, if the scheduler's
    /// noise is then `noise`.
    #[inline]
    pub(super) fn residue(&self, noise: f64, time: f64) -> f64 {
        let cap = tolerance::RESIDUE * (self.period_size + self.slope * (time - self.since));
        let estimate = noise - self.noise_origin;
        if estimate < cap { estimate } else { cap }
    }

    /// Starts a backlogged period at this `corner` of the history. The member has caught up.
    #[inline]
    pub(super) fn begin_period(&mut self, shared: &Shared, corner: usize) {
        self.state = State::Backlogged;
        (self.tag, self.head_start, self.gap, self.period_size) = (shared.virtual_time, shared.virtual_time, 0.0, 0.0);
        self.moment = shared.moment;
        self.cursor = corner as u32;
        self.noise_origin = shared.noise - tolerance::ROUNDING * shared.time * self.slope;
        self.open = false;
        self.periods += 1;
    }

    /// Queues a finite jump. The member has caught up, and is backlogged.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, bits: f64, shared: &mut Shared) {
        let size = bits / self.weight;
        self.tag += size;
        self.gap += size;
        self.period_size += size;
        self.total += bits;
        self.open = false;
        if self.flow != CLASS && shared.measures {
            shared.segments.push(&mut self.queue, Segment { from: self.since, to: self.since, size });
        }
    }

    /// Makes a backlogged member that has caught up backlogged for ever.
    pub(super) fn saturate(&mut self, shared: &Shared) {
        self.total += -self.weight * self.gap;
        (self.state, self.tag, self.gap) = (State::Saturated, shared.virtual_time, 0.0);
        (self.rate, self.slope) = (0.0, 0.0);
    }

    #[inline]
    pub(super) fn set_rate(&mut self, rate: f64) {
        if rate != self.rate {
            let slope = rate / self.weight;
            self.noise_origin -= tolerance::ROUNDING * self.since * (slope - self.slope).abs();
            (self.rate, self.slope, self.open) = (rate, slope, false);
        }
    }

    /// Points the member at a history that has just been restarted.
    pub(super) fn rewind(&mut self) {
        self.cursor = 0;
    }

    #[inline(always)]
    pub(super) fn catch_up(
        &mut self,
        occasion: Occasion,
        shared: &mut Shared,
        past: &mut impl Past,
        observer: &mut impl Observer,
    ) {
        if self.state == State::Empty {
            self.pass(shared.time, observer);
        } else {
            self.catch_up_queued(occasion, shared, past, observer);
        }
    }

    #[inline]
    fn pass(&mut self, time: f64, observer: &mut impl Observer) {
        if self.flow != CLASS && time > self.since {
            let arrived = self.total.value();
            let first = Sample { time: self.since, arrived, departed: arrived, backlog: 0.0 };
            report_passing(observer, self.flow as usize, first, self.rate, time);
            self.total += self.rate * (time - self.since);
        }
        self.since = time;
    }

    #[inline(always)]
    fn catch_up_queued(
        &mut self,
        occasion: Occasion,
        shared: &mut Shared,
        past: &mut impl Past,
        observer: &mut impl Observer,
    ) {
        let (first, last) = (self.cursor as usize, past.last());
        let empties = occasion == Occasion::Emptied;
        if first == last && !empties {
            return;
        }
        let span = shared.time - self.since;
        let brought = self.slope * span;
        let served = self.gap - self.tag.minus(shared.virtual_time);
        if self.flow != CLASS && past.is_wanted(self.flow as usize, observer) {
            self.report_stretch(past.written_out(), empties, observer);
        }
        if self.state == State::Saturated {
            self.total += self.weight * served;
            self.tag = shared.virtual_time;
        } else {
            if self.flow != CLASS && shared.measures {
                let waiting = shared.time * served - shared.moment.minus(self.moment);
                self.area += self.weight * ((self.gap + 0.5 * brought) * span - waiting);
                if self.weight * (self.gap + brought) > self.max_backlog.0 && first < last {
                    self.find_max_backlog(past);
                }
                if brought > 0.0 {
                    self.queue_fluid(brought, occasion, shared);
                }
                self.retire_segments(empties, shared, past, observer);
            }
            if brought > 0.0 {
                self.total += self.rate * span;
                self.tag += brought;
                self.period_size += brought;
            }
            self.gap = self.tag.minus(shared.virtual_time);
        }
        (self.since, self.moment, self.cursor) = (shared.time, shared.moment, last as u32);
        if empties {
            (self.state, self.gap) = (State::Empty, 0.0);
        }
    }

    #[inline]
    fn report_stretch(&self, history: &mut History, empties: bool, observer: &mut impl Observer) {
        if observer.searches_paths() {
            history.survey(self.cursor as usize, history.last());
        }
        let (time, total, backlog) = (self.since, self.total.value(), self.weight * self.gap.max(0.0));
        let first = if self.state == State::Saturated {
            Sample { time, arrived: f64::INFINITY, departed: total, backlog: f64::INFINITY }
        } else {
            Sample { time, arrived: total, departed: (total - backlog).max(0.0), backlog }
        };
        let (least, greatest) = history.slopes();
        let stretch = Stretch {
            first,
            rate: self.rate,
            weight: self.weight,
            corners: &history.corners()[self.cursor as usize..],
            bends: history.bends_from(self.cursor as usize),
            service_rates: (self.weight * least, self.weight * greatest),
            backlogged: true,
            empties,
        };
        observer.stretch(self.flow as usize, &stretch);
    }

    fn find_max_backlog(&mut self, past: &mut impl Past) {
        // Backlog is measured after a jump of the capacity at the same instant, not before it.
        let first = self.cursor as usize + usize::from(past.corner(self.cursor as usize + 1).by_jump);
        let peak = past.peak(first, past.last(), self.slope);
        let backlog = self.weight * (self.tag.minus(peak.virtual_time) + self.slope * (peak.time - self.since));
        if backlog > self.max_backlog.0 {
            self.max_backlog = (backlog, peak.time);
        }
    }

    /// The statistics from time 0 of a member that has caught up.
    pub(super) fn stats(&self) -> FlowStats {
        let (total, backlog) = (self.total.value(), self.weight * self.gap.max(0.0));
        let mut stats = FlowStats {
            arrived: total,
            departed: (total - backlog).max(0.0),
            backlog,
            backlog_area: self.area.max(0.0),
            max_backlog: self.max_backlog.0,
            max_backlog_time: self.max_backlog.1,
            max_delay: self.max_delay.0,
            max_delay_time: self.max_delay.1,
            backlogged_periods: self.periods,
        };
        if self.state == State::Saturated {
            stats.saturate();
        }
        stats
    }
}
