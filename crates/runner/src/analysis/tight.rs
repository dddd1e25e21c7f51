//! Solving the linear programs of `tight = true`, on all threads and with progress.

use fluidgps_engine::{DelayProgram, NetworkAnalysis};

use super::solvers::propose;
use super::threads::share_out;
use crate::cancel::{Cancel, Step};
use crate::error::Result;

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
    let solve = |index: usize| programs[index].solve(&propose);
    share_out(programs.len(), Step::Solving, cancel, solve);
}
