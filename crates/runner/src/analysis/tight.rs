//! Solving the linear programs of `tight = true`, on all threads and with progress.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use fluidgps_engine::{DelayProgram, DualProgram, NetworkAnalysis};
use microlp::{ComparisonOp, OptimizationDirection, Problem};

use crate::cancel::{Cancel, Step};
use crate::error::Result;

/// Only a solver that is stuck takes so long.
const PATIENCE: Duration = Duration::from_secs(120);

/// As [`NetworkAnalysis::tighten`].
pub(crate) fn tighten(
    analysis: &mut NetworkAnalysis,
    wanted: impl Fn(usize) -> bool,
    cancel: &Cancel,
) -> Result<usize> {
    let left_out = analysis.tighten(wanted, |programs| solve_all(programs, cancel));
    cancel.check().map(|()| left_out)
}

fn solve_all(programs: &[&DelayProgram], cancel: &Cancel) {
    let next = AtomicUsize::new(0);
    let work = || {
        while !cancel.is_cancelled() {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(program) = programs.get(index) else {
                break;
            };
            let share = index as f64 / programs.len() as f64;
            cancel.gauge.set(Step::Solving, share);
            program.solve(&simplex);
        }
    };
    let threads = rayon::current_num_threads().min(programs.len());
    let pool = (threads > 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
    let Some(Ok(pool)) = pool else {
        return work();
    };
    // The study's own threads may all be waiting for this point. One of them that waited in rayon
    // would take up another of their jobs, and so wait for itself.
    std::thread::scope(|scope| {
        scope.spawn(|| pool.broadcast(|_| work()));
    });
}

fn simplex(dual: &DualProgram) -> Option<Vec<f64>> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    problem.set_time_limit(PATIENCE);
    let costs = dual.costs.iter();
    let unknowns: Vec<_> = costs
        .map(|&cost| problem.add_var(cost, (0.0, f64::INFINITY)))
        .collect();
    for &(terms, least) in &dual.demands {
        let terms = terms
            .iter()
            .map(|&(index, factor)| (unknowns[index], factor));
        problem.add_constraint(terms, ComparisonOp::Ge, least);
    }
    let solution = problem.solve().ok()?.into_solution().ok()?;
    Some(
        unknowns
            .iter()
            .map(|&own| solution.var_value(own))
            .collect(),
    )
}
