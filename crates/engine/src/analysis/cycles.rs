//! Finite envelopes in a cycle, by guessing and verifying. docs/networks.md has the proof.
//!
//! 1. Each flow is guessed to enter each link within one token bucket, which has its source's long-run rate.
//! 2. A pass over the links derives new bursts from the guessed ones. If every one is *below* its guess, the guess holds.
//! 3. Otherwise the derived bursts, raised a little, are the next guess. They start at the sources' own and rise, so
//!    until step 2 succeeds they are too small, and are never reported.
//! 4. Steps that shrink by a steady ratio are summed in one leap. Bursts that keep growing are given up.

use std::collections::BTreeSet;

use super::fifo::Buckets;
use super::passes::{Crossing, Passes};
use crate::Envelope;

/// The share by which a derived burst is raised, for so many passes each. A pass that drops pieces wavers, and needs more.
const MARGINS: [(f64, usize); 4] = [(1e-9, 80), (1e-6, 40), (1e-3, 40), (1e-1, 40)];
/// Added to that, so that a burst of 0 can be undercut too.
const LEAST_BURST: f64 = 1e-100;
/// Bursts whose steps do not shrink are raised by this factor, since a line rate may still stop them further up.
const LEAP: f64 = 1e3;
/// A burst is given up at this many times the largest of the first pass.
const GROWTH: f64 = 1e12;

#[derive(Clone, Copy)]
struct Guess {
    /// Infinite if there is no guess.
    burst: f64,
    rate: f64,
    /// By how much the last pass and the one before it have moved the burst.
    steps: [f64; 2],
    holds: bool,
}

impl Guess {
    const NONE: Self = Self { burst: f64::INFINITY, rate: 0.0, steps: [0.0; 2], holds: true };

    fn bucket(&self) -> Option<Envelope> {
        self.burst.is_finite().then(|| Envelope::from_lines(vec![(self.burst, self.rate)]))
    }
}

/// A link and a group there.
type Entry = (usize, usize);

/// Token buckets that flows are proven to enter links within, and the links at which bursts grew without end.
pub(super) fn verified_buckets(passes: &Passes) -> (Vec<(Entry, Envelope)>, Vec<usize>) {
    let Some(mut search) = Search::new(passes) else { return Default::default() };
    let (mut verified, mut ratio) = (Vec::new(), f64::NAN);
    for (margin, count) in MARGINS {
        for _ in 0..count {
            search.pass(margin);
            if search.open().all(|guess| guess.holds) {
                verified = search.guesses.clone();
                if search.open().all(|guess| -guess.steps[0] <= 4.0 * margin * guess.burst) {
                    return search.result(&verified);
                }
            }
            ratio = search.leap(ratio, margin);
        }
        if !verified.is_empty() {
            break;
        }
        // What is left gets a chance without those that are still growing fast.
        search.give_up(|guess| guess.steps[0] > 1e-2 * guess.burst);
    }
    search.result(&verified)
}

struct Search<'a> {
    passes: &'a Passes<'a>,
    /// For each link and group.
    guesses: Vec<Vec<Guess>>,
    limit: Option<f64>,
    diverging: BTreeSet<usize>,
}

impl<'a> Search<'a> {
    /// `None` unless there is a cycle, and a flow that is not known to keep its source's long-run rate.
    fn new(passes: &'a Passes) -> Option<Self> {
        let mut places = vec![0; passes.order.len()];
        passes.order.iter().enumerate().for_each(|(place, &link)| places[link] = place);
        passes.onward.iter().flatten().find(|crossing| places[crossing.to.0] < places[crossing.from.0])?;
        let mut guesses: Vec<_> = passes.entering.iter().map(|groups| vec![Guess::NONE; groups.len()]).collect();
        let mut is_needed = false;
        for &Crossing { route, to: (link, group), .. } in passes.onward.iter().flatten() {
            if let Some(source) = &passes.traffic[route].envelope {
                let rate = source.long_run_rate();
                guesses[link][group] = Guess { burst: source.burst_at(rate) + LEAST_BURST, rate, ..Guess::NONE };
                is_needed |= passes.entering[link][group].as_ref().is_none_or(|known| known.long_run_rate() > rate);
            }
        }
        is_needed.then_some(Self { passes, guesses, limit: None, diverging: BTreeSet::new() })
    }

    fn open(&self) -> impl Iterator<Item = &Guess> {
        self.guesses.iter().flatten().filter(|guess| guess.burst.is_finite())
    }

    fn pass(&mut self, margin: f64) {
        let passes = self.passes;
        for &link in passes.order.iter().filter(|&&link| !passes.onward[link].is_empty()) {
            let both = passes.entering[link].iter().zip(&self.guesses[link]);
            let analysis =
                passes.analyse(link, both.map(|(known, guess)| Envelope::least(known.iter().chain(&guess.bucket()))));
            for &crossing in &passes.onward[link] {
                let guess = &mut self.guesses[crossing.to.0][crossing.to.1];
                if guess.burst.is_finite() {
                    let leaving = passes.leaving(&analysis, crossing, Buckets::Last);
                    let derived = leaving.map_or(f64::INFINITY, |leaving| leaving.burst_at(guess.rate));
                    let burst = derived * (1.0 + margin) + LEAST_BURST;
                    let (holds, steps) =
                        (derived <= guess.burst * (1.0 - margin / 4.0), [burst - guess.burst, guess.steps[0]]);
                    *guess = Guess { burst, steps, holds, ..*guess };
                }
            }
        }
    }

    /// Speeds the passes up if the ratio of their steps is the same as `before`. Tells the ratio, unless it has leapt.
    fn leap(&mut self, before: f64, margin: f64) -> f64 {
        let largest = self.open().map(|guess| guess.burst).fold(0.0, f64::max);
        let limit = *self.limit.get_or_insert(GROWTH * largest);
        self.give_up(|guess| guess.burst > limit && !guess.holds);
        let [last, earlier] = [0, 1].map(|k| self.open().map(|guess| guess.steps[k] / guess.burst).sum::<f64>());
        let ratio = last / earlier;
        if !(ratio > 0.0 && (ratio - before).abs() < 0.05 * (1.0 - ratio).abs().max(1e-4)) {
            return ratio;
        }
        for guess in self.guesses.iter_mut().flatten().filter(|guess| guess.burst.is_finite()) {
            let [step, earlier] = std::mem::take(&mut guess.steps);
            if ratio < 1.0 - 1e-6 {
                guess.burst = (guess.burst + step * ratio / (1.0 - ratio)).max(guess.burst / LEAP);
            } else if step > 4.0 * margin * guess.burst && step >= earlier * (1.0 - 1e-6) {
                guess.burst *= LEAP;
            }
        }
        f64::NAN
    }

    fn give_up(&mut self, is_hopeless: impl Fn(&Guess) -> bool) {
        for crossing in self.passes.onward.iter().flatten() {
            let guess = &mut self.guesses[crossing.to.0][crossing.to.1];
            if guess.burst.is_finite() && is_hopeless(guess) {
                guess.burst = f64::INFINITY;
                self.diverging.insert(crossing.from.0);
            }
        }
    }

    fn result(mut self, verified: &[Vec<Guess>]) -> (Vec<(Entry, Envelope)>, Vec<usize>) {
        if verified.is_empty() {
            self.give_up(|guess| !guess.holds);
        }
        let entries = verified.iter().enumerate().flat_map(|(link, guesses)| {
            guesses.iter().enumerate().filter_map(move |(group, guess)| Some(((link, group), guess.bucket()?)))
        });
        (entries.collect(), self.diverging.into_iter().collect())
    }
}
