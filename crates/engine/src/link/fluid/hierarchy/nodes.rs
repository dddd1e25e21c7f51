//! The schedulers of a link, and how they are related.

use crate::link::bands::BandNumbers;
use crate::link::fluid::fifo::queue::FifoQueue;
use crate::link::gps::alarms::Alarms;
use crate::link::gps::member::Member;
use crate::link::gps::node::Node;
use crate::link::gps::sleep::Sleep;
use crate::link::share::Share;
use crate::path::history::History;
use crate::util::cache::prefetch;
use crate::util::wide::Wide;

/// With fewer classes than this, it is quicker to visit them all.
const FEWEST_CLASSES: usize = 6;
/// With fewer priorities than this, it is quicker to visit them all.
const FEWEST_BANDS: usize = 16;

/// A member of a node.
#[derive(Clone, Copy)]
pub(super) struct MemberPlace {
    pub(super) node: u32,
    pub(super) member: u32,
}

/// What a node has to do with the others.
#[derive(Clone, Default)]
pub(super) struct Relations {
    /// The highest and the next lower priority of its scheduler.
    pub(super) top: u32,
    lower: Option<u32>,
    pub(super) may_starve: bool,
    pub(super) is_starved: bool,
    /// While it is the first starved band: what rounding has done to the supply of it and of those
    /// below.
    pub(super) missed_roundoff: f64,
    /// For a FIFO class with several flows, this serves in place of the node.
    pub(super) fifo: Option<Box<FifoQueue>>,
    /// The top nodes of its classes, which are its last members.
    pub(super) children: Vec<u32>,
    /// The only ones that an event visits, with their places among the members: those that are
    /// backlogged and awake, have just been, or have had a breakpoint in this instant.
    pub(super) active: Vec<(u32, u32)>,
    /// Those of its sleeping classes.
    pub(super) alarms: Alarms,
    /// Only a top node has the rest, for its whole class.
    pub(super) place: Option<MemberPlace>,
    /// Its starved bands that have had a breakpoint in this instant.
    pub(super) touched: Vec<u32>,
    /// The sum of its members' arrival rates, and how many of them are positive.
    pub(super) rate: Wide,
    pub(super) senders: u32,
    /// Whether its parent has it backlogged.
    pub(super) queued: bool,
    /// Whether its parent has it among the active ones.
    pub(super) listed: bool,
    /// Its place among its parent's classes.
    pub(super) rank: u32,
    /// How many flows and classes are in it, at any depth.
    pub(super) descendants: usize,
    /// A FIFO queue, or a class with several priorities, stays awake.
    pub(super) may_sleep: bool,
    pub(super) sleep: Option<Sleep>,
}

#[derive(Clone)]
pub(crate) struct Hierarchy {
    pub(super) nodes: Vec<Node>,
    pub(super) relations: Vec<Relations>,
    pub(super) places: Vec<MemberPlace>,
    pub(super) now: f64,
    /// Room to write out the corners of a class that has slept.
    pub(super) spare_history: Box<History>,
}

impl Hierarchy {
    pub(crate) fn new(classes: &[Share], flows: &[Share]) -> Self {
        let layout = BandNumbers::new(classes, flows.iter().copied());

        // 1. Each flow becomes a member of the node of its band.
        let mut sizes = vec![0; layout.nodes()];
        let mut relations = vec![Relations::default(); layout.nodes()];
        for &share in flows.iter().chain(classes) {
            sizes[layout.node(share)] += 1;
        }
        let mut members: Vec<Vec<Member>> = sizes.into_iter().map(Vec::with_capacity).collect();
        let mut flows_of = vec![Vec::new(); layout.nodes()];
        let mut place = |share: &Share, flow: Option<u32>| {
            let node = layout.node(*share);
            members[node].push(Member::new(share.weight, flow.is_none()));
            flows_of[node].extend(flow.filter(|_| layout.nodes() > 1));
            MemberPlace {
                node: node as u32,
                member: members[node].len() as u32 - 1,
            }
        };
        let places = flows
            .iter()
            .zip(0..)
            .map(|(share, flow)| place(share, Some(flow)))
            .collect();

        // 2. The bands of one scheduler are chained from the highest down, and a class is a member
        //    of its parent's node.
        for scheduler in 0..=classes.len() {
            let bands = layout.bands(scheduler);
            for (rank, &node) in bands.iter().enumerate() {
                relations[node].top = bands[0] as u32;
                relations[node].may_starve = bands.len() >= FEWEST_BANDS;
                relations[node].lower = bands.get(rank + 1).map(|&lower| lower as u32);
            }
            if let Some(share) = scheduler.checked_sub(1).map(|class| &classes[class]) {
                relations[bands[0]].rank = relations[layout.node(*share)].children.len() as u32;
                relations[layout.node(*share)]
                    .children
                    .push(bands[0] as u32);
                relations[bands[0]].place = Some(place(share, None));
            }
        }

        // 3. A FIFO class with several flows is a queue, in place of a GPS node.
        for (node, _) in (1..).zip(classes).filter(|(_, share)| share.fifo) {
            if members[node].len() > 1 {
                members[node].clear();
                let flows = flows_of[node].drain(..);
                relations[node].fifo = Some(Box::new(FifoQueue::new(flows)));
            }
        }

        // 4. Only a class of one priority can sleep, and its node comes after its parent's.
        for node in (0..relations.len()).rev() {
            let below: usize = relations[node]
                .children
                .iter()
                .map(|&child| relations[child as usize].descendants)
                .sum();
            let relation = &mut relations[node];
            relation.descendants = members[node].len() + below;
            relation.may_sleep = classes.len() >= FEWEST_CLASSES
                && relation.lower.is_none()
                && relation.fifo.is_none();
            relation.alarms = Alarms::new(relation.children.len());
        }

        let nodes = members
            .into_iter()
            .zip(flows_of)
            .enumerate()
            .map(|(node, (members, flows))| Node::new(node.checked_sub(1), members, flows, true));
        Self {
            nodes: nodes.collect(),
            relations,
            places,
            now: 0.0,
            spare_history: Box::new(History::new()),
        }
    }

    /// Lets no class sleep and no band starve, so that every service rate is known at all times.
    pub(crate) fn keep_up_to_date(&mut self) {
        for relation in &mut self.relations {
            relation.may_sleep = false;
            relation.may_starve = false;
        }
    }

    pub(crate) fn stop_measuring(&mut self) {
        self.nodes.iter_mut().for_each(Node::stop_measuring);
    }

    #[inline]
    pub(super) fn is_flat(&self) -> bool {
        self.nodes.len() == 1
    }

    /// Starts to load a flow, if there is one with this number; in a hierarchy, its scheduler.
    #[inline]
    pub(crate) fn prefetch_flow(&self, flow: u32) {
        if self.is_flat() {
            self.nodes[0].prefetch_member(flow);
        } else if let Some(place) = self.places.get(flow as usize) {
            prefetch(&self.nodes, place.node as usize);
            prefetch(&self.relations, place.node as usize);
        }
    }

    /// Once that has been loaded, starts to load what it points to.
    #[inline]
    pub(crate) fn prefetch_queue(&self, flow: u32) {
        if self.is_flat() {
            self.nodes[0].prefetch_queue(flow);
        } else if let Some(&MemberPlace { node, member }) = self.places.get(flow as usize) {
            self.nodes[node as usize].prefetch_member(member);
            self.nodes[node as usize].history.prefetch_end();
            if let Some(class) = self.relations[node as usize].place {
                self.nodes[class.node as usize].prefetch_member(class.member);
            }
        }
    }

    /// The link's highest priority, where all service starts.
    pub(super) fn root(&self) -> usize {
        self.relations[0].top as usize
    }

    pub(super) fn lower(&self, index: usize) -> Option<usize> {
        self.relations[index].lower.map(|lower| lower as usize)
    }

    /// The top node of a node's k-th active class, and the class's place among the node's members.
    #[inline]
    pub(super) fn active(&self, index: usize, k: usize) -> (usize, u32) {
        let (child, member) = self.relations[index].active[k];
        (child as usize, member)
    }

    /// The same for the class of this `rank`, active or not.
    #[inline]
    pub(super) fn child(&self, index: usize, rank: usize) -> (usize, u32) {
        let children = &self.relations[index].children;
        (
            children[rank] as usize,
            (self.nodes[index].members.len() - children.len() + rank) as u32,
        )
    }

    /// The top node of a node's member, if that is a class.
    #[inline]
    pub(super) fn class_of(&self, index: usize, member: u32) -> Option<usize> {
        let children = &self.relations[index].children;
        let rank =
            (member as usize + children.len()).checked_sub(self.nodes[index].members.len())?;
        Some(children[rank] as usize)
    }

    pub(crate) fn now(&self) -> f64 {
        self.now
    }
}
