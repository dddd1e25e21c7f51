//! The feasible partition of the long-run rates among a single link's own flows and classes.

use fluidgps_engine::NetworkAnalysis;
use fluidgps_engine::fairness::{Request, feasible_partition};

use super::network::Routes;
use crate::scenario::Scenario;
use crate::text::label;
use crate::units::Dimension::Rate;

/// A line of the partition names this many flows, and it has this many levels.
const NAMES: usize = 12;

/// In words, with the point's `place` in the title.
pub(crate) fn partition(
    scenario: &Scenario,
    analysis: &NetworkAnalysis,
    routes: &Routes,
    place: &str,
) -> Vec<String> {
    let mut players = Vec::new();
    let mut class_rates = vec![0.0; scenario.classes.len()];
    let rate = |route| {
        analysis
            .envelope(route)
            .map_or(f64::INFINITY, |envelope| envelope.long_run_rate())
            * analysis.network().routes()[route].count as f64
    };
    for (index, flow) in scenario
        .flows
        .iter()
        .enumerate()
        .filter(|(_, flow)| flow.count > 0)
    {
        let request = Request {
            amount: routes.of_flow(index).map(rate).sum(),
            weight: flow.count as f64 * flow.weight.at(0),
        };
        match flow.parent {
            Some(class) => class_rates[class] += request.amount,
            None => players.push((label(&flow.name, flow.count), request)),
        }
    }
    for (index, class) in scenario.classes.iter().enumerate().rev() {
        match class.parent {
            Some(parent) => class_rates[parent] += class_rates[index],
            None => players.push((
                class.name.clone(),
                Request {
                    amount: class_rates[index],
                    weight: class.weight.at(0),
                },
            )),
        }
    }
    let link_rate = analysis.link(0).link().long_run_rate();
    let found = feasible_partition(
        &players.iter().map(|player| player.1).collect::<Vec<_>>(),
        link_rate,
    );
    let later = found.levels.get(NAMES..).unwrap_or_default().concat();
    let levels = found
        .levels
        .iter()
        .take(NAMES)
        .zip(1..)
        .map(|(level, number)| (format!("level {number}"), level));
    let rest = [
        ("later levels", &later),
        ("critical", &found.critical),
        ("not satisfied", &found.unsatisfied),
    ];
    let lines = levels
        .chain(rest.map(|(title, members)| (title.to_owned(), members)))
        .filter(|line| !line.1.is_empty());
    let lines = lines.map(|(title, members)| {
        let names: Vec<&str> = members
            .iter()
            .take(NAMES)
            .map(|&player| players[player].0.as_str())
            .collect();
        let more = if members.len() > NAMES {
            format!(" and {} more", members.len() - NAMES)
        } else {
            String::new()
        };
        format!("  {title}: {}{more}", names.join(", "))
    });
    let title = format!(
        "Feasible partition of the long-run rates{place}, on a link of {}:",
        Rate.show(link_rate)
    );
    [title].into_iter().chain(lines).collect()
}
