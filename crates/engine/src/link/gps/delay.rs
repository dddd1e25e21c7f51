//! When a flow's queued bits arrived, and so how long they wait.

use super::member::{Member, Occasion};
use super::state::{ArrivalSegment, NodeState};
use crate::path::history::Past;
use crate::path::observer::Observer;
use crate::path::stretch::Departure;
use crate::util::tolerance;
use crate::util::wide::Wide;

impl Member {
    #[inline]
    pub(super) fn queue_fluid(&mut self, size: f64, occasion: Occasion, shared: &mut NodeState) {
        match self
            .open
            .then(|| shared.segments.back_mut(self.queue))
            .flatten()
        {
            Some(tail) => (tail.to, tail.size) = (shared.time, tail.size + size),
            None => shared.segments.push(
                &mut self.queue,
                ArrivalSegment {
                    from: self.meter.time(),
                    to: shared.time,
                    size,
                },
            ),
        }
        self.open = occasion == Occasion::Flush;
    }

    /// Drops the segments that have been served, and finds the greatest age that they reached.
    #[inline(always)]
    pub(super) fn retire_segments(
        &mut self,
        flow: usize,
        empties: bool,
        shared: &mut NodeState,
        past: &mut impl Past,
        observer: &mut impl Observer,
    ) {
        // Mostly a flow empties before even its oldest bit is near the record.
        if empties
            && !observer.wants_departures()
            && let Some(oldest) = shared.segments.front(self.queue)
            && shared.time - oldest.from <= self.meter.max_delay()
        {
            return shared.segments.clear(&mut self.queue);
        }
        let roundoff = shared.roundoff - self.roundoff_origin
            + tolerance::INSTANT * shared.time * shared.slope;
        while let Some(segment) = shared.segments.front(self.queue) {
            let end = self.head_start.plus(segment.size);
            let cap = tolerance::RESIDUE * segment.size;
            let slack = if roundoff < cap { roundoff } else { cap };
            let served = empties || end.minus(shared.virtual_time) <= slack;
            if shared.time - segment.from > self.meter.max_delay() || observer.wants_departures() {
                self.follow_head(flow, segment, slack, served, past, observer);
            }
            if !served {
                break;
            }
            self.head_start = end;
            shared.segments.pop(&mut self.queue);
        }
    }

    /// Follows the oldest bit through the first segment. Its age where it enters a segment is no
    /// more than where it left the one before, so only corners and the exit count.
    #[inline(never)]
    fn follow_head(
        &mut self,
        flow: usize,
        segment: ArrivalSegment,
        slack: f64,
        served: bool,
        past: &mut impl Past,
        observer: &mut impl Observer,
    ) {
        let first = self.cursor as usize;
        let last = past.last();
        let start = self.head_start;
        let end = self.head_start.plus(segment.size);
        let duration = segment.to - segment.from;
        let slope = segment.size / duration;

        // 1. If V never rises faster than the segment arrived, its last bit is its oldest. A
        //    segment that has left is then of no interest unless that can be a record.
        let age_rises = slope >= past.slopes().1;
        let wanted = observer.wants_departures();
        if age_rises
            && served
            && !wanted
            && past.corner(last).time - segment.to <= self.meter.max_delay()
        {
            return;
        }

        // 2. The age of its last bit, when V reaches that. Most segments are retired as their flow
        //    empties, in the last step.
        let exit = match served {
            false => last + 1,
            true if last > first && end.minus(past.corner(last - 1).virtual_time) > slack => last,
            true => past.reaching(first, end, slack).min(last),
        };
        let finished = served.then(|| time_of(past, first, exit, end));
        if let Some(time) = finished {
            self.meter.note_age(time - segment.to, time);
        }

        // 3. Any other bit is oldest at a corner of V, which the convex hull gives.
        let entry = if age_rises && !wanted {
            first
        } else {
            past.reaching(first, start, slack)
        };
        if entry < exit && !(age_rises && served) {
            let peak = past.peak(entry, exit - 1, slope);
            let share_served = (peak.virtual_time.minus(start) / segment.size).max(0.0);
            self.meter.note_age(
                peak.time - segment.from - share_served * duration,
                peak.time,
            );
        }

        // 4. The observer gets the corners between which the segment has left.
        if wanted {
            let from = entry.saturating_sub(1).clamp(first, exit.min(last));
            let to = exit.min(last);
            let history = past.written_out();
            if observer.searches_paths() {
                history.survey(from, to);
            }
            let corners = &history.corners()[from..=to];
            let bends = history.bends_from(from);
            let arrival = (segment.from, segment.to);
            let length = segment.size;
            let weight = self.weight;
            observer.departure(
                flow,
                &Departure {
                    arrival,
                    start,
                    length,
                    weight,
                    corners,
                    bends,
                    finished,
                },
            );
        }
    }
}

/// When V came to `virtual_time`, which it had by the corner `exit`.
fn time_of(past: &impl Past, first: usize, exit: usize, virtual_time: Wide) -> f64 {
    let before = past.corner(exit.max(first + 1) - 1);
    let after = past.corner(exit);
    let overshoot = after.virtual_time.minus(virtual_time);
    let rise = after.virtual_time.minus(before.virtual_time);
    if overshoot <= 0.0 || rise <= 0.0 {
        return after.time;
    }
    before.time_between(
        &after,
        || virtual_time.minus(before.virtual_time),
        overshoot,
        rise,
    )
}
