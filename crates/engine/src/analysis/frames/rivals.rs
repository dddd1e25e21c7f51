//! What the runs of all routes of one band need to know of a link. It is worked out once for them.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::busy_window::{CountedBand, CountedInputs};
use super::inflow::{ArrivalLimit, Inflow, LineInput};
use super::workload::Workload;
use crate::curve::piece::Piece;
use crate::network::indices::{GroupIndex, LinkIndex, Seat, TypedIndex};

/// The most pieces of the workloads at one link.
const PIECES: f64 = 20_000.0;
/// Steps are kept for later routes if there are no more than this for each flow.
const KEPT_EACH: usize = 16;
/// They are drawn this much further than is asked, since a later route may ask for more.
const SPARE: f64 = 1.25;

/// The link that a flow comes from, and its priority there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Provenance {
    pub(super) link: LinkIndex,
    pub(super) priority: i64,
}

/// A higher flow that comes from another link.
pub(super) struct Follower {
    from: Provenance,
    pub(super) group: GroupIndex,
    pub(super) group_before: GroupIndex,
}

/// What the workloads of all higher flows are made of, in order of time, each with its group.
#[derive(Default)]
pub(super) struct HigherSteps {
    horizon: f64,
    pub(super) changes: Vec<(Piece, usize)>,
}

/// What comes ahead of a frame.
pub(super) struct Ahead {
    pub(super) workload: Workload,
    /// The arrival at which that is furthest ahead of the link. No earlier one is worse, since
    /// fewer higher frames have come by then.
    pub(super) fullest: f64,
}

/// The rivals of one band at a FIFO link.
pub(super) struct BandRivals {
    /// In the order of their provenances.
    followers: Vec<Follower>,
    /// Beyond this the workloads of the higher flows have too many pieces, or no limit.
    longest_horizon: f64,
    steps: Mutex<Arc<HigherSteps>>,
    /// If a run starts at this link.
    pub(super) ahead_at_first: Ahead,
    /// If it has started before, for each provenance that a flow of the band has.
    ahead_later: Vec<(Provenance, OnceLock<Option<Ahead>>)>,
}

impl Ahead {
    fn new(workload: Workload, link: &CountedInputs, band: &CountedBand) -> Self {
        let excess = |&(time, bits): &(f64, f64)| bits - link.service.rate * time;
        let corners = workload.at_corners(band.busy);
        let fullest = corners.max_by(|one, other| excess(one).total_cmp(&excess(other)));
        Self {
            fullest: fullest.map_or(0.0, |(time, _)| time),
            workload,
        }
    }
}

/// The groups of a `link` that have flows, and are above this `band`.
pub(super) fn higher<'a>(
    link: &'a CountedInputs,
    band: &CountedBand,
) -> impl Iterator<Item = (usize, &'a Inflow)> + use<'a> {
    let priority = band.priority;
    let flows = link.flows.iter().enumerate();
    flows.filter(move |(_, flow)| flow.priority > priority && flow.count > 0.0)
}

impl BandRivals {
    /// `provenance` tells that of the flows in a seat, if their link's frames are counted.
    pub(super) fn new(
        link: &CountedInputs,
        band: &CountedBand,
        provenance: impl Fn(Seat) -> Option<Provenance>,
    ) -> Self {
        let follower = |(group, flow): (usize, &Inflow)| {
            Some(Follower {
                from: provenance(flow.from?)?,
                group: GroupIndex::new(group),
                group_before: flow.from?.group,
            })
        };
        let mut followers = Vec::from_iter(higher(link, band).filter_map(follower));
        followers.sort_by_key(|own| own.from);
        followers.shrink_to_fit();

        // The number of pieces is linear in the horizon.
        let flows = || higher(link, band).map(|(_, flow)| flow);
        let pieces = |horizon| flows().map(|flow| flow.piece_count(horizon)).sum::<f64>();
        let at_once = pieces(0.0);
        let is_unlimited = flows().any(|flow| flow.limit == ArrivalLimit::None);
        let longest_horizon = match is_unlimited || at_once >= PIECES {
            true => f64::NEG_INFINITY,
            false => (PIECES - at_once) / (pieces(1.0) - at_once),
        };

        let equals = link.present().filter(|own| own.priority == band.priority);
        let mut provenances = Vec::from_iter(equals.filter_map(|own| provenance(own.from?)));
        provenances.sort_unstable();
        provenances.dedup();
        Self {
            followers,
            longest_horizon,
            steps: Mutex::default(),
            ahead_at_first: Ahead::new(band.arriving.clone(), link, band),
            ahead_later: Vec::from_iter(provenances.into_iter().map(|own| (own, OnceLock::new()))),
        }
    }

    /// Those that come along with a flow of this provenance, and were higher there too.
    pub(super) fn coming_along(&self, from: Provenance) -> &[Follower] {
        let first = self.followers.partition_point(|own| own.from <= from);
        let end = (self.followers).partition_point(|own| own.from.link <= from.link);
        &self.followers[first..end]
    }

    /// Up to the `horizon` at least. `None` if those would be too many.
    pub(super) fn steps(
        &self,
        link: &CountedInputs,
        band: &CountedBand,
        horizon: f64,
    ) -> Option<Arc<HigherSteps>> {
        if horizon > self.longest_horizon {
            return None;
        }
        let kept = || self.steps.lock().unwrap_or_else(PoisonError::into_inner);
        let known = Arc::clone(&kept());
        if horizon <= known.horizon {
            return Some(known);
        }

        let horizon = SPARE * horizon;
        let mut changes = Vec::new();
        for (group, flow) in higher(link, band) {
            flow.for_each_change(horizon, |change| changes.push((change, group)));
        }
        // A stable order makes every sum the same, however far the steps reach.
        changes.sort_by_key(|(change, _)| change.start.to_bits());
        changes.shrink_to_fit();

        let steps = Arc::new(HigherSteps { horizon, changes });
        if steps.changes.len() <= KEPT_EACH * link.flows.len() {
            *kept() = Arc::clone(&steps);
        }
        Some(steps)
    }

    /// For a frame that has come from there along a run. The higher flows that come along share the
    /// line with its own priority.
    pub(super) fn ahead_later(
        &self,
        link: &CountedInputs,
        band: &CountedBand,
        from: Provenance,
    ) -> Option<&Ahead> {
        let work_out = || {
            let is_equal = |flow: &&Inflow| {
                flow.priority == band.priority && flow.from.is_some_and(|own| own.link == from.link)
            };
            let mut flows = Vec::from_iter(link.present().filter(is_equal));
            let alone = LineInput::new(&flows, band.busy)?.arriving;
            let along = self.coming_along(from).iter();
            flows.extend(along.map(|own| &link.flows[own.group.get()]));
            let together = LineInput::new(&flows, band.busy)?.arriving;

            let others = band.arriving.changes(1.0).chain(alone.changes(-1.0));
            let all = Workload::sum(others.chain(together.changes(1.0)).collect());
            Some(Ahead::new(all, link, band))
        };
        let place = self.ahead_later.binary_search_by_key(&from, |own| own.0);
        self.ahead_later[place.ok()?]
            .1
            .get_or_init(work_out)
            .as_ref()
    }
}
