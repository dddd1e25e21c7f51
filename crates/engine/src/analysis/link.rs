//! The curves and bounds of all flows at one link.

use std::sync::OnceLock;

use super::bands::{BandMember, BandTree, LinkSetting};
use super::blind::{Blind, Surplus};
use super::chain::Chain;
use super::group::{Group, Guarantee};
use super::schedulers::fifo::{BucketChoice, Feed, FifoCurves};
use super::schedulers::gps;
use super::schedulers::wfq::PacketCorrection;
use super::shaped::promises::BandPromise;
use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::convex::OUTPUT_PIECES;
use crate::curve::envelope::Envelope;
use crate::curve::scaled::Scaled;
use crate::curve::service::ServiceCurve;
use crate::link::buffer::Buffer;
use crate::link::share;
use crate::link::share::Share;
use crate::util::error::Invalid;

/// In what sense a flow is promised its curve at one link, and so how that is checked.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CurveKind {
    /// Strictly, by a GPS server: the link itself, or the one beside a flat WFQ or WF²Q link.
    OfGps,
    /// Strictly, by another scheduler.
    Strict,
    /// As D ≥ A ⊗ S. With `in_crowd`, it shares a fluid queue with so many that each follows too
    /// many corners.
    MinPlus { in_crowd: bool },
}

/// What follows from a queue's buffer.
#[derive(Clone, Copy)]
pub(crate) struct BufferedQueue {
    /// They hold whatever is offered.
    pub(crate) bounds: Bounds,
    /// The buffer that the queue needs so as never to drop, over the one that it has.
    pub(crate) strain: f64,
    pub(super) buffer: Buffer,
    /// Of its packets; 0 if that is not known.
    pub(super) smallest: f64,
}

/// All that the analysis of one link depends on.
pub(super) struct LinkInputs {
    pub(super) curve: ServiceCurve,
    pub(super) classes: Vec<Share>,
    pub(super) groups: Vec<Group>,
    pub(super) setting: LinkSetting,
}

/// A fluid FIFO queue with more flows than this is a crowd.
const CROWD: usize = 16;
/// The most pieces of a curve that is checked as D ≥ A ⊗ S at one link.
const CHECKED_PIECES: usize = 16;

/// The curves and bounds of all flows at one link.
///
/// For P pieces in all, building a flat one costs O(P log² P). A flow's bounds then cost
/// O(log P) a bucket, and its whole leftover curve O(P log² P).
///
/// Methods take the index of a group, speak of one of its flows, and panic if there is no such
/// group. What they give for a group without flows has no meaning.
///
/// ```
/// use fluidgps_engine::{Analysis, Envelope, Group, Guarantee, RateLatency, ServiceCurve, Share, TokenBucket};
///
/// // The second flow needs only 2 of the link's 10, so the first is left 8, and not just its half.
/// let link = ServiceCurve::new([RateLatency { rate: 10.0, latency: 0.0 }])?;
/// let flow = |burst, rate| Group { share: Share::of_link(1.0), count: 1, envelope: Envelope::new([TokenBucket { burst, rate }]).ok() };
/// let analysis = Analysis::new(link, &[], vec![flow(6.0, 7.0), flow(0.0, 2.0)])?;
/// assert_eq!(analysis.bounds(0, Guarantee::Leftover).delay, 0.75);
/// assert_eq!(analysis.bounds(0, Guarantee::GuaranteedRate).delay, f64::INFINITY);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
pub struct Analysis {
    pub(super) nodes: BandTree,
    /// Whether it is a packet link with no GPS server beside it.
    pub(super) is_apart_from_gps: bool,
    surplus: OnceLock<Surplus>,
    /// For each group, since they are asked for again and again.
    least_bounds: Vec<OnceLock<Bounds>>,
    /// For each group, or empty if the link has no buffer.
    pub(super) buffered: OnceLock<Vec<Option<BufferedQueue>>>,
}

impl Analysis {
    /// Analyses `groups`, nested in `classes`, at a fluid link with the strict service curve
    /// `link`.
    ///
    /// # Errors
    /// If a weight is not positive, or a parent is not an earlier class.
    pub fn new(link: ServiceCurve, classes: &[Share], groups: Vec<Group>) -> Result<Self, Invalid> {
        share::validate(classes, groups.iter().map(|group| group.share))?;
        Ok(Self::of(LinkInputs {
            curve: link,
            classes: classes.to_vec(),
            groups,
            setting: LinkSetting::default(),
        }))
    }

    pub(super) fn of(inputs: LinkInputs) -> Self {
        let nodes = BandTree::new(inputs.curve, &inputs.classes, inputs.groups, inputs.setting);
        let is_apart_from_gps = nodes
            .setting
            .discipline
            .is_some_and(|own| !own.follows_gps() || nodes.members.len() > 1);
        Self {
            least_bounds: vec![OnceLock::new(); nodes.groups.len()],
            nodes,
            is_apart_from_gps,
            surplus: OnceLock::new(),
            buffered: OnceLock::new(),
        }
    }

    /// The same link, if nothing is known of the sets of flows that enter it.
    pub(super) fn without_sets(&self) -> Self {
        let mut setting = self.nodes.setting.clone();
        for feed in &mut setting.feeds {
            let with_line = feed.filter(|own| own.line_rate.is_finite());
            *feed = with_line.map(|own| Feed { set: None, ..own });
        }
        Self::of(LinkInputs {
            curve: self.link().clone(),
            classes: self.class_shares().collect(),
            groups: self.groups().to_vec(),
            setting,
        })
    }

    pub(super) fn is_of(&self, inputs: &LinkInputs) -> bool {
        *self.link() == inputs.curve
            && self.groups() == inputs.groups
            && self.nodes.setting == inputs.setting
            && self.class_shares().eq(inputs.classes.iter().copied())
    }

    /// What the link serves whenever any flow is backlogged. One that may idle has no such curve.
    pub(super) fn whole_link_curve(&self) -> Option<&ServiceCurve> {
        self.nodes.setting.shapers.is_none().then(|| self.link())
    }

    /// That of the priority of `group`, if the link has shapers.
    pub(super) fn band_promise(&self, group: usize) -> Option<&BandPromise> {
        self.nodes.setting.shapers.as_ref()?;
        let priority = self.band_at_link(group).0;
        let own = self.nodes.promises.iter().find(|own| own.0 == priority);
        own.map(|own| &own.1)
    }

    /// The link's strict service curve.
    pub fn link(&self) -> &ServiceCurve {
        &self.nodes.bases[0]
    }

    /// The groups, as they were given.
    pub fn groups(&self) -> &[Group] {
        &self.nodes.groups
    }

    /// The universal service curve of the link, per unit weight, and the time from which it is
    /// infinite because every flow is satisfied. Beyond that time the curve goes on straight.
    ///
    /// With priorities it is that of the lowest. It has no meaning under DRR.
    pub fn universal(&self) -> (&ServiceCurve, f64) {
        self.universal_curves()
            .next()
            .flatten()
            .unwrap_or((self.link(), f64::INFINITY))
    }

    /// A service curve of a flow of `group`. It is strict, unless the flow shares a FIFO queue.
    pub fn service_curve(&self, group: usize, guarantee: Guarantee) -> ServiceCurve {
        match guarantee {
            Guarantee::Leftover => self.nodes.leftover(BandMember::Group(group)),
            Guarantee::GuaranteedRate => self.nodes.guaranteed(BandMember::Group(group)).curve(),
            Guarantee::Blind => match self.blind(self.envelope(group)) {
                Some(blind) => blind.curve(),
                None => self.link().scaled(0.0),
            },
        }
    }

    /// The bounds between the envelope of a flow of `group` and its [`Self::service_curve`]. Those
    /// of [`Guarantee::Leftover`] may be lower, where the flow shares a FIFO queue or the link is
    /// not fluid.
    pub fn bounds(&self, group: usize, guarantee: Guarantee) -> Bounds {
        let Some(envelope) = self.envelope(group) else {
            return Bounds::NONE;
        };
        match guarantee {
            Guarantee::Leftover => {
                *self.least_bounds[group].get_or_init(|| self.least_bounds(group, envelope))
            }
            Guarantee::GuaranteedRate => self
                .nodes
                .guaranteed(BandMember::Group(group))
                .bounds(envelope),
            Guarantee::Blind => match self.blind(Some(envelope)) {
                Some(blind) => blind.bounds(envelope),
                None => self.link().scaled(0.0).bounds(envelope),
            },
        }
    }

    fn least_bounds(&self, group: usize, envelope: &Envelope) -> Bounds {
        let mut bounds = self
            .while_backlogged(group, BucketChoice::All)
            .bounds(envelope);
        if let Some(queue) = self.shared_queue(group) {
            bounds = bounds
                .min(queue.bounds)
                .min(
                    self.while_backlogged(group, BucketChoice::Last)
                        .bounds(envelope),
                )
                .within(envelope);
        }
        if self.is_apart_from_gps {
            let queue = self.groups()[group]
                .share
                .parent
                .map_or(BandMember::Group(group), BandMember::Class);
            let delay = self
                .nodes
                .drr_of(queue)
                .map_or(f64::INFINITY, |(drr, place)| {
                    drr.delay_by_whole_rounds(place)
                });
            bounds = bounds
                .min(Bounds { delay, ..bounds })
                .min(self.bounds(group, Guarantee::Blind))
                .within(envelope);
        }
        bounds
    }

    /// An envelope of the departures of a flow of `group`, E ⊘ S, if its backlog is bounded. Where
    /// the exact one has more than 64 pieces, this is an even selection of them.
    pub fn output_envelope(&self, group: usize) -> Option<Envelope> {
        self.leaving(group, OUTPUT_PIECES, BucketChoice::All)
    }

    /// The same with about `most_pieces`. [`BucketChoice::Last`] is the quicker.
    pub(super) fn leaving(
        &self,
        group: usize,
        most_pieces: usize,
        buckets: BucketChoice,
    ) -> Option<Envelope> {
        let envelope = self.envelope(group)?;
        let by_curve = |buckets| {
            self.while_backlogged(group, buckets)
                .output_envelope(envelope, most_pieces)
        };
        let Some(queue) = self.shared_queue(group) else {
            return by_curve(BucketChoice::All);
        };
        let by_all = if buckets == BucketChoice::All {
            by_curve(BucketChoice::All)
        } else {
            None
        };
        Envelope::least(
            [
                envelope.jittered(queue.bounds.delay),
                by_curve(BucketChoice::Last),
                by_all,
            ]
            .iter()
            .flatten(),
        )
    }

    /// Whether a flow of `group` must keep to the buckets of an `output` envelope, give or take this `share`, if it
    /// keeps to its own envelope and gets its curve. This does not use the deconvolution, and so
    /// checks that.
    ///
    /// Against a line of rate ρ, the departures run ahead by at most the backlog of a flow that
    /// may send at ρ from the start, or as the envelope allows where that is flatter.
    pub(crate) fn implies_output(&self, group: usize, output: &[(f64, f64)], share: f64) -> bool {
        let Some(envelope) = self.envelope(group) else {
            return false;
        };
        let curve = self.while_backlogged(group, BucketChoice::All);
        output.iter().all(|&(allowance, rate)| {
            let burst = envelope.burst_at(rate);
            let flatter = envelope.pieces().iter().filter(|own| own.slope < rate);
            let lines = flatter
                .map(|own| (own.intercept, own.slope))
                .chain([(burst, rate)]);
            let ahead = || curve.bounds(&Envelope::from_lines(lines)).backlog;
            burst.is_finite() && ahead() <= allowance * (1.0 + share)
        })
    }

    /// The last slope of each group's leftover curve, without building the curves.
    pub fn long_run_rates(&self) -> Vec<f64> {
        let mut rates = vec![0.0; self.groups().len()];
        for (node, members) in self.nodes.members.iter().enumerate() {
            let link_rate = self.nodes.node(node).service.long_run_rate();
            let found =
                gps::long_run_rates(link_rate, &self.nodes.rivals(node).collect::<Vec<_>>());
            for (member, rate) in members.iter().zip(found) {
                if let BandMember::Group(group) = *member {
                    let in_queue = |_| {
                        self.while_backlogged(group, BucketChoice::Last)
                            .curve()
                            .long_run_rate()
                    };
                    rates[group] = self.shared_queue(group).map_or(rate, in_queue);
                }
            }
        }
        rates
    }

    pub(crate) fn class_shares(&self) -> impl Iterator<Item = Share> {
        self.nodes.classes.iter().map(|class| class.share)
    }

    /// The universal curve of each node that shares by GPS.
    pub(crate) fn universal_curves(&self) -> impl Iterator<Item = Option<(&ServiceCurve, f64)>> {
        let universal = |node| self.nodes.node(node).sharing.gps();
        (0..self.nodes.members.len())
            .map(move |node| universal(node).map(|universal| (&universal.curve, universal.end)))
    }

    /// The least rate at which the queue of `group` is ever served by its curve.
    pub(crate) fn least_rate(&self, group: usize) -> f64 {
        match self.shared_queue(group) {
            Some(_) => self
                .nodes
                .node_of(BandMember::Group(group))
                .service
                .least_rate(),
            None => self.while_backlogged(group, BucketChoice::All).least_rate(),
        }
    }

    /// What must be added to the results of `group` on a packet link.
    pub(crate) fn correction(&self, group: usize) -> Option<PacketCorrection> {
        self.nodes.node_of(BandMember::Group(group)).correction
    }

    pub(crate) fn promise(&self, group: usize) -> CurveKind {
        let node = self.nodes.node_of(BandMember::Group(group));
        let queue = self.shared_queue(group);
        let Some(discipline) = self.nodes.setting.discipline else {
            return queue.map_or(CurveKind::OfGps, |queue| CurveKind::MinPlus {
                in_crowd: queue.flows > CROWD,
            });
        };
        if !self.is_apart_from_gps {
            CurveKind::OfGps
        } else if !discipline.follows_gps() && node.is_strict && queue.is_none() {
            CurveKind::Strict
        } else {
            CurveKind::MinPlus { in_crowd: false }
        }
    }

    /// The `curve` of a flow of `group` as the link's bits keep to it.
    pub(super) fn corrected(&self, group: usize, curve: ServiceCurve) -> ServiceCurve {
        let correction = self
            .correction(group)
            .filter(|&correction| correction != PacketCorrection::NONE);
        correction
            .map(|packets| packets.service_curve(&curve, self.nodes.setting.largest_packets[group]))
            .unwrap_or(curve)
    }

    /// What a [`CurveKind::MinPlus`] is held to.
    pub(crate) fn checked_curve(&self, group: usize) -> ServiceCurve {
        let envelope = self
            .envelope(group)
            .filter(|_| self.shared_queue(group).is_none());
        self.corrected(
            group,
            self.while_backlogged(group, BucketChoice::All)
                .thinned(envelope, CHECKED_PIECES),
        )
    }

    /// The curve of `group` for the link in this `place` of a path. A queue of its own is cut where
    /// it has been emptied.
    pub(super) fn chain(&self, group: usize, buckets: BucketChoice, place: usize) -> Chain {
        let envelope = self
            .envelope(group)
            .filter(|_| self.shared_queue(group).is_none());
        Chain::of_link(
            &self.while_backlogged(group, buckets),
            envelope,
            place,
            self.link().long_run_rate(),
        )
    }

    pub(super) fn envelope(&self, group: usize) -> Option<&Envelope> {
        self.groups()[group].envelope.as_ref()
    }

    /// The FIFO queue that the flows of `group` share with others.
    pub(super) fn shared_queue(&self, group: usize) -> Option<&FifoCurves> {
        self.nodes.node_of(BandMember::Group(group)).sharing.fifo()
    }

    pub(super) fn while_backlogged(&self, group: usize, buckets: BucketChoice) -> Scaled<'_> {
        self.nodes
            .while_backlogged(BandMember::Group(group), buckets)
    }

    /// The blind curve of a flow with the envelope `own`, if it has one.
    fn blind<'a>(&'a self, own: Option<&'a Envelope>) -> Option<Blind<'a>> {
        let whole = self.whole_link_curve()?;
        let surplus = || Surplus::new(whole, self.groups());
        self.surplus.get_or_init(surplus).of(own)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::curve::envelope::TokenBucket;
    use crate::curve::service::RateLatency;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_output_envelope_is_implied_and_no_lower_one_is() {
        for seed in 0..200 {
            let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
            let mut draw = |least: f64| least * rng.random_range(1.0..3.0);
            let lines = [(2.0, 0.1), (20.0, 2.0)].map(|(rate, latency)| RateLatency {
                rate: draw(rate),
                latency: draw(latency),
            });
            let mut group = |count| {
                let buckets =
                    [(1.0, 9.0), (5.0, 1.0), (20.0, 0.3)].map(|(burst, rate)| TokenBucket {
                        burst: draw(burst),
                        rate: draw(rate),
                    });
                Group {
                    share: Share::of_link(draw(1.0)),
                    count,
                    envelope: Envelope::new(buckets).ok(),
                }
            };
            let link = ServiceCurve::new(lines).unwrap();
            let analysis = Analysis::new(link, &[], vec![group(1), group(3)]).unwrap();
            for bucket in analysis.output_envelope(0).unwrap().pieces() {
                let implies = |share: f64| {
                    analysis.implies_output(0, &[(share * bucket.intercept, bucket.slope)], 1e-12)
                };
                assert!(implies(1.0) && !implies(0.9999), "seed {seed}: {bucket:?}");
            }
        }
    }
}
