//! Checks of a run against the analysis, exact over all intervals.

mod convolution;
mod network;
mod noise;
mod subset;
mod universal;
mod virtual_queue;

use std::sync::{Arc, OnceLock};

pub(crate) use convolution::Claims;
pub use network::{NetworkChecker, NetworkChecks, NetworkFindings};
pub use subset::{SubsetCheck, SubsetFindings, SubsetSample};

use crate::{
    Analysis, Bounds, Breakpoint, FlowStats, Guarantee, Observer, Outcome, PacketCorrection, Progress, Server,
    ServiceCurve, Stretch, tolerance,
};
use noise::Noise;
use universal::{UniversalCheck, UniversalState};
use virtual_queue::{Compliance, CurveLines, Rounding, Track, VirtualQueues};

/// Where a check fails worst.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Breach {
    /// By how much: seconds for a delay, and otherwise bits.
    pub amount: f64,
    /// The start s of the interval.
    pub start: f64,
    /// Its end t.
    pub end: f64,
}

/// What the checks found for one flow. `None` means that a check holds, or does not apply.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct FlowFindings {
    /// Arrivals above the envelope: a broken assumption.
    pub envelope: Option<Breach>,
    /// In a network: arrivals from another link above the envelope that was derived for them.
    pub entering: Option<Breach>,
    /// Service below the leftover curve.
    pub service: Option<Breach>,
    /// Service below the claim.
    pub claim: Option<Breach>,
    /// Departures above the output envelope.
    pub output: Option<Breach>,
    /// Backlog above its bound.
    pub backlog: Option<Breach>,
    /// Delay above its bound.
    pub delay: Option<Breach>,
}

/// What the checks found in one run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Findings {
    /// Capacity below the link's service curve: a broken assumption.
    pub link: Option<Breach>,
    /// Capacity above the line rate of a link in a network: a broken assumption.
    pub line_rate: Option<Breach>,
    /// For each flow.
    pub flows: Vec<FlowFindings>,
}

impl Findings {
    /// Whether the theorem's assumptions held. If not, it promised nothing.
    pub fn assumptions_hold(&self) -> bool {
        self.link.is_none() && self.line_rate.is_none() && self.flows.iter().all(|flow| flow.envelope.is_none())
    }
}

/// Where a group's flows come from and go to.
#[derive(Clone, Copy)]
struct Passage {
    from_link: bool,
    to_link: bool,
}

struct GroupCurves {
    /// Whether its envelope was derived at another link, and so is a promise and no assumption.
    is_derived: bool,
    envelope: Option<CurveLines>,
    claim: Option<CurveLines>,
    output: Option<CurveLines>,
    /// Needed only once the universal check has failed.
    leftover: OnceLock<CurveLines>,
    bounds: Bounds,
    least_rate: f64,
}

/// The checks of one scenario, for any number of runs.
///
/// A run is first watched by [`Self::quick`], whose cost does not grow with the number of flows. It
/// is nearly always conclusive when all holds. If it is not, repeat the run under [`Self::exact`].
///
/// ```
/// use fluidgps_engine::{Analysis, Breakpoint, Checks, Group, RateLatency, Server, ServiceCurve, Share};
///
/// // The link promises 2 bits a second, and gives 1.
/// let (share, promise) = (Share::of_link(1.0), ServiceCurve::new([RateLatency { rate: 2.0, latency: 0.0 }])?);
/// let server = Server::new(vec![], vec![share], 10.0)?;
/// let analysis = Analysis::new(promise, &[], vec![Group { share, count: 1, envelope: None }])?;
/// let checks = Checks::new(&server, analysis, &[], None);
/// let mut checker = checks.exact();
/// let outcome = server.run([[Breakpoint::packet(0.0, 4.0)].iter()], [Breakpoint::rate(0.0, 1.0)].iter(), &mut checker);
/// let findings = checker.finish(&outcome).expect("an exact checker always tells");
/// assert_eq!(findings.link.map(|breach| breach.amount), Some(10.0));
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
pub struct Checks {
    analysis: Arc<Analysis>,
    /// The rate that turns the clock's resolution into bits.
    fastest_rate: f64,
    line_rate: Option<CurveLines>,
    horizon: f64,
    packets: bool,
    link: CurveLines,
    universal: Vec<UniversalCheck>,
    groups: Vec<GroupCurves>,
    group_of: Vec<u32>,
}

impl Checks {
    /// Checks for runs of `server`, whose flows are those of the analysis, group by group. `claims`
    /// has a service curve of the user's own for any of the groups.
    ///
    /// With `packets`, bounds are corrected for a packet scheduler, and the leftover curve is
    /// checked on the GPS server that it follows.
    ///
    /// # Panics
    /// If the server and the analysis differ in their classes, or in their flows or those flows' shares.
    pub fn new(
        server: &Server,
        analysis: Analysis,
        claims: &[Option<ServiceCurve>],
        packets: Option<PacketCorrection>,
    ) -> Self {
        Self::of_link(server, Arc::new(analysis), claims, packets, |_| Passage { from_link: false, to_link: false })
    }

    fn of_link(
        server: &Server,
        analysis: Arc<Analysis>,
        claims: &[Option<ServiceCurve>],
        packets: Option<PacketCorrection>,
        passage: impl Fn(usize) -> Passage,
    ) -> Self {
        let analysed = analysis.groups().iter().flat_map(|group| std::iter::repeat_n(group.share, group.count));
        let is_same =
            analysed.eq(server.flows.iter().copied()) && analysis.class_shares().eq(server.classes.iter().copied());
        assert!(is_same, "the server and the analysis must have the same flows and classes, in the same order");
        let horizon = server.horizon;
        let groups = analysis.groups().iter().enumerate().map(|(index, group)| {
            let (bounds, Passage { from_link, to_link }) =
                (analysis.bounds(index, Guarantee::Leftover), passage(index));
            // What goes on to another link is checked as it enters that.
            let output = if to_link { None } else { analysis.output_envelope(index) };
            let leeway = if from_link { tolerance::GUARANTEE } else { tolerance::ASSUMPTION };
            let output = output.map(|fluid| packets.map_or(fluid.clone(), |packets| packets.output_envelope(&fluid)));
            let claim = claims.get(index).and_then(Option::as_ref);
            GroupCurves {
                envelope: group.envelope.as_ref().map(|envelope| CurveLines::at_most(envelope, leeway)),
                is_derived: from_link,
                claim: claim.map(|claim| CurveLines::at_least(claim, horizon, tolerance::GUARANTEE)),
                output: output.map(|output| CurveLines::at_most(&output, tolerance::GUARANTEE)),
                leftover: OnceLock::new(),
                bounds: packets.map_or(bounds, |packets| packets.bounds(bounds)),
                least_rate: analysis.least_rate(index),
            }
        });
        let members = analysis.groups().iter().zip(0..).flat_map(|(group, k)| std::iter::repeat_n(k, group.count));
        Self {
            horizon,
            packets: packets.is_some(),
            fastest_rate: analysis.link().long_run_rate(),
            line_rate: None,
            link: CurveLines::at_least(analysis.link(), horizon, tolerance::ASSUMPTION),
            universal: analysis
                .universal_curves()
                .map(|(curve, end)| UniversalCheck::new(curve, end, horizon))
                .collect(),
            groups: groups.collect(),
            group_of: members.collect(),
            analysis,
        }
    }

    /// The analysis that runs are held to.
    pub fn analysis(&self) -> &Analysis {
        &self.analysis
    }

    /// The bounds that a flow of `group` is held to, with any packet correction.
    ///
    /// # Panics
    /// If there is no such group.
    pub fn bounds(&self, group: usize) -> Bounds {
        self.groups[group].bounds
    }

    /// An observer that checks a run cheaply, but may be unable to tell.
    pub fn quick(&self) -> Checker<'_> {
        Checker::new(self, false)
    }

    /// An observer that always tells. An event costs it time in proportion to the backlogged flows.
    pub fn exact(&self) -> Checker<'_> {
        Checker::new(self, true)
    }

    fn leftover(&self, group: usize) -> &CurveLines {
        self.groups[group].leftover.get_or_init(|| {
            let curve = self.analysis.service_curve(group, Guarantee::Leftover);
            CurveLines::at_least(&curve, self.horizon, tolerance::GUARANTEE)
        })
    }
}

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
    claims: Vec<Track>,
    outputs: Vec<Track>,
    leftovers: Vec<Track>,
    rounding: Rounding,
    /// The noise since the link was last idle, and the most that one busy period has had.
    busy_noise: Noise,
    most_busy_noise: f64,
}

impl<'a> Checker<'a> {
    fn new(checks: &'a Checks, exact: bool) -> Self {
        let mut queues = VirtualQueues::default();
        let link = Compliance::new(queues.track(Some(&checks.link)));
        let line_rate = Compliance::new(queues.track(checks.line_rate.as_ref()));
        let mut tracks = |curve: &dyn Fn(usize) -> Option<&'a CurveLines>| -> Vec<Track> {
            let needed = (0..checks.groups.len()).any(|group| curve(group).is_some());
            checks.group_of.iter().take_while(|_| needed).map(|&group| queues.track(curve(group as usize))).collect()
        };
        Self {
            arrivals: tracks(&|group| checks.groups[group].envelope.as_ref())
                .into_iter()
                .map(Compliance::new)
                .collect(),
            claims: tracks(&|group| checks.groups[group].claim.as_ref()),
            outputs: tracks(&|group| checks.groups[group].output.as_ref()),
            leftovers: tracks(&|group| exact.then(|| checks.leftover(group))),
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

    fn conclude(&mut self, outcome: &Outcome) -> Option<Findings> {
        let doubtful = self.claims.iter().chain(&self.outputs).any(Track::is_doubtful);
        if doubtful || self.universal.iter().any(|state| state.failed) {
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
                entering: excess.filter(|_| is_derived),
                service: breach(&self.leftovers),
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
    fn explains(&self, bits: f64, time: f64) -> bool {
        let most = self.most_busy_noise + tolerance::INSTANT * time * self.rounding.link_rate;
        bits <= most && self.rounding.explains(bits, 0.0, time)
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
fn check_bounds(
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
        if let GroupCurves { envelope: Some(curve), is_derived, .. } = self.curves(flow) {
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

    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        let curves = self.curves(flow);
        for (curve, tracks) in [(&curves.claim, &mut self.claims), (&curves.output, &mut self.outputs)] {
            if let Some(curve) = curve {
                self.queues.follow(curve, &mut tracks[flow], stretch, &self.rounding, self.exact);
            }
        }
        if !self.checks.packets {
            self.reference_stretch(flow, stretch);
        }
    }

    #[inline]
    fn reference_stretch(&mut self, flow: usize, stretch: &Stretch) {
        if self.exact {
            let curve = self.checks.leftover(self.checks.group_of[flow] as usize);
            self.queues.follow(curve, &mut self.leftovers[flow], stretch, &self.rounding, true);
        }
    }

    #[inline]
    fn progress(&mut self, progress: &Progress) {
        let node = progress.class.map_or(0, |class| class + 1);
        if let Some(state) = self.universal.get_mut(node) {
            self.checks.universal[node].follow(state, progress);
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
