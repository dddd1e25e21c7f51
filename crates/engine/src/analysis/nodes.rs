//! What each priority level of a link and of its classes is offered, and how it shares that.
//!
//! 1. From the leaves up, each class gets the envelope of its flows.
//! 2. From the link down, a level is offered its scheduler's curve, less the envelopes of the higher levels and
//!    less a packet that may be in the way.
//! 3. It shares that by GPS, by DRR or as one FIFO queue. What a class gets is its own scheduler's curve.

use super::drr::{self, Drr};
use super::fifo::{self, Feed, FifoQueue};
use super::sweep::{Rival, UniversalCurve, sweep};
use super::{Group, PacketCorrection};
use crate::curve::deviation::Scaled;
use crate::layout::Layout;
use crate::{Discipline, Envelope, ServiceCurve, Share, Wide};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Child {
    Group(usize),
    Class(usize),
}

pub(super) enum Sharing {
    /// Also under WFQ and WF²Q, and where there is only one member.
    Gps(UniversalCurve),
    Drr(Drr),
    Fifo(FifoQueue),
}

pub(super) struct Node {
    pub(super) service: ServiceCurve,
    /// If not, the curve only gives D ≥ A ⊗ S.
    pub(super) is_strict: bool,
    pub(super) sharing: Sharing,
    /// `None` on a fluid link.
    pub(super) correction: Option<PacketCorrection>,
    /// What one unit of a member's weight has whatever its level's other members send: one of the `bases`, times a factor.
    guaranteed: (usize, f64),
}

/// What a link in a network knows beyond its flows' shares and envelopes.
#[derive(Default)]
pub(super) struct Setting {
    pub(super) discipline: Option<Discipline>,
    /// For each group, or empty.
    pub(super) largest_packets: Vec<f64>,
    pub(super) feeds: Vec<Option<Feed>>,
}

pub(super) struct Nodes {
    pub(super) classes: Vec<Group>,
    pub(super) groups: Vec<Group>,
    pub(super) setting: Setting,
    layout: Layout,
    /// For each node, in order.
    pub(super) members: Vec<Vec<Child>>,
    nodes: Vec<Option<Node>>,
    /// The curves that guaranteed rates are shares of. The first is the link's.
    pub(super) bases: Vec<ServiceCurve>,
}

impl Nodes {
    pub(super) fn new(link: ServiceCurve, classes: &[Share], groups: Vec<Group>, setting: Setting) -> Self {
        let present = || groups.iter().enumerate().filter(|(_, group)| group.count > 0);
        let layout = Layout::new(classes, present().map(|(_, group)| group.share));
        let mut members = vec![Vec::new(); layout.nodes()];
        present().for_each(|(index, group)| members[layout.node(group.share)].push(Child::Group(index)));
        let classes = classes.iter().map(|&share| Group { share, count: 1, envelope: None }).collect();
        let nodes = members.iter().map(|_| None).collect();
        let mut this = Self { classes, groups, setting, layout, members, nodes, bases: vec![link.clone()] };
        for class in (0..this.classes.len()).rev() {
            let levels = this.layout.levels(class + 1);
            this.classes[class].envelope = this.envelope_of(&levels);
            // A class without flows never sends, so it has no claim on its siblings' service.
            if levels.iter().any(|&node| !this.members[node].is_empty()) {
                this.members[this.layout.node(this.classes[class].share)].push(Child::Class(class));
            }
        }
        this.members.iter_mut().for_each(|members| members.sort_unstable());
        this.add_levels(link, 0, (0, 1.0));
        for class in 0..this.classes.len() {
            let child = Child::Class(class);
            let guaranteed = match this.drr_of(child) {
                Some((drr, place)) => this.add_base(drr.guaranteed(place)),
                None => this.guaranteed_share(child),
            };
            this.add_levels(this.leftover(child), class + 1, guaranteed);
        }
        this
    }

    /// The envelope of all members of these `nodes`, if each has one.
    fn envelope_of(&self, nodes: &[usize]) -> Option<Envelope> {
        let term = |&member: &Child| {
            let own = self.describe(member);
            let feed = match member {
                Child::Group(group) if self.is_in_fifo(own.share) => self.setting.feeds.get(group).copied().flatten(),
                _ => None,
            };
            Some((own.envelope.as_ref()?, own.count as f64, feed))
        };
        let terms: Option<Vec<_>> = nodes.iter().flat_map(|&node| &self.members[node]).map(term).collect();
        terms.map(|terms| fifo::aggregate(terms.into_iter()))
    }

    fn is_in_fifo(&self, share: Share) -> bool {
        share.parent.is_some_and(|class| self.classes[class].share.fifo)
    }

    fn add_base(&mut self, curve: ServiceCurve) -> (usize, f64) {
        self.bases.push(curve);
        (self.bases.len() - 1, 1.0)
    }

    /// Adds the levels of a `scheduler` that is offered `service`.
    fn add_levels(&mut self, mut service: ServiceCurve, scheduler: usize, mut guaranteed: (usize, f64)) {
        let levels = self.layout.levels(scheduler);
        let discipline = self.setting.discipline.filter(|_| scheduler == 0);
        let of_level =
            |&node: &usize| self.members[node].iter().map(|&member| self.largest_packet(member)).fold(0.0, f64::max);
        let largest: Vec<f64> = levels.iter().take_while(|_| discipline.is_some()).map(of_level).collect();
        let mut has_higher = false;
        for (rank, &node) in levels.iter().enumerate() {
            // A packet of its own level can hold up a higher one, whose whole backlog then comes at once.
            let is_strict = !(has_higher && discipline == Some(Discipline::Fifo));
            let in_the_way =
                largest.iter().skip(rank + usize::from(!(has_higher && is_strict))).copied().fold(0.0, f64::max);
            if in_the_way > 0.0 {
                let offered = service.lagged(0.0, in_the_way);
                let base = self.add_base(offered.clone());
                self.add_node(node, offered, is_strict, base, largest[rank]);
            } else {
                self.add_node(node, service.clone(), is_strict, guaranteed, largest.get(rank).copied().unwrap_or(0.0));
            }
            if rank + 1 < levels.len() {
                let higher = self.envelope_of(&[node]);
                let rest = |curve: &ServiceCurve| {
                    higher.as_ref().map_or_else(|| curve.scaled(0.0), |higher| curve.minus(higher, 0.0))
                };
                (service, has_higher) = (rest(&service), has_higher || !self.members[node].is_empty());
                guaranteed = self.add_base(rest(&self.bases[guaranteed.0].scaled(guaranteed.1)));
            }
        }
    }

    /// No packet of the `node` is above `largest`.
    fn add_node(
        &mut self,
        node: usize,
        service: ServiceCurve,
        is_strict: bool,
        (base, factor): (usize, f64),
        largest: f64,
    ) {
        let class = node.checked_sub(1).and_then(|class| self.classes.get(class)).filter(|class| class.share.fifo);
        let parent = class.map(|class| self.node(self.layout.node(class.share)));
        let is_shared = self.rivals(node).map(|rival| rival.count).sum::<f64>() > 1.0;
        let leaves_early = is_shared && self.setting.discipline == Some(Discipline::LinuxDrr);
        let sharing = match (class, self.setting.discipline) {
            (Some(class), _) if is_shared => {
                Sharing::Fifo(FifoQueue::new(&service, class.envelope.as_ref(), self.flows(node)))
            }
            (None, Some(Discipline::Drr | Discipline::LinuxDrr)) if is_shared => {
                let queues = self.members[node].iter().zip(self.rivals(node)).map(|(&member, rival)| drr::Queue {
                    quantum: rival.weight,
                    count: rival.count,
                    largest: self.largest_packet(member),
                    left_on_wire: if leaves_early { self.largest_packet(member) } else { 0.0 },
                    envelope: rival.envelope.cloned(),
                });
                Sharing::Drr(Drr::new(service.clone(), queues.collect()))
            }
            _ => Sharing::Gps(sweep(&service, self.rivals(node))),
        };
        let correction = self.setting.discipline.and_then(|discipline| match parent {
            Some(parent) => parent.correction,
            None if discipline.follows_gps() => Some(PacketCorrection::new(&service, largest)),
            None => Some(PacketCorrection::NONE),
        });
        let weight = self.rivals(node).map(|rival| rival.count * rival.weight).sum::<Wide>().value();
        let guaranteed =
            (base, if weight > 0.0 && !matches!(sharing, Sharing::Fifo(_)) { factor / weight } else { 0.0 });
        let is_strict = is_strict && !leaves_early && parent.is_none_or(|parent| parent.is_strict);
        self.nodes[node] = Some(Node { service, is_strict, sharing, correction, guaranteed });
    }

    fn largest_packet(&self, member: Child) -> f64 {
        match member {
            Child::Group(group) => self.setting.largest_packets.get(group).copied().unwrap_or(0.0),
            Child::Class(class) => {
                self.members[class + 1].iter().map(|&flow| self.largest_packet(flow)).fold(0.0, f64::max)
            }
        }
    }

    pub(super) fn node(&self, node: usize) -> &Node {
        self.nodes[node].as_ref().expect("a node is added before its classes")
    }

    /// The number of the node that serves a `member`.
    pub(super) fn number_of(&self, member: Child) -> usize {
        self.layout.node(self.describe(member).share)
    }

    pub(super) fn node_of(&self, member: Child) -> &Node {
        self.node(self.number_of(member))
    }

    /// The round robin that a `member` is a queue of, and its place there.
    pub(super) fn drr_of(&self, member: Child) -> Option<(&Drr, usize)> {
        let Sharing::Drr(drr) = &self.node_of(member).sharing else { return None };
        Some((drr, self.members[self.number_of(member)].binary_search(&member).ok()?))
    }

    fn guaranteed_share(&self, member: Child) -> (usize, f64) {
        let (base, factor) = self.node_of(member).guaranteed;
        (base, factor * self.describe(member).share.weight)
    }

    /// The curve that a `member` has whatever the others of its level send.
    pub(super) fn guaranteed(&self, member: Child) -> Scaled<'_> {
        let (base, factor) = self.guaranteed_share(member);
        self.drr_of(member)
            .map_or_else(|| Scaled::new(&self.bases[base], factor), |(drr, place)| drr.guaranteed(place).into())
    }

    /// The whole curve of a `member`.
    pub(super) fn leftover(&self, member: Child) -> ServiceCurve {
        let (own, node) = (self.describe(member), self.number_of(member));
        if own.envelope.is_none() || !matches!(self.node(node).sharing, Sharing::Gps(_)) {
            return self.while_backlogged(member, fifo::Buckets::All).curve();
        }
        let others = self.members[node]
            .iter()
            .zip(self.rivals(node))
            .map(|(&other, rival)| Rival { count: rival.count - f64::from(other == member), ..rival });
        let itself = Rival { weight: own.share.weight, count: 1.0, envelope: None };
        sweep(&self.node(node).service, others.chain([itself])).curve.scaled(own.share.weight)
    }

    /// The curve of a `member` until that meets its own envelope, and no bound looks further. Under GPS, that is
    /// φ times the universal curve. `buckets` matters only in a FIFO queue.
    pub(super) fn while_backlogged(&self, member: Child, buckets: fifo::Buckets) -> Scaled<'_> {
        let (own, number) = (self.describe(member), self.number_of(member));
        let node = self.node(number);
        match &node.sharing {
            Sharing::Gps(universal) => Scaled::new(&universal.curve, own.share.weight),
            Sharing::Drr(_) => self
                .drr_of(member)
                .map_or_else(|| Scaled::new(&node.service, 0.0), |(drr, place)| drr.curve(place).into()),
            Sharing::Fifo(queue) => {
                queue.curve(&node.service, own.envelope.as_ref(), buckets, self.flows(number)).into()
            }
        }
    }

    pub(super) fn describe(&self, member: Child) -> &Group {
        match member {
            Child::Group(group) => &self.groups[group],
            Child::Class(class) => &self.classes[class],
        }
    }

    fn flows(&self, node: usize) -> impl fifo::Flows<'_> {
        self.members[node]
            .iter()
            .map(|&member| self.describe(member))
            .map(|group| (group.envelope.as_ref(), group.count))
    }

    pub(super) fn rivals(&self, node: usize) -> impl Iterator<Item = Rival<'_>> {
        self.members[node].iter().map(|&member| self.describe(member)).map(|group| Rival {
            weight: group.share.weight,
            count: group.count as f64,
            envelope: group.envelope.as_ref(),
        })
    }
}
