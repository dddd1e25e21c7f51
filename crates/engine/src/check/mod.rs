//! Checks of a run against the analysis, exact over all intervals.

mod gauge;
mod noise;
mod screen;
mod subset;

use std::sync::OnceLock;

pub use subset::{SubsetCheck, SubsetFindings, SubsetSample};

use crate::{
    Analysis, Bounds, Breakpoint, FlowStats, Guarantee, Observer, Outcome, PacketCorrection, Progress, Server,
    ServiceCurve, Stretch, tolerance,
};
use gauge::{Compliance, Gauges, Rounding, Ruler, Track};
use noise::Noise;
use screen::{Screen, ScreenState};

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
    /// For each flow.
    pub flows: Vec<FlowFindings>,
}

impl Findings {
    /// Whether the theorem's assumptions held. If not, it promised nothing.
    pub fn assumptions_hold(&self) -> bool {
        self.link.is_none() && self.flows.iter().all(|flow| flow.envelope.is_none())
    }
}

struct GroupRulers {
    envelope: Option<Ruler>,
    claim: Option<Ruler>,
    output: Option<Ruler>,
    /// Needed only once the screen has failed.
    leftover: OnceLock<Ruler>,
    bounds: Bounds,
    least_rate: f64,
}

/// The checks of one scenario, for any number of runs.
///
/// A run is first watched by [`Self::quick`], whose cost does not grow with the number of flows. It
/// is nearly always conclusive when all holds. If it is not, repeat the run under [`Self::exact`].
pub struct Checks {
    analysis: Analysis,
    horizon: f64,
    packets: bool,
    link: Ruler,
    screens: Vec<Screen>,
    groups: Vec<GroupRulers>,
    group_of: Vec<u32>,
}

impl Checks {
    /// Checks for runs of `server`, whose flows are those of the analysis, group by group. `claims`
    /// has a service curve of the user's own for any of the groups.
    ///
    /// With `packets`, bounds are corrected for a packet scheduler, and the leftover curve is
    /// checked on the GPS server that it follows.
    pub fn new(
        server: &Server,
        analysis: Analysis,
        claims: &[Option<ServiceCurve>],
        packets: Option<PacketCorrection>,
    ) -> Self {
        let horizon = server.horizon;
        let groups = analysis.groups().iter().enumerate().map(|(index, group)| {
            let (bounds, output) = (analysis.bounds(index, Guarantee::Leftover), analysis.output_envelope(index));
            let output = output.map(|fluid| packets.map_or(fluid.clone(), |packets| packets.output_envelope(&fluid)));
            let claim = claims.get(index).and_then(Option::as_ref);
            GroupRulers {
                envelope: group.envelope.as_ref().map(|envelope| Ruler::at_most(envelope, tolerance::ASSUMPTION)),
                claim: claim.map(|claim| Ruler::at_least(claim, horizon, tolerance::GUARANTEE)),
                output: output.map(|output| Ruler::at_most(&output, tolerance::GUARANTEE)),
                leftover: OnceLock::new(),
                bounds: packets.map_or(bounds, |packets| packets.bounds(bounds)),
                least_rate: analysis.least_rate(index),
            }
        });
        let members = analysis.groups().iter().zip(0..).flat_map(|(group, k)| std::iter::repeat_n(k, group.count));
        Self {
            horizon,
            packets: packets.is_some(),
            link: Ruler::at_least(analysis.link(), horizon, tolerance::ASSUMPTION),
            screens: analysis.levels().map(|(curve, end)| Screen::new(curve, end, horizon)).collect(),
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

    fn leftover(&self, group: usize) -> &Ruler {
        self.groups[group].leftover.get_or_init(|| {
            let curve = self.analysis.service_curve(group, Guarantee::Leftover);
            Ruler::at_least(&curve, self.horizon, tolerance::GUARANTEE)
        })
    }
}

/// Checks one run.
pub struct Checker<'a> {
    checks: &'a Checks,
    exact: bool,
    gauges: Gauges,
    link: Compliance,
    screens: Vec<ScreenState>,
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
        let mut gauges = Gauges::default();
        let link = Compliance::new(gauges.track(Some(&checks.link)));
        let mut tracks = |ruler: &dyn Fn(usize) -> Option<&'a Ruler>| -> Vec<Track> {
            let needed = (0..checks.groups.len()).any(|group| ruler(group).is_some());
            checks.group_of.iter().take_while(|_| needed).map(|&group| gauges.track(ruler(group as usize))).collect()
        };
        Self {
            arrivals: tracks(&|group| checks.groups[group].envelope.as_ref())
                .into_iter()
                .map(Compliance::new)
                .collect(),
            claims: tracks(&|group| checks.groups[group].claim.as_ref()),
            outputs: tracks(&|group| checks.groups[group].output.as_ref()),
            leftovers: tracks(&|group| exact.then(|| checks.leftover(group))),
            screens: checks.screens.iter().take_while(|_| !exact).map(Screen::start).collect(),
            rounding: Rounding { link_rate: checks.analysis.link().long_run_rate(), ..Rounding::default() },
            busy_noise: Noise::default(),
            most_busy_noise: 0.0,
            checks,
            exact,
            gauges,
            link,
        }
    }

    /// What the run with this `outcome` showed; `None` if a [`Checks::quick`] checker cannot tell.
    pub fn finish(mut self, outcome: &Outcome) -> Option<Findings> {
        let doubtful = self.claims.iter().chain(&self.outputs).any(Track::is_doubtful);
        if doubtful || self.screens.iter().any(|screen| screen.failed) {
            return None;
        }
        let end = Breakpoint::rate(self.checks.horizon, 0.0);
        self.capacity(&end);
        (0..self.arrivals.len()).for_each(|flow| self.arrival(flow, &end));
        self.idle(None);
        let flows = outcome.flows.iter().enumerate().map(|(flow, stats)| {
            let breach = |tracks: &[Track]| tracks.get(flow).and_then(Track::breach);
            let (backlog, delay) = self.check_bounds(flow, stats);
            FlowFindings {
                envelope: self.arrivals.get(flow).and_then(|arrivals| arrivals.track.breach()),
                service: breach(&self.leftovers),
                claim: breach(&self.claims),
                output: breach(&self.outputs),
                backlog,
                delay,
            }
        });
        Some(Findings { link: self.link.track.breach(), flows: flows.collect() })
    }

    fn check_bounds(&self, flow: usize, stats: &FlowStats) -> (Option<Breach>, Option<Breach>) {
        let GroupRulers { bounds, least_rate, .. } = *self.rulers(flow);
        // A queue holds the rounding of its busy period, up to the time of its maximum.
        let explained = |bits: f64, time: f64| {
            let most = self.most_busy_noise + tolerance::INSTANT * time * self.rounding.link_rate;
            bits <= most && self.rounding.explains(bits, 0.0, time)
        };
        let excess = |measured: f64, bound: f64| measured - bound - tolerance::GUARANTEE * bound;
        let (fullest, latest) = (stats.max_backlog_time, stats.max_delay_time);
        let bits = excess(stats.max_backlog, bounds.backlog);
        let backlog = Breach { amount: stats.max_backlog - bounds.backlog, start: fullest, end: fullest };
        let seconds = excess(stats.max_delay, bounds.delay) - tolerance::INSTANT * latest;
        let waiting_since = (latest - stats.max_delay).max(0.0);
        let delay = Breach { amount: stats.max_delay - bounds.delay, start: waiting_since, end: latest };
        (
            (bits > 0.0 && !explained(bits, fullest)).then_some(backlog),
            (seconds > 0.0 && !explained(seconds * least_rate, latest)).then_some(delay),
        )
    }

    #[inline]
    fn add_noise(&mut self, time: f64, noise: Noise) {
        self.rounding.inputs.add(time, noise);
        self.busy_noise.add(noise);
    }

    #[inline]
    fn rulers(&self, flow: usize) -> &'a GroupRulers {
        &self.checks.groups[self.checks.group_of[flow] as usize]
    }
}

impl Observer for Checker<'_> {
    #[inline]
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {
        if let Some(ruler) = &self.rulers(flow).envelope {
            let noise = self.arrivals[flow].take(ruler, &mut self.gauges, point);
            self.add_noise(point.time, noise);
        }
    }

    #[inline]
    fn capacity(&mut self, point: &Breakpoint) {
        let noise = self.link.take(&self.checks.link, &mut self.gauges, point);
        self.add_noise(point.time, noise);
    }

    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        let rulers = self.rulers(flow);
        for (ruler, tracks) in [(&rulers.claim, &mut self.claims), (&rulers.output, &mut self.outputs)] {
            if let Some(ruler) = ruler {
                self.gauges.follow(ruler, &mut tracks[flow], stretch, &self.rounding, self.exact);
            }
        }
        if !self.checks.packets {
            self.reference_stretch(flow, stretch);
        }
    }

    #[inline]
    fn reference_stretch(&mut self, flow: usize, stretch: &Stretch) {
        if self.exact {
            let ruler = self.checks.leftover(self.checks.group_of[flow] as usize);
            self.gauges.follow(ruler, &mut self.leftovers[flow], stretch, &self.rounding, true);
        }
    }

    #[inline]
    fn progress(&mut self, progress: &Progress) {
        let node = progress.class.map_or(0, |class| class + 1);
        if let Some(state) = self.screens.get_mut(node) {
            self.checks.screens[node].follow(state, progress);
        }
    }

    #[inline]
    fn idle(&mut self, class: Option<usize>) {
        if let Some(state) = self.screens.get_mut(class.map_or(0, |class| class + 1)) {
            state.reset();
        }
        if class.is_none() {
            self.most_busy_noise = self.most_busy_noise.max(std::mem::take(&mut self.busy_noise).bits());
        }
    }
}
