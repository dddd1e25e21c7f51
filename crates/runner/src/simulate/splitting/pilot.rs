//! Finds a [`Guide`] in rounds, each of which splits by the guide of the round before, and so
//! reaches further.
//!
//! It ends when the highest level is seen often, or no round gets further.

use fluidgps_engine::Observer;
use fluidgps_engine::SharedSort;

use super::copy::{Look, RunCopy, SplitSubject};
use super::regression;
use super::tree::{CopyTree, Visit, Visitor};
use crate::error::Result;
use crate::simulate::point::guide::{Guide, HANDICAP};

/// Shares below 2^-54, or 6e-17, are out of reach.
const DEEPEST: usize = 54;
const ROUNDS: usize = 24;
/// How many thresholds a round may add, and how many rounds in a row may add none.
const GROWTH: usize = 6;
const PATIENCE: usize = 4;
/// A round has so many looks for each threshold: fewer among many flows, where a look takes long.
const LOOKS: [usize; 2] = [400, 2000];
const LOOKS_TIMES_FLOWS: usize = 60_000;
/// A trial has so many steps, and starts at one in so many looks.
const TRIAL_STEPS: usize = 20;
const TRIAL_EVERY: usize = 29;
/// Its first steps do not count, since a score that only told the present would come too late.
const TRIAL_LEAD: usize = 6;
/// The mean square of the thresholds that a step passes.
const STRIDE: f64 = 4.0;
/// The pilot's replications count down from here, and its trials' streams up from there, far from
/// all others.
const LAST: u64 = u64::MAX;
const TRIALS: u64 = 1 << 63;

/// `None` if no level is rare.
pub(super) fn run(subject: &SplitSubject) -> Result<Option<Guide>> {
    let Some(&highest) = subject.levels.last() else {
        return Ok(None);
    };
    let (mut guide, steps) = first_guide(subject)?;
    let mut trunk = subject.start(LAST - 1);
    let mut reached = None;
    let mut deepest = 0;
    let mut stalled = 0;
    for _ in 0..ROUNDS {
        let round = PilotRound::run(subject, &guide, &mut trunk)?;
        let next = round.next_guide(steps);
        let depth = guide.depth();
        let is_settled = depth > 0 && (0.5..2.0).contains(&(next.step / guide.step));
        reached = subject
            .levels
            .iter()
            .rev()
            .find_map(|&level| Some((level, round.depth_of(level, &next)?)));
        guide = next;
        if let Some((_, needed)) = reached.filter(|reached| reached.0 == highest) {
            guide.truncate(needed);
            if needed == 0 || is_settled {
                break;
            }
        }
        (deepest, stalled) = if guide.depth() > deepest {
            (guide.depth(), 0)
        } else {
            (deepest, stalled + 1)
        };
        if stalled == PATIENCE || depth == DEEPEST {
            break;
        }
    }
    // Thresholds that lead to no level would only take effort from those that do.
    if let Some((_, needed)) = reached.filter(|_| guide.depth() == DEEPEST) {
        guide.truncate(needed);
    }
    Ok(Some(guide).filter(|guide| guide.depth() > 0))
}

/// A guide without thresholds, and the shortest and the longest step.
fn first_guide(subject: &SplitSubject) -> Result<(Guide, [f64; 2])> {
    let scenario = &subject.point.scenario;
    let flows = scenario.member_count() as f64;
    let spacing = scenario.horizon / scenario.events().max(1.0);
    // A look takes as long as a breakpoint of each flow, so a much longer step saves nothing.
    let longest = (scenario.horizon / 16.0).min((64.0 + 4.0 * flows) * spacing);
    let mut probe = subject.start(LAST);
    let mut look = Look::default();
    for step in 1..=16 {
        subject.point.task.cancel.check()?;
        probe.advance(longest * f64::from(step), subject, &mut (), &mut look)?;
    }
    let delay = look.flows[subject.members.clone()]
        .iter()
        .map(|stats| stats.max_delay)
        .fold(0.0, f64::max);
    let shortest = (1e-10 * scenario.horizon).max(1e-6 * spacing).min(longest);
    let step = if delay > 0.0 {
        delay / 4.0
    } else {
        spacing * flows.sqrt()
    }
    .clamp(shortest, longest);
    Ok((
        Guide {
            step,
            ..Guide::default()
        },
        [shortest, longest],
    ))
}

struct PilotRound<'a> {
    subject: &'a SplitSubject<'a>,
    guide: &'a Guide,
    /// Each look's weight and height, and all their signs in a row.
    weights: Vec<f64>,
    heights: Vec<f64>,
    signs: Vec<f64>,
    looks_at_top: usize,
    cost: usize,
    /// The looks for each threshold. It takes up to four times as many, while its top has fewer.
    effort: usize,
    /// Of the looks in the upper thresholds: how many there were, the squares of their strides, and
    /// their trials.
    upper_looks: usize,
    strides: f64,
    trials: Vec<Vec<f64>>,
    nobody: (),
}

impl<'a> PilotRound<'a> {
    /// The `trunk` goes on from round to round, so that the pilot sees more than the start of a
    /// long run.
    fn run<'b: 'a>(
        subject: &'a SplitSubject<'b>,
        guide: &'a Guide,
        trunk: &mut RunCopy<'b>,
    ) -> Result<Self> {
        let (weights, signs, trials) = Default::default();
        let effort = (LOOKS_TIMES_FLOWS / subject.point.flow_of.len()).clamp(LOOKS[0], LOOKS[1]);
        let mut round = Self {
            subject,
            guide,
            weights,
            heights: Vec::new(),
            signs,
            looks_at_top: 0,
            cost: 0,
            effort,
            upper_looks: 0,
            strides: 0.0,
            trials,
            nobody: (),
        };
        while round.wants_more() {
            if trunk.now >= subject.point.scenario.horizon {
                *trunk = subject.start(trunk.replication - 1);
            }
            CopyTree::new(subject, guide, trunk.replication).follow(trunk, &mut round)?;
        }
        Ok(round)
    }

    fn wants_more(&self) -> bool {
        let usual = self.effort * (self.guide.depth() + GROWTH);
        self.cost < 4 * usual && (self.weights.len() < usual || self.looks_at_top < self.effort)
    }

    /// So many looks must lie beyond a threshold, or above a level, for that to count as seen.
    fn enough(&self) -> usize {
        self.effort / 20
    }

    /// (signs, weight)
    fn looks(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.signs
            .chunks(self.signs.len() / self.weights.len())
            .zip(self.weights.iter().copied())
    }

    fn next_guide(&self, [shortest, longest]: [f64; 2]) -> Guide {
        // 1. Set the step so that a copy moves by about two thresholds between two looks.
        let has_strides = self.guide.depth() > 0 && self.upper_looks >= self.enough();
        let change = if has_strides {
            (STRIDE * self.upper_looks as f64 / self.strides).clamp(0.25, 4.0)
        } else {
            1.0
        };

        // 2. From some looks a copy has run on for a while. The new score is the sum of signs that
        //    best predicts the greatest measure of such a trial.
        let fitted = regression::fit(&self.trials);
        let informed = self
            .trials
            .iter()
            .filter(|trial| trial.last() > Some(&0.0))
            .count()
            >= self.enough() / 2;
        let weights = if informed && fitted.iter().any(|&weight| weight > 0.0) {
            fitted
        } else {
            self.subject.pressure(TRIAL_STEPS as f64 * self.guide.step)
        };
        let mut next = Guide {
            step: (self.guide.step * change).clamp(shortest, longest),
            weights,
            ..Guide::default()
        };

        // 3. The thresholds are the quantiles 1/2, 1/4, … of that score, as far as enough looks lie
        //    beyond them. So a copy at one threshold reaches the next about half of the time.
        next.thresholds = [
            self.thresholds(|signs| next.score(signs)),
            self.thresholds(|signs| signs[0]),
        ];
        next.truncate((self.guide.depth() + GROWTH).min(DEEPEST));
        next
    }

    fn thresholds(&self, value: impl Fn(&[f64]) -> f64) -> Vec<f64> {
        let mut looks: Vec<(f64, f64)> = self
            .looks()
            .map(|(signs, weight)| (value(signs), weight))
            .collect();
        looks.shared_sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut total = 0.0;
        for look in &mut looks {
            total += look.1;
            look.1 = total;
        }
        let quantile = |halvings: usize| {
            let value =
                looks[looks.partition_point(|look| look.1 <= total / (1_u64 << halvings) as f64)].0;
            // Many looks may have the same value but for rounding, and none of those is above it.
            let threshold = value + 1e-9 * value.abs();
            (looks.partition_point(|look| look.0 > threshold) >= self.enough()).then_some(threshold)
        };
        (1..=DEEPEST + HANDICAP).map_while(quantile).collect()
    }

    /// How many of the `guide`'s thresholds it takes to reach `level`, if that was seen.
    fn depth_of(&self, level: f64, guide: &Guide) -> Option<usize> {
        let mut count = 0;
        let mut masses = [0.0; DEEPEST + 1];
        for ((signs, weight), _) in self
            .looks()
            .zip(&self.heights)
            .filter(|look| *look.1 > level)
        {
            count += 1;
            masses[guide.region(signs)] += weight;
        }
        let mut rest = masses.iter().sum::<f64>() / 2.0;
        if rest > self.weights.iter().sum::<f64>() / 16.0 {
            return Some(0);
        }
        let median = masses.iter().position(|mass| {
            rest -= mass;
            rest <= 0.0
        });
        median.filter(|_| count >= 2 * self.enough())
    }

    /// The signs of a look, and the greatest measure that follows it.
    fn trial(&self, visit: &Visit) -> Result<Vec<f64>> {
        let mut copy = visit
            .copy
            .fork(visit.seeds, TRIALS + self.weights.len() as u64);
        let mut look = Look::default();
        let mut greatest = 0.0_f64;
        for step in 0..TRIAL_STEPS {
            copy.advance(copy.now + self.guide.step, self.subject, &mut (), &mut look)?;
            greatest = if step < TRIAL_LEAD {
                0.0
            } else {
                greatest.max(look.signs[0])
            };
        }
        Ok(visit.look.signs.iter().copied().chain([greatest]).collect())
    }
}

impl Visitor for PilotRound<'_> {
    fn observer(&mut self, _: f64, _: u32) -> &mut dyn Observer {
        &mut self.nobody
    }

    fn visit(&mut self, visit: Visit) -> Result<bool> {
        let [before, after] = visit.regions;
        let depth = self.guide.depth();
        self.weights.push(1.0 / (1_u64 << visit.halvings) as f64);
        self.heights.push(visit.look.height(self.subject.measure));
        self.cost += visit.look.cost;
        self.signs.extend(&visit.look.signs);
        self.looks_at_top += usize::from(after + 1 >= depth);
        if before >= depth.div_ceil(3) {
            self.upper_looks += 1;
            // One large jump says little of the step.
            self.strides += before.abs_diff(after).min(4).pow(2) as f64;
        }
        if after >= depth.div_ceil(3) && self.weights.len().is_multiple_of(TRIAL_EVERY) {
            self.trials.push(self.trial(&visit)?);
        }
        Ok(self.wants_more())
    }
}
