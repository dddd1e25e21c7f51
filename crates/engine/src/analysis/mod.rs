//! Leftover service curves (Theorem 1), the older curves beside them, and their bounds.
//!
//! Nothing here uses the server, because each checks the other.

mod blind;
mod chain;
mod load;
mod network;
mod packet;
mod sweep;

use std::sync::OnceLock;

pub use load::{Load, Offer, classify_load};
pub use network::{Leg, NetworkAnalysis, Traffic};
pub use packet::PacketCorrection;

use crate::curve::deviation::{Convex, OUTPUT_PIECES, Scaled};
use crate::curve::{Bounds, Envelope, ServiceCurve};
use crate::{Invalid, Share, Wide, share};
use blind::Surplus;
use sweep::{Rival, UniversalCurve, sweep};

/// `count` flows with the same share and envelope.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    /// Where each flow sits.
    pub share: Share,
    /// How many there are. With none, the group takes nothing from the others.
    pub count: usize,
    /// E; without one, the others must assume the worst of these flows.
    pub envelope: Option<Envelope>,
}

/// Which guarantee a curve or a bound comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guarantee {
    /// The leftover curve of Theorem 1, which is the best possible.
    Leftover,
    /// The link's curve times the flow's share of the weights.
    GuaranteedRate,
    /// [C − Σ others' E]⁺, which holds under any work-conserving scheduler.
    Blind,
}

#[derive(Clone, Copy, PartialEq)]
enum Child {
    Group(usize),
    Class(usize),
}

/// The link or a class, as the scheduler of its members.
struct Node {
    service: ServiceCurve,
    universal: UniversalCurve,
    /// The share of the link's curve that is guaranteed to one unit of a member's weight.
    guaranteed: f64,
}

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
    classes: Vec<Group>,
    groups: Vec<Group>,
    members: Vec<Vec<Child>>,
    nodes: Vec<Node>,
    surplus: OnceLock<Surplus>,
}

impl Analysis {
    /// Analyses `groups`, nested in `classes`, at a link with the strict service curve `link`.
    ///
    /// # Errors
    /// If a weight is not positive, or a parent is not an earlier class.
    pub fn new(link: ServiceCurve, classes: &[Share], groups: Vec<Group>) -> Result<Self, Invalid> {
        share::validate(classes, groups.iter().map(|group| group.share))?;
        let mut members = vec![Vec::new(); classes.len() + 1];
        for (index, group) in groups.iter().enumerate().filter(|(_, group)| group.count > 0) {
            members[group.share.node()].push(Child::Group(index));
        }
        let classes = classes.iter().map(|&share| Group { share, count: 1, envelope: None }).collect();
        let mut this = Self { classes, groups, members, nodes: Vec::new(), surplus: OnceLock::new() };
        for class in (0..this.classes.len()).rev() {
            let terms: Option<Vec<_>> = this.rivals(class + 1).map(|r| Some((r.envelope?, r.count))).collect();
            this.classes[class].envelope = terms.map(|terms| Envelope::sum(terms.into_iter()));
            // A class without flows never sends, so it has no claim on its siblings' service.
            if !this.members[class + 1].is_empty() {
                this.members[this.classes[class].share.node()].push(Child::Class(class));
            }
        }
        this.add_node(link, 1.0);
        for class in 0..this.classes.len() {
            let guaranteed = this.guaranteed_share(this.classes[class].share);
            this.add_node(this.leftover(Child::Class(class)), guaranteed);
        }
        Ok(this)
    }

    /// The link's strict service curve.
    pub fn link(&self) -> &ServiceCurve {
        &self.nodes[0].service
    }

    /// The groups, as they were given.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The universal service curve of the link, per unit weight, and the time from which it is
    /// infinite because every flow is satisfied. Beyond that time the curve goes on straight.
    pub fn universal(&self) -> (&ServiceCurve, f64) {
        (&self.nodes[0].universal.curve, self.nodes[0].universal.end)
    }

    /// A strict service curve of a flow of `group`.
    pub fn service_curve(&self, group: usize, guarantee: Guarantee) -> ServiceCurve {
        let own = &self.groups[group];
        match guarantee {
            Guarantee::Leftover => self.leftover(Child::Group(group)),
            Guarantee::GuaranteedRate => self.link().scaled(self.guaranteed_share(own.share)),
            Guarantee::Blind => match self.surplus().of(own.envelope.as_ref()) {
                Some(blind) => blind.curve(),
                None => self.link().scaled(0.0),
            },
        }
    }

    /// The bounds between the envelope of a flow of `group` and its [`Self::service_curve`].
    pub fn bounds(&self, group: usize, guarantee: Guarantee) -> Bounds {
        let own = &self.groups[group];
        let Some(envelope) = &own.envelope else { return Bounds::NONE };
        match guarantee {
            Guarantee::Leftover => self.leftover_while_backlogged(own).bounds(envelope),
            Guarantee::GuaranteedRate => Scaled(self.link(), self.guaranteed_share(own.share)).bounds(envelope),
            Guarantee::Blind => match self.surplus().of(Some(envelope)) {
                Some(blind) => blind.bounds(envelope),
                None => self.link().scaled(0.0).bounds(envelope),
            },
        }
    }

    /// An envelope of the departures of a flow of `group`, E ⊘ S, if its backlog is bounded. Where
    /// the exact one has more than 64 pieces, this is an even selection of them.
    pub fn output_envelope(&self, group: usize) -> Option<Envelope> {
        let own = &self.groups[group];
        self.leftover_while_backlogged(own).output_envelope(own.envelope.as_ref()?, OUTPUT_PIECES)
    }

    /// The last slope of each group's leftover curve, without building the curves.
    pub fn long_run_rates(&self) -> Vec<f64> {
        let mut rates = vec![0.0; self.groups.len()];
        for (node, members) in self.members.iter().enumerate() {
            let link_rate = self.nodes[node].service.long_run_rate();
            let found = sweep::long_run_rates(link_rate, &self.rivals(node).collect::<Vec<_>>());
            for (member, rate) in members.iter().zip(found) {
                if let Child::Group(group) = *member {
                    rates[group] = rate;
                }
            }
        }
        rates
    }

    pub(crate) fn class_shares(&self) -> impl Iterator<Item = Share> {
        self.classes.iter().map(|class| class.share)
    }

    /// The universal curve of the link and of each class.
    pub(crate) fn universal_curves(&self) -> impl Iterator<Item = (&ServiceCurve, f64)> {
        self.nodes.iter().map(|node| (&node.universal.curve, node.universal.end))
    }

    /// The first positive slope of the leftover curve of `group`.
    pub(crate) fn least_rate(&self, group: usize) -> f64 {
        let curve = self.leftover_while_backlogged(&self.groups[group]);
        (0..curve.piece_count()).map(|k| curve.piece(k).slope).find(|&slope| slope > 0.0).unwrap_or(0.0)
    }

    /// φ times the universal curve. It equals the leftover curve until that meets the flow's own
    /// envelope, and no bound looks further.
    fn leftover_while_backlogged(&self, own: &Group) -> Scaled<'_> {
        Scaled(&self.nodes[own.share.node()].universal.curve, own.share.weight)
    }

    fn leftover(&self, member: Child) -> ServiceCurve {
        let own = self.describe(member);
        let node = own.share.node();
        if own.envelope.is_none() {
            return self.nodes[node].universal.curve.scaled(own.share.weight);
        }
        let others = self.members[node]
            .iter()
            .zip(self.rivals(node))
            .map(|(&other, rival)| Rival { count: rival.count - f64::from(other == member), ..rival });
        let itself = Rival { weight: own.share.weight, count: 1.0, envelope: None };
        sweep(&self.nodes[node].service, others.chain([itself])).curve.scaled(own.share.weight)
    }

    fn add_node(&mut self, service: ServiceCurve, share_of_link: f64) {
        let node = self.nodes.len();
        let weight = self.rivals(node).map(|rival| rival.count * rival.weight).sum::<Wide>().value();
        let guaranteed = if weight > 0.0 { share_of_link / weight } else { 0.0 };
        self.nodes.push(Node { universal: sweep(&service, self.rivals(node)), service, guaranteed });
    }

    fn guaranteed_share(&self, share: Share) -> f64 {
        self.nodes[share.node()].guaranteed * share.weight
    }

    fn surplus(&self) -> &Surplus {
        self.surplus.get_or_init(|| Surplus::new(self.link(), &self.groups))
    }

    fn describe(&self, member: Child) -> &Group {
        match member {
            Child::Group(group) => &self.groups[group],
            Child::Class(class) => &self.classes[class],
        }
    }

    fn rivals(&self, node: usize) -> impl Iterator<Item = Rival<'_>> {
        self.members[node].iter().map(|&member| self.describe(member)).map(|group| Rival {
            weight: group.share.weight,
            count: group.count as f64,
            envelope: group.envelope.as_ref(),
        })
    }
}
