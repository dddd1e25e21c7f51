//! Theorem 1 as it is written: a maximum over subsets.

use super::{Q, Seat, zero};

/// (burst, rate) or (rate, latency) pairs.
pub(crate) type Pairs = Vec<(Q, Q)>;

pub(crate) fn envelope_at(buckets: &Pairs, time: &Q) -> Q {
    buckets
        .iter()
        .map(|(burst, rate)| burst + rate * time)
        .min()
        .unwrap()
}

pub(crate) fn service_at(curves: &Pairs, time: &Q) -> Q {
    curves
        .iter()
        .map(|(rate, latency)| rate * (time - latency))
        .fold(zero(), Q::max)
}

pub(crate) struct Model<'a> {
    pub(crate) link: &'a Pairs,
    pub(crate) classes: &'a [Seat],
    pub(crate) flows: &'a [Seat],
    pub(crate) envelopes: &'a [Option<Pairs>],
}

impl Model<'_> {
    /// Members are the flows, followed by the classes.
    fn seat(&self, member: usize) -> &Seat {
        self.flows.iter().chain(self.classes).nth(member).unwrap()
    }

    fn children(&self, parent: Option<usize>) -> impl Iterator<Item = usize> {
        (0..self.flows.len() + self.classes.len())
            .filter(move |&member| self.seat(member).1 == parent)
    }

    fn demand(&self, member: usize, time: &Q) -> Option<Q> {
        match member.checked_sub(self.flows.len()) {
            None => self.envelopes[member]
                .as_ref()
                .map(|buckets| envelope_at(buckets, time)),
            class => self
                .children(class)
                .map(|child| self.demand(child, time))
                .sum(),
        }
    }

    pub(crate) fn leftover(&self, member: usize, time: &Q) -> Q {
        let (weight, parent) = self.seat(member);
        let supply = parent.map_or(service_at(self.link, time), |class| {
            self.leftover(self.flows.len() + class, time)
        });
        let others = self.children(*parent).filter(|&other| other != member);
        let rivals: Vec<_> = others
            .map(|other| (self.demand(other, time), &self.seat(other).0))
            .collect();
        let term = |subset: usize| {
            let mut left = supply.clone();
            let mut sharing = weight.clone();
            for (k, (demand, weight)) in rivals.iter().enumerate() {
                if subset >> k & 1 == 1 {
                    left -= demand.clone()?;
                } else {
                    sharing += *weight;
                }
            }
            Some(left * weight / sharing)
        };
        (0..1 << rivals.len()).filter_map(term).max().unwrap()
    }
}
