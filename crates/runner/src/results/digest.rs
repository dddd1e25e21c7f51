//! What the terminal and the report show of a study: bounded, however large that is.

use super::record::{Facts, Outline};
use super::tally::{Tally, Totals, Verdict};
use crate::config::Swept;

/// So many points, from the first, are kept whole.
const WHOLE_POINTS: usize = 24;
/// So many flows are followed across a sweep.
const TREND_FLOWS: usize = 8;

pub(crate) struct Digest {
    pub(crate) outline: Outline,
    pub(crate) totals: Totals,
    pub(crate) points: Vec<(Facts, Tally)>,
    /// Every point's swept values and trends, if there is a report.
    pub(crate) sweep: Vec<(Vec<Swept>, Vec<Trend>)>,
    /// The files that stopped at the limit of rows.
    pub(crate) truncated: Vec<&'static str>,
}

/// One flow at one point of a sweep.
pub(crate) struct Trend {
    pub(crate) flow: String,
    pub(crate) mean_backlog: f64,
    pub(crate) ci95: f64,
    pub(crate) max_delay: f64,
    pub(crate) delay_bound: f64,
}

impl Digest {
    pub(super) fn new(outline: Outline) -> Self {
        Self { outline, totals: Totals::default(), points: Vec::new(), sweep: Vec::new(), truncated: Vec::new() }
    }

    pub(super) fn add(&mut self, facts: Facts, tally: Tally) {
        self.totals.merge(&tally.totals);
        if self.outline.report && self.outline.points > 1 {
            let mut flows: Vec<usize> = facts.shown.iter().map(|shown| shown.flow).collect();
            flows.dedup();
            let trends = flows.into_iter().take(TREND_FLOWS).map(|flow| {
                let seen = tally.flows.get(flow);
                Trend {
                    flow: facts.flows[flow].name.clone(),
                    mean_backlog: seen.map_or(f64::NAN, |seen| seen.backlog.mean()),
                    ci95: seen.map_or(f64::NAN, |seen| seen.backlog.ci95()),
                    max_delay: seen.map_or(f64::NAN, |seen| seen.greatest.delay),
                    delay_bound: seen.map_or(facts.flows[flow].bounds, |seen| seen.bounds).delay,
                }
            });
            self.sweep.push((facts.swept.clone(), trends.collect()));
        }
        if self.points.len() < WHOLE_POINTS {
            self.points.push((facts, tally));
        }
    }

    /// Whether anything was simulated, or only analysed.
    pub(crate) fn simulated(&self) -> bool {
        self.outline.blocks > 0
    }

    pub(crate) fn verdict(&self) -> Verdict {
        Verdict::of(self.outline.checked, self.totals.broken > 0, self.totals.violated > 0)
    }
}
