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

impl PointAnalysis {
    /// A declared flow's tails of backlog and of delay.
    pub(crate) fn tails(&self, flow: usize, measured: &Statistics) -> [Vec<Estimate>; 2] {
        let Some(seen) = measured.flows.get(flow) else {
            return Default::default();
        };
        let rare = self.rare.filter(|rare| rare.flow == flow);
        let is_bounded = rare.is_some_and(|rare| rare.is_bounded) && measured.totals.broken == 0;
        let estimate = |level: f64, share: &Moments, bound: f64| {
            let probability = share.mean().clamp(0.0, 1.0);
            let effective_replications = share.effective_count();
            let needed = (0.8 * measured.totals.replications as f64).clamp(FEWEST, ENOUGH);
            let (status, probability, ci95) = match rare {
                None => (Status::Plain, probability, share.ci95()),
                _ if effective_replications == 0.0 && is_bounded && level >= bound => {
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
            Estimate {
                level,
                probability,
                ci95,
                status,
                effective_replications,
            }
        };
        [
            (
                &self.backlog_levels,
                &seen.backlog_tail,
                seen.bounds.backlog,
            ),
            (&self.delay_levels, &seen.delay_tail, seen.bounds.delay),
        ]
        .map(|(levels, tail, bound)| {
            levels
                .iter()
                .zip(tail)
                .map(|(&level, share)| estimate(level, share, bound))
                .collect()
        })
    }
}
