//! `[output]`, `[statistics]` and `[subset]`.

use std::collections::HashSet;

use fluidgps_engine::SharedSort;
use fluidgps_engine::fairness::{Request, check_feasible};
use fluidgps_engine::{Envelope, Wide};

use super::field::Field;
use super::names::Names;
use super::traces::Traces;
use crate::error::{Remark, Result};
use crate::limits;
use crate::scenario::Topology;
use crate::scenario::{MemberId, Output, Scenario, Scheduler, StatisticsSettings};
use crate::units::Dimension::{Data, Number, Rate, Time};

pub(super) fn output(table: &Field, names: &Names, traces: &Traces) -> Result<Output> {
    table.allow(&[
        "trajectory",
        "trajectory_rows",
        "flows",
        "runs",
        "packets",
        "report",
    ])?;
    Ok(Output {
        trajectory: table.require("trajectory")?.whole(0, u64::MAX)?,
        trajectory_rows: table.require("trajectory_rows")?.whole(0, u64::MAX)?,
        flows: table.optional("flows", |list| shown(list, names, traces))?,
        runs: table.require("runs")?.flag()?,
        packets: table.require("packets")?.flag()?,
        report: table.require("report")?.flag()?,
    })
}

fn shown(list: &Field, names: &Names, traces: &Traces) -> Result<Vec<MemberId>> {
    let mut shown = Vec::new();
    let mut seen = HashSet::new();
    for item in list.items(limits::SHOWN_FLOWS)? {
        let (flow, member) = names.flow_or_member(&item)?;
        let count = names.flows[flow].count;
        // A sweep over the count may leave a member out at some points.
        if member.is_some_and(|member| member >= count) {
            traces.remark(Remark::Warning(format!(
                "output.flows: {:?} is left out where its count is too small",
                item.text()?
            )));
        }
        let members = member.map_or(0..count, |member| {
            member..member.saturating_add(1).min(count)
        });
        shown.extend(
            members
                .take(limits::SHOWN_FLOWS + 1)
                .map(|member| MemberId::new(flow, member))
                .filter(|&new| seen.insert(new)),
        );
        if shown.len() > limits::SHOWN_FLOWS {
            let limit = limits::SHOWN_FLOWS;
            return Err(item.error(format!(
                "shows more than the limit of {limit} flows; name members, as in \"video/1\""
            )));
        }
    }
    Ok(shown)
}

pub(super) fn statistics(table: &Field, horizon: Option<f64>) -> Result<StatisticsSettings> {
    table.allow(&[
        "warmup",
        "backlog_levels",
        "delay_levels",
        "delay_quantiles",
        "rare",
    ])?;
    let field = table.require("warmup")?;
    let warmup = field.amount(Time)?;
    if horizon.is_some_and(|horizon| warmup >= horizon) {
        return Err(field.error("must end before the horizon; shorten it"));
    }
    let ascending = |key: &str, read: &dyn Fn(&Field) -> Result<f64>| {
        let mut values = table
            .optional(key, |list| list.list(limits::LEVELS, read))?
            .unwrap_or_default();
        values.shared_sort_by(f64::total_cmp);
        values.dedup();
        Ok::<_, crate::error::Error>(values)
    };
    let probability = |field: &Field| {
        Some(field.positive(Number)?)
            .filter(|&p| p < 1.0)
            .ok_or_else(|| field.error("must be below 1, such as 0.99"))
    };
    Ok(StatisticsSettings {
        warmup: if horizon.is_some() { warmup } else { 0.0 },
        backlog_levels: ascending("backlog_levels", &|level| level.amount(Data))?,
        delay_levels: ascending("delay_levels", &|level| level.amount(Time))?,
        delay_quantiles: ascending("delay_quantiles", &probability)?,
        rare: None,
    })
}

/// The flow that `statistics.rare` names. Only a scenario that `draws_paths` is split.
pub(super) fn rare(
    field: &Field,
    scenario: &Scenario,
    names: &Names,
    draws_paths: bool,
) -> Result<Option<usize>> {
    let (index, member) = names.flow_or_member(field)?;
    let flow = &scenario.flows[index];
    let statistics = &scenario.statistics;
    let mut models = scenario
        .flows
        .iter()
        .filter(|flow| flow.count > 0)
        .map(|flow| &flow.source)
        .chain(scenario.links.iter().map(|link| &link.capacity));
    let refusal = if member.is_some() {
        format!(
            "a tail is over all members of a flow; name the flow itself, {:?}",
            flow.name
        )
    } else if statistics.backlog_levels.is_empty()
        && statistics.delay_levels.is_empty()
        && !scenario.may_drop(flow)
    {
        "it needs levels to estimate; add delay_levels or backlog_levels to [statistics], or a buffer to estimate the loss of".to_owned()
    } else if !draws_paths || flow.count == 0 {
        return Ok(None);
    } else if flow.is_saturated() {
        format!(
            "{:?} is saturated, so its backlog and delay are infinite; name another flow",
            flow.name
        )
    } else if !models.any(|model| model.is_redrawn()) {
        "no source or capacity has a random future, so all copies of a run would be the same \
         (traces and adversaries keep their paths); use an on_off, poisson, renewal or markov \
         process, or remove this key"
            .to_owned()
    } else {
        return Ok(Some(index));
    };
    Err(field.error(refusal))
}

/// The flows of a feasible subset, each with one member's request as a share of the link's rate.
pub(super) fn subset(
    table: &Field,
    scenario: &Scenario,
    names: &Names,
) -> Result<Vec<(usize, f64)>> {
    table.allow(&["flows", "requests"])?;
    if scenario.topology() == Topology::Network {
        return Err(table.error(
            "Theorem 2 is about one link with no delay after it; remove [subset], or study \
             that link in a config of its own",
        ));
    }
    if scenario.has_buffers {
        return Err(table.error("Theorem 2 knows no loss; remove [subset], or the buffers"));
    }
    if scenario.links[0].scheduler != Scheduler::Gps {
        return Err(
            table.error("Theorem 2 is about fluid GPS; remove [subset], or use the scheduler gps")
        );
    }
    let mut priorities = scenario
        .flows
        .iter()
        .map(|flow| scenario.top_priority(flow));
    if priorities
        .next()
        .is_some_and(|first| priorities.any(|other| other != first))
    {
        return Err(table.error(
            "Theorem 2 knows no priorities; remove [subset], or give the link's own flows and \
             classes one priority",
        ));
    }
    let mut requests: Vec<(usize, f64, Field)> = Vec::new();
    if let Some(given) = table.get("requests") {
        for (name, field) in given.entries()? {
            requests.push((names.flow(name, &field)?, field.amount(Rate)?, field));
        }
    }
    let mut inside: HashSet<usize> = requests.iter().map(|request| request.0).collect();
    for field in table
        .optional("flows", |list| list.items(usize::MAX))?
        .unwrap_or_default()
    {
        let flow = names.flow(field.text()?, &field)?;
        if inside.insert(flow) {
            let rate = scenario.flows[flow]
                .given_envelope()
                .map(Envelope::long_run_rate);
            let rate = rate.ok_or_else(|| {
                field.error("has no envelope to take a rate from; give it one in subset.requests")
            })?;
            requests.push((flow, rate, field));
        }
    }
    if requests.is_empty() {
        return Err(table.error(
            "names no flow; add flows = [\"video\"], or requests = { video = \"2 Mbps\" }",
        ));
    }
    if let Some((_, _, field)) = requests
        .iter()
        .find(|request| scenario.flows[request.0].parent.is_some())
    {
        return Err(field.error(
            "is inside a class, and Theorem 2 is about the link's own flows; leave it out",
        ));
    }
    if let Some((_, _, field)) = requests
        .iter()
        .find(|request| scenario.flows[request.0].is_saturated())
    {
        return Err(field.error("is saturated, so it has no backlog to bound; leave it out"));
    }
    requests.retain(|request| scenario.flows[request.0].count > 0);
    let link_rate = scenario.links[0]
        .curve
        .given()
        .map(|curve| curve.long_run_rate());
    let link_rate = link_rate
        .or(scenario.links[0].capacity.mean_rate(scenario.horizon))
        .filter(|&rate| rate > 0.0);
    let link_rate = link_rate
        .ok_or_else(|| table.error("needs a link with a long-run rate above 0 to share out"))?;
    ensure_feasible(scenario, &requests, &inside, link_rate)?;
    Ok(requests
        .into_iter()
        .map(|(flow, rate, _)| (flow, rate / link_rate))
        .collect())
}

fn ensure_feasible(
    scenario: &Scenario,
    requests: &[(usize, f64, Field)],
    inside: &HashSet<usize>,
    link_rate: f64,
) -> Result<()> {
    let outside = scenario
        .flows
        .iter()
        .enumerate()
        .filter(|(index, _)| !inside.contains(index));
    let classes = scenario
        .classes
        .iter()
        .map(|class| (class.parent, class.weight.at(0)));
    let others = outside
        .map(|(_, flow)| (flow.parent, flow.count as f64 * flow.weight.at(0)))
        .chain(classes);
    let weights = others
        .filter(|(parent, _)| parent.is_none())
        .map(|(_, weight)| weight);
    let together = |&(flow, rate, _): &(usize, f64, Field)| {
        let count = scenario.flows[flow].count as f64;
        let weight = scenario.flows[flow].weight.at(0);
        Request {
            amount: count * rate,
            weight: count * weight,
        }
    };
    let asked: Vec<Request> = requests.iter().map(together).collect();
    check_feasible(&asked, weights.sum::<Wide>().value(), link_rate).map_err(|infeasible| {
        let (flow, rate, field) = &requests[infeasible.player];
        let flow = &scenario.flows[*flow];
        let rate = Rate.show_to(*rate, 8);
        field.error(format!(
            "the subset is not feasible: {:?} asks for {rate}, but if the flows outside the \
             subset take all they can, it is sure of only {} of the link's {}. Lower its \
             request, raise its weight, or add flows that ask for little",
            flow.name,
            Rate.show_to(infeasible.limit / flow.count as f64, 8),
            Rate.show(link_rate),
        ))
    })
}
