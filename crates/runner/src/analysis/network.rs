//! A scenario as the engine's [`Network`].

use std::collections::BTreeSet;
use std::ops::Range;

use fluidgps_engine::{ClassSpec, Hop, LinkSpec, Network, NetworkAnalysis, Route, Share, Traffic};

use crate::error::{Error, Result};
use crate::scenario::{Flow, Member, Scenario, Weight};

/// A declared flow is one route. If its envelope is fitted, each member has its own, and is its own route.
#[derive(Clone)]
pub(crate) struct Routes {
    /// For each declared flow, and then their end.
    firsts: Vec<usize>,
}

impl Routes {
    pub(crate) fn new(scenario: &Scenario) -> Result<(Self, Network)> {
        // Each link has only the classes of the flows that cross it.
        let mut classes = vec![BTreeSet::new(); scenario.links.len()];
        for flow in &scenario.flows {
            for &link in &flow.path {
                scenario.ancestors(flow).all(|class| classes[link].insert(class));
            }
        }
        let classes: Vec<Vec<usize>> = classes.into_iter().map(Vec::from_iter).collect();
        let share = |link: usize, weight: &Weight, parent: Option<usize>| match parent {
            Some(class) => Share::of_class(classes[link].partition_point(|&other| other < class), weight.at(link)),
            None => Share::of_link(weight.at(link)),
        };
        let links = scenario.links.iter().enumerate().map(|(index, link)| {
            let mut spec = LinkSpec::default();
            (spec.discipline, spec.delay, spec.line_rate) = (link.scheduler, link.delay, link.line_rate);
            spec.classes.extend(
                classes[index]
                    .iter()
                    .map(|&class| &scenario.classes[class])
                    .map(|class| ClassSpec::new(share(index, &class.weight, class.parent))),
            );
            spec
        });
        let (mut routes, mut firsts) = (Vec::new(), vec![0]);
        for flow in &scenario.flows {
            let (copies, count) = if flow.is_fitted() && flow.count > 0 { (flow.count, 1) } else { (1, flow.count) };
            let mut route = Route::new(
                flow.path.iter().map(|&link| Hop::new(link, share(link, &flow.weight, flow.parent))).collect(),
                count,
            );
            route.saturated_size = flow.packet_size.filter(|&size| size > 0.0).unwrap_or(1.0);
            routes.extend(std::iter::repeat_n(route, copies));
            firsts.push(routes.len());
        }
        Ok((Self { firsts }, Network::new(links.collect(), routes)?))
    }

    pub(crate) fn of_flow(&self, flow: usize) -> Range<usize> {
        self.firsts[flow]..self.firsts[flow + 1]
    }

    /// A member's route, and its number within that.
    pub(crate) fn of_member(&self, (flow, member): Member) -> (usize, usize) {
        let routes = self.of_flow(flow);
        if routes.len() > 1 { (routes.start + member, 0) } else { (routes.start, member) }
    }
}

/// The analysis of a scenario whose curves are all given. Its routes are the declared flows.
pub(crate) fn analyse_given(scenario: &Scenario) -> Result<NetworkAnalysis> {
    let curves: Option<Vec<_>> = scenario.links.iter().map(|link| link.curve.given().cloned()).collect();
    let traffic = |flow: &Flow| Traffic::new(flow.given_envelope().cloned(), flow.largest_packet());
    let curves = curves.ok_or_else(|| Error::new("a link's curve is still to be fitted"))?;
    Ok(NetworkAnalysis::new(Routes::new(scenario)?.1, curves, scenario.flows.iter().map(traffic).collect())?)
}
