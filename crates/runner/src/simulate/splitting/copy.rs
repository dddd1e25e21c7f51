//! One copy of a run: its queues, its sources, and the signs by which its score is told.

use std::ops::Range;

use fluidgps_engine::{Breakpoint, Buffer, FlowStats, Guarantee, Observer, Stepper, tolerance};
use fluidgps_traffic::{Branch, Seed};

use super::queued::{Arrivals, QueuedPackets};
use crate::error::Result;
use crate::records::Rare;
use crate::scenario::MemberId;
use crate::simulate::point::ready::Point;

/// So many declared flows have signs of their own. The others share the last of them.
const GROUPS: usize = 6;
/// So many queued breakpoints, and a few for each flow, add little to the time of a look.
const ORDINARY_QUEUE: usize = 500;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SplitMeasure {
    Backlog,
    Delay,
    /// It is measured as the backlog with what a step has dropped, and its one level is any drop.
    Loss,
}

impl SplitMeasure {
    pub(super) const ALL: [Self; 3] = [Self::Backlog, Self::Delay, Self::Loss];
}

/// The flow and the measure that are split for.
pub(super) struct SplitSubject<'a> {
    pub(super) point: &'a Point,
    pub(super) measure: SplitMeasure,
    pub(super) members: Range<usize>,
    /// Those of the config that a bound does not rule out.
    pub(super) levels: &'a [f64],
    path: &'a [usize],
    /// Whether it is lost by the number of its packets, and not by their bits.
    counts_packets: bool,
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
    packets: QueuedPackets,
    pub(super) replication: u64,
    pub(super) now: f64,
    /// No input changes before this.
    pub(super) quiet_until: f64,
    breakpoints: usize,
    /// Of the subject, so far.
    dropped: f64,
}

/// What one step has shown.
#[derive(Default)]
pub(super) struct Look {
    inputs: Vec<(u32, Breakpoint)>,
    pub(super) flows: Vec<FlowStats>,
    /// The subject's bits that were dropped in it.
    pub(super) dropped: f64,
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
    /// What the levels of this `measure` are compared with.
    pub(super) fn height(&self, measure: SplitMeasure) -> f64 {
        match measure {
            SplitMeasure::Loss => self.dropped,
            SplitMeasure::Backlog | SplitMeasure::Delay => self.signs[0],
        }
    }

    pub(super) fn is_eventful(&self) -> bool {
        !self.inputs.is_empty()
    }
}

impl<'a> SplitSubject<'a> {
    pub(super) fn new(point: &'a Point, rare: Rare, measure: SplitMeasure) -> Self {
        let flows = &point.scenario.flows;
        let statistics = &point.scenario.statistics;
        let own = &flows[rare.flow];
        let first = point.number(MemberId::new(rare.flow, 0));
        let bounds = point
            .routes
            .of_flow(rare.flow)
            .map(|route| point.theory.analysis().bounds(route, Guarantee::Leftover));
        let mut routes = point.routes.of_flow(rare.flow);
        let may_lose =
            routes.any(|route| point.theory.analysis().first_lossy_place(route).is_some());
        let (levels, bound) = match measure {
            SplitMeasure::Loss if point.scenario.may_drop(own) => (&[0.0][..], f64::from(may_lose)),
            SplitMeasure::Loss => (&[][..], 0.0),
            SplitMeasure::Backlog => (
                &statistics.backlog_levels[..],
                bounds.map(|bounds| bounds.backlog).fold(0.0, f64::max),
            ),
            SplitMeasure::Delay => (
                &statistics.delay_levels[..],
                bounds.map(|bounds| bounds.delay).fold(0.0, f64::max),
            ),
        };
        let levels = &levels[..levels.partition_point(|&level| !rare.is_bounded || level < bound)];
        let counts_packets =
            |&link: &usize| matches!(point.scenario.buffer(own, link), Some(Buffer::Packets(_)));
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
            counts_packets: measure == SplitMeasure::Loss && own.path.iter().any(counts_packets),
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
            packets: QueuedPackets::default(),
            replication,
            now: 0.0,
            quiet_until: 0.0,
            breakpoints: 0,
            dropped: 0.0,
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
        let dropped = look.flows[subject.members.clone()]
            .iter()
            .map(|own| own.dropped)
            .sum();
        look.dropped = dropped - std::mem::replace(&mut self.dropped, dropped);
        self.read_signs(subject, look);
        if subject.counts_packets {
            let sources = links + first_source..links + first_source + subject.members.len();
            let own = look
                .inputs
                .iter()
                .filter(|input| sources.contains(&(input.0 as usize)));
            let members = &look.flows[subject.members.clone()];
            let backlog = members.iter().map(|stats| stats.backlog).sum();
            let count = self
                .packets
                .count(own.map(|input| input.1.jump), look.dropped, backlog);
            look.signs[0] = count as f64 + f64::from(look.dropped > 0.0);
        }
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
        if subject.measure == SplitMeasure::Loss {
            worst[0] += look.dropped;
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
