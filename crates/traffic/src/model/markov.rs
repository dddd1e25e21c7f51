//! A rate that follows a continuous-time Markov chain.

use fluidgps_engine::{Breakpoint, Invalid, Process, Wide};
use rand::RngExt;
use rand_distr::Exp1;

use super::redraw::Redraw;
use crate::Seed;
use crate::distribution::WeightedChoice;
use crate::seed::Generator;
use crate::valid::is_amount;

#[derive(Clone, Debug)]
pub(super) struct Markov {
    pub(super) rates: Vec<f64>,
    exits: Vec<WeightedChoice<usize>>,
    /// Of the first state.
    first: WeightedChoice<usize>,
    pub(super) mean_rate: f64,
    pub(super) changes_per_second: f64,
}

impl Markov {
    pub(super) fn new(rates: &[f64], transitions: &[Vec<f64>]) -> Result<Self, Invalid> {
        let states = rates.len();
        Invalid::unless(
            states > 0 && rates.iter().all(|&rate| is_amount(rate)),
            "each state needs a rate from 0 up",
        )?;
        if transitions.len() != states || transitions.iter().any(|row| row.len() != states) {
            return Err(Invalid::new(format!(
                "{states} rates need {states} rows of {states} transitions"
            )));
        }
        let mut matrix = transitions.to_vec();
        for (state, row) in matrix.iter_mut().enumerate() {
            row[state] = 0.0;
        }
        Invalid::unless(
            matrix.iter().flatten().all(|&rate| is_amount(rate)),
            "a transition rate may not be negative",
        )?;
        let choice = |weights: &[f64]| WeightedChoice::new(weights.iter().copied().enumerate());
        let exits: Vec<_> = matrix.iter().map(|row| choice(row)).collect();
        let irreducible =
            stationary(matrix.clone()).filter(|shares| shares.iter().all(|&share| share > 0.0));
        let first = choice(irreducible.as_deref().unwrap_or(&[1.0]));
        // With a vanishing chance to start over, the stationary law is the limit from the first
        // state.
        let shares = irreducible.unwrap_or_else(|| {
            let slowest = matrix
                .iter()
                .flatten()
                .copied()
                .filter(|&rate| rate > 0.0)
                .fold(1.0, f64::min);
            for row in matrix.iter_mut().skip(1) {
                row[0] += 1e-18 * slowest;
            }
            stationary(matrix).unwrap_or_default()
        });
        let mean = |values: &mut dyn Iterator<Item = f64>| {
            values
                .zip(&shares)
                .map(|(value, share)| value * share)
                .sum()
        };
        let mean_rate = mean(&mut rates.iter().copied());
        let changes_per_second = mean(&mut exits.iter().map(WeightedChoice::total));
        Ok(Self {
            rates: rates.to_vec(),
            exits,
            first,
            mean_rate,
            changes_per_second,
        })
    }

    pub(super) fn stream(&self, seed: Seed) -> MarkovStream<'_> {
        let mut rng = seed.generator();
        MarkovStream {
            model: self,
            told: 0,
            state: self.first.sample(&mut rng),
            rng,
            clock: Wide::ZERO,
        }
    }
}

#[derive(Clone)]
pub(super) struct MarkovStream<'a> {
    model: &'a Markov,
    rng: Generator,
    /// `None` once a state without an exit has been told.
    state: Option<usize>,
    /// The state before that.
    told: usize,
    clock: Wide,
}

impl Process for MarkovStream<'_> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let Some(state) = self.state else {
            return Breakpoint::NEVER;
        };
        let point = Breakpoint::rate(self.clock.value(), self.model.rates[state]);
        let exits = &self.model.exits[state];
        self.told = state;
        self.state = exits.sample(&mut self.rng);
        self.clock += self.rng.sample::<f64, _>(Exp1) / exits.total();
        point
    }
}

impl Redraw for MarkovStream<'_> {
    fn next_time(&self) -> f64 {
        self.state.map_or(f64::INFINITY, |_| self.clock.value())
    }

    fn redraw(&mut self, since: Option<f64>, now: f64, rng: Generator) {
        self.rng = rng;
        if since.is_some() {
            let exits = &self.model.exits[self.told];
            self.state = exits.sample(&mut self.rng);
            self.clock = Wide::from(now + self.rng.sample::<f64, _>(Exp1) / exits.total());
        }
    }
}

/// The stationary distribution by state reduction (Grassmann, Taksar and Heyman), which never
/// subtracts. `None` if some state cannot reach the first.
fn stationary(mut matrix: Vec<Vec<f64>>) -> Option<Vec<f64>> {
    for state in (1..matrix.len()).rev() {
        let (earlier, rest) = matrix.split_at_mut(state);
        let leaving = Some(rest[0][..state].iter().sum::<f64>()).filter(|&sum| sum > 0.0)?;
        for row in earlier {
            row[state] /= leaving;
            let through = row[state];
            for (rate, onward) in row[..state].iter_mut().zip(&rest[0]) {
                *rate += through * onward;
            }
        }
    }
    let mut shares = vec![1.0];
    for state in 1..matrix.len() {
        shares.push(
            shares
                .iter()
                .zip(&matrix)
                .map(|(share, row)| share * row[state])
                .sum(),
        );
    }
    let total = Some(shares.iter().sum::<f64>()).filter(|total| total.is_finite())?;
    Some(shares.into_iter().map(|share| share / total).collect())
}
