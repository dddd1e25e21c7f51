//! What replications have measured and found, in a form that adds up. It is part of the shard
//! format.

use serde::{Deserialize, Serialize};

use super::episode::{Episode, PathPoint};
use super::measured::MeasuredStatistics;
use super::moments::Moments;
use super::point::Pair;
use super::verdict::{Failure, Verdict};

/// The terminal and the report name this many failures; violations.csv has all.
pub(crate) const FAILURES_KEPT: usize = 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) replications: u64,
    pub(crate) breakpoints: u64,
    /// Replications by verdict.
    pub(crate) violated: u64,
    pub(crate) broken: u64,
    pub(crate) failure_count: u64,
    pub(crate) failures: Vec<Failure>,
}

impl Totals {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.replications += other.replications;
        self.breakpoints += other.breakpoints;
        self.violated += other.violated;
        self.broken += other.broken;
        self.failure_count += other.failure_count;
        let room = FAILURES_KEPT.saturating_sub(self.failures.len());
        self.failures
            .extend(other.failures.iter().take(room).cloned());
    }
}

/// Of some replications of one point.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Statistics {
    pub(crate) totals: Totals,
    /// For each declared flow.
    pub(crate) flows: Vec<FlowStatistics>,
    /// For each shown member, if there is a report.
    pub(crate) shown: Vec<ShownStatistics>,
    /// Under a packet scheduler: the greatest lag behind GPS, and the largest packet.
    pub(crate) lag: Option<[f64; 2]>,
    /// With a subset: the greatest sum of its backlogs, and the greatest bound.
    pub(crate) subset: Option<[f64; 2]>,
    /// With splitting: the copies that were made, and the replications that reached their cap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) copies: Option<[u64; 2]>,
    /// For each queue of each link.
    #[serde(default)]
    pub(crate) queues: Vec<QueueStatistics>,
    #[serde(skip)]
    pub(crate) measurement: Option<MeasuredStatistics>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct QueueStatistics {
    pub(crate) max_backlog: f64,
    /// In all replications together.
    pub(crate) dropped: f64,
}

impl QueueStatistics {
    pub(crate) const NONE: Self = Self {
        max_backlog: f64::NAN,
        dropped: f64::NAN,
    };

    pub(crate) fn add(&mut self, other: Self) {
        self.max_backlog = self.max_backlog.max(other.max_backlog);
        self.dropped = self.dropped.max(0.0) + other.dropped;
    }
}

impl Statistics {
    /// Of the declared `flow`, which has `count` members.
    pub(crate) fn verdict(&self, flow: usize, count: usize, checked: bool) -> Verdict {
        Verdict::of(
            checked && count > 0,
            self.totals.broken > 0,
            self.flows[flow].violations > 0,
        )
    }

    pub(crate) fn merge(&mut self, other: Self) {
        if self.totals.replications == 0 {
            *self = other;
            return;
        }
        self.totals.merge(&other.totals);
        for (own, other) in self.flows.iter_mut().zip(&other.flows) {
            own.merge(other);
        }
        for (own, other) in self.shown.iter_mut().zip(other.shown) {
            if let Some(worst) = other
                .worst
                .filter(|worst| own.worst.as_ref().is_none_or(|own| worst.delay > own.delay))
            {
                own.worst = Some(worst);
            }
            lower(&mut own.least_service, other.least_service.iter().copied());
            lower(&mut own.leftover, other.leftover.iter().copied());
        }
        for (own, other) in self.queues.iter_mut().zip(other.queues) {
            own.add(other);
        }
        raise(&mut self.lag, other.lag);
        raise(&mut self.subset, other.subset);
        self.count_copies(other.copies);
    }

    pub(crate) fn count_copies(&mut self, more: Option<[u64; 2]>) {
        self.copies = self
            .copies
            .into_iter()
            .chain(more)
            .reduce(|a, b| [a[0] + b[0], a[1] + b[1]]);
    }
}

pub(crate) fn lower(least: &mut [f64], others: impl Iterator<Item = f64>) {
    for (least, other) in least.iter_mut().zip(others) {
        *least = least.min(other);
    }
}

pub(crate) fn raise(greatest: &mut Option<[f64; 2]>, other: Option<[f64; 2]>) {
    *greatest = greatest
        .iter()
        .copied()
        .chain(other)
        .reduce(|a, b| [a[0].max(b[0]), a[1].max(b[1])]);
}

/// A declared flow. Its means take the average over its members as one replication's sample.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct FlowStatistics {
    pub(crate) throughput: Moments,
    pub(crate) backlog: Moments,
    pub(crate) growth: Moments,
    pub(crate) greatest: Pair,
    pub(crate) bounds: Pair,
    /// The greatest quotient of a run's maximum and that run's own bound.
    pub(crate) ratios: Pair,
    /// Runs of a member.
    pub(crate) violations: u64,
    pub(crate) never_backlogged: u64,
    pub(crate) backlog_tail: Vec<Moments>,
    pub(crate) delay_tail: Vec<Moments>,
    /// If quantiles are asked for: all departed bits, and then those above each of [`delay_grid`].
    pub(crate) delay_bits: Vec<f64>,
    /// The share of its bits that were dropped after the warm-up; `None` without a buffer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) loss: Option<Moments>,
    /// Whether any was dropped, in the warm-up too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_lost: bool,
    /// For each link of its path; empty for a single link.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) hops: Vec<HopStatistics>,
}

/// A declared flow at one link of a network.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct HopStatistics {
    pub(crate) throughput: Moments,
    pub(crate) greatest: Pair,
    pub(crate) bounds: Pair,
}

impl FlowStatistics {
    pub(crate) fn new(backlog_levels: usize, delay_levels: usize, hops: usize) -> Self {
        let empty = Moments::default();
        Self {
            throughput: empty,
            backlog: empty,
            growth: empty,
            greatest: Pair::NONE,
            bounds: Pair::NONE,
            ratios: Pair::NONE,
            violations: 0,
            never_backlogged: 0,
            backlog_tail: vec![empty; backlog_levels],
            delay_tail: vec![empty; delay_levels],
            delay_bits: Vec::new(),
            loss: None,
            has_lost: false,
            hops: vec![HopStatistics::default(); hops],
        }
    }

    fn merge(&mut self, other: &Self) {
        self.throughput.merge(&other.throughput);
        self.backlog.merge(&other.backlog);
        self.growth.merge(&other.growth);
        self.greatest = self.greatest.max(other.greatest);
        self.bounds = self.bounds.max(other.bounds);
        self.ratios = self.ratios.max(other.ratios);
        if let Some(other) = &other.loss {
            self.loss.get_or_insert_default().merge(other);
        }
        self.has_lost |= other.has_lost;
        self.violations += other.violations;
        self.never_backlogged += other.never_backlogged;
        let tails = self.backlog_tail.iter_mut().chain(&mut self.delay_tail);
        for (own, other) in tails.zip(other.backlog_tail.iter().chain(&other.delay_tail)) {
            own.merge(other);
        }
        for (own, other) in self.delay_bits.iter_mut().zip(&other.delay_bits) {
            *own += other;
        }
        for (own, other) in self.hops.iter_mut().zip(&other.hops) {
            own.throughput.merge(&other.throughput);
            own.greatest = own.greatest.max(other.greatest);
            own.bounds = own.bounds.max(other.bounds);
        }
    }

    /// The least delay on the `grid` that this share of the departed bits did not pass.
    pub(crate) fn delay_quantile(&self, share: f64, grid: &[f64]) -> f64 {
        let Some((&all, above)) = self.delay_bits.split_first().filter(|(all, _)| **all > 0.0)
        else {
            return f64::NAN;
        };
        let level = above.iter().position(|&bits| bits <= (1.0 - share) * all);
        level
            .map_or(f64::NAN, |level| grid[level])
            .min(self.greatest.delay)
    }
}

/// The levels from which delay quantiles are read: 0, and steps of 1% up to the `horizon`.
pub(crate) fn delay_grid(horizon: f64) -> Vec<f64> {
    let mut grid: Vec<f64> = std::iter::successors(Some(horizon), |level| Some(level / 1.01))
        .take(3000)
        .chain([0.0])
        .collect();
    grid.reverse();
    grid
}

/// A shown member.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShownStatistics {
    /// At each of its interval lengths; infinite if no backlogged period was that long.
    pub(crate) least_service: Vec<f64>,
    /// The least that any replication's leftover curve promised there.
    pub(crate) leftover: Vec<f64>,
    /// The first replication's path, thinned.
    pub(crate) sketch: Vec<PathPoint>,
    /// The backlogged period with the greatest delay; the earliest of equals.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) worst: Option<Episode>,
}
