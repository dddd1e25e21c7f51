//! The two solvers of linear programs. They only propose, and the engine checks what they do.

use std::time::Duration;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT};
use fluidgps_engine::DualProgram;
use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// Only a solver that is stuck takes so long.
const PATIENCE: Duration = Duration::from_secs(120);
/// Up to so many unknowns the simplex method is quick too, and it ends exactly at the optimum.
const SMALL: usize = 300;
/// Beyond so many, an interior point seldom comes near enough unless its steps are refined.
const LARGE: usize = 2000;

#[derive(Clone, Copy, PartialEq)]
enum NewtonSteps {
    Plain,
    /// They take half as long again.
    Refined,
}

impl NewtonSteps {
    /// Their result will do if it is within this share of the optimum.
    fn close_enough(self) -> f64 {
        match self {
            Self::Plain => 1e-8,
            Self::Refined => 1e-7,
        }
    }
}

pub(super) fn propose(dual: &DualProgram) -> Option<Vec<f64>> {
    let attempts: &[NewtonSteps] = match dual.costs.len() {
        0..=SMALL => &[],
        LARGE.. => &[NewtonSteps::Refined],
        _ => &[NewtonSteps::Plain, NewtonSteps::Refined],
    };
    let quickly = attempts.iter().find_map(|&own| interior_point(dual, own));
    quickly.or_else(|| simplex(dual))
}

/// `None` unless it comes very near the optimum.
fn interior_point(dual: &DualProgram, steps: NewtonSteps) -> Option<Vec<f64>> {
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
        iterative_refinement_enable: steps == NewtonSteps::Refined,
        tol_gap_abs: 1e-10,
        tol_gap_rel: 1e-10,
        tol_feas: 1e-12,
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
    let mut fines = 0.0;
    for (&(terms, least), fine) in dual.demands.iter().zip(dual.fines) {
        let met: f64 = terms.iter().map(|&(row, own)| own * proposal[row]).sum();
        if met < least {
            fines += (least - met) * fine;
        }
    }

    // The solver often stalls just short of its tolerances, so its status tells too little.
    let errors = [fines / cost, solver.info.gap_rel, solver.info.res_primal];
    let is_near = errors.iter().all(|&error| error <= steps.close_enough());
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

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::path::Path;

    use fluidgps_engine::Guarantee;

    use super::*;
    use crate::analysis::analyse_given;
    use crate::config::{Config, Purpose};

    /// The bound across a FIFO tandem of 6 links at this `load`, with a rival on each two of them.
    fn tandem_bound(load: f64, solver: &dyn Fn(&DualProgram) -> Option<Vec<f64>>) -> f64 {
        let flow = |name: usize, links: std::ops::Range<usize>| {
            let path = Vec::from_iter(links.map(|link| format!("l{link}")));
            format!(
                "[[flow]]\nname = 'f{name}'\npath = {path:?}\nenvelope = {{ burst = 2, rate = {load} }}\n"
            )
        };
        let mut text = flow(9, 0..6);
        for link in 0..6 {
            text += &format!("[[link]]\nname = 'l{link}'\nscheduler = 'fifo'\ncapacity = 3\n");
            text += &flow(link, link..6.min(link + 2));
        }
        let config = Config::from_text(Path::new("test"), &text).unwrap();
        let scenario = config.read(0, Purpose::Bounds).unwrap().scenario;
        let mut analysis = analyse_given(&scenario).unwrap();
        analysis.tighten(
            |route| route == 0,
            |programs| programs.iter().for_each(|own| own.solve(solver)),
        );
        analysis.bounds(0, Guarantee::Leftover).delay
    }

    #[test]
    fn an_interior_point_proves_what_the_simplex_method_does() {
        let exact = tandem_bound(0.8, &simplex);
        assert!(exact < 0.99 * tandem_bound(0.8, &|_| None));
        let near = tandem_bound(0.8, &|dual| interior_point(dual, NewtonSteps::Refined));
        assert!((near / exact - 1.0).abs() < 1e-7, "{near} against {exact}");
    }

    #[test]
    fn a_large_program_at_full_load_loses_nothing() {
        let is_large = Cell::new(false);
        let proposed = tandem_bound(1.0, &|dual| {
            is_large.set(is_large.get() || dual.costs.len() > SMALL);
            propose(dual)
        });
        let exact = tandem_bound(1.0, &simplex);
        assert!(is_large.get() && exact.is_finite());
        assert!(
            (proposed / exact - 1.0).abs() < 1e-6,
            "{proposed} against {exact}"
        );
    }
}
