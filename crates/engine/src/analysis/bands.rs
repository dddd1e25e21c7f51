//! What each band of a link and of its classes is offered, and how it shares that.
//!
//! 1. From the leaves up, each class gets the envelope of its flows.
//! 2. From the link down, a band is offered its scheduler's curve, less the envelopes of the
//!    higher bands and less a packet that may be in the way.
//! 3. It shares that by GPS, by DRR or as one FIFO queue. What a class gets is its own scheduler's
//!    curve.

use std::collections::HashMap;
use std::sync::Arc;

use super::group::Group;
use super::schedulers::drr::DrrCurves;
use super::schedulers::fifo;
use super::schedulers::fifo::{Feed, FifoCurves};
use super::schedulers::gps::{Rival, sweep};
use super::schedulers::priority::{Blocking, left_by};
use super::schedulers::sharing::Sharing;
use super::schedulers::wfq::PacketCorrection;
use super::shaped::promises::{BandLoad, BandPromise};
use super::shaped::promises_of;
use crate::curve::envelope::Envelope;
use crate::curve::scaled::Scaled;
use crate::curve::service::ServiceCurve;
use crate::link::bands::BandNumbers;
use crate::link::discipline::Discipline;
use crate::link::packet::shapers::description::Shapers;
use crate::link::share::Share;
use crate::util::sort::SharedSort;
use crate::util::wide::Wide;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum BandMember {
    Group(usize),
    Class(usize),
}

pub(super) struct BandCurves {
    pub(super) service: ServiceCurve,
    /// If not, its members' curves only give D ≥ A ⊗ S.
    pub(super) is_strict: bool,
    pub(super) sharing: Sharing,
    /// `None` on a fluid link.
    pub(super) correction: Option<PacketCorrection>,
    /// What one unit of a member's weight has whatever its band's other members send.
    guaranteed: GuaranteedShare,
}

/// One of the tree's `bases`, times a factor.
#[derive(Clone, Copy)]
struct GuaranteedShare {
    base: usize,
    factor: f64,
}

impl GuaranteedShare {
    const LINK: Self = Self {
        base: 0,
        factor: 1.0,
    };
}

/// What a link in a network knows beyond its flows' shares and envelopes.
#[derive(Clone, Default, PartialEq)]
pub(super) struct LinkSetting {
    pub(super) discipline: Option<Discipline>,
    pub(super) shapers: Option<Arc<Shapers>>,
    /// For each group, or empty.
    pub(super) largest_packets: Vec<f64>,
    pub(super) smallest_packets: Vec<f64>,
    pub(super) feeds: Vec<Option<Feed>>,
    /// With shapers: the size that tells each group's frames from its bits, or 0.
    pub(super) least_frames: Vec<f64>,
}

pub(super) struct BandTree {
    pub(super) classes: Vec<Group>,
    pub(super) groups: Vec<Group>,
    pub(super) setting: LinkSetting,
    layout: BandNumbers,
    /// For each node, in order.
    pub(super) members: Vec<Vec<BandMember>>,
    nodes: Vec<Option<BandCurves>>,
    /// The curves that guaranteed rates are shares of. The first is the link's.
    pub(super) bases: Vec<ServiceCurve>,
    /// With shapers, each priority that has flows.
    pub(super) promises: Vec<(i64, BandPromise)>,
}

impl BandTree {
    pub(super) fn new(
        link: ServiceCurve,
        classes: &[Share],
        groups: Vec<Group>,
        setting: LinkSetting,
    ) -> Self {
        let present = || {
            groups
                .iter()
                .enumerate()
                .filter(|(_, group)| group.count > 0)
        };
        let layout = BandNumbers::new(classes, present().map(|(_, group)| group.share));
        let mut members = vec![Vec::new(); layout.nodes()];
        for (index, group) in present() {
            members[layout.node(group.share)].push(BandMember::Group(index));
        }
        let classes = classes
            .iter()
            .map(|&share| Group {
                share,
                count: 1,
                envelope: None,
            })
            .collect();
        let nodes = members.iter().map(|_| None).collect();
        let mut this = Self {
            classes,
            groups,
            setting,
            layout,
            members,
            nodes,
            bases: vec![link.clone()],
            promises: Vec::new(),
        };
        for class in (0..this.classes.len()).rev() {
            let bands = this.layout.bands(class + 1);
            this.classes[class].envelope = this.envelope_of(&bands);
            // A class without flows never sends, so it has no claim on its siblings' service.
            if bands.iter().any(|&node| !this.members[node].is_empty()) {
                this.members[this.layout.node(this.classes[class].share)]
                    .push(BandMember::Class(class));
            }
        }
        for members in &mut this.members {
            members.shared_sort();
        }
        match this.setting.shapers.clone() {
            Some(shapers) => this.add_shaped_bands(&link, &shapers),
            None => this.add_bands(link, 0, GuaranteedShare::LINK),
        }

        // A class's curve takes a sweep over all its siblings, so equal ones share theirs.
        let mut known = HashMap::new();
        for class in 0..this.classes.len() {
            let child = BandMember::Class(class);
            let guaranteed = match this.drr_of(child) {
                Some((drr, place)) => this.add_base(drr.guaranteed(place)),
                None => this.guaranteed_share(child),
            };
            let service = match this.likeness(class) {
                Some(key) => known
                    .entry(key)
                    .or_insert_with(|| this.leftover(child))
                    .clone(),
                None => this.leftover(child),
            };
            this.add_bands(service, class + 1, guaranteed);
        }
        this
    }

    /// All that the leftover curve of a `class` depends on, if that is one of many under GPS: its
    /// node, its weight and its envelope.
    fn likeness(&self, class: usize) -> Option<(usize, Vec<u64>)> {
        const MANY: usize = 16;
        let own = &self.classes[class];
        let node = self.layout.node(own.share);
        let siblings = &self.members[node];
        let is_member = siblings.binary_search(&BandMember::Class(class)).is_ok();
        let applies = siblings.len() > MANY && is_member && self.node(node).sharing.gps().is_some();
        let buckets = own.envelope.as_ref().filter(|_| applies)?.pieces().iter();
        let numbers = buckets.flat_map(|bucket| [bucket.intercept, bucket.slope]);
        Some((
            node,
            numbers
                .chain([own.share.weight])
                .map(f64::to_bits)
                .collect(),
        ))
    }

    /// The envelope of all members of these `nodes`, if each has one.
    fn envelope_of(&self, nodes: &[usize]) -> Option<Envelope> {
        let term = |&member: &BandMember| {
            let own = self.describe(member);
            let feed = match member {
                BandMember::Group(group) if self.is_in_fifo(own.share) => {
                    self.setting.feeds.get(group).copied().flatten()
                }
                _ => None,
            };
            Some((own.envelope.as_ref()?, own.count as f64, feed))
        };
        let terms: Option<Vec<_>> = nodes
            .iter()
            .flat_map(|&node| &self.members[node])
            .map(term)
            .collect();
        terms.map(|terms| fifo::aggregate(terms.into_iter()))
    }

    pub(super) fn is_in_fifo(&self, share: Share) -> bool {
        share
            .parent
            .is_some_and(|class| self.classes[class].share.fifo)
    }

    fn add_base(&mut self, curve: ServiceCurve) -> GuaranteedShare {
        self.bases.push(curve);
        GuaranteedShare {
            base: self.bases.len() - 1,
            factor: 1.0,
        }
    }

    /// Adds the bands of a link that may idle, each of which is one FIFO queue.
    fn add_shaped_bands(&mut self, capacity: &ServiceCurve, shapers: &Shapers) {
        let bands = self.layout.bands(0).into_iter();
        let (present, empty): (Vec<_>, Vec<_>) =
            bands.partition(|&own| !self.members[own].is_empty());
        let loads = Vec::from_iter(present.iter().map(|&node| self.load_of(node)));
        for node in empty {
            self.add_node(
                node,
                capacity.scaled(0.0),
                false,
                GuaranteedShare::LINK,
                0.0,
            );
        }
        for ((node, load), promise) in present
            .into_iter()
            .zip(&loads)
            .zip(promises_of(shapers, &loads))
        {
            let base = self.add_base(promise.curve.clone());
            self.add_node(node, promise.curve.clone(), false, base, load.largest);
            self.promises.push((load.priority, promise));
        }
    }

    /// Of a band of a shaped link.
    fn load_of(&self, node: usize) -> BandLoad {
        let queue = self.members[node][0];
        let flows = match queue {
            BandMember::Class(class) => &self.members[class + 1],
            BandMember::Group(_) => &self.members[node],
        };
        let frames = flows.iter().map(|&member| {
            let BandMember::Group(group) = member else {
                return None;
            };
            let size = Some(self.setting.least_frames[group]).filter(|&size| size > 0.0)?;
            let own = &self.groups[group];
            Some((own.envelope.as_ref()?, own.count as f64 / size))
        });
        let frames: Option<Vec<_>> = frames.collect();
        BandLoad {
            priority: self.describe(queue).share.priority,
            largest: self.largest_packet(queue),
            bits: self.envelope_of(&[node]),
            frames: frames.map(|frames| Envelope::sum(frames.into_iter())),
        }
    }

    /// Adds the bands of a work-conserving `scheduler` that is offered `service`.
    fn add_bands(
        &mut self,
        mut service: ServiceCurve,
        scheduler: usize,
        mut guaranteed: GuaranteedShare,
    ) {
        let bands = self.layout.bands(scheduler);
        let discipline = self.setting.discipline.filter(|_| scheduler == 0);
        let largest_of = |&node: &usize| {
            let members = self.members[node].iter().filter(|_| discipline.is_some());
            members
                .map(|&member| self.largest_packet(member))
                .fold(0.0, f64::max)
        };
        let largest: Vec<f64> = bands.iter().map(largest_of).collect();
        let mut largest_below = vec![0.0_f64; bands.len()];
        for rank in (1..bands.len()).rev() {
            largest_below[rank - 1] = largest_below[rank].max(largest[rank]);
        }
        let mut has_higher = false;
        for (rank, &node) in bands.iter().enumerate() {
            // 1. A band gets what the higher ones leave, less a packet that may be on the wire.
            let Blocking { bits, is_strict } =
                Blocking::new(discipline, has_higher, largest[rank], largest_below[rank]);
            if bits > 0.0 {
                let offered = service.lagged(0.0, bits);
                let base = self.add_base(offered.clone());
                self.add_node(node, offered, is_strict, base, largest[rank]);
            } else {
                self.add_node(node, service.clone(), is_strict, guaranteed, largest[rank]);
            }

            // 2. It takes at most its envelope from those below.
            if rank + 1 < bands.len() {
                let higher = self.envelope_of(&[node]);
                service = left_by(&service, higher.as_ref());
                has_higher |= !self.members[node].is_empty();
                let guaranteed_curve = self.bases[guaranteed.base].scaled(guaranteed.factor);
                guaranteed = self.add_base(left_by(&guaranteed_curve, higher.as_ref()));
            }
        }
    }

    /// No packet of the `node` is above `largest`.
    fn add_node(
        &mut self,
        node: usize,
        service: ServiceCurve,
        is_strict: bool,
        guaranteed: GuaranteedShare,
        largest: f64,
    ) {
        let fifo_class = node
            .checked_sub(1)
            .and_then(|class| self.classes.get(class))
            .filter(|class| class.share.fifo);
        let parent = fifo_class.map(|class| self.node(self.layout.node(class.share)));

        // 1. How its members share the service.
        let is_shared = self.rivals(node).map(|rival| rival.count).sum::<f64>() > 1.0;
        let sharing = if !is_shared {
            Sharing::Gps(sweep(&service, self.rivals(node)))
        } else if let Some(class) = fifo_class {
            Sharing::Fifo(FifoCurves::new(
                &service,
                class.envelope.as_ref(),
                self.flows(node),
            ))
        } else {
            let largest_packets = self.members[node]
                .iter()
                .map(|&member| self.largest_packet(member));
            Sharing::of_queues(
                self.setting.discipline,
                &service,
                self.rivals(node).zip(largest_packets),
            )
        };

        // 2. What whole packets add. A FIFO class has that of the band that it is in.
        let correction = self.setting.discipline.and_then(|discipline| match parent {
            Some(parent) => parent.correction,
            None if discipline.follows_gps() => Some(PacketCorrection::new(&service, largest)),
            None => Some(PacketCorrection::NONE),
        });

        // 3. What each unit of weight is sure of. A FIFO queue promises its flows no share of their
        //    own.
        let total_weight = self
            .rivals(node)
            .map(|rival| rival.count * rival.weight)
            .sum::<Wide>()
            .value();
        let has_weights = total_weight > 0.0 && sharing.fifo().is_none();
        let factor = if has_weights {
            guaranteed.factor / total_weight
        } else {
            0.0
        };
        let guaranteed = GuaranteedShare {
            factor,
            ..guaranteed
        };

        // 4. A member's curve is strict only if every curve on the way to it is.
        let is_strict =
            is_strict && sharing.is_strict() && parent.is_none_or(|parent| parent.is_strict);
        self.nodes[node] = Some(BandCurves {
            service,
            is_strict,
            sharing,
            correction,
            guaranteed,
        });
    }

    pub(super) fn largest_packet(&self, member: BandMember) -> f64 {
        match member {
            BandMember::Group(group) => self
                .setting
                .largest_packets
                .get(group)
                .copied()
                .unwrap_or(0.0),
            BandMember::Class(class) => self.members[class + 1]
                .iter()
                .map(|&flow| self.largest_packet(flow))
                .fold(0.0, f64::max),
        }
    }

    pub(super) fn node(&self, node: usize) -> &BandCurves {
        self.nodes[node]
            .as_ref()
            .expect("a node is added before its classes")
    }

    /// The number of the node that serves a `member`.
    pub(super) fn number_of(&self, member: BandMember) -> usize {
        self.layout.node(self.describe(member).share)
    }

    pub(super) fn node_of(&self, member: BandMember) -> &BandCurves {
        self.node(self.number_of(member))
    }

    /// The round robin that a `member` is a queue of, and its place there.
    pub(super) fn drr_of(&self, member: BandMember) -> Option<(&DrrCurves, usize)> {
        let drr = self.node_of(member).sharing.drr()?;
        Some((
            drr,
            self.members[self.number_of(member)]
                .binary_search(&member)
                .ok()?,
        ))
    }

    fn guaranteed_share(&self, member: BandMember) -> GuaranteedShare {
        let per_weight = self.node_of(member).guaranteed;
        GuaranteedShare {
            factor: per_weight.factor * self.describe(member).share.weight,
            ..per_weight
        }
    }

    /// The curve that a `member` has whatever the others of its band send.
    pub(super) fn guaranteed(&self, member: BandMember) -> Scaled<'_> {
        let GuaranteedShare { base, factor } = self.guaranteed_share(member);
        self.drr_of(member).map_or_else(
            || Scaled::new(&self.bases[base], factor),
            |(drr, place)| drr.guaranteed(place).into(),
        )
    }

    /// The whole curve of a `member`.
    pub(super) fn leftover(&self, member: BandMember) -> ServiceCurve {
        let own = self.describe(member);
        let node = self.number_of(member);
        if own.envelope.is_none() || self.node(node).sharing.gps().is_none() {
            return self
                .while_backlogged(member, fifo::BucketChoice::All)
                .curve();
        }
        let others = self.members[node]
            .iter()
            .zip(self.rivals(node))
            .map(|(&other, rival)| Rival {
                count: rival.count - f64::from(other == member),
                ..rival
            });
        let itself = Rival {
            weight: own.share.weight,
            count: 1.0,
            envelope: None,
        };
        sweep(&self.node(node).service, others.chain([itself]))
            .curve
            .scaled(own.share.weight)
    }

    /// The curve of a `member` until that meets its own envelope, and no bound looks further. Under
    /// GPS, that is φ times the universal curve. `buckets` matters only in a FIFO queue.
    pub(super) fn while_backlogged(
        &self,
        member: BandMember,
        buckets: fifo::BucketChoice,
    ) -> Scaled<'_> {
        let own = self.describe(member);
        let number = self.number_of(member);
        let node = self.node(number);
        match &node.sharing {
            Sharing::Gps(universal) => Scaled::new(&universal.curve, own.share.weight),
            Sharing::Drr(_) => self.drr_of(member).map_or_else(
                || Scaled::new(&node.service, 0.0),
                |(drr, place)| drr.curve(place).into(),
            ),
            Sharing::Fifo(queue) => queue
                .curve(
                    &node.service,
                    own.envelope.as_ref(),
                    buckets,
                    self.flows(number),
                )
                .into(),
        }
    }

    pub(super) fn describe(&self, member: BandMember) -> &Group {
        match member {
            BandMember::Group(group) => &self.groups[group],
            BandMember::Class(class) => &self.classes[class],
        }
    }

    fn flows(&self, node: usize) -> impl fifo::Flows<'_> {
        self.members[node]
            .iter()
            .map(|&member| self.describe(member))
            .map(|group| (group.envelope.as_ref(), group.count))
    }

    pub(super) fn rivals(&self, node: usize) -> impl Iterator<Item = Rival<'_>> {
        self.members[node]
            .iter()
            .map(|&member| self.describe(member))
            .map(|group| Rival {
                weight: group.share.weight,
                count: group.count as f64,
                envelope: group.envelope.as_ref(),
            })
    }
}
