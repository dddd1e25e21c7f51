//! The weights with the most headroom. This is a search, with no proof that it finds the best.
//!
//! A flow's bounds fall with its own weight and rise with its siblings'. So at the best weights all
//! that can be equally strained are, and the search takes weight from whoever has more slack than
//! the tightest sibling, in ever smaller steps. Single weights are then tried up and down.

use fluidgps_engine::{Guarantee, Share};

use super::{Answer, MET, Outcome, Problem};
use crate::error::Result;
use crate::units::significant;

/// The logarithm of the least weight, the greatest among siblings being 1. A flow without a target
/// ends there.
const FLOOR: f64 = -6.0 * std::f64::consts::LN_10;
const BALANCING_STEPS: i32 = 800;
/// The polish may analyse about this many flows in all.
const POLISH_BUDGET: usize = 500_000;

/// Weights are held as logarithms: the flows' first, and then the classes'.
struct Search {
    problem: Problem,
    /// The scheduler that each is a member of: 0 for the link, and then the classes.
    nodes: Vec<usize>,
    best: (f64, Vec<f64>),
}

pub(crate) fn weights(problem: Problem) -> Result<Outcome> {
    if let Some(reason) = problem.obstacle() {
        return Ok(Err(reason));
    }
    let shares: Vec<Share> =
        problem.worst.flows.iter().map(|flow| flow.share).chain(problem.worst.class_shares()).collect();
    let before = problem.strains(Guarantee::Leftover)?.into_iter().fold(0.0, f64::max);
    let given: Vec<f64> = shares.iter().map(|share| share.weight().ln()).collect();
    let nodes = shares.iter().map(|share| share.parent().map_or(0, |class| class + 1)).collect();
    let mut search = Search { problem: problem.clone(), nodes, best: (f64::INFINITY, given.clone()) };
    for start in [given, vec![0.0; shares.len()], search.by_rate()] {
        search.balance(start)?;
    }
    search.polish()?;
    let (strain, mut best) = search.best.clone();
    search.try_out(&mut best)?;
    let (strain, problem) = if before < strain { (before, problem) } else { (strain, search.problem) };
    if strain > MET {
        return Ok(Err(format!("with the best weights that the search found, {}", problem.tightest()?.1)));
    }
    let flows = problem.worst.flows.iter().map(|flow| (&flow.name, flow.share));
    let classes = || problem.worst.classes.iter().map(|class| (&class.name, class.share));
    let rows =
        flows.chain(classes()).map(|(name, share)| ("weight", name.clone(), [share.weight(), f64::NAN])).collect();
    let mut lines = vec![
        format!(
            "With these weights every bound is at most {} times its target; with the given ones, {}.",
            significant(strain, 6),
            significant(before, 6)
        ),
        "They come from a search, so better ones may exist. A flow without a target gets next to no weight.".to_owned(),
    ];
    lines.extend(
        classes().take(crate::summary::ROWS).map(|(name, share)| format!("  class {name}: weight {}", share.weight())),
    );
    Ok(Ok(Answer { problem, rows, lines }))
}

impl Search {
    fn flows(&self) -> usize {
        self.problem.worst.flows.len()
    }

    /// The greatest of `values` among the members of each scheduler.
    fn greatest(&self, values: &[f64]) -> Vec<f64> {
        let mut greatest = vec![f64::NEG_INFINITY; self.problem.worst.classes.len() + 1];
        self.nodes.iter().zip(values).for_each(|(&node, &value)| greatest[node] = greatest[node].max(value));
        greatest
    }

    /// Extends a value of each flow to the classes, from the deepest up.
    fn with_classes(&self, mut values: Vec<f64>, join: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let flows = self.flows();
        values.resize(self.nodes.len(), 0.0);
        for member in (0..flows).chain((flows..self.nodes.len()).rev()).filter(|&member| self.nodes[member] > 0) {
            let class = flows + self.nodes[member] - 1;
            values[class] = join(values[class], values[member]);
        }
        values
    }

    /// Weights in proportion to the long-run rates, under which all flows with targets are stable if any are.
    fn by_rate(&self) -> Vec<f64> {
        let flows = &self.problem.worst.flows;
        let rate = |flow| {
            Some(flow)
                .filter(|&flow| super::has_target(flow))
                .and_then(|flow| flow.given_envelope())
                .map_or(0.0, |e| e.long_run_rate())
        };
        let mut rates =
            self.with_classes(flows.iter().map(|flow| flow.count as f64 * rate(flow)).collect(), |a, b| a + b);
        rates.iter_mut().zip(flows).for_each(|(sum, flow)| *sum = rate(flow));
        rates.iter().map(|rate| rate.max(1e-30).ln()).collect()
    }

    /// Scales and rounds the weights as they would be written, and gives each member's strain there.
    fn try_out(&mut self, logs: &mut [f64]) -> Result<Vec<f64>> {
        let greatest = self.greatest(logs);
        logs.iter_mut().zip(&self.nodes).for_each(|(log, &node)| *log = (*log - greatest[node]).max(FLOOR));
        let worst = &mut self.problem.worst;
        let shares = worst
            .flows
            .iter_mut()
            .map(|flow| &mut flow.share)
            .chain(worst.classes.iter_mut().map(|class| &mut class.share));
        for (share, log) in shares.zip(&*logs) {
            let weight = significant(log.exp(), 6).parse().unwrap_or(1.0);
            *share = share.parent().map_or(Share::of_link(weight), |class| Share::of_class(class, weight));
        }
        let strains = self.problem.strains(Guarantee::Leftover)?;
        let tightest = strains.iter().copied().fold(0.0, f64::max);
        if tightest < self.best.0 {
            self.best = (tightest, logs.to_vec());
        }
        Ok(self.with_classes(strains, f64::max))
    }

    fn balance(&mut self, mut logs: Vec<f64>) -> Result<()> {
        for step in (0..BALANCING_STEPS).map(|k| 1.5 * 0.985_f64.powi(k)) {
            let strains = self.try_out(&mut logs)?;
            let tightest = self.greatest(&strains);
            for ((log, strain), &node) in logs.iter_mut().zip(strains).zip(&self.nodes) {
                // Small steps must still close small gaps, so the slack counts in units of the step.
                let slack = if strain == tightest[node] { 0.0 } else { (tightest[node] / strain).ln() };
                *log -= slack.min(step);
            }
        }
        Ok(())
    }

    fn polish(&mut self) -> Result<()> {
        let (mut step, mut budget) = (1.0, POLISH_BUDGET);
        while let Some(left) = budget.checked_sub(2 * self.nodes.len().pow(2)).filter(|_| step > 1e-6) {
            let before = self.best.0;
            for (member, change) in (0..self.nodes.len()).flat_map(|member| [(member, step), (member, -step)]) {
                let mut logs = self.best.1.clone();
                logs[member] += change;
                self.try_out(&mut logs)?;
            }
            (step, budget) = (if self.best.0 < before { step } else { step / 2.0 }, left);
        }
        Ok(())
    }
}
