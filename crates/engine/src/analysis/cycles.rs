//! Finite envelopes in a cycle, by guessing and verifying. docs/theory/networks.md has the proof.
//!
//! Each flow is guessed to enter each link within one token bucket, which has its source's long-run
//! rate. The [`BurstSearch`] only proposes bursts, and may be wrong in any way. The proof rests on
//! [`verify`] alone.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::link::Analysis;
use super::passes::Passes;
use super::schedulers::fifo::BucketChoice;
use crate::curve::envelope::Envelope;
use crate::network::description::Crossing;
use crate::network::indices::{LinkIndex, PerSeat, Seat, TypedIndex};

/// The share by which a derived burst is raised, for so many passes each. A pass that drops pieces
/// wavers, and needs more.
const MARGINS: [(f64, usize); 4] = [(1e-9, 80), (1e-6, 40), (1e-3, 40), (1e-1, 40)];
/// A guess is verified if its derived burst is below it by this share, which is far above rounding.
const VERIFIED_MARGIN: f64 = 1e-10;
/// Added to a derived burst, so that a burst of 0 can be undercut too.
const LEAST_BURST: f64 = 1e-100;
/// Bursts whose steps do not shrink are raised by this factor, since a line rate may still stop
/// them further up.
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
    /// Whether the last pass has derived less than was guessed.
    was_undercut: bool,
}

impl Guess {
    const NONE: Self = Self {
        burst: f64::INFINITY,
        rate: 0.0,
        steps: [0.0; 2],
        was_undercut: true,
    };

    fn is_open(&self) -> bool {
        self.burst.is_finite()
    }

    fn bucket(&self) -> Option<Envelope> {
        self.is_open()
            .then(|| Envelope::from_lines([(self.burst, self.rate)]))
    }
}

type Guesses = PerSeat<Guess>;

/// What is known of a network's cycles.
#[derive(Default)]
pub(super) struct Proven {
    /// Token buckets that the flows in some seats enter within.
    pub(super) buckets: Vec<(Seat, Envelope)>,
    /// The links at which bursts grew without end.
    pub(super) diverging: Vec<LinkIndex>,
}

pub(super) fn prove(passes: &Passes) -> Proven {
    let Some(mut search) = BurstSearch::new(passes) else {
        return Proven::default();
    };
    let mut guesses = search.run();
    verify(passes, &mut guesses);

    let seats = passes.onward.values().iter().flatten().map(|own| own.to);
    let buckets = seats.filter_map(|seat| Some((seat, guesses[seat].bucket()?)));
    Proven {
        buckets: buckets.collect(),
        diverging: search.diverging.into_iter().collect(),
    }
}

/// Drops guesses until each that is left is above what follows from those that are left.
///
/// No burst is changed here. So when this ends, every link has last been analysed with exactly the
/// guesses that are reported, which is the condition F(b) < b of the proof.
fn verify(passes: &Passes, guesses: &mut Guesses) {
    let mut unverified: BTreeSet<LinkIndex> = guesses.indices().collect();
    while let Some(link) = unverified.pop_first() {
        if passes.onward[link].is_empty() {
            continue;
        }
        let analysis = analyse(passes, link, &guesses[link]);
        for &crossing in &passes.onward[link] {
            let guess = &mut guesses[crossing.to];
            if !guess.is_open() {
                continue;
            }
            let holds = derived_burst(passes, &analysis, crossing, guess.rate)
                <= guess.burst * (1.0 - VERIFIED_MARGIN);
            if !holds {
                // Whatever the next link has derived from this guess must be looked at again.
                *guess = Guess::NONE;
                unverified.insert(crossing.to.link);
            }
        }
    }
}

/// The analysis of a `link` whose groups keep to these `guesses`, and to all that is known of them.
fn analyse(passes: &Passes, link: LinkIndex, guesses: &[Guess]) -> Arc<Analysis> {
    let both = passes.entering[link].iter().zip(guesses);
    passes.analyse(
        link,
        both.map(|(known, guess)| Envelope::least(known.iter().chain(&guess.bucket()))),
    )
}

/// The burst with which a flow reaches its next link, at this `rate`.
fn derived_burst(passes: &Passes, analysis: &Analysis, crossing: Crossing, rate: f64) -> f64 {
    let leaving = passes.leaving(analysis, crossing, BucketChoice::Last);
    leaving.map_or(f64::INFINITY, |leaving| leaving.burst_at(rate))
}

struct BurstSearch<'a> {
    passes: &'a Passes<'a>,
    guesses: Guesses,
    limit: Option<f64>,
    diverging: BTreeSet<LinkIndex>,
}

impl<'a> BurstSearch<'a> {
    /// `None` unless there is a cycle, and a flow that is not known to keep its source's long-run
    /// rate.
    fn new(passes: &'a Passes) -> Option<Self> {
        if !passes.has_cycle() {
            return None;
        }

        let mut guesses = passes.entering.map(|own| vec![Guess::NONE; own.len()]);
        let mut is_needed = false;
        for &Crossing { route, to, .. } in passes.onward.values().iter().flatten() {
            if let Some(source) = &passes.traffic[route.get()].envelope {
                let rate = source.long_run_rate();
                guesses[to] = Guess {
                    burst: source.burst_at(rate) + LEAST_BURST,
                    rate,
                    ..Guess::NONE
                };
                is_needed |= passes.entering[to]
                    .as_ref()
                    .is_none_or(|known| known.long_run_rate() > rate);
            }
        }
        is_needed.then_some(Self {
            passes,
            guesses,
            limit: None,
            diverging: BTreeSet::new(),
        })
    }

    /// The most promising guesses.
    fn run(&mut self) -> Guesses {
        let mut best = None;
        let mut ratio = f64::NAN;
        for (margin, count) in MARGINS {
            for _ in 0..count {
                // 1. The bursts that a pass derives, raised a little, are the next guess. They
                //    start at the sources' own, which are too small, and rise.
                let has_lost_one = self.pass(margin);

                // 2. If every guess was undercut, they are high enough. They are good once they
                //    also stop falling. A guess that was lost in this pass may still have been used
                //    in it, so that pass does not count.
                if !has_lost_one && self.open().all(|guess| guess.was_undercut) {
                    if self
                        .open()
                        .all(|guess| -guess.steps[0] <= 4.0 * margin * guess.burst)
                    {
                        return self.guesses.clone();
                    }
                    best = Some(self.guesses.clone());
                }

                // 3. Steps that shrink by a steady ratio are summed in one leap.
                ratio = self.leap(ratio, margin);
            }
            if let Some(best) = best {
                return best;
            }

            // 4. The rest gets a chance with a wider margin, and without those that are still
            //    growing fast.
            self.give_up(|guess| guess.steps[0] > 1e-2 * guess.burst);
        }
        self.give_up(|guess| !guess.was_undercut);
        self.guesses.clone()
    }

    fn open(&self) -> impl Iterator<Item = &Guess> {
        self.guesses
            .values()
            .iter()
            .flatten()
            .filter(|guess| guess.is_open())
    }

    /// Derives new guesses link by link, and tells whether one has become infinite.
    fn pass(&mut self, margin: f64) -> bool {
        let passes = self.passes;
        let mut has_lost_one = false;
        for &link in passes
            .order
            .iter()
            .filter(|&&link| !passes.onward[link].is_empty())
        {
            let analysis = analyse(passes, link, &self.guesses[link]);
            for &crossing in &passes.onward[link] {
                let guess = &mut self.guesses[crossing.to];
                if guess.is_open() {
                    let derived = derived_burst(passes, &analysis, crossing, guess.rate);
                    let burst = derived * (1.0 + margin) + LEAST_BURST;
                    guess.was_undercut = derived <= guess.burst * (1.0 - margin / 4.0);
                    guess.steps = [burst - guess.burst, guess.steps[0]];
                    guess.burst = burst;
                    has_lost_one |= !guess.is_open();
                }
            }
        }
        has_lost_one
    }

    /// Speeds the passes up if the ratio of their steps is the same as `before`. Tells the ratio,
    /// unless it has leapt.
    fn leap(&mut self, before: f64, margin: f64) -> f64 {
        let largest = self.open().map(|guess| guess.burst).fold(0.0, f64::max);
        let limit = *self.limit.get_or_insert(GROWTH * largest);
        self.give_up(|guess| guess.burst > limit && !guess.was_undercut);
        let [last, earlier] = [0, 1].map(|k| {
            self.open()
                .map(|guess| guess.steps[k] / guess.burst)
                .sum::<f64>()
        });
        let ratio = last / earlier;
        let is_steady =
            ratio > 0.0 && (ratio - before).abs() < 0.05 * (1.0 - ratio).abs().max(1e-4);
        if !is_steady {
            return ratio;
        }
        for guess in self
            .guesses
            .values_mut()
            .iter_mut()
            .flatten()
            .filter(|guess| guess.is_open())
        {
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
        for crossing in self.passes.onward.values().iter().flatten() {
            let guess = &mut self.guesses[crossing.to];
            if guess.is_open() && is_hopeless(guess) {
                guess.burst = f64::INFINITY;
                self.diverging.insert(crossing.from.link);
            }
        }
    }
}
