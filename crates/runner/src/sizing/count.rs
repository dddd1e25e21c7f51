//! The most members of a flow. Every bound rises with one more, so bisection finds it.

use fluidgps_engine::Guarantee;

use super::problem::{Problem, SizedValue, SizingOutcome, Solution, first_that};
use crate::error::Result;

/// If this many fit, any number does.
const COUNTLESS: u64 = 1 << 50;

pub(crate) fn count(mut problem: Problem, flow: usize) -> Result<SizingOutcome> {
    let name = problem.worst.flows[flow].sender_name().to_owned();
    let given = problem.worst.flows[flow].count;
    let set = |problem: &mut Problem, count: u64| {
        let destinations = problem.worst.destinations(flow);
        for flow in &mut problem.worst.flows[destinations] {
            flow.count = count as usize;
            flow.numbered = true;
        }
    };
    set(&mut problem, 1);
    if let Some(reason) = problem.obstacle() {
        return Ok(Err(reason));
    }
    let mut most = |guarantee| {
        let too_many = first_that(1..COUNTLESS, |count| {
            set(&mut problem, count);
            Ok(!problem.is_met(guarantee)?)
        });
        too_many.map(|too_many| {
            if too_many == COUNTLESS {
                f64::INFINITY
            } else {
                (too_many - 1) as f64
            }
        })
    };
    let found = most(Guarantee::Leftover)?;
    let older = most(Guarantee::GuaranteedRate)?;
    let carrier = problem.worst.topology().noun();
    let line = if found.is_finite() {
        set(&mut problem, found as u64 + 1);
        let state = problem.tightest()?.1;
        if found == 0.0 {
            return Ok(Err(format!("even with one member of {name}, {state}")));
        }
        format!("The {carrier} admits {found} of {name}. With one more, {state}.")
    } else {
        format!("The {carrier} admits any number of {name}: no target depends on it.")
    };
    set(
        &mut problem,
        if found.is_finite() {
            found as u64
        } else {
            given as u64
        },
    );
    let lines = vec![
        line,
        format!("If no flow could use what the others leave, the link would admit {older}."),
    ];
    Ok(Ok(Solution {
        problem,
        values: vec![SizedValue {
            question: "count",
            flow: name,
            link: None,
            found,
            older,
        }],
        lines,
        warning: None,
    }))
}
