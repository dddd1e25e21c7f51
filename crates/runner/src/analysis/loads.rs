//! Which flows the links can carry in the long run, from the mean rates.

use fluidgps_engine::{Breakpoint, Network, Offer, Process, Wide, classify_load};
use fluidgps_traffic::{Model, StreamKey};

use super::network::Routes;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::records::StoredLoad;
use crate::scenario::Scenario;

/// In a cycle, what one link sheds changes what another is offered, so the rates are carried round
/// at most this often.
const PASSES: usize = 1000;

pub(crate) struct Loads {
    /// For each declared flow: one member's mean rate, its worst load on its path, and how fast its
    /// backlog grows.
    pub(crate) flows: Vec<(f64, StoredLoad, f64)>,
    /// For each link: the mean rate of its capacity, and of all that comes to it.
    pub(crate) links: Vec<(f64, f64)>,
}

impl Loads {
    /// Where a mean rate has no formula, it is that of this `replication`.
    pub(crate) fn new(
        scenario: &Scenario,
        network: &Network,
        routes: &Routes,
        replication: u64,
        cancel: &Cancel,
    ) -> Result<Self> {
        let mean_rate = |model, key| mean_rate(scenario, model, key, replication, cancel);
        let sources = (0..scenario.flows.len()).map(|flow| {
            let flow = &scenario.flows[scenario.sender(flow)];
            if flow.count > 0 {
                mean_rate(&flow.source, StreamKey::new(&flow.member_name(0)))
            } else {
                0.0
            }
        });
        // For each flow and link of its path: the rate that comes there, its load, and its growth.
        let mut hops: Vec<Vec<_>> = sources
            .zip(&scenario.flows)
            .map(|(rate, flow)| vec![(rate, StoredLoad::Underloaded, 0.0); flow.path.len()])
            .collect();
        let mut links: Vec<_> = scenario
            .links
            .iter()
            .map(|link| (mean_rate(&link.capacity, link.key), 0.0))
            .collect();
        cancel.check()?;
        let mut crossings = vec![Vec::new(); links.len()];
        for (index, flow) in scenario.flows.iter().enumerate() {
            for (place, &link) in flow.path.iter().enumerate() {
                crossings[link].push((index, place));
            }
        }
        let mut stale = vec![true; links.len()];
        for link in (0..links.len()).cycle().take(PASSES * links.len()) {
            if !std::mem::take(&mut stale[link]) {
                continue;
            }
            // In a network, a saturated flow must have a finite rate to show how much of it gets
            // through.
            let most = if scenario.links.len() > 1 {
                2.0 * links[link].0 + f64::MIN_POSITIVE
            } else {
                f64::INFINITY
            };
            let offer = |&(flow, place): &(usize, usize)| {
                let (share, rate): (_, f64) = (
                    network.routes()[routes.of_flow(flow).start].hops[place].share,
                    hops[flow][place].0,
                );
                Offer {
                    share,
                    count: scenario.flows[flow].count,
                    rate: if rate.is_finite() { rate } else { most },
                }
            };
            let is_own =
                |&&(flow, place): &&(usize, usize)| place >= scenario.flows[flow].shared_links();
            let offers: Vec<Offer> = crossings[link].iter().filter(is_own).map(offer).collect();
            let loads = classify_load(
                links[link].0,
                &network.links()[link].class_shares(),
                &offers,
            )?;
            links[link].1 = crossings[link]
                .iter()
                .filter(is_own)
                .filter(|own| scenario.flows[own.0].count > 0)
                .map(|&(flow, place)| scenario.flows[flow].count as f64 * hops[flow][place].0)
                .sum();
            let mut offers_so_far = 0;
            for crossing @ &(flow, place) in &crossings[link] {
                // A path that shares this link comes right after the one whose offer it shares.
                offers_so_far += usize::from(is_own(&crossing));
                let offer = &offers[offers_so_far - 1];
                let hop = &mut hops[flow][place];
                (hop.1, hop.2) = match loads[offers_so_far - 1] {
                    fluidgps_engine::Load::Underloaded => (StoredLoad::Underloaded, 0.0),
                    fluidgps_engine::Load::Critical => (StoredLoad::Critical, 0.0),
                    fluidgps_engine::Load::Overloaded { growth } => {
                        (StoredLoad::Overloaded, growth)
                    }
                };
                let carried = (offer.rate - hop.2).max(0.0);
                if let Some(next) = hops[flow]
                    .get_mut(place + 1)
                    .filter(|next| (next.0 - carried).abs() > 1e-12 * carried)
                {
                    next.0 = carried;
                    stale[scenario.flows[flow].path[place + 1]] = true;
                }
            }
        }
        let of_flow = |hops: &Vec<(f64, StoredLoad, f64)>| {
            hops[1..]
                .iter()
                .fold(hops[0], |all, hop| (all.0, all.1.max(hop.1), all.2 + hop.2))
        };
        Ok(Self {
            flows: hops.iter().map(of_flow).collect(),
            links,
        })
    }
}

/// By formula, or else that of one replication's path.
fn mean_rate(
    scenario: &Scenario,
    model: &Model,
    key: StreamKey,
    replication: u64,
    cancel: &Cancel,
) -> f64 {
    let horizon = scenario.horizon;
    model.mean_rate(horizon).unwrap_or_else(|| {
        let path = cancel
            .cutting_off(model.stream(key.of(scenario.seed, replication)))
            .until(horizon);
        let mut before = Breakpoint::rate(0.0, 0.0);
        let bits = path.chain([Breakpoint::rate(horizon, 0.0)]).map(|point| {
            let before = std::mem::replace(&mut before, point);
            before.rate * (point.time - before.time) + point.jump
        });
        bits.sum::<Wide>().value() / horizon
    })
}
