//! A config's top level and its link.

use fluidgps_engine::{Discipline, RateLatency, ServiceCurve};
use fluidgps_traffic::Model;

use super::field::Field;
use super::names::Names;
use super::process::{self, Context, Kind, Role};
use super::traces::{Remark, Traces};
use super::{Purpose, curves, flows, limits, settings};
use crate::error::Result;
use crate::scenario::{Curve, Link, Scenario};
use crate::simulate::worst_case;
use crate::units::Dimension;

const KEYS: [&str; 11] = [
    "horizon",
    "seed",
    "replications",
    "worst_case",
    "link",
    "flow",
    "class",
    "output",
    "statistics",
    "subset",
    "sweep",
];
const SCHEDULERS: [(&str, Option<Discipline>); 3] =
    [("gps", None), ("wfq", Some(Discipline::Wfq)), ("wf2q", Some(Discipline::Wf2q))];

pub(super) fn read(root: &Field, purpose: Purpose, traces: &Traces) -> Result<Scenario> {
    root.allow(&KEYS)?;
    let (link_field, worst_case) = (root.require("link")?, root.get("worst_case"));
    link_field.allow(&["capacity", "service_curve", "top_up", "scheduler"])?;
    let scheduler = link_field.require("scheduler")?.keyword(&SCHEDULERS)?.1;
    let horizon = root.optional("horizon", |field| field.positive(Dimension::Time))?;
    let own_paths = purpose == Purpose::Run && worst_case.is_none();
    let context = Context { horizon, traces, draws_paths: own_paths, in_packets: scheduler.is_some() };

    let link = read_link(&link_field, scheduler, purpose, &context)?;
    let (classes, flows) = flows::read(root, &context)?;
    let names = Names::new(&flows);
    let mut scenario = Scenario {
        // Where none is needed, none is used.
        horizon: horizon.unwrap_or(1.0),
        seed: root.require("seed")?.whole(0, u64::MAX)?,
        replications: root.require("replications")?.whole(1, limits::REPLICATIONS)?,
        output: settings::output(&root.require("output")?, &names, traces)?,
        statistics: settings::statistics(&root.require("statistics")?, horizon)?,
        subset: Vec::new(),
        worst_case: None,
        link,
        classes,
        flows: flows.clone(),
    };
    if horizon.is_none() && (own_paths || scenario.fits_a_curve()) {
        let why = if own_paths { "" } else { "a curve is fitted to a path, so " };
        return Err(
            root.error(format!("{why}the key `horizon` is needed; put horizon = \"10 s\" above the first [table]"))
        );
    }
    if let Some(subset) = root.get("subset") {
        scenario.subset = settings::subset(&subset, &scenario, &names)?;
    }
    if let Some(field) = worst_case {
        let member = names.one_member(&field)?;
        if purpose == Purpose::Run {
            let warning;
            (scenario, warning) =
                worst_case::of_member(&scenario, member, horizon).map_err(|error| field.error(error))?;
            warning.into_iter().for_each(|warning| traces.remark(Remark::Warning(warning)));
        }
    }
    Ok(scenario)
}

fn read_link(link: &Field, scheduler: Option<Discipline>, purpose: Purpose, context: &Context) -> Result<Link> {
    let curve = link.optional("service_curve", |field| curves::given_or_fitted(field, curves::service_curve))?;
    let given = curve.as_ref().and_then(Curve::given);
    let context = Context { draws_paths: context.draws_paths || given.is_none(), ..*context };
    let (capacity, kind) = match (link.get("capacity"), given) {
        (Some(field), _) => process::read(&field, Role::Capacity(given), &context)?,
        (None, Some(curve)) => (Model::lazy(curve), Kind::Other),
        (None, None) if purpose == Purpose::LinkRate && curve.is_none() => (Model::constant(1.0)?, Kind::Constant(1.0)),
        (None, None) => {
            return Err(link.error("needs a capacity, or a service curve to follow; add [link] capacity = \"10 Mbps\""));
        }
    };
    let curve = match (curve, kind) {
        (Some(curve), _) => curve,
        (None, Kind::Constant(rate)) => Curve::Given(ServiceCurve::new([RateLatency { rate, latency: 0.0 }])?),
        (None, _) => Curve::Fitted,
    };
    let top_up = link.require("top_up")?;
    let capacity = match (top_up.flag()?, curve.given()) {
        (false, _) => capacity,
        (true, Some(curve)) => capacity.topped_up(curve),
        (true, None) => return Err(top_up.error("needs a curve to top up to; give link.service_curve in numbers")),
    };
    Ok(Link { capacity, curve, scheduler })
}
