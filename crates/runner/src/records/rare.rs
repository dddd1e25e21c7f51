//! What splitting has estimated, and how far that can be trusted.

use super::moments::Moments;
use super::point::{PointAnalysis, Rare};
use super::statistics::Statistics;

/// An interval needs so many effective replications; or, of fewer, nearly all and at least
/// [`FEWEST`].
const ENOUGH: f64 = 10.0;
const FEWEST: f64 = 4.0;

/// The copy of a replication that splitting has made: when its future was drawn anew, and on which
/// stream, each time.
pub(crate) type Lineage = [(f64, u64)];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Status {
    /// Of the unsplit runs.
    Plain,
    Estimated,
    FewReplications,
    HeavyTails,
    NotReached,
    AboveBound,
}

impl Status {
    /// Its name in tails.csv, and what it means.
    pub(crate) fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Plain => ("", ""),
            Self::Estimated => ("estimated", ""),
            Self::FewReplications => (
                "few_replications",
                "no interval: few replications count; run more, or longer ones",
            ),
            Self::HeavyTails => (
                "heavy_tails",
                "no interval: with heavy tails it may be far too low",
            ),
            Self::NotReached => (
                "not_reached",
                "not reached by any copy, which does not make it 0",
            ),
            Self::AboveBound => ("above_bound", "the worst-case bound rules it out"),
        }
    }
}

/// The share above one level. What is not known is NaN.
pub(crate) struct Estimate {
    pub(crate) level: f64,
    pub(crate) probability: f64,
    pub(crate) ci95: f64,
    pub(crate) status: Status,
    pub(crate) effective_replications: f64,
}

impl Estimate {
    /// Of a `share`, which is `rare` if splitting has estimated it, and may be `ruled_out`.
    fn new(
        level: f64,
        share: &Moments,
        rare: Option<Rare>,
        ruled_out: bool,
        measured: &Statistics,
    ) -> Self {
        let probability = share.mean().clamp(0.0, 1.0);
        let effective_replications = share.effective_count();
        let needed = (0.8 * measured.totals.replications as f64).clamp(FEWEST, ENOUGH);
        let is_bounded = rare.is_some_and(|rare| rare.is_bounded) && measured.totals.broken == 0;
        let (status, probability, ci95) = match rare {
            None => (Status::Plain, probability, share.ci95()),
            _ if effective_replications == 0.0 && is_bounded && ruled_out => {
                (Status::AboveBound, 0.0, 0.0)
            }
            _ if effective_replications == 0.0 => (Status::NotReached, f64::NAN, f64::NAN),
            Some(Rare {
                heavy_tails: true, ..
            }) => (Status::HeavyTails, probability, f64::NAN),
            _ if effective_replications < needed => {
                (Status::FewReplications, probability, f64::NAN)
            }
            _ => (Status::Estimated, probability, share.ci95()),
        };
        Self {
            level,
            probability,
            ci95,
            status,
            effective_replications,
        }
    }
}

impl PointAnalysis {
    /// A declared flow's tails of backlog and of delay.
    pub(crate) fn tails(&self, flow: usize, measured: &Statistics) -> [Vec<Estimate>; 2] {
        let Some(seen) = measured.flows.get(flow) else {
            return Default::default();
        };
        let rare = self.rare.filter(|rare| rare.flow == flow);
        let tail = |levels: &[f64], shares: &[Moments], bound: f64| {
            let levels = levels.iter().zip(shares);
            levels
                .map(|(&level, share)| Estimate::new(level, share, rare, level >= bound, measured))
                .collect()
        };
        [
            tail(
                &self.backlog_levels,
                &seen.backlog_tail,
                seen.bounds.backlog,
            ),
            tail(&self.delay_levels, &seen.delay_tail, seen.bounds.delay),
        ]
    }

    /// The share of a declared flow's bits that are dropped; `None` if it was not simulated with a
    /// buffer.
    pub(crate) fn loss(&self, flow: usize, measured: &Statistics) -> Option<Estimate> {
        let share = measured.flows.get(flow)?.loss.as_ref()?;
        let rare = self.rare.filter(|rare| rare.flow == flow);
        let is_lossless = self.flows[flow].may_lose_at.is_none();
        Some(Estimate::new(0.0, share, rare, is_lossless, measured))
    }
}
