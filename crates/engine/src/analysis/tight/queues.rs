//! A network as queues, and the flows that go from one to the next.

use std::ops::Range;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use crate::analysis::group::Traffic;
use crate::analysis::link::Analysis;
use crate::network::description::{Crossing, Network};
use crate::network::indices::{
    GroupIndex, LinkIndex, PerLink, PerQueue, PerSeat, QueueIndex, Seat, TypedIndex,
};

/// Flows of one group at one link, which no set ever parts.
///
/// A group of several flows is two strands: one of its flows, and the rest. That is enough to speak
/// of "all others".
#[derive(Clone, Copy)]
pub(super) struct Strand {
    pub(super) group: usize,
    pub(super) count: f64,
    pub(super) queue: QueueIndex,
    /// The same flows at the link before.
    pub(super) before: Option<u32>,
    /// Their queue there.
    pub(super) feeder: Option<QueueIndex>,
    /// The long-run rate of their sources together; infinite without an envelope.
    pub(super) rate: f64,
    /// With that rate, the sum of the bursts with which each enters.
    pub(super) burst: f64,
    pub(super) largest_packet: f64,
    /// The bits that may wait to become whole packets, after a fluid link.
    pub(super) reassembled: f64,
}

/// A FIFO queue, or a group whose flows each have a queue of their own.
pub(super) struct QueueOfStrands {
    pub(super) link: LinkIndex,
    pub(super) strands: Range<u32>,
    /// Whether several flows wait in it, in the order in which they came.
    pub(super) is_shared: bool,
    pub(super) rate: f64,
    pub(super) largest_packet: f64,
}

/// Some strands of one queue.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct StrandSet {
    pub(super) queue: QueueIndex,
    /// The queue's first strand, from which the members are counted.
    first: u32,
    members: FixedBitSet,
}

impl StrandSet {
    pub(super) fn insert(&mut self, strand: u32) {
        self.members.insert((strand - self.first) as usize);
    }

    pub(super) fn len(&self) -> usize {
        self.members.count_ones(..)
    }

    /// The other strands of its queue.
    pub(super) fn others(&self) -> Self {
        let mut others = self.clone();
        others.members.toggle_range(..);
        others
    }
}

/// Strands are numbered queue by queue.
pub(in crate::analysis) struct QueueGraph {
    pub(super) strands: Vec<Strand>,
    pub(super) queues: PerQueue<QueueOfStrands>,
    /// The queues of each link.
    of_link: PerLink<Range<QueueIndex>>,
    /// For each link and group with flows, its first strand.
    pub(super) first_strand: PerSeat<u32>,
}

impl QueueGraph {
    pub(in crate::analysis) fn new(
        network: &Network,
        links: &PerLink<Arc<Analysis>>,
        traffic: &[Traffic],
    ) -> Self {
        let mut graph = Self {
            strands: Vec::new(),
            queues: PerQueue::default(),
            of_link: PerLink::default(),
            first_strand: PerSeat::default(),
        };
        for link in links.indices() {
            let analysis = &links[link];
            let first_queue = graph.queues.next_index();
            graph.first_strand.push(vec![0; analysis.groups().len()]);
            let source = |group: usize| &traffic[network.crossings(link.get())[group].0];
            for groups in analysis.queues() {
                graph.add_queue(link, analysis, &groups, source);
            }
            graph.of_link.push(first_queue..graph.queues.next_index());
        }
        graph.connect(network);
        graph
    }

    fn add_queue<'a>(
        &mut self,
        link: LinkIndex,
        analysis: &Analysis,
        groups: &[usize],
        source: impl Fn(usize) -> &'a Traffic,
    ) {
        let first = self.strands.len();
        for &group in groups {
            self.first_strand[link][group] = self.strands.len() as u32;
            let envelopes = source(group).envelope.as_ref();
            let rate = envelopes.map_or(f64::INFINITY, |source| source.long_run_rate());
            let entering = envelopes.and(analysis.envelope(group));
            let burst = entering.map_or(f64::INFINITY, |entering| entering.burst_at(rate));
            let rest = analysis.groups()[group].count as f64 - 1.0;
            for count in [1.0, rest].into_iter().filter(|&count| count > 0.0) {
                self.strands.push(Strand {
                    group,
                    count,
                    queue: self.queues.next_index(),
                    before: None,
                    feeder: None,
                    rate: count * rate,
                    burst: count * burst,
                    largest_packet: source(group).largest_packet,
                    reassembled: 0.0,
                });
            }
        }
        let sizes = groups.iter().map(|&group| source(group).largest_packet);
        self.queues.push(QueueOfStrands {
            link,
            strands: first as u32..self.strands.len() as u32,
            is_shared: analysis.shared_queue(groups[0]).is_some(),
            rate: self.strands[first..].iter().map(|own| own.rate).sum(),
            largest_packet: sizes.fold(0.0, f64::max),
        });
    }

    fn connect(&mut self, network: &Network) {
        let is_fluid = |seat: Seat| network.link(seat.link).discipline.is_none();
        for (index, strand) in (0..).zip(&mut self.strands) {
            let seat = Seat {
                link: self.queues[strand.queue].link,
                group: GroupIndex::new(strand.group),
            };
            let Some(Crossing { from, .. }) = network.crossing_into(seat) else {
                continue;
            };
            let (route, place) = network.crossings(seat.link.get())[strand.group];
            if network.is_regulated(route, place) {
                continue;
            }
            let within_group = index - self.first_strand[seat];
            strand.before = Some(self.first_strand[from] + within_group);
            if is_fluid(from) && !is_fluid(seat) {
                strand.reassembled = strand.count * strand.largest_packet;
            }
        }
        for index in 0..self.strands.len() {
            let before = self.strands[index].before;
            self.strands[index].feeder = before.map(|own| self.strand(own).queue);
        }
    }

    pub(super) fn strand(&self, strand: u32) -> &Strand {
        &self.strands[strand as usize]
    }

    pub(super) fn queues_of(&self, link: LinkIndex) -> impl Iterator<Item = QueueIndex> + use<> {
        let Range { start, end } = self.of_link[link];
        (start.get()..end.get()).map(QueueIndex::new)
    }

    /// Any group that waits in a `queue`.
    pub(super) fn group_in(&self, queue: QueueIndex) -> usize {
        self.strand(self.queues[queue].strands.start).group
    }

    /// The queue that a `strand` comes from.
    pub(super) fn feeder(&self, strand: u32) -> Option<QueueIndex> {
        self.strand(strand).feeder
    }

    /// The link that a `strand` comes from.
    pub(super) fn feeding_link(&self, strand: u32) -> Option<LinkIndex> {
        Some(self.queues[self.feeder(strand)?].link)
    }

    /// The set of these `strands` of a `queue`.
    pub(super) fn set(
        &self,
        queue: QueueIndex,
        strands: impl IntoIterator<Item = u32>,
    ) -> StrandSet {
        let all = &self.queues[queue].strands;
        let mut set = StrandSet {
            queue,
            first: all.start,
            members: FixedBitSet::with_capacity(all.len()),
        };
        for strand in strands {
            set.insert(strand);
        }
        set
    }

    /// Those of a `set`, in order.
    pub(super) fn strands_of(&self, set: &StrandSet) -> impl Iterator<Item = &Strand> {
        let all = &self.strands[set.first as usize..];
        set.members.ones().map(|member| &all[member])
    }

    pub(super) fn rate_of(&self, set: &StrandSet) -> f64 {
        self.strands_of(set).map(|own| own.rate).sum()
    }

    /// The sum of the bursts with which the flows of a `set` enter, each by itself.
    pub(super) fn own_bursts(&self, set: &StrandSet) -> f64 {
        self.strands_of(set).map(|own| own.burst).sum()
    }
}
