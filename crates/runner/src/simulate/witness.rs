//! The search for a flow's worst case in a network, or under priorities, FIFO or DRR.
//!
//! Every link turns lazy and every flow greedy at some time, and only those times are searched. The
//! staggered regime comes first, since it attains the bound in a GPS tandem whose other flows each
//! cross one link. Elsewhere the best start so far is moved at random, one link or flow at a time.

use fluidgps_engine::Guarantee;
use rand::{RngExt, SeedableRng};

use super::options::Task;
use super::point::{Draw, Point};
use crate::analysis::analyse_given;
use crate::analysis::worst_case::{self, Starts};
use crate::cancel::{Cancel, Step};
use crate::config::write;
use crate::error::Result;
use crate::records::Witness;
use crate::scenario::Scenario;

/// The search ends after this many runs, or this much work in breakpoints: a few seconds.
const RUNS: usize = 2000;
const WORK: f64 = 2e7;
/// A delay this near its bound has attained it.
const ATTAINED: f64 = 1.0 - 1e-10;

/// The share of the bound by which ties are broken. The clock can tell it, and [`ATTAINED`] cannot.
const NUDGE: f64 = 1e-12;

struct WitnessSearch<'a> {
    /// Ready to run, but for its starts.
    point: Point,
    worst: &'a Scenario,
    target: usize,
    /// The greatest delay so far, and the starts that gave it.
    delay: f64,
    best: Starts,
    runs: usize,
    work: f64,
}

/// The `worst` case with the starts that delay the flow `target` most.
pub(super) fn search(
    worst: &Scenario,
    target: usize,
    cancel: &Cancel,
) -> Result<(Scenario, Witness)> {
    let analysis = analyse_given(worst)?;
    let at_once = Starts::at_once(worst);
    let bound = analysis.bounds(target, Guarantee::Leftover).delay;
    let task = Task {
        simulates: true,
        checks: false,
        replay: None,
        cancel: cancel.clone(),
    };
    let point = Point::new(0, worst.clone(), Vec::new(), task)?;
    let mut search = WitnessSearch {
        point,
        worst,
        target,
        delay: f64::NEG_INFINITY,
        best: at_once.clone(),
        runs: 0,
        work: 0.0,
    };

    // 1. Starts that the theory suggests: staggered along the path, the same with the rivals'
    //    bursts piled up upstream, and all at once. The first attains the bound in a GPS tandem.
    let regimes = [
        Starts::staggered(&analysis, target, false),
        Starts::staggered(&analysis, target, true),
        at_once,
    ];

    // 2. Under priorities, FIFO and DRR, who comes first at a tie matters. So each regime is also
    //    tried with its ties broken against the target.
    let nudged = regimes
        .iter()
        .take_while(|_| !worst.is_plain())
        .map(|starts| starts.clone().nudged(worst, target, NUDGE * bound));
    let mut first = regimes.iter().cloned().chain(nudged);

    // 3. Climb from the best of those by random moves. Each try is a real run, so the delay found
    //    is one that can happen: a lower bound on the worst case, wherever the search stops.
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    // Without a bound there is nothing to come near.
    while bound.is_finite()
        && search.delay < ATTAINED * bound
        && search.runs < RUNS
        && search.work < WORK
    {
        let starts = first
            .next()
            .unwrap_or_else(|| search.neighbour(bound, &mut rng));
        search.try_out(starts)?;
        let share = (search.runs as f64 / RUNS as f64).max(search.work / WORK);
        cancel.check_at(Step::Searching, share)?;
    }

    // 4. Write the best as a config, so that anyone can run it again.
    let found = search.best.apply(worst, target)?;
    let comment = format!(
        "# The worst case that was found for the flow {}.\n",
        toml::Value::from(worst.flows[target].name.as_str())
    );
    let config = comment + &write::worst_case(&found);
    Ok((
        found,
        Witness {
            config,
            runs: search.runs,
        },
    ))
}

impl WitnessSearch<'_> {
    fn try_out(&mut self, starts: Starts) -> Result<()> {
        self.point
            .replace_paths(starts.apply(self.worst, self.target)?)?;
        let outcome = self.point.simulate_network(Draw::FIRST, None, None)?.ends;
        let first = self.point.number((self.target, 0));
        let members = &outcome.flows[first..first + self.worst.flows[self.target].count];
        let delay = members
            .iter()
            .map(|stats| stats.max_delay)
            .fold(0.0, f64::max);
        self.runs = self.runs + 1;
        self.work = self.work + outcome.breakpoints as f64 + worst_case::work(self.worst);
        // A tie moves on too, since many starts matter only together with another.
        if delay >= self.delay {
            self.delay = delay;
            self.best = starts;
        }
        Ok(())
    }

    /// The best starts with one moved: a flow's, or a link's with the flows that begin there, or
    /// all after some time.
    fn neighbour(&self, bound: f64, rng: &mut impl rand::Rng) -> Starts {
        let mut starts = self.best.clone();
        let flows = &self.worst.flows;
        let flow = rng.random_range(0..flows.len());
        let link = flows[flow].path[rng.random_range(0..flows[flow].path.len())];
        let step = bound * rng.random_range(-1.0..1.0) / f64::from(1 << rng.random_range(0..8));
        let origin = starts.flows[self.target];
        match rng.random_range(0..5) {
            0 => starts.links[link] += step,
            1 => {
                starts.links[link] += step;
                for (start, _) in starts
                    .flows
                    .iter_mut()
                    .zip(flows)
                    .filter(|(_, flow)| flow.path[0] == link)
                {
                    *start += step;
                }
            }
            2 => {
                let from = starts.flows[flow];
                for start in starts
                    .links
                    .iter_mut()
                    .chain(&mut starts.flows)
                    .filter(|start| **start >= from)
                {
                    *start += step;
                }
            }
            _ => starts.flows[self.worst.sender(flow)] += step,
        }
        for flow in 0..flows.len() {
            starts.flows[flow] = starts.flows[self.worst.sender(flow)];
        }
        // Starts that do not matter would wander off, and make every run longer.
        let reach = self.worst.horizon;
        for start in starts.links.iter_mut().chain(&mut starts.flows) {
            *start = start.clamp(origin - reach, origin + reach);
        }
        starts.moved_to_zero()
    }
}
