//! A config's top level.

use super::field::Field;
use super::links::Links;
use super::names::Names;
use super::process::Context;
use super::traces::Traces;
use super::{buffers, flows, schedulers, settings};
use crate::error::Result;
use crate::limits;
use crate::scenario::{MemberId, Scenario};
use crate::units::Dimension;

const KEYS: [&str; 13] = [
    "horizon",
    "seed",
    "replications",
    "worst_case",
    "tight",
    "link",
    "link_defaults",
    "flow",
    "class",
    "output",
    "statistics",
    "subset",
    "sweep",
];

/// What a config is read for, which decides what it must have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Run,
    /// Needs a horizon and sources only for a fitted curve.
    Bounds,
    /// As for bounds, and a link's rate may be left out.
    LinkRate,
}

/// A config's wish for a worst case in place of its own paths.
#[derive(Clone, Copy)]
pub(crate) struct WorstCaseOf {
    pub(crate) member: MemberId,
    /// The config's own, if it has one.
    pub(crate) horizon: Option<f64>,
}

/// If the config `compares` schedulers, keys that this one has no use for are no error.
pub(super) fn read(
    root: &Field,
    purpose: Purpose,
    traces: &Traces,
    compares: bool,
) -> Result<(Scenario, Option<WorstCaseOf>)> {
    root.allow(&KEYS)?;
    let worst_case = root.get("worst_case");
    let horizon = root.optional("horizon", |field| field.positive(Dimension::Time))?;
    let own_paths = purpose == Purpose::Run && worst_case.is_none();
    let context = Context {
        horizon,
        traces,
        draws_paths: own_paths,
        in_packets: false,
    };

    let links = Links::read(
        &root.require("link")?,
        purpose == Purpose::LinkRate,
        compares,
        &context,
    )?;
    let (classes, flows, [class_fields, flow_fields]) = flows::read(root, &links, &context)?;
    let names = Names::new(&flows);
    let mut scenario = Scenario {
        // Where none is needed, none is used.
        horizon: horizon.unwrap_or(1.0),
        seed: root.require("seed")?.whole(0, u64::MAX)?,
        replications: root
            .require("replications")?
            .whole(1, limits::REPLICATIONS)?,
        tight: root.optional("tight", Field::flag)?.unwrap_or(false),
        output: settings::output(&root.require("output")?, &names, traces)?,
        statistics: settings::statistics(&root.require("statistics")?, horizon)?,
        subset: Vec::new(),
        worst_case: None,
        links: links.links,
        classes,
        has_buffers: false,
        has_multicast: flows.iter().any(|flow| flow.copy.is_some()),
        flows: flows.clone(),
    };
    buffers::settle(
        &mut scenario,
        [&class_fields, &flow_fields],
        compares,
        traces,
    )?;
    schedulers::settle(&mut scenario, &class_fields, &flow_fields, compares)?;
    if horizon.is_none() && (own_paths || scenario.fits_a_curve()) {
        let why = if own_paths {
            ""
        } else {
            "a curve is fitted to a path, so "
        };
        return Err(root.error(format!(
            "{why}the key `horizon` is needed; put horizon = \"10 s\" above the first [table]"
        )));
    }
    if let Some(subset) = root.get("subset") {
        scenario.subset = settings::subset(&subset, &scenario, &names)?;
    }
    if let Some(rare) = root.require("statistics")?.get("rare") {
        scenario.statistics.rare = settings::rare(&rare, &scenario, &names, own_paths)?;
    }
    let member = worst_case
        .map(|field| names.one_member(&field))
        .transpose()?;
    Ok((
        scenario,
        member
            .filter(|_| purpose == Purpose::Run)
            .map(|member| WorstCaseOf { member, horizon }),
    ))
}
