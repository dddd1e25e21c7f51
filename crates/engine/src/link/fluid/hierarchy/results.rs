//! What a hierarchy gives out: its flows' backlogs, departures and statistics.

use super::nodes::{Hierarchy, MemberPlace};
use crate::link::fluid_outlet::FluidOutlet;
use crate::link::gps::node::CatchingUp;
use crate::link::interface::Outflow;
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;
use crate::util::wide::Wide;

impl Hierarchy {
    pub(crate) fn backlog(&self, flow: usize) -> f64 {
        let MemberPlace { node, member } = self.places[flow];
        match &self.relations[node as usize].fifo {
            Some(fifo) => fifo.backlog(member, self.now),
            None => self.nodes[node as usize].backlog(
                member,
                self.now,
                self.virtual_time(node as usize),
            ),
        }
    }

    /// The bits in the queue that a `flow` waits in, which it may share.
    pub(crate) fn queue_backlog(&self, flow: usize) -> f64 {
        let fifo = &self.relations[self.places[flow].node as usize].fifo;
        fifo.as_ref()
            .map_or_else(|| self.backlog(flow), |fifo| fifo.content().bits())
    }

    /// The rate at which that queue is served; infinite while it holds nothing.
    pub(crate) fn service_rate(&self, flow: usize) -> f64 {
        let MemberPlace { node, member } = self.places[flow];
        match &self.relations[node as usize].fifo {
            Some(fifo) => fifo.service_rate(),
            None => self.nodes[node as usize].supply_of(member).rate,
        }
    }

    pub(crate) fn max_class_backlog(&self, class: usize) -> f64 {
        let fifo = &self.relations[class + 1].fifo;
        fifo.as_ref().map_or(0.0, |fifo| fifo.content().most())
    }

    /// A time before which no departures change that are handed on, unless more input comes. Their
    /// classes never sleep.
    pub(crate) fn next_change(&self) -> f64 {
        self.next_change_from(self.root())
    }

    fn next_change_from(&self, index: usize) -> f64 {
        let relation = &self.relations[index];
        let own = relation.fifo.as_ref().map_or_else(
            || self.nodes[index].next_change(),
            |fifo| fifo.next_change(),
        );
        let others = relation
            .active
            .iter()
            .map(|&(child, _)| child as usize)
            .chain(self.fed_lower(index));
        others
            .map(|other| self.next_change_from(other))
            .fold(own, f64::min)
    }

    /// The outlet of a node, if it has one, and the number of its members.
    #[inline]
    fn outlet(&mut self, index: usize) -> (&mut Option<Box<FluidOutlet>>, usize) {
        let node = &mut self.nodes[index];
        self.relations[index]
            .fifo
            .as_mut()
            .map_or((&mut node.outlet, node.members.len()), |fifo| fifo.outlet())
    }

    pub(crate) fn hand_on(&mut self, flow: usize) {
        let MemberPlace { node, member } = self.places[flow];
        self.nodes[node as usize].has_only_packets = false;
        let (outlet, members) = self.outlet(node as usize);
        outlet
            .get_or_insert_with(|| Box::new(FluidOutlet::new(members)))
            .open(member);
    }

    #[inline]
    pub(crate) fn set_arrived(&mut self, flow: usize, total: Wide) {
        let MemberPlace { node, member } = self.places[flow];
        for outlet in self.outlet(node as usize).0.iter_mut() {
            outlet.set_arrived(member, total);
        }
    }

    pub(crate) fn limit_departures(&mut self, limit: usize) {
        for node in 0..self.nodes.len() {
            if let Some(outlet) = self.outlet(node).0 {
                outlet.limit = limit;
            }
        }
    }

    /// Moves what all outlets have to tell into `departures`, which is empty, in order of time.
    pub(crate) fn take_departures(&mut self, departures: &mut Vec<Outflow>) {
        for node in 0..self.nodes.len() {
            self.relations[node]
                .fifo
                .as_mut()
                .map_or_else(|| self.nodes[node].emit(), |fifo| fifo.emit());
            match self.outlet(node).0 {
                Some(outlet) if departures.is_empty() => {
                    std::mem::swap(departures, &mut outlet.emitted)
                }
                Some(outlet) => departures.append(&mut outlet.emitted),
                None => {}
            }
        }
        if !self.is_flat() {
            departures.sort_by(|a, b| a.point.time.total_cmp(&b.point.time));
        }
    }

    /// Lets every flow catch up, and gives its statistics.
    pub(crate) fn stats(&mut self, observer: &mut impl Observer) -> Vec<FlowStats> {
        self.wake_all(self.root(), observer);
        for (node, relation) in self.nodes.iter_mut().zip(&mut self.relations) {
            node.set_time(self.now);
            node.flush(CatchingUp::All, observer);
            if let Some(fifo) = &mut relation.fifo {
                fifo.set_time(self.now);
                fifo.flush(observer);
            }
        }
        let stats =
            |&MemberPlace { node, member }: &MemberPlace| match &self.relations[node as usize].fifo
            {
                Some(fifo) => fifo.stats(member),
                None => self.nodes[node as usize].members[member as usize].stats(),
            };
        self.places.iter().map(stats).collect()
    }
}
