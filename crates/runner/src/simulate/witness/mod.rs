//! The search for the timing that delays one flow most: the *witness* of its bound.
//!
//! Every link is lazy for some time and every flow greedy from some time, and only those times are
//! searched. Each try is a real run, so the delay that is found can happen, wherever the search
//! stops.

mod moves;
mod search;
mod trial;

use fluidgps_engine::Guarantee;

use crate::analysis::{analyse_given, tighten};
use crate::cancel::Cancel;
use crate::config::write;
use crate::error::Result;
use crate::records::Witness;
use crate::scenario::Scenario;
use search::WitnessSearch;

/// The `worst` case with the starts that delay the flow `target` most.
pub(super) fn search(
    worst: &Scenario,
    target: usize,
    cancel: &Cancel,
) -> Result<(Scenario, Witness)> {
    let mut analysis = analyse_given(worst)?;
    if worst.tight {
        tighten(&mut analysis, |flow| flow == target, cancel)?;
    }
    let bound = analysis.bounds(target, Guarantee::Leftover).delay;
    let mut search = WitnessSearch::new(worst, &analysis, target, cancel)?;
    // Without a bound there is nothing to come near.
    if bound.is_finite() {
        search.run()?;
    }
    let found = search.best().apply(worst, target)?;
    let comment = format!(
        "# The worst case that was found for the flow {}.\n",
        toml::Value::from(worst.flows[target].name.as_str())
    );
    let witness = Witness {
        config: comment + &write::worst_case(&found),
        runs: search.runs(),
    };
    Ok((found, witness))
}
