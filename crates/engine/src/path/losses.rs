//! What a flow loses on its way, as the view from end to end needs it.
//!
//! Its backlog needs the drops in order of time, and its delay needs to know [which
//! bits](super::survivors) they were.

use std::collections::VecDeque;

use super::corner::Corner;
use super::meter::Meter;
use super::observer::Observer;
use super::process::{Breakpoint, TotalAt};
use super::stretch::Departure;
use super::survivors::{Sifting, Survivors};
use crate::util::tolerance;
use crate::util::wide::Wide;

/// What the times and totals of a few links may be off by, as a share of them.
const ROUNDING: f64 = 16.0 * tolerance::INSTANT;

/// A change in what a link drops of one flow. Only the sealed part of [`Link`](crate::Link) has it.
#[derive(Clone, Copy)]
pub struct LossMark {
    /// The flow's number at the link.
    pub(crate) flow: usize,
    pub(crate) time: f64,
    /// The link's totals before the `jump` that it drops now.
    pub(crate) offered: Wide,
    pub(crate) dropped: Wide,
    pub(crate) jump: f64,
    /// From now on: the rate at which it drops, and the share that it keeps.
    pub(crate) rate: f64,
    pub(crate) kept: f64,
    /// The greater of the offered rates before and after.
    pub(crate) fastest: f64,
}

/// The source's bits, or those that one link drops.
#[derive(Clone)]
struct TimedTotals {
    /// The last breakpoint that the meter has come to, and the later ones.
    reached: TotalAt,
    ahead: VecDeque<TotalAt>,
}

#[derive(Clone)]
pub(super) struct Losses {
    flow: usize,
    survivors: Survivors,
    /// Of the source, and then of each link with a buffer.
    totals: Vec<TimedTotals>,
    /// The greatest rate and the greatest jump so far, which set the scale of rounding.
    fastest: f64,
    largest: f64,
    pub(super) first_drop_time: Option<f64>,
}

impl Losses {
    /// For a `flow` with buffers in these `places` of its path.
    pub(super) fn new(flow: usize, places: &[usize]) -> Self {
        let totals = TimedTotals {
            reached: TotalAt::START,
            ahead: VecDeque::new(),
        };
        Self {
            flow,
            survivors: Survivors::new(places),
            totals: vec![totals; places.len() + 1],
            fastest: 0.0,
            largest: 0.0,
            first_drop_time: None,
        }
    }

    /// The bits that may be only rounding at this `time`.
    pub(super) fn slack(&self, time: f64) -> f64 {
        let sent = self.totals[0].reached.at(time).value() + self.largest;
        (ROUNDING * (time * self.fastest + self.largest)).min(tolerance::RESIDUE * sent)
    }

    pub(super) fn note_scale(&mut self, jump: f64, rate: f64) {
        self.fastest = self.fastest.max(rate);
        self.largest = self.largest.max(if jump.is_finite() { jump } else { 0.0 });
    }

    /// Takes the source's next breakpoint, and its total `before` that.
    pub(super) fn send(&mut self, sent: TotalAt, before: Wide) {
        self.note_scale(sent.point.jump, sent.point.rate);
        self.survivors.send(sent.point, before);
        self.totals[0].ahead.push_back(sent);
    }

    /// Takes the next `mark` of the path's buffer with this number.
    pub(super) fn lose(&mut self, buffer: usize, mark: &LossMark, observer: &mut impl Observer) {
        self.note_scale(mark.jump, mark.fastest);
        let flow = self.flow;
        let sifting = &mut Sifting {
            time: mark.time,
            slack: self.slack(mark.time),
            report: &mut |packet| observer.dropped(flow, packet),
        };
        let before = [mark.offered, mark.dropped];
        if mark.jump > 0.0 {
            self.survivors.set_share(buffer, before, 0.0, sifting);
        }
        let after = before.map(|total| total.plus(mark.jump));
        self.survivors.set_share(buffer, after, mark.kept, sifting);
        let first = self.first_drop_time.get_or_insert(mark.time);
        *first = first.min(mark.time);
        self.totals[buffer + 1].ahead.push_back(TotalAt {
            point: Breakpoint {
                time: mark.time,
                jump: mark.jump,
                rate: mark.rate,
            },
            total: after[1],
        });
    }

    /// How many breakpoints the meter has not come to.
    pub(super) fn pending(&self) -> usize {
        self.totals.iter().map(|own| own.ahead.len()).sum()
    }

    /// The next breakpoint by `time` of the bits that were sent and are not dropped yet.
    pub(super) fn next_net(&mut self, time: f64) -> Option<TotalAt> {
        let next_time = |own: &TimedTotals| {
            own.ahead
                .front()
                .map_or(f64::INFINITY, |next| next.point.time)
        };
        let due = self.totals.iter_mut().filter(|own| next_time(own) <= time);
        let first = due.min_by(|a, b| next_time(a).total_cmp(&next_time(b)))?;
        first.reached = first.ahead.pop_front()?;
        let now = first.reached.point.time;
        let source = self.totals[0].reached;
        let mut net = TotalAt {
            point: Breakpoint {
                time: now,
                ..source.point
            },
            total: source.at(now),
        };
        for dropped in &self.totals[1..] {
            net.point.rate -= dropped.reached.point.rate;
            net.total = net.total.less(dropped.reached.at(now));
        }
        Some(net)
    }

    /// All that was dropped by `time`, to which the meter has come.
    pub(super) fn dropped(&self, time: f64) -> f64 {
        let links = self.totals[1..].iter();
        links.map(|own| own.reached.at(time).value().max(0.0)).sum()
    }

    /// Tells the `meter` the ages of the bits that are delivered between two corners.
    pub(super) fn retire(
        &mut self,
        corners: &[Corner; 2],
        meter: &mut Meter<()>,
        observer: &mut impl Observer,
    ) {
        let [from, to] = corners;
        let rise = to.virtual_time.minus(from.virtual_time);
        let slack = self.slack(to.time);

        // 1. The buffers' drops tell which of the source's bits are delivered up to the second
        //    corner.
        let flow = self.flow;
        let sifting = &mut Sifting {
            time: to.time,
            slack,
            report: &mut |packet| observer.dropped(flow, packet),
        };
        self.survivors.prepare(to.virtual_time, sifting);

        // 2. Each run of those survivors is straight, so its oldest bit is at one of its ends.
        let delivered_at = |place: Wide| {
            let ahead = place.minus(from.virtual_time).max(0.0).min(rise);
            if rise > 0.0 {
                from.time_between(to, || ahead, rise - ahead, rise)
            } else {
                from.time
            }
        };
        while let Some(run) = self.survivors.next_delivered(to.virtual_time, slack) {
            if run.size() <= slack && !run.ends_packet() {
                continue;
            }
            // A bit's place is known only within the slack, which at a low rate is a long time.
            let blur = (run.sent_at(run.from.plus(slack)) - run.sent_at(run.from)).abs();
            for place in [run.from, run.to] {
                let time = delivered_at(place);
                let age = time - run.sent_at(place);
                if age > ROUNDING * time + blur {
                    meter.note_age(age, time);
                }
            }

            if observer.wants_departures() {
                let arrival = (run.sent_at(run.from), run.sent_at(run.to));
                let finished = run.ends_packet().then(|| delivered_at(run.to));
                let departure =
                    Departure::straight(arrival, run.from, run.size(), corners, finished);
                observer.departure(flow, &departure);
            }
        }
    }

    /// When the oldest bit was sent that is on its way at `time`.
    pub(super) fn oldest(&self, time: f64) -> Option<f64> {
        self.survivors.oldest(self.slack(time))
    }
}
