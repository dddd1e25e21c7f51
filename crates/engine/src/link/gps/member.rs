//! The queue of one flow or class, and its statistics.
//!
//! A member is touched only at its own breakpoints, when it empties, and when the history is
//! cleared. It then catches up on all that V did meanwhile.

use super::state::{ArrivalSegment, NodeState};
use crate::path::history::{History, Past};
use crate::path::meter::Afterwards;
use crate::path::meter::Meter;
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;
use crate::path::stretch::{Sample, Stretch};
use crate::util::cache::prefetch;
use crate::util::kinetic::Line;
use crate::util::linked_queue::LinkedQueue;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum QueueState {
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

/// It fills three cache lines exactly. With many flows, a fourth would slow every event.
#[repr(align(64))]
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) weight: f64,
    /// The arrival rate a, and a/φ.
    pub(crate) rate: f64,
    pub(super) slope: f64,
    /// Its time is when the member last caught up. The next four fields are of that time.
    pub(super) meter: Meter<()>,
    /// L = V + B/φ.
    tag: Wide,
    /// B/φ.
    gap: f64,
    moment: Wide,
    /// The index of the history's corner.
    pub(super) cursor: u32,
    /// A class is not measured.
    pub(super) is_class: bool,
    pub(super) state: QueueState,
    /// Whether the last segment is still growing.
    pub(super) open: bool,
    /// The shared's roundoff when the backlogged period began, less the member's own since.
    pub(super) roundoff_origin: f64,
    /// Bits per unit weight that arrived in this backlogged period.
    period_size: f64,
    pub(super) queue: LinkedQueue,
    /// The value of V at which the service of the first segment starts.
    pub(super) head_start: Wide,
}

impl Member {
    pub(crate) fn new(weight: f64, is_class: bool) -> Self {
        Self {
            weight,
            rate: 0.0,
            slope: 0.0,
            meter: Meter::default(),
            tag: Wide::ZERO,
            gap: 0.0,
            moment: Wide::ZERO,
            cursor: 0,
            is_class,
            state: QueueState::Empty,
            open: false,
            roundoff_origin: 0.0,
            period_size: 0.0,
            queue: LinkedQueue::EMPTY,
            head_start: Wide::ZERO,
        }
    }

    /// Starts to load what catching up will read.
    #[inline]
    pub(super) fn prefetch(&self, shared: &NodeState, history: &History) {
        prefetch(history.corners(), self.cursor as usize);
        shared.segments.prefetch(self.queue);
    }

    #[inline]
    pub(super) fn line(&self, owner: u32) -> Line {
        Line {
            time: self.meter.time(),
            value: self.tag,
            slope: self.slope,
            owner,
        }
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
    /// roundoff is then `roundoff`.
    #[inline]
    pub(super) fn residue(&self, roundoff: f64, time: f64) -> f64 {
        let cap = tolerance::RESIDUE * (self.period_size + self.slope * (time - self.meter.time()));
        let estimate = roundoff - self.roundoff_origin;
        if estimate < cap { estimate } else { cap }
    }

    /// The same, if it has no rate.
    #[inline]
    pub(super) fn horizontal_residue(&self, roundoff: f64) -> f64 {
        let cap = tolerance::RESIDUE * self.period_size;
        let estimate = roundoff - self.roundoff_origin;
        if estimate < cap { estimate } else { cap }
    }

    /// Starts a backlogged period at this `corner` of the history. The member has caught up.
    #[inline]
    pub(super) fn begin_period(&mut self, shared: &NodeState, corner: usize) {
        self.state = QueueState::Backlogged;
        self.tag = shared.virtual_time;
        self.head_start = shared.virtual_time;
        self.gap = 0.0;
        self.period_size = 0.0;
        self.moment = shared.moment;
        self.cursor = corner as u32;
        self.roundoff_origin = shared.roundoff - tolerance::ROUNDING * shared.time * self.slope;
        self.open = false;
        self.meter.begin_period();
    }

    /// Queues a finite jump. The member has caught up, and is backlogged.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, bits: f64, shared: &mut NodeState) {
        let size = bits / self.weight;
        self.tag += size;
        self.gap += size;
        self.period_size += size;
        self.meter.admit(bits);
        self.open = false;
        if !self.is_class && shared.measures {
            shared.segments.push(
                &mut self.queue,
                ArrivalSegment {
                    from: self.meter.time(),
                    to: self.meter.time(),
                    size,
                },
            );
        }
    }

    /// Makes a backlogged member that has caught up backlogged for ever.
    pub(super) fn saturate(&mut self, shared: &NodeState) {
        self.meter.admit(-self.weight * self.gap);
        self.state = QueueState::Saturated;
        self.tag = shared.virtual_time;
        self.gap = 0.0;
        self.rate = 0.0;
        self.slope = 0.0;
    }

    #[inline]
    pub(super) fn set_rate(&mut self, rate: f64) {
        if rate != self.rate {
            let slope = rate / self.weight;
            self.roundoff_origin -=
                tolerance::ROUNDING * self.meter.time() * (slope - self.slope).abs();
            self.rate = rate;
            self.slope = slope;
            self.open = false;
        }
    }

    /// Points the member at a history that has just been restarted.
    pub(super) fn rewind(&mut self) {
        self.cursor = 0;
    }

    /// Accounts for all that V has done since it last caught up. `flow` is its number for the
    /// observer.
    #[inline(always)]
    pub(super) fn catch_up(
        &mut self,
        flow: usize,
        occasion: Occasion,
        shared: &mut NodeState,
        past: &mut impl Past,
        observer: &mut impl Observer,
    ) {
        if self.state != QueueState::Empty {
            self.catch_up_queued(flow, occasion, shared, past, observer);
        } else if self.is_class {
            self.meter.skip_to(shared.time);
        } else {
            self.meter.pass(flow, self.rate, shared.time, observer);
        }
    }

    #[inline(always)]
    fn catch_up_queued(
        &mut self,
        flow: usize,
        occasion: Occasion,
        shared: &mut NodeState,
        past: &mut impl Past,
        observer: &mut impl Observer,
    ) {
        let first = self.cursor as usize;
        let last = past.last();
        let empties = occasion == Occasion::Emptied;
        if first == last && !empties {
            return;
        }

        // 1. Per unit of its weight, it has been served what V has risen, and its rate has brought
        //    more.
        let span = shared.time - self.meter.time();
        let brought = self.slope * span;
        let served = self.gap - self.tag.minus(shared.virtual_time);
        if !self.is_class && (past.is_written_out() || observer.wants_stretches(flow)) {
            self.report_stretch(flow, past.written_out(), empties, observer);
        }

        let mut area = 0.0;
        if self.state == QueueState::Saturated {
            self.meter.admit(self.weight * served);
            self.tag = shared.virtual_time;
        } else {
            if !self.is_class && shared.measures {
                // 2. Service at the time t takes the time from t until now off the backlog's area.
                //    ∫ t dV adds that up.
                let relief = shared.time * served - shared.moment.minus(self.moment);
                area = self.weight * ((self.gap + 0.5 * brought) * span - relief);

                // 3. Its greatest backlog and delay lie at corners of V, which are searched only if
                //    a record is in reach.
                if self.weight * (self.gap + brought) > self.meter.max_backlog() && first < last {
                    self.find_max_backlog(past);
                }
                if brought > 0.0 {
                    self.queue_fluid(brought, occasion, shared);
                }
                self.retire_segments(flow, empties, shared, past, observer);
            }

            // 4. Its line now starts here.
            if brought > 0.0 {
                self.meter.admit(self.rate * span);
                self.tag += brought;
                self.period_size += brought;
            }
            self.gap = self.tag.minus(shared.virtual_time);
        }

        self.meter.move_to(shared.time, area);
        self.moment = shared.moment;
        self.cursor = last as u32;
        if empties {
            self.state = QueueState::Empty;
            self.gap = 0.0;
        }
    }

    /// As [`Self::catch_up`], for a backlogged flow without a rate, if V has moved or it empties.
    #[inline(always)]
    pub(super) fn catch_up_horizontal(
        &mut self,
        flow: usize,
        afterwards: Afterwards,
        shared: &mut NodeState,
        history: &mut History,
        observer: &mut impl Observer,
    ) {
        let empties = afterwards == Afterwards::Empty;
        self.report_stretch(flow, history, empties, observer);
        let gap = self.tag.minus(shared.virtual_time);
        let mut area = 0.0;
        if shared.measures {
            let span = shared.time - self.meter.time();
            let relief = shared.time * (self.gap - gap) - shared.moment.minus(self.moment);
            area = self.weight * (self.gap * span - relief);
            let has_moved = (self.cursor as usize) < history.last();
            if self.weight * self.gap > self.meter.max_backlog() && has_moved {
                self.find_max_backlog(history);
            }
            self.retire_segments(flow, empties, shared, history, observer);
        }
        self.meter.move_to(shared.time, area);
        if empties {
            self.state = QueueState::Empty;
            self.gap = 0.0;
        } else {
            self.gap = gap;
            self.moment = shared.moment;
            self.cursor = history.last() as u32;
        }
    }

    /// Its path when it last caught up.
    #[inline]
    fn sample(&self) -> Sample {
        let is_saturated = self.state == QueueState::Saturated;
        self.meter.sample(if is_saturated {
            f64::INFINITY
        } else {
            self.weight * self.gap.max(0.0)
        })
    }

    #[inline]
    fn report_stretch(
        &self,
        flow: usize,
        history: &mut History,
        empties: bool,
        observer: &mut impl Observer,
    ) {
        if observer.searches_paths() {
            history.survey(self.cursor as usize, history.last());
        }
        let (least, greatest) = history.slopes();
        let stretch = Stretch {
            first: self.sample(),
            rate: self.rate,
            weight: self.weight,
            corners: &history.corners()[self.cursor as usize..],
            bends: history.bends_from(self.cursor as usize),
            service_rates: (self.weight * least, self.weight * greatest),
            backlogged: true,
            empties,
        };
        observer.stretch(flow, &stretch);
    }

    fn find_max_backlog(&mut self, past: &mut impl Past) {
        // Backlog is measured after a jump of the capacity at the same instant, not before it.
        let first =
            self.cursor as usize + usize::from(past.corner(self.cursor as usize + 1).by_jump);
        let peak = past.peak(first, past.last(), self.slope);
        let gap = self.tag.minus(peak.virtual_time) + self.slope * (peak.time - self.meter.time());
        self.meter.note_backlog(self.weight * gap, peak.time);
    }

    /// The statistics from time 0 of a member that has caught up.
    pub(crate) fn stats(&self) -> FlowStats {
        self.meter.stats_at(self.sample())
    }
}

const _: () = assert!(size_of::<Member>() == 192);
