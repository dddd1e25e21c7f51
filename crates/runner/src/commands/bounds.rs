//! `fluidgps bounds`

use fluidgps_engine::fairness::{Request, feasible_partition};

use super::{default_folder, note_folder, print_tables, warn_if_long};
use crate::cli::Analyse;
use crate::config::{Purpose, Study};
use crate::error::{Exit, Result};
use crate::results::record::Record;
use crate::results::{Collector, Folder, Manifest};
use crate::simulate::{Options, Plan, Point};
use crate::units::Dimension::Rate;
use crate::{summary, terminal};

/// A line of the partition names this many flows, and it has this many levels.
const NAMES: usize = 12;

pub(crate) fn bounds(flags: &Analyse) -> Result<Exit> {
    let study = Study::open(&flags.config, &flags.common.set, Purpose::Bounds)?;
    let options = Options { simulates: false, checks: false, replay: None };
    let plan = Plan::new(&study, options);
    terminal::remarks(study.remarks());
    let (plan, path) = (plan?, flags.common.out.clone().unwrap_or_else(|| default_folder(&flags.config)));
    warn_if_long(&flags.config, plan.breakpoints);
    let folder = Folder::open(
        &path,
        Manifest::new("bounds", plan.config, study.inputs()),
        &Collector::files(&plan.outline),
        &terminal::remark,
    )?;
    let (mut collector, mut lines) = (Collector::new(folder, plan.outline)?, Vec::new());
    for index in 0..study.points() {
        let reading = study.read(index)?;
        let point = Point::new(index, reading.scenario, reading.swept, options)?;
        collector.take(Record::Point(Box::new(point.facts()?)))?;
        if index == 0 {
            lines = partition(&point, if study.points() > 1 { " at point 0" } else { "" });
        }
    }
    let digest = collector.finish()?;
    note_folder(&digest, &path);
    if !terminal::is_quiet() {
        print_tables(&digest)?;
        lines.iter().try_for_each(terminal::print)?;
    }
    Ok(Exit::Holds)
}

/// The feasible partition of the long-run rates among the link's own flows and classes.
fn partition(point: &Point, place: &str) -> Vec<String> {
    let scenario = point.scenario();
    let (mut players, mut class_rates) = (Vec::new(), vec![0.0; scenario.classes.len()]);
    for (flow, rate) in scenario.flows.iter().zip(point.envelope_rates()).filter(|(flow, _)| flow.count > 0) {
        let request = Request { amount: flow.count as f64 * rate, weight: flow.count as f64 * flow.share.weight() };
        match flow.share.parent() {
            Some(class) => class_rates[class] += request.amount,
            None => players.push((summary::label(&flow.name, flow.count), request)),
        }
    }
    for (index, class) in scenario.classes.iter().enumerate().rev() {
        match class.share.parent() {
            Some(parent) => class_rates[parent] += class_rates[index],
            None => {
                players.push((class.name.clone(), Request { amount: class_rates[index], weight: class.share.weight() }))
            }
        }
    }
    let found = feasible_partition(&players.iter().map(|player| player.1).collect::<Vec<_>>(), point.link_rate());
    let later = found.levels.get(NAMES..).unwrap_or_default().concat();
    let levels = found.levels.iter().take(NAMES).zip(1..).map(|(level, number)| (format!("level {number}"), level));
    let rest = [("later levels", &later), ("critical", &found.critical), ("not satisfied", &found.unsatisfied)];
    let lines =
        levels.chain(rest.map(|(title, members)| (title.to_owned(), members))).filter(|line| !line.1.is_empty());
    let lines = lines.map(|(title, members)| {
        let names: Vec<&str> = members.iter().take(NAMES).map(|&player| players[player].0.as_str()).collect();
        let more = if members.len() > NAMES { format!(" and {} more", members.len() - NAMES) } else { String::new() };
        format!("  {title}: {}{more}", names.join(", "))
    });
    let title =
        format!("Feasible partition of the long-run rates{place}, on a link of {}:", Rate.show(point.link_rate()));
    [title].into_iter().chain(lines).collect()
}
