//! One copy of a run: its queues, its sources, and the signs by which its score is told.

use std::collections::VecDeque;
use std::ops::Range;

use fluidgps_engine::{Breakpoint, FlowStats, Guarantee, Observer, Stepper, tolerance};
use fluidgps_traffic::{Branch, Seed};

use crate::error::Result;
use crate::records::Rare;
use crate::simulate::point::Point;

/// So many declared flows have signs of their own. The others share the last of them.
const GROUPS: usize = 6;
/// So many queued breakpoints, and a few for each flow, add little to the time of a look.
const ORDINARY_QUEUE: usize = 500;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SplitMeasure {
    Backlog,
    Delay,
}

impl SplitMeasure {
    pub(super) const BOTH: [Self; 2] = [Self::Backlog, Self::Delay];
}

/// The flow and the measure that are split for.
pub(super) struct SplitSubject<'a> {
    pub(super) point: &'a Point,
    pub(super) measure: SplitMeasure,
    pub(super) members: Range<usize>,
    /// Those of the config that a bound does not rule out.
    pub(super) levels: &'a [f64],
    path: &'a [usize],
    /// For each declared flow. The subject is in group 0, and the next go to flows that share its
    /// links.
    groups: Vec<usize>,
    group_count: usize,
}

#[derive(Clone)]
pub(super) struct RunCopy<'a> {
    network: Stepper<'a>,
    /// The links' capacities, and then the flows' arrivals.
    inputs: Vec<Branch<'a>>,
    /// Under [`SplitMeasure::Delay`], for each member of the subject.
    queues: Vec<Arrivals>,
    pub(super) replication: u64,
    pub(super) now: f64,
    /// No input changes before this.
    pub(super) quiet_until: f64,
    breakpoints: usize,
}

/// What one step has shown.
#[derive(Default)]
pub(super) struct Look {
    inputs: Vec<(u32, Breakpoint)>,
    pub(super) flows: Vec<FlowStats>,
    /// Roughly how many ordinary looks it is worth. Looking and copying take time for all that is
    /// queued.
    pub(super) cost: usize,
    /// None of them is likely to lower the measure:
    /// - of the member that is worst off: the measure itself, its backlog, and its source's rate;
    /// - the capacity along its path, negated;
    /// - of each group: its backlog, its sources' rates, and how many of it are backlogged.
    pub(super) signs: Vec<f64>,
}

impl Look {
    pub(super) fn is_eventful(&self) -> bool {
        !self.inputs.is_empty()
    }
}

impl<'a> SplitSubject<'a> {
    pub(super) fn new(point: &'a Point, rare: Rare, measure: SplitMeasure) -> Self {
        let flows = &point.scenario.flows;
        let statistics = &point.scenario.statistics;
        let own = &flows[rare.flow];
        let first = point.number((rare.flow, 0));
        let bounds = point
            .routes
            .of_flow(rare.flow)
            .map(|route| point.theory.analysis().bounds(route, Guarantee::Leftover));
        let (levels, bound) = match measure {
            SplitMeasure::Backlog => (
                &statistics.backlog_levels,
                bounds.map(|bounds| bounds.backlog).fold(0.0, f64::max),
            ),
            SplitMeasure::Delay => (
                &statistics.delay_levels,
                bounds.map(|bounds| bounds.delay).fold(0.0, f64::max),
            ),
        };
        let levels = &levels[..levels.partition_point(|&level| !rare.is_bounded || level < bound)];
        let mut order: Vec<usize> = (0..flows.len()).collect();
        order.sort_by_cached_key(|&index| {
            let shares_link = flows[index].path.iter().any(|link| own.path.contains(link));
            (
                index != rare.flow,
                !shares_link || flows[index].is_saturated(),
                std::cmp::Reverse(flows[index].count),
            )
        });
        let mut groups = vec![0; flows.len()];
        for (place, index) in order.into_iter().enumerate() {
            groups[index] = place.min(GROUPS - 1);
        }
        Self {
            point,
            measure,
            members: first..first + own.count,
            levels,
            path: &own.path,
            groups,
            group_count: flows.len().min(GROUPS),
        }
    }

    /// A replication at time 0. Unless it is redrawn, it takes the path of the unsplit run.
    pub(super) fn start(&self, replication: u64) -> RunCopy<'a> {
        RunCopy {
            network: Stepper::new(self.point.server()),
            inputs: self
                .point
                .processes(replication)
                .map(|(model, seed)| model.branch(seed))
                .collect(),
            queues: vec![
                Arrivals::default();
                if self.measure == SplitMeasure::Delay {
                    self.members.len()
                } else {
                    0
                }
            ],
            replication,
            now: 0.0,
            quiet_until: 0.0,
            breakpoints: 0,
        }
    }

    /// A score for when the measure has hardly been seen above 0: all backlogs after so many
    /// `seconds` at these rates.
    pub(super) fn pressure(&self, seconds: f64) -> Vec<f64> {
        [0.0, 0.0, 0.0, seconds]
            .into_iter()
            .chain((0..self.group_count).flat_map(|_| [1.0, seconds, 0.0]))
            .collect()
    }
}

impl RunCopy<'_> {
    /// A copy with a future of its own, from the stream with this `number` beside each of the
    /// replication's `seeds`.
    pub(super) fn fork(&self, seeds: &[Seed], number: u64) -> Self {
        let mut twin = self.clone();
        for (input, seed) in twin.inputs.iter_mut().zip(seeds) {
            input.redraw(seed.of_copy(number));
        }
        twin.quiet_until = twin.now;
        twin
    }

    pub(super) fn advance(
        &mut self,
        time: f64,
        subject: &SplitSubject,
        observer: &mut dyn Observer,
        look: &mut Look,
    ) -> Result<()> {
        let limit = tolerance::cutoff(time);
        let links = subject.point.scenario.links.len();
        self.now = time;
        self.quiet_until = f64::INFINITY;
        look.inputs.clear();
        let first_source = subject.point.source_of[subject.members.start] as usize;
        for (number, input) in self.inputs.iter_mut().enumerate() {
            let mut queue = number
                .checked_sub(links + first_source)
                .and_then(|member| self.queues.get_mut(member));
            loop {
                match input.next_before(limit) {
                    Ok(point) => {
                        if let Some(queue) = &mut queue {
                            queue.push(point);
                        }
                        look.inputs.push((number as u32, point));
                    }
                    Err(soonest) => break self.quiet_until = self.quiet_until.min(soonest),
                }
            }
        }
        look.inputs.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
        look.flows = self
            .network
            .advance(time, &look.inputs, observer)
            .map_err(|stopped| subject.point.stopped(stopped, self.replication))?;
        self.read_signs(subject, look);
        self.breakpoints += look.inputs.len();
        let finite = look.flows.iter().filter(|stats| stats.arrived.is_finite());
        let (waiting, all) = finite.fold((0.0, 0.0), |sums, stats| {
            (sums.0 + stats.backlog, sums.1 + stats.arrived)
        });
        let queued = (self.breakpoints as f64 * waiting / all) as usize;
        look.cost = 1 + (queued + look.inputs.len()) / (ORDINARY_QUEUE + 8 * look.flows.len());
        Ok(())
    }

    fn read_signs(&mut self, subject: &SplitSubject, look: &mut Look) {
        let (capacities, sources) = self.inputs.split_at(subject.point.scenario.links.len());
        let source = |number: usize| &sources[subject.point.source_of[number] as usize];
        let mut worst = [0.0; 3];
        for (member, number) in subject.members.clone().enumerate() {
            let stats = &look.flows[number];
            let measure = self
                .queues
                .get_mut(member)
                .map_or(stats.backlog, |queue| queue.age(stats, self.now));
            let own = [measure, stats.backlog, source(number).rate()];
            worst = if own > worst { own } else { worst };
        }
        look.signs.clear();
        look.signs.extend(worst);
        look.signs.push(
            -subject
                .path
                .iter()
                .map(|&link| capacities[link].rate())
                .sum::<f64>(),
        );
        look.signs.resize(4 + 3 * subject.group_count, 0.0);
        for (number, (stats, &flow)) in look.flows.iter().zip(&subject.point.flow_of).enumerate() {
            if stats.backlog.is_finite() {
                let group = &mut look.signs[4 + 3 * subject.groups[flow as usize]..][..3];
                group[0] += stats.backlog;
                group[1] += source(number).rate();
                group[2] += f64::from(stats.backlog > 0.0);
            }
        }
    }
}

/// A member's breakpoints whose bits may still be waiting, each with the bits before it.
#[derive(Clone, Default)]
struct Arrivals(VecDeque<(Breakpoint, f64)>);

impl Arrivals {
    fn push(&mut self, point: Breakpoint) {
        let before = self.0.back().map_or(0.0, |(last, before)| {
            before + last.jump + last.rate * (point.time - last.time)
        });
        self.0.push_back((point, before));
    }

    /// The age of the oldest bit that has not left.
    fn age(&mut self, stats: &FlowStats, now: f64) -> f64 {
        let Some(&(last, before)) = self.0.back() else {
            return 0.0;
        };
        let arrived = before + last.jump + last.rate * (now - last.time);
        // The margin keeps rounding from leaving a bit of an old packet behind.
        let departed = arrived - stats.backlog * (1.0 - 1e-6);
        while self.0.get(1).is_some_and(|next| next.1 <= departed) {
            self.0.pop_front();
        }
        let (oldest, before) = self.0[0];
        let later = if oldest.rate > 0.0 {
            (departed - before - oldest.jump).max(0.0) / oldest.rate
        } else {
            0.0
        };
        if stats.backlog > 0.0 {
            (now - oldest.time - later).max(0.0)
        } else {
            0.0
        }
    }
}
