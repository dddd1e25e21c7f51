//! The weights with the most headroom. This is a search, with no proof that it finds the best.
//!
//! A flow's bounds fall with its own weight and rise with its siblings'. So at the best weights all
//! that can be equally strained are, and the search takes weight from whoever has more slack than
//! the tightest sibling, in ever smaller steps. Single weights are then tried up and down. In a
//! network each link has its own weights, and a flow is as strained at each as from end to end.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use fluidgps_engine::Guarantee;

use super::problem::{LISTED, MET, Problem, SizedValue, SizingOutcome, Solution, has_target};
use crate::error::Result;
use crate::scenario::{Scenario, Weight};
use crate::units::significant;

/// The logarithm of the least weight, the greatest among siblings being 1. A flow without a target
/// ends there.
const FLOOR: f64 = -6.0 * std::f64::consts::LN_10;
/// Under DRR a queue's quantum is a whole number of bytes, and at least this: the least frame.
const LEAST_QUANTUM: f64 = 64.0;
/// The greatest quantum among siblings is at most so many bytes.
const GREATEST_QUANTUM: f64 = 1e6;
/// The steps from each start, in which their length falls from 1.5 to 1e-5. Costly trials get
/// fewer.
const BALANCING_STEPS: RangeInclusive<usize> = 200..=800;
/// The polish may analyse about this many flows in all.
const POLISH_BUDGET: usize = 500_000;

/// A flow or a class at one link. Each has a weight to find.
#[derive(Clone, Copy)]
struct WeightSlot {
    /// The index of a flow that is no copy, or that of a class after all flows.
    owner: usize,
    link: usize,
    /// The slot of its class there.
    parent: Option<usize>,
    /// The number of its siblings of one priority, whose weights compete.
    node: usize,
    /// If not, it is in a FIFO queue or on a FIFO link, and only passes its strain on to its class.
    is_weighted: bool,
}

/// Weights are held as logarithms, by slot: the flows' first, and then the classes', parents first.
struct WeightSearch {
    problem: Problem,
    slots: Vec<WeightSlot>,
    /// How many times as much a trial costs as its number of slots would suggest.
    cost: usize,
    best: (f64, Vec<f64>),
}

fn slots(worst: &Scenario) -> Vec<WeightSlot> {
    let flows = worst.flows.len();
    let mut places = Vec::new();
    let mut of_classes = BTreeSet::new();
    for (owner, flow) in worst.flows.iter().enumerate() {
        let sender = worst.sender(owner);
        places.extend(flow.own_links().iter().map(|&link| (sender, link)));
        of_classes.extend(
            worst
                .ancestors(flow)
                .flat_map(|class| flow.path.iter().map(move |&link| (flows + class, link))),
        );
    }
    places.extend(of_classes);
    let index: HashMap<(usize, usize), usize> = places.iter().copied().zip(0..).collect();
    let mut nodes = HashMap::new();
    let slot = |(owner, link): (usize, usize)| {
        let (class, priority, is_weighted) = match worst.flows.get(owner) {
            Some(flow) => (flow.parent, flow.priority, worst.is_weighted(flow, link)),
            None => (
                worst.classes[owner - flows].parent,
                worst.classes[owner - flows].priority,
                !worst.links[link].scheduler.is_fifo(),
            ),
        };
        let parent = class.map(|class| index[&(flows + class, link)]);
        let next = nodes.len();
        WeightSlot {
            owner,
            link,
            parent,
            node: *nodes.entry((link, parent, priority)).or_insert(next),
            is_weighted,
        }
    };
    places.into_iter().map(slot).collect()
}

/// Under DRR, each of up to 24 queues has its own curve, with a piece for each rival.
fn cost(worst: &Scenario, slots: &[WeightSlot]) -> usize {
    let mut queues = HashMap::<usize, usize>::new();
    for slot in slots
        .iter()
        .filter(|slot| slot.is_weighted && worst.links[slot.link].scheduler.has_quantum())
    {
        *queues.entry(slot.node).or_default() += 1;
    }
    let most = queues.into_values().max().unwrap_or(0).min(24);
    (most * most / 32).max(1)
}

/// The name and the weight of a slot's owner.
fn owner(worst: &Scenario, slot: WeightSlot) -> (&String, f64) {
    let class = || &worst.classes[slot.owner - worst.flows.len()];
    worst.flows.get(slot.owner).map_or_else(
        || (&class().name, class().weight.at(slot.link)),
        |flow| (&flow.name, flow.weight.at(slot.link)),
    )
}

/// What a slot may send in one round, if it is a queue of a DRR link.
fn quantum_in_bytes(worst: &Scenario, slot: WeightSlot) -> Option<f64> {
    let link = &worst.links[slot.link];
    let has_quantum = slot.is_weighted && link.scheduler.has_quantum();
    let bytes = has_quantum.then(|| owner(worst, slot).1 * link.quantum / 8.0)?;
    // A weight such as 64/1500 is not exact.
    let is_whole = (bytes - bytes.round()).abs() < 1e-9 * bytes;
    Some(if is_whole { bytes.round() } else { bytes })
}

pub(crate) fn weights(problem: Problem) -> Result<SizingOutcome> {
    if let Some(reason) = problem.obstacle() {
        return Ok(Err(reason));
    }
    let slots = slots(&problem.worst);
    let before = problem
        .strains(Guarantee::Leftover)?
        .into_iter()
        .fold(0.0, f64::max);
    let given: Vec<f64> = slots
        .iter()
        .map(|&slot| {
            if let Some(bytes) = quantum_in_bytes(&problem.worst, slot) {
                bytes.ln()
            } else if slot.is_weighted {
                owner(&problem.worst, slot).1.ln()
            } else {
                0.0
            }
        })
        .collect();
    let mut search = WeightSearch {
        problem: problem.clone(),
        slots: slots.clone(),
        cost: cost(&problem.worst, &slots),
        best: (f64::INFINITY, given.clone()),
    };
    for start in [given, vec![0.0; slots.len()], search.by_rate()] {
        search.balance(start)?;
    }
    search.polish()?;
    let (strain, mut best) = search.best.clone();
    search.try_out(&mut best)?;
    let is_usable = |&slot: &WeightSlot| {
        let bytes = quantum_in_bytes(&problem.worst, slot);
        bytes.is_none_or(|bytes| bytes >= LEAST_QUANTUM && bytes == bytes.round())
    };
    let (strain, problem) = if before < strain && slots.iter().all(is_usable) {
        (before, problem)
    } else {
        (strain, search.problem)
    };
    if strain > MET {
        return Ok(Err(format!(
            "with the best weights that the search found, {}",
            problem.tightest()?.1
        )));
    }
    let worst = &problem.worst;
    let value = |&slot: &WeightSlot| {
        let (name, found) = owner(worst, slot);
        SizedValue {
            question: "weight",
            flow: name.clone(),
            link: Some(slot.link),
            found,
            older: f64::NAN,
        }
    };
    let values = slots
        .iter()
        .filter(|slot| slot.is_weighted)
        .map(value)
        .collect();
    let mut lines = vec![
        format!(
            "With these weights every bound is at most {} times its target; with the given \
             ones, {}.",
            significant(strain, 6),
            significant(before, 6)
        ),
        "They come from a search, so better ones may exist. A flow without a target may get \
         next to no weight."
            .to_owned(),
    ];
    lines.extend(
        slots
            .iter()
            .filter(|&&slot| {
                let is_class = slot.is_weighted && slot.owner >= worst.flows.len();
                is_class || quantum_in_bytes(worst, slot).is_some()
            })
            .take(LISTED)
            .map(|&slot| {
                let place = worst
                    .link_label(slot.link)
                    .map(|name| format!(" at {name}"))
                    .unwrap_or_default();
                let (name, weight) = owner(worst, slot);
                let kind = if slot.owner < worst.flows.len() {
                    "flow"
                } else {
                    "class"
                };
                let quantum = quantum_in_bytes(worst, slot)
                    .map_or(String::new(), |bytes| format!(", a quantum of {bytes} B"));
                format!("  {kind} {name}{place}: weight {weight}{quantum}")
            }),
    );
    Ok(Ok(Solution {
        problem,
        values,
        lines,
        warning: None,
    }))
}

impl WeightSearch {
    /// The greatest of `values` among the members of each scheduler.
    fn greatest(&self, values: &[f64]) -> Vec<f64> {
        let mut greatest = vec![f64::NEG_INFINITY; self.slots.len()];
        for (slot, &value) in self.slots.iter().zip(values) {
            greatest[slot.node] = greatest[slot.node].max(value);
        }
        greatest
    }

    /// Gives each slot the greatest value of the destinations that it serves, and each class those
    /// of its members, from the deepest up.
    fn by_slot(&self, of_flows: &[f64], join: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let worst = &self.problem.worst;
        let own = |slot: &WeightSlot| {
            if slot.owner >= of_flows.len() {
                return 0.0;
            }
            let served = worst
                .destinations(slot.owner)
                .filter(|&flow| worst.flows[flow].path.contains(&slot.link));
            served.map(|flow| of_flows[flow]).fold(0.0, f64::max)
        };
        let mut values: Vec<f64> = self.slots.iter().map(own).collect();
        let flows = self
            .slots
            .partition_point(|slot| slot.owner < of_flows.len());
        for slot in (0..flows).chain((flows..self.slots.len()).rev()) {
            if let Some(class) = self.slots[slot].parent {
                values[class] = join(values[class], values[slot]);
            }
        }
        values
    }

    /// Weights in proportion to the long-run rates, under which all flows with targets are stable
    /// if any are.
    fn by_rate(&self) -> Vec<f64> {
        let flows = &self.problem.worst.flows;
        let rate = |flow| {
            Some(flow)
                .filter(|&flow| has_target(flow))
                .and_then(|flow| flow.given_envelope())
                .map_or(0.0, |e| e.long_run_rate())
        };
        let sums = self.by_slot(
            &flows
                .iter()
                .map(|flow| flow.count as f64 * rate(flow))
                .collect::<Vec<_>>(),
            |a, b| a + b,
        );
        self.slots
            .iter()
            .zip(sums)
            .map(|(slot, sum)| flows.get(slot.owner).map_or(sum, rate).max(1e-30).ln())
            .collect()
    }

    /// Scales and rounds the weights as they would be written, and gives each slot's strain there.
    fn try_out(&mut self, logs: &mut [f64]) -> Result<Vec<f64>> {
        let greatest = self.greatest(logs);
        let negated: Vec<f64> = logs.iter().map(|log| -log).collect();
        let negated_least = self.greatest(&negated);
        let worst = &mut self.problem.worst;
        let mut weights = Vec::new();
        for (log, slot) in logs.iter_mut().zip(&self.slots) {
            let link = &worst.links[slot.link];
            if link.scheduler.has_quantum() && slot.is_weighted {
                // A shorter round is a shorter wait, so the least sibling gets the least quantum.
                let above_least = *log + negated_least[slot.node];
                let bytes = (LEAST_QUANTUM * above_least.exp()).min(GREATEST_QUANTUM);
                *log = bytes.ln();
                weights.push(bytes.round() * 8.0 / link.quantum);
            } else {
                *log = (*log - greatest[slot.node]).max(FLOOR);
                weights.push(significant(log.exp(), 6).parse().unwrap_or(1.0));
            }
        }
        let mut weights = weights.into_iter();
        let owners = worst
            .flows
            .iter_mut()
            .filter(|flow| flow.copy.is_none())
            .map(|flow| &mut flow.weight)
            .chain(worst.classes.iter_mut().map(|class| &mut class.weight));
        for (weight, slots) in owners.zip(self.slots.chunk_by(|a, b| a.owner == b.owner)) {
            let own: Vec<_> = slots
                .iter()
                .zip(&mut weights)
                .filter(|own| own.0.is_weighted)
                .map(|(slot, weight)| (slot.link, weight))
                .collect();
            *weight = if own.is_empty() {
                Weight::Same(1.0)
            } else {
                Weight::ByLink(own)
            };
        }
        for flow in 0..worst.flows.len() {
            if worst.flows[flow].copy.is_some() {
                worst.flows[flow].weight = worst.flows[worst.sender(flow)].weight.clone();
            }
        }
        let strains = self.problem.strains(Guarantee::Leftover)?;
        let tightest = strains.iter().copied().fold(0.0, f64::max);
        if tightest < self.best.0 {
            self.best = (tightest, logs.to_vec());
        }
        Ok(self.by_slot(&strains, f64::max))
    }

    fn balance(&mut self, mut logs: Vec<f64>) -> Result<()> {
        let stride = self
            .cost
            .min(BALANCING_STEPS.end() / BALANCING_STEPS.start());
        for step in (0..*BALANCING_STEPS.end())
            .step_by(stride)
            .map(|k| 1.5 * 0.985_f64.powi(k as i32))
        {
            let strains = self.try_out(&mut logs)?;
            let tightest = self.greatest(&strains);
            for ((log, strain), &WeightSlot { node, .. }) in
                logs.iter_mut().zip(strains).zip(&self.slots)
            {
                // Small steps must still close small gaps, so the slack counts in units of the
                // step.
                let slack = if strain == tightest[node] {
                    0.0
                } else {
                    (tightest[node] / strain).ln()
                };
                *log -= slack.min(step);
            }
        }
        Ok(())
    }

    fn polish(&mut self) -> Result<()> {
        let mut step = 1.0 / self.cost as f64;
        let mut budget = POLISH_BUDGET / (self.cost * self.cost.min(2));
        let weighted: Vec<usize> = (0..self.slots.len())
            .filter(|&slot| self.slots[slot].is_weighted)
            .collect();
        while let Some(left) = budget
            .checked_sub(2 * weighted.len() * self.slots.len())
            .filter(|_| step > 1e-6)
        {
            let before = self.best.0;
            for (member, change) in weighted
                .iter()
                .flat_map(|&member| [(member, step), (member, -step)])
            {
                let mut logs = self.best.1.clone();
                logs[member] += change;
                self.try_out(&mut logs)?;
            }
            step = if self.best.0 < before {
                step
            } else {
                step / 2.0
            };
            budget = left;
        }
        Ok(())
    }
}
