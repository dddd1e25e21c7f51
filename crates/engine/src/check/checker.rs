//! Watches one run of one link.

use std::collections::BTreeMap;

use super::convolution::Claims;
use super::noise::Noise;
use super::universal::{UniversalCheck, UniversalState};
use super::virtual_queue::{Compliance, CurveLines, Rounding, Track, VirtualQueues};
use super::{Breach, Checks, Findings, FlowFindings, GroupCurves};
use crate::analysis::Promise;
use crate::{Bounds, Breakpoint, FlowStats, LateProgress, Observer, Outcome, Progress, Stretch, tolerance};

const IN_CROWD: Promise = Promise::MinPlus { in_crowd: true };

/// Checks one run.
#[derive(Clone)]
pub struct Checker<'a> {
    checks: &'a Checks,
    exact: bool,
    queues: VirtualQueues,
    link: Compliance,
    line_rate: Compliance,
    universal: Vec<UniversalState>,
    /// One for each flow, or none at all if no flow needs that check.
    arrivals: Vec<Compliance>,
    /// The largest packet of each flow that has sent one above its declared size.
    oversized: BTreeMap<usize, Breach>,
    claims: Vec<Track>,
    outputs: Vec<Track>,
    leftovers: Vec<Track>,
    convolutions: Claims,
    rounding: Rounding,
    /// The noise since the link was last idle, and the most that one busy period has had.
    busy_noise: Noise,
    most_busy_noise: f64,
}

impl<'a> Checker<'a> {
    pub(super) fn new(checks: &'a Checks, exact: bool) -> Self {
        let mut queues = VirtualQueues::default();
        let link = Compliance::new(queues.track(Some(&checks.link)));
        let line_rate = Compliance::new(queues.track(checks.line_rate.as_ref()));
        let mut tracks = |curve: &dyn Fn(usize) -> Option<&'a CurveLines>| -> Vec<Track> {
            let needed = (0..checks.groups.len()).any(|group| curve(group).is_some());
            checks.group_of.iter().take_while(|_| needed).map(|&group| queues.track(curve(group as usize))).collect()
        };
        let is_strict = |promise| promise == Promise::Strict || (exact && promise == Promise::OfGps);
        let convolved =
            |curves: &'a GroupCurves| curves.convolved.as_ref().filter(|_| exact || curves.promise != IN_CROWD);
        let convolves = checks.groups.iter().any(|curves| convolved(curves).is_some());
        Self {
            arrivals: tracks(&|group| checks.groups[group].envelope.as_ref())
                .into_iter()
                .map(Compliance::new)
                .collect(),
            oversized: BTreeMap::new(),
            claims: tracks(&|group| checks.groups[group].claim.as_ref()),
            outputs: tracks(&|group| checks.groups[group].output.as_ref()),
            leftovers: tracks(&|group| is_strict(checks.groups[group].promise).then(|| checks.leftover(group))),
            convolutions: Claims::new(
                checks
                    .group_of
                    .iter()
                    .take_while(|_| convolves)
                    .map(|&group| convolved(&checks.groups[group as usize])),
            ),
            universal: checks.universal.iter().take_while(|_| !exact).map(UniversalCheck::start).collect(),
            rounding: Rounding { link_rate: checks.fastest_rate, ..Rounding::default() },
            busy_noise: Noise::default(),
            most_busy_noise: 0.0,
            checks,
            exact,
            queues,
            link,
            line_rate,
        }
    }

    /// What the run with this `outcome` showed; `None` if a [`Checks::quick`] checker cannot tell.
    pub fn finish(mut self, outcome: &Outcome) -> Option<Findings> {
        self.conclude(outcome)
    }

    pub(super) fn conclude(&mut self, outcome: &Outcome) -> Option<Findings> {
        // A flow that never waits past its curve's latency keeps that curve.
        let waits_too_long = |(flow, stats): (usize, &FlowStats)| {
            let curve =
                self.curves(flow).convolved.as_ref().filter(|_| !self.exact && self.curves(flow).promise == IN_CROWD);
            curve.is_some_and(|curve| stats.max_delay > curve.time_to_serve(0.0))
        };
        if self.universal.iter().any(|state| state.failed) || outcome.flows.iter().enumerate().any(waits_too_long) {
            return None;
        }
        let end = Breakpoint::rate(self.checks.horizon, 0.0);
        self.capacity(&end);
        (0..self.arrivals.len()).for_each(|flow| self.arrival(flow, &end));
        self.idle(None);
        let flows = outcome.flows.iter().enumerate().map(|(flow, stats)| {
            let breach = |tracks: &[Track]| tracks.get(flow).and_then(Track::breach);
            let GroupCurves { bounds, least_rate, is_derived, .. } = *self.curves(flow);
            let (backlog, delay) = check_bounds(stats, bounds, least_rate, 1.0, |bits, time| self.explains(bits, time));
            let excess = self.arrivals.get(flow).and_then(|arrivals| arrivals.track.breach());
            FlowFindings {
                envelope: excess.filter(|_| !is_derived),
                packet_size: self.oversized.get(&flow).copied(),
                entering: excess.filter(|_| is_derived),
                service: breach(&self.leftovers)
                    .or(self.convolutions.breach(flow).filter(|breach| !self.explains(breach.amount, breach.end))),
                claim: breach(&self.claims),
                output: breach(&self.outputs),
                backlog,
                delay,
            }
        });
        Some(Findings {
            link: self.link.track.breach(),
            line_rate: self.line_rate.track.breach(),
            flows: flows.collect(),
        })
    }

    /// Whether rounding can have put so many `bits` into a queue: that of one busy period, up to `time`.
    pub(super) fn explains(&self, bits: f64, time: f64) -> bool {
        let most = self.most_busy_noise + tolerance::INSTANT * time * self.rounding.link_rate;
        bits <= most && self.rounding.explains(bits, 0.0, time)
    }

    #[cold]
    fn note_oversized(&mut self, flow: usize, packet: &Breakpoint) {
        let limit = self.curves(flow).max_packet;
        let amount = packet.jump - limit;
        let worst = self.oversized.get(&flow).map_or(tolerance::ASSUMPTION * limit, |worst| worst.amount);
        // An endless jump stands for a saturated flow, and is no packet.
        if amount > worst && amount.is_finite() {
            self.oversized.insert(flow, Breach { amount, start: packet.time, end: packet.time });
        }
    }

    #[inline(never)]
    fn follow_reference(&mut self, flow: usize, stretch: &Stretch) {
        self.follow_leftover(flow, stretch);
    }

    #[inline(always)]
    fn follow_leftover(&mut self, flow: usize, stretch: &Stretch) {
        let curve = self.checks.leftover(self.checks.group_of[flow] as usize);
        self.queues.follow(curve, &mut self.leftovers[flow], stretch, &self.rounding, self.exact);
    }

    #[inline]
    fn add_noise(&mut self, time: f64, noise: Noise) {
        self.rounding.inputs.add(time, noise);
        self.busy_noise.add(noise);
    }

    #[inline]
    fn curves(&self, flow: usize) -> &'a GroupCurves {
        &self.checks.groups[self.checks.group_of[flow] as usize]
    }
}

/// Where a flow's backlog and its delay pass their `bounds`. It has crossed so many `links`, and is served
/// at `least_rate` or more. `explained` tells whether rounding at one of them accounts for so many bits.
pub(super) fn check_bounds(
    stats: &FlowStats,
    bounds: Bounds,
    least_rate: f64,
    links: f64,
    explained: impl Fn(f64, f64) -> bool,
) -> (Option<Breach>, Option<Breach>) {
    let excess = |measured: f64, bound: f64| (measured - bound - tolerance::GUARANTEE * bound) / links;
    let (fullest, latest) = (stats.max_backlog_time, stats.max_delay_time);
    let bits = excess(stats.max_backlog, bounds.backlog);
    let backlog = Breach { amount: stats.max_backlog - bounds.backlog, start: fullest, end: fullest };
    let seconds = excess(stats.max_delay, bounds.delay) - tolerance::INSTANT * latest;
    let delay =
        Breach { amount: stats.max_delay - bounds.delay, start: (latest - stats.max_delay).max(0.0), end: latest };
    (
        (bits > 0.0 && !explained(bits, fullest)).then_some(backlog),
        (seconds > 0.0 && !explained(seconds * least_rate, latest)).then_some(delay),
    )
}

impl Observer for Checker<'_> {
    #[inline]
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {
        let curves = self.curves(flow);
        if point.jump > curves.max_packet {
            self.note_oversized(flow, point);
        }
        if let GroupCurves { envelope: Some(curve), is_derived, .. } = curves {
            let noise = self.arrivals[flow].take(curve, &mut self.queues, point, is_derived.then_some(&self.rounding));
            self.add_noise(point.time, noise);
        }
    }

    #[inline]
    fn capacity(&mut self, point: &Breakpoint) {
        if let Some(line_rate) = &self.checks.line_rate {
            self.line_rate.take(line_rate, &mut self.queues, point, None);
        }
        let noise = self.link.take(&self.checks.link, &mut self.queues, point, None);
        self.add_noise(point.time, noise);
    }

    #[inline(never)]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        let curves = self.curves(flow);
        if let Some(claim) = &curves.claim {
            self.queues.follow(claim, &mut self.claims[flow], stretch, &self.rounding, self.exact);
        }
        if let Some(output) = &curves.output {
            self.queues.follow(output, &mut self.outputs[flow], stretch, &self.rounding, self.exact);
        }
        match curves.promise {
            Promise::OfGps if self.checks.packets || !self.exact => {}
            Promise::OfGps | Promise::Strict => self.follow_leftover(flow, stretch),
            Promise::MinPlus { .. } => self.convolutions.follow(flow, stretch),
        }
    }

    fn wants_stretches(&self, flow: usize) -> bool {
        let curves = self.curves(flow);
        self.exact || curves.promise != Promise::OfGps || curves.claim.is_some() || curves.output.is_some()
    }

    #[inline]
    fn searches_paths(&self) -> bool {
        !self.exact && self.claims.len() + self.outputs.len() > 0
    }

    #[inline]
    fn reference_stretch(&mut self, flow: usize, stretch: &Stretch) {
        if self.exact {
            self.follow_reference(flow, stretch);
        }
    }

    #[inline]
    fn progress(&mut self, progress: &Progress) {
        let node = progress.class.map_or(0, |class| class + 1);
        if let Some(state) = self.universal.get_mut(node) {
            self.checks.universal[node].follow(state, (progress.time, progress.span, progress.gain));
        }
    }

    #[inline]
    fn takes_late_progress(&self) -> bool {
        true
    }

    #[inline]
    fn late_progress(&mut self, steps: &LateProgress) {
        let node = steps.whole.class.map_or(0, |class| class + 1);
        if let Some(state) = self.universal.get_mut(node) {
            self.checks.universal[node].follow_late(state, steps);
        }
    }

    #[inline]
    fn idle(&mut self, class: Option<usize>) {
        if let Some(state) = self.universal.get_mut(class.map_or(0, |class| class + 1)) {
            state.reset();
        }
        if class.is_none() {
            self.most_busy_noise = self.most_busy_noise.max(std::mem::take(&mut self.busy_noise).bits());
        }
    }
}
