//! Simulated annealing over the phases. All rivals start silent.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::lean::{LeanRun, LeanSimulator, Phases};
use super::model::{LeanModel, Ticks};
use super::moves::PhaseMover;
use crate::analysis::timing::Starts;
use crate::cancel::{Cancel, Step};
use crate::error::Result;
use crate::scenario::Scenario;

/// The search ends after so many moves for each rival, or after so many events: about two seconds.
const MOVES_EACH: f64 = 3000.0;
const WORK: f64 = 4e7;
/// So often it cools down.
const ROUNDS: usize = 4;
/// At first, a try that is worse by this share of a rival's frame is taken about one time in three.
const TEMPERATURE: f64 = 0.15;
/// A delay this near its bound has attained it, but for the gaps that break ties.
const ATTAINED: f64 = 1.0 - 1e-5;

#[derive(Clone)]
struct PhaseTry {
    phases: Phases,
    run: LeanRun,
}

/// The starts that delay the flow `target` of a `worst` case most, from the best down, and the
/// number of moves that were tried. There are none if this search does not apply.
pub(in crate::simulate::witness) fn best_starts(
    worst: &Scenario,
    target: usize,
    bound: f64,
    cancel: &Cancel,
) -> Result<(Vec<Starts>, usize)> {
    let Some(model) = LeanModel::new(worst, target, bound) else {
        return Ok((Vec::new(), 0));
    };
    let mut search = PhaseSearch {
        model: &model,
        simulator: LeanSimulator::new(&model),
        rng: Xoshiro256PlusPlus::seed_from_u64(1),
        attained: (ATTAINED * bound / model.tick) as Ticks,
        latest_frame: ((worst.horizon - bound).max(0.0).min(bound) / model.tick) as Ticks,
        moves: 0,
    };

    let mut found: Vec<PhaseTry> = Vec::new();
    for round in 0..ROUNDS {
        // The last round goes on from the best of the others.
        let best = found.first().filter(|_| round + 1 == ROUNDS).cloned();
        let from = best.unwrap_or_else(|| search.alone());
        found.push(search.anneal(from, round, cancel)?);
        found.sort_by_key(|own| -own.run.delay);
    }
    let starts = found
        .iter()
        .map(|own| starts_of(&own.phases, &model, worst));
    Ok((starts.collect(), search.moves))
}

/// A silent flow starts when all is over.
fn starts_of(phases: &Phases, model: &LeanModel, worst: &Scenario) -> Starts {
    let first = phases.starts.iter().flatten().min().copied().unwrap_or(0);
    let seconds = |start: Ticks| (start - first) as f64 * model.tick;
    let end = phases.starts[model.target()].map_or(0.0, seconds) + worst.horizon;
    let mut starts = Starts::at_once(worst);
    starts.flows.fill(end);
    for (source, start) in model.sources.iter().zip(&phases.starts) {
        starts.flows[worst.destinations(source.flow)].fill(start.map_or(end, seconds));
    }
    starts
}

struct PhaseSearch<'a> {
    model: &'a LeanModel,
    simulator: LeanSimulator<'a>,
    rng: Xoshiro256PlusPlus,
    attained: Ticks,
    /// No later frame of the target is followed than this long after its start.
    latest_frame: Ticks,
    moves: usize,
}

impl PhaseSearch<'_> {
    fn alone(&mut self) -> PhaseTry {
        let mut alone = PhaseTry {
            phases: Phases {
                starts: vec![None; self.model.sources.len()],
                followed: 0,
            },
            run: LeanRun::default(),
        };
        self.follow(&mut alone.phases, 0);
        self.simulator.run(&alone.phases, &mut alone.run);
        alone
    }

    /// Follows the last frame that the target sends with this `frame`, and sends those at time 0.
    fn follow(&self, phases: &mut Phases, frame: usize) {
        let frames = &self.model.sources[self.model.target()].frames;
        let time = frames[frame].0;
        phases.followed = frames.partition_point(|own| own.0 <= time) - 1;
        phases.starts[self.model.target()] = Some(-time);
    }

    /// The best try of one `round`.
    fn anneal(&mut self, mut current: PhaseTry, round: usize, cancel: &Cancel) -> Result<PhaseTry> {
        let model = self.model;
        let places = model.rivals.iter().enumerate();
        let places = Vec::from_iter(places.flat_map(|(place, rivals)| vec![place; rivals.len()]));
        let sending = |&visit: &usize| {
            let own = &model.visits[visit];
            model.links[own.link].sending(model.sources[own.source].frames[0].1) as f64
        };
        let frame_time =
            model.rivals.iter().flatten().map(sending).sum::<f64>() / places.len().max(1) as f64;

        let mut best = current.clone();
        let mut next = current.clone();
        let mut spare = current.clone();
        while best.run.delay < self.attained {
            let by_moves = self.moves as f64 / (MOVES_EACH * model.sources.len() as f64);
            let progress = by_moves.max(self.simulator.work as f64 / WORK);
            let cooled = progress * ROUNDS as f64 - round as f64;
            if cooled >= 1.0 {
                break;
            }
            if self.moves.is_multiple_of(256) {
                cancel.check_at(Step::Searching, progress)?;
            }
            self.moves += 1;

            // A tie moves on too, since many phases matter only together with another.
            let heat = TEMPERATURE * frame_time * (1.0 - cooled).powi(2);
            let slack = (-heat * (1.0 - self.rng.random::<f64>()).ln()) as Ticks;
            next.phases.clone_from(&current.phases);
            self.change(&mut next.phases, &current.run, &places);
            self.simulator.run(&next.phases, &mut next.run);
            self.realign(&mut next, &mut spare, &current.run, slack);
            if next.run.delay >= current.run.delay - slack {
                std::mem::swap(&mut current, &mut next);
            }
            if current.run.delay > best.run.delay {
                best = current.clone();
            }
        }
        Ok(best)
    }

    /// At one of these `places`, or of the frame that is followed.
    fn change(&mut self, phases: &mut Phases, run: &LeanRun, places: &[usize]) {
        if places.is_empty() || self.rng.random_bool(0.005) {
            let frames = &self.model.sources[self.model.target()].frames;
            let early = frames
                .partition_point(|own| own.0 <= self.latest_frame)
                .max(1);
            let frame = self.rng.random_range(0..early);
            return self.follow(phases, frame);
        }
        let mut mover = PhaseMover {
            model: self.model,
            run,
            place: places[self.rng.random_range(0..places.len())],
            rng: &mut self.rng,
        };
        mover.change(phases);

        // Another branch of a multicast target may be among the rivals, and must stay as it is.
        self.follow(phases, phases.followed);
    }

    /// A change at one link moves the followed frame at all later ones, which spoils their timing.
    /// So their rivals are moved along with it, link by link, and the `best` of those tries is kept.
    fn realign(
        &mut self,
        best: &mut PhaseTry,
        moved: &mut PhaseTry,
        before: &LeanRun,
        slack: Ticks,
    ) {
        let model = self.model;
        let mut arrivals =
            Vec::from_iter((0..model.path.len()).map(|own| best.run.followed(own).arrival));
        moved.phases.clone_from(&best.phases);
        let mut shifted = 0;
        for place in 1..model.path.len() {
            let late = arrivals[place] - before.followed(place).arrival;
            if late == shifted {
                continue;
            }
            // What is lost at one link is seldom won back at the next.
            if late < -slack {
                return;
            }

            let later = model.sources.iter().zip(&mut moved.phases.starts);
            for (_, start) in later.filter(|own| own.0.joins >= place) {
                *start = start.map(|start| start + late - shifted);
            }
            shifted = late;
            self.simulator.run(&moved.phases, &mut moved.run);
            for (own, arrival) in arrivals.iter_mut().enumerate() {
                *arrival = moved.run.followed(own).arrival;
            }
            if moved.run.delay >= best.run.delay {
                best.phases.clone_from(&moved.phases);
                std::mem::swap(&mut best.run, &mut moved.run);
            }
        }
    }
}
