//! Which linear programs the paths of a network need, within a budget.
//!
//! 1. A path falls into *runs* of FIFO queues that keep the order of the bits, and other links.
//! 2. Each run is one program, which all paths through it share.
//! 3. The programs are made smaller until all fit the budget. If even the smallest do not,
//!    the later paths are left out.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::iter::successors;
use std::sync::{Arc, OnceLock};

use super::dual::DualProgram;
use super::queues::QueueGraph;
use super::tree::{QueueTree, Unfolder};
use super::tree_rows::{longest_delay, row_count};
use crate::analysis::link::Analysis;
use crate::network::description::Network;
use crate::network::indices::{PerLink, QueueIndex};

/// How large the programs are made.
#[derive(Clone, Copy)]
struct ProgramSize {
    /// The most [chains](super::cuts) of a program, and the most queues of its tree.
    chains: usize,
    queues: usize,
    /// The most that the squares of the programs' numbers of rows add up to. The time goes with
    /// that.
    budget: f64,
}

/// Each is tried until all programs fit. Further chains are a luxury, and get the smaller budget.
const SIZES: [ProgramSize; 10] = [
    ProgramSize::new(8, 40),
    ProgramSize::new(4, 40),
    ProgramSize::new(3, 40),
    ProgramSize::new(2, 40),
    ProgramSize::new(1, 40),
    ProgramSize::new(1, 28),
    ProgramSize::new(1, 20),
    ProgramSize::new(1, 14),
    ProgramSize::new(1, 10),
    ProgramSize::new(1, 0),
];
/// The most rows of one program. Beyond that the solver's time grows faster than their square.
const ROWS: usize = 6000;

impl ProgramSize {
    const fn new(chains: usize, queues: usize) -> Self {
        let budget = if chains > 1 { 1e9 } else { 2.5e9 };
        Self {
            chains,
            queues,
            budget,
        }
    }
}

/// A linear program for the delay through some FIFO queues in a row.
///
/// [`NetworkAnalysis::tighten`](crate::NetworkAnalysis::tighten) hands these out. They are
/// independent, and may be solved on any threads.
pub struct DelayProgram {
    tree: QueueTree,
    chains: usize,
    rows: usize,
    delay: OnceLock<f64>,
}

impl DelayProgram {
    /// The largest for a `run` of queues that is within the `size`, and has not too many rows.
    fn new(unfolder: &mut Unfolder, run: &[QueueIndex], size: ProgramSize) -> Option<Self> {
        let is_within = |own: &&ProgramSize| own.chains <= size.chains && own.queues <= size.queues;
        SIZES
            .iter()
            .filter(is_within)
            .find_map(|&ProgramSize { chains, queues, .. }| {
                let tree = unfolder.tree(unfolder.nodes(run, queues)?, run.len())?;
                let rows = row_count(&tree, chains);
                (rows <= ROWS).then(|| Self {
                    tree,
                    chains,
                    rows,
                    delay: OnceLock::new(),
                })
            })
    }

    /// Has a `solver` propose the unknowns of its dual, which may take seconds. The proposal is
    /// checked, so a wrong one only gives a bound that is too high. The analysis takes that from here.
    pub fn solve(&self, solver: &dyn Fn(&DualProgram) -> Option<Vec<f64>>) {
        // A solver that fails, or proves less than the queues' own bounds do, may manage fewer chains.
        let run = &self.tree.nodes[..=self.tree.start];
        let plain = self.tree.lag + run.iter().map(|node| node.terms.delay).sum::<f64>();
        let fewer = successors(Some(self.chains), |&chains| {
            (chains > 1).then_some(chains / 2)
        });
        let mut delays = fewer.map(|chains| longest_delay(&self.tree, chains, solver));
        let is_sound = |delay: &f64| *delay <= plain * (1.0 + 1e-6);
        self.delay
            .get_or_init(|| delays.find(is_sound).unwrap_or(f64::INFINITY));
    }
}

/// Consecutive links of a path.
pub(in crate::analysis) struct PathPart {
    pub(in crate::analysis) places: std::ops::Range<usize>,
    /// The run of queues that it is, unless a program would gain nothing.
    run: Option<Vec<QueueIndex>>,
}

pub(in crate::analysis) struct ProgramPlan {
    programs: Vec<DelayProgram>,
    /// For each run that fits the budget, its program.
    numbers: BTreeMap<Vec<QueueIndex>, usize>,
    /// The routes that have any run, with their parts.
    pub(in crate::analysis) paths: Vec<(usize, Vec<PathPart>)>,
}

impl ProgramPlan {
    pub(in crate::analysis) fn new(
        network: &Network,
        links: &PerLink<Arc<Analysis>>,
        graph: &QueueGraph,
        routes: &[usize],
    ) -> Self {
        let mut unfolder = Unfolder::new(network, links, graph);
        let paths = routes
            .iter()
            .map(|&route| (route, parts(network, graph, &unfolder, route)));
        let mut plan = Self {
            programs: Vec::new(),
            numbers: BTreeMap::new(),
            paths: paths.collect(),
        };
        let has_run = |parts: &[PathPart]| parts.iter().any(|part| part.run.is_some());
        plan.paths.retain(|path| has_run(&path.1));
        for size in SIZES {
            if plan.unfold(&mut unfolder, size) {
                break;
            }
        }
        plan
    }

    /// Makes the programs with this `size`, and tells whether all fit its budget.
    fn unfold(&mut self, unfolder: &mut Unfolder, size: ProgramSize) -> bool {
        self.programs.clear();
        self.numbers.clear();
        let mut left = size.budget;
        let parts = self.paths.iter().flat_map(|path| &path.1);
        for run in parts.filter_map(|part| part.run.as_ref()) {
            if self.numbers.contains_key(run) {
                continue;
            }
            let Some(program) = DelayProgram::new(unfolder, run, size) else {
                continue;
            };
            left -= (program.rows as f64).powi(2);
            if left < 0.0 {
                return false;
            }
            self.numbers.insert(run.clone(), self.programs.len());
            self.programs.push(program);
        }
        true
    }

    /// The programs of the paths, the largest first, so that threads end together.
    pub(in crate::analysis) fn needed(&self) -> Vec<&DelayProgram> {
        let parts = self.paths.iter().flat_map(|path| &path.1);
        let numbers = parts.filter_map(|part| self.numbers.get(part.run.as_ref()?));
        let numbers: BTreeSet<_> = numbers.collect();
        let mut needed: Vec<_> = numbers
            .into_iter()
            .map(|&own| &self.programs[own])
            .collect();
        needed.sort_by_key(|program| Reverse(program.rows));
        needed
    }

    /// The delay through a `part`, without propagation, if its program was solved.
    pub(in crate::analysis) fn delay(&self, part: &PathPart) -> Option<f64> {
        let number = self.numbers.get(part.run.as_ref()?)?;
        let delay = self.programs[*number].delay.get().copied();
        delay.filter(|delay| delay.is_finite())
    }

    /// Whether a `part` has a program that is not solved.
    pub(in crate::analysis) fn is_left_out(&self, part: &PathPart) -> bool {
        part.run.is_some() && self.delay(part).is_none()
    }
}

fn parts(
    network: &Network,
    graph: &QueueGraph,
    unfolder: &Unfolder,
    route: usize,
) -> Vec<PathPart> {
    let places = 0..network.routes()[route].hops.len();
    let strands = places.map(|place| graph.first_strand[network.seat(route, place)]);
    let queues: Vec<_> = strands.map(|strand| graph.strand(strand).queue).collect();
    let mut parts = Vec::new();
    let mut start = 0;
    let runs = queues.chunk_by(|&queue, &next| unfolder.can_feed(queue, next));
    for run in runs.flat_map(|run| run.chunks(SIZES[0].queues)) {
        let is_shared = run.iter().any(|&queue| graph.queues[queue].is_shared);
        // One queue that nothing feeds has its exact bound already.
        let is_network = run.len() > 1 || unfolder.is_fed(run[0]);
        parts.push(PathPart {
            places: start..start + run.len(),
            run: (is_shared && is_network).then(|| run.to_vec()),
        });
        start += run.len();
    }
    parts
}
