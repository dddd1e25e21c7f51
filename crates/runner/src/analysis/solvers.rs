//! The two solvers of linear programs. They only propose, and the engine checks what they do.

use std::time::Duration;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};
use fluidgps_engine::DualProgram;
use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// Only a solver that is stuck takes so long.
const PATIENCE: Duration = Duration::from_secs(120);
/// Up to so many unknowns the simplex method is quick too, and it ends exactly at the optimum.
const SMALL: usize = 300;
/// An interior point will do if its fines are within this share of its cost.
const CLOSE_ENOUGH: f64 = 1e-7;

pub(super) fn propose(dual: &DualProgram) -> Option<Vec<f64>> {
    let is_large = dual.costs.len() > SMALL;
    let quickly = is_large.then(|| interior_point(dual)).flatten();
    quickly.or_else(|| simplex(dual))
}

/// `None` unless it comes very near the optimum.
fn interior_point(dual: &DualProgram) -> Option<Vec<f64>> {
    // 1. It is given the program itself: a row for each unknown of the dual, and a row that keeps
    //    each variable from being negative.
    let (rows, variables) = (dual.costs.len(), dual.demands.len());
    let mut matrix = CscMatrix::zeros((rows + variables, variables));
    for (variable, &(terms, _)) in dual.demands.iter().enumerate() {
        for &(row, factor) in terms.iter().chain([&(rows + variable, -1.0)]) {
            matrix.rowval.push(row);
            matrix.nzval.push(factor);
        }
        matrix.colptr[variable + 1] = matrix.rowval.len();
    }
    let objective = Vec::from_iter(dual.demands.iter().map(|demand| -demand.1));
    let limits = [&dual.costs[..], &vec![0.0; variables]].concat();

    // 2. The multipliers of those first rows are the proposal.
    let settings = DefaultSettings {
        verbose: false,
        // That would take as long again, and gain no digit.
        iterative_refinement_enable: false,
        tol_gap_abs: 1e-9,
        tol_gap_rel: 1e-9,
        tol_feas: 1e-10,
        ..DefaultSettings::default()
    };
    let no_squares = CscMatrix::zeros((variables, variables));
    let cones = [NonnegativeConeT(rows + variables)];
    let mut solver =
        DefaultSolver::new(&no_squares, &objective, &matrix, &limits, &cones, settings).ok()?;
    solver.solve();
    let proposal = &solver.solution.z[..rows];

    // 3. It meets the demands only nearly, which is of no use where a fine is high.
    let cost: f64 = (dual.costs.iter().zip(proposal))
        .map(|(cost, own)| cost * own)
        .sum();
    let fine = |(&(terms, least), fine): (&(&[(usize, f64)], f64), &f64)| {
        let met: f64 = terms.iter().map(|&(row, own)| own * proposal[row]).sum();
        if met < least {
            (least - met) * fine
        } else {
            0.0
        }
    };
    let fines: f64 = dual.demands.iter().zip(dual.fines).map(fine).sum();
    let is_near = solver.solution.status == SolverStatus::Solved && fines <= CLOSE_ENOUGH * cost;
    is_near.then(|| proposal.to_vec())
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
