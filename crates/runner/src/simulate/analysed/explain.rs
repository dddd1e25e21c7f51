//! How one flow's delay bound comes about, in the config's names.

use fluidgps_engine::{BoundTerm, Guarantee};

use crate::error::{Error, Result};
use crate::records::{ExplainedPiece, ExplainedTerm, Explanation};
use crate::scenario::{MemberId, Scenario};
use crate::simulate::point::ready::Point;

/// A term names so many of the flows that cost it most.
const RIVALS: usize = 5;

/// Those that `--explain` may mean by this `name`. There is at least one.
pub(in crate::simulate) fn explained_members(
    scenario: &Scenario,
    name: &str,
) -> Result<Vec<MemberId>> {
    let flows = &scenario.flows;
    let is_named = |own: &MemberId| {
        flows[own.flow].name == name || flows[own.flow].member_name(own.member) == name
    };
    let named: Vec<_> = scenario.members().filter(is_named).collect();
    if named.is_empty() {
        let present = flows.iter().filter(|flow| flow.count > 0);
        let hint = crate::text::suggestion(name, present.map(|flow| flow.name.as_str()));
        return Err(Error::new(format!(
            "--explain: no flow that sends is named {name:?}; {hint}"
        )));
    }
    Ok(named)
}

impl Point {
    /// Of the flow or member with this `name`. Of a flow with several routes, it is the slowest.
    pub(super) fn explanation(&self, name: &str) -> Result<Explanation> {
        let analysis = self.theory.analysis();
        let flows = &self.scenario.flows;
        let delay = |own: &MemberId| analysis.bounds(self.route(*own), Guarantee::Leftover).delay;
        let named = explained_members(&self.scenario, name)?.into_iter();
        let slowest = named.max_by(|a, b| delay(a).total_cmp(&delay(b)));
        let member = slowest.expect("there is such a member");

        let route = self.route(member);
        let path = &flows[member.flow].path;
        let link_name = |place: usize| self.link_names[path[place]].to_string();
        let term = |term: BoundTerm| {
            let rivals = term.rivals.iter().take(RIVALS);
            ExplainedTerm {
                links: [term.places.start, term.places.end - 1].map(link_name),
                method: term.method,
                kind: term.kind,
                time: term.time,
                rivals: rivals
                    .map(|&(route, time)| (self.route_name(route), time))
                    .collect(),
            }
        };

        let mut pieces = Vec::new();
        for (place, &link) in path.iter().enumerate() {
            let crossings = analysis.network().crossings(link);
            let subsets = analysis
                .link(link)
                .leftover_subsets(analysis.group(route, place));
            for (piece, groups) in subsets.into_iter().flatten() {
                let names = groups
                    .iter()
                    .map(|&group| self.route_name(crossings[group].0));
                pieces.push(ExplainedPiece {
                    link: link_name(place),
                    start: piece.start,
                    rate: piece.slope,
                    joining: names.collect(),
                });
            }
        }

        let alone = |place| {
            (
                link_name(place),
                analysis.hop_bounds(route, place, Guarantee::Leftover).delay,
            )
        };
        Ok(Explanation {
            flow: name.to_owned(),
            bound: delay(&member),
            terms: analysis.explain(route).into_iter().map(term).collect(),
            link_bounds: (0..path.len()).map(alone).collect(),
            pieces,
        })
    }

    fn route_name(&self, route: usize) -> String {
        let index = self.routes.flow_of(route);
        let routes = self.routes.of_flow(index);
        let flow = &self.scenario.flows[index];
        match routes.len() {
            1 => flow.name.clone(),
            _ => flow.member_name(route - routes.start),
        }
    }
}
