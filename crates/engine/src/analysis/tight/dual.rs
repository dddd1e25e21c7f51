//! An upper limit on the maximum of a linear program, which no fault of the solver can lower.
//!
//! 1. Any solver proposes a multiplier y ≥ 0 for each row: a solution of the dual program.
//! 2. The rows, so multiplied, are added here. That is a true inequality, whatever y is.
//! 3. Where it falls short of the objective, each variable's ceiling makes up the rest.

/// What the result is raised by, for the rounding of the rows' own coefficients.
const MARGIN: f64 = 1e-9;
/// The most that rounding takes from a sum, as a share of the sizes of its terms.
const SUM_ROUNDING: f64 = 1e-14;
/// Most limits are 0, and a simplex method stalls among such ties. So it sees them raised by up to
/// this, unevenly.
const NUDGE: f64 = 1e-8;
/// At full load a queue may never empty, and some variables have no ceiling. A shortfall of this
/// share of its terms is then rounding, just as rates that differ so little are equal in all bounds.
const ROUNDING_AT_FULL_LOAD: f64 = 1e-12;

/// The dual of a [`DelayProgram`](crate::DelayProgram), for any solver of linear programs: find
/// unknowns y ≥ 0 with the least Σ cost · y that meet every demand.
#[non_exhaustive]
pub struct DualProgram<'a> {
    /// For each unknown. None is negative.
    pub costs: Vec<f64>,
    /// Each asks that the sum of its terms is at least its number. A term is the index of an
    /// unknown, and its factor.
    pub demands: Vec<(&'a [(usize, f64)], f64)>,
    /// For each demand: what a proposal costs beyond its sum, for each unit by which it falls
    /// short. That may be infinite.
    pub fines: &'a [f64],
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Variable(usize);

/// Variables from 0 to their ceilings, and rows of the form Σ factor · variable ≤ limit.
#[derive(Default)]
pub(super) struct LinearProgram {
    ceilings: Vec<f64>,
    /// For each variable, its rows and its factors there.
    columns: Vec<Vec<(usize, f64)>>,
    limits: Vec<f64>,
}

impl LinearProgram {
    /// The solver is not told the `ceiling`, which may be far too high.
    pub(super) fn variable(&mut self, ceiling: f64) -> Variable {
        self.ceilings.push(ceiling);
        self.columns.push(Vec::new());
        Variable(self.columns.len() - 1)
    }

    /// Adds a row, in which no variable may stand twice.
    pub(super) fn at_most(&mut self, terms: impl IntoIterator<Item = (Variable, f64)>, limit: f64) {
        for (variable, factor) in terms.into_iter().filter(|term| term.1 != 0.0) {
            self.columns[variable.0].push((self.limits.len(), factor));
        }
        self.limits.push(limit);
    }

    /// A value that `objective` is proven not to pass; infinite if the `solver` fails.
    pub(super) fn proven_maximum(
        &self,
        objective: Variable,
        solver: &dyn Fn(&DualProgram) -> Option<Vec<f64>>,
    ) -> f64 {
        let factors = self.columns.iter().flatten().map(|term| &term.1);
        let is_finite = factors.chain(&self.limits).all(|value| value.is_finite());
        let proposal = is_finite.then(|| solver(&self.dual(objective))).flatten();
        let proposal = proposal.filter(|own| own.len() == self.limits.len());
        proposal.map_or(f64::INFINITY, |own| self.limit_by(objective, &own))
    }

    fn dual(&self, objective: Variable) -> DualProgram<'_> {
        // Multiples of the golden ratio spread evenly, and never repeat.
        let nudge = |row: usize| NUDGE * (1.0 + (row as f64 * 0.618_033_988_749_895).fract());
        let limits = self.limits.iter().enumerate();
        let columns = self.columns.iter().enumerate();
        DualProgram {
            costs: limits.map(|(row, limit)| limit + nudge(row)).collect(),
            demands: columns
                .map(|(index, terms)| (&terms[..], f64::from(index == objective.0)))
                .collect(),
            fines: &self.ceilings,
        }
    }

    /// What any `multipliers` prove.
    fn limit_by(&self, objective: Variable, multipliers: &[f64]) -> f64 {
        // `max` also turns NaN into 0.
        let multiplier = |row: usize| multipliers[row].max(0.0);
        let rows = self.limits.iter().enumerate();
        let mut limit: f64 = rows.map(|(row, limit)| multiplier(row) * limit).sum();
        for (index, column) in self.columns.iter().enumerate() {
            let terms = || column.iter().map(|&(row, own)| multiplier(row) * own);
            let size = terms().map(f64::abs).sum::<f64>();
            let rounding = match self.ceilings[index] {
                f64::INFINITY => -ROUNDING_AT_FULL_LOAD * size,
                _ => SUM_ROUNDING * size,
            };
            let shortfall = f64::from(index == objective.0) - terms().sum::<f64>() + rounding;
            if shortfall > 0.0 {
                limit += shortfall * self.ceilings[index];
            }
        }
        (limit * (1.0 + MARGIN)).min(f64::INFINITY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The greatest x with x − y ≤ 1 and 2·y ≤ 4 is 3.
    fn program() -> (LinearProgram, Variable) {
        let mut program = LinearProgram::default();
        let [x, y] = [100.0, 50.0].map(|ceiling| program.variable(ceiling));
        program.at_most([(x, 1.0), (y, -1.0)], 1.0);
        program.at_most([(y, 2.0)], 4.0);
        (program, x)
    }

    #[test]
    fn the_right_solution_proves_the_maximum_and_a_failure_nothing() {
        let (program, x) = program();
        let proven =
            |proposal: Option<&[f64]>| program.proven_maximum(x, &|_| proposal.map(Vec::from));
        assert!((3.0..3.0 + 1e-8).contains(&proven(Some(&[1.0, 0.5]))));
        assert_eq!([proven(None), proven(Some(&[1.0]))], [f64::INFINITY; 2]);
    }

    #[test]
    fn no_wrong_solution_proves_too_little() {
        let (program, x) = program();
        let values = [
            -1.0,
            0.0,
            0.499,
            0.5,
            0.999,
            1.0,
            7.0,
            f64::NAN,
            f64::INFINITY,
        ];
        for first in values {
            for second in values {
                let limit = program.limit_by(x, &[first, second]);
                assert!(limit >= 3.0, "{first} and {second} give {limit}");
            }
        }
    }

    #[test]
    fn a_tiny_shortfall_counts_with_the_whole_ceiling() {
        // The greatest x with x − 1e-13·y ≤ 1 is 101.
        for ceiling in [1e15, f64::INFINITY] {
            let mut program = LinearProgram::default();
            let [x, y] = [1e3, ceiling].map(|ceiling| program.variable(ceiling));
            program.at_most([(x, 1.0), (y, -1e-13)], 1.0);
            assert!(program.limit_by(x, &[1.0]) >= 101.0);
        }
    }

    #[test]
    fn a_program_without_a_maximum_has_no_limit() {
        let mut program = LinearProgram::default();
        let [x, y] = [f64::INFINITY; 2].map(|ceiling| program.variable(ceiling));
        program.at_most([(x, 1.0), (y, -1.0)], 1.0);
        assert_eq!(program.limit_by(x, &[1.0]), f64::INFINITY);
    }
}
