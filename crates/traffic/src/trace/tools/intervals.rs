//! From what was moved in intervals of time to a trace.

use std::collections::BTreeMap;

use fluidgps_engine::Breakpoint;
use fluidgps_engine::SharedSort;

use crate::trace::table::{Content, TraceRemarks, TraceRows};

/// In seconds: the most by which rounding can part an interval from the next.
const LONGEST_ROUNDING: f64 = 0.5;
/// In seconds: the most by which the ends of streams differ that were stopped together.
const LONGEST_SKEW: f64 = 1e-3;

/// What one stream moved from `start` to `end`. A tool may have rounded the two amounts apart.
pub(super) struct Interval {
    pub(super) stream: usize,
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) bits: f64,
    pub(super) rate: f64,
}

/// Adds up the streams of at least one interval. As packets, an interval's bits arrive at its
/// start.
pub(super) fn into_rows(
    mut intervals: Vec<Interval>,
    content: Content,
    mut remarks: TraceRemarks,
) -> TraceRows {
    intervals.shared_sort_by(|a, b| a.start.total_cmp(&b.start));
    let period = intervals
        .iter()
        .map(|interval| interval.end)
        .fold(0.0, f64::max);
    let mut changes = rate_changes(&intervals, period);
    changes.shared_sort_by(|a, b| a.time.total_cmp(&b.time));
    let mut rates = BTreeMap::new();
    let mut points = Vec::new();
    let mut silent_from = None;
    for instant in changes.chunk_by(|a, b| a.time == b.time) {
        for change in instant {
            match change.rate {
                Some(rate) => rates.insert(change.stream, rate),
                None => rates.remove(&change.stream),
            };
        }
        silent_from = silent_from.or(rates.is_empty().then_some(instant[0].time));
        points.push(Breakpoint::rate(
            instant[0].time,
            rates.values().sum::<f64>() + 0.0,
        ));
    }
    if let Some(time) = silent_from {
        remarks.notes.push(format!(
            "it has gaps in which nothing was measured, first at {time} s; they count \
                 as a rate of 0"
        ));
    }
    if content != Content::Rates {
        let packet = |together: &[Interval]| {
            Breakpoint::packet(together[0].start, together.iter().map(|own| own.bits).sum())
        };
        points = intervals
            .chunk_by(|a, b| a.start == b.start)
            .map(packet)
            .collect();
    }
    TraceRows {
        points,
        period: Some(period),
        remarks,
    }
}

struct RateChange {
    time: f64,
    stream: usize,
    /// `None` where the stream's measurements break off.
    rate: Option<f64>,
}

/// For `intervals` in the order of their starts, the last of which ends with the `period`.
fn rate_changes(intervals: &[Interval], period: f64) -> Vec<RateChange> {
    let mut next_starts = BTreeMap::new();
    let mut changes = Vec::new();
    for &Interval {
        stream,
        start,
        end,
        rate,
        ..
    } in intervals.iter().rev()
    {
        // Times are printed rounded, so a gap that is small beside its interval is none. Nothing
        // follows a stream's last interval.
        let is_over = match next_starts.insert(stream, start) {
            Some(next_start) => next_start - end > (0.5 * (end - start)).min(LONGEST_ROUNDING),
            None => period - end > (0.5 * (end - start)).min(LONGEST_SKEW),
        };
        if is_over {
            changes.push(RateChange {
                time: end,
                stream,
                rate: None,
            });
        }
        changes.push(RateChange {
            time: start,
            stream,
            rate: Some(rate),
        });
    }
    changes.reverse();
    changes
}
