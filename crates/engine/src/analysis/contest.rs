//! Whom a flow competes with at one link, and for what.

use super::bands::BandMember;
use super::link::Analysis;
use crate::curve::service::ServiceCurve;
use crate::link::share::Share;

/// What limits a rival while the flow, or a rival that is paid for, is backlogged.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Precedence {
    /// This weight, under GPS.
    Weighted(f64),
    /// Nothing: it has a higher priority, or the scheduler is not GPS.
    Ahead,
}

pub(super) struct Competitor {
    pub(super) group: usize,
    /// Without the flow itself.
    pub(super) count: f64,
    pub(super) precedence: Precedence,
}

pub(super) struct Contest {
    /// What all who take part get together, while the flow or any rival is backlogged.
    pub(super) service: ServiceCurve,
    pub(super) rivals: Vec<Competitor>,
    /// The flow's own.
    pub(super) weight: f64,
    /// That of the classes which take part by their weight alone.
    pub(super) other_weight: f64,
    /// How much later than in the contest a packet may really leave.
    pub(super) lag: f64,
    /// Whether at most one packet is ever partly sent.
    pub(super) is_serial: bool,
}

impl Analysis {
    /// The contest of a flow of `group`: under GPS if there is such a one, and else blind. `None`
    /// if the link may idle, and no GPS server shares the flow's band.
    pub(super) fn contest(&self, group: usize) -> Option<Contest> {
        if !self.competes_by_gps(group) {
            return self.blind_contest(group);
        }
        let tree = &self.nodes;
        let own = self.groups()[group].share;
        let node = tree.number_of(BandMember::Group(group));
        let mut contest = Contest {
            service: tree.node(node).service.clone(),
            rivals: Vec::new(),
            weight: own.weight,
            other_weight: 0.0,
            lag: self.correction(group).map_or(0.0, |packets| packets.lag),
            is_serial: false,
        };
        for &member in &tree.members[node] {
            let weight = tree.describe(member).share.weight;
            match member {
                BandMember::Group(other) => {
                    let rival = self.competitor(group, other, Precedence::Weighted(weight));
                    contest.rivals.extend(rival);
                }
                BandMember::Class(_) => contest.other_weight += weight,
            }
        }

        // On a fluid link itself, the higher priorities can take part, and so be paid for once.
        if !self.is_contest_narrow(group) {
            contest.service = self.whole_link_curve()?.clone();
            let is_higher = |&other: &usize| self.priority_on_link(other) > own.priority;
            let higher = (0..self.groups().len()).filter(is_higher);
            let rivals =
                higher.filter_map(|other| self.competitor(group, other, Precedence::Ahead));
            contest.rivals.extend(rivals);
        }
        Some(contest)
    }

    /// The contest for the whole link, with every flow that is not of a lower priority.
    pub(super) fn blind_contest(&self, group: usize) -> Option<Contest> {
        let whole = self.whole_link_curve()?;
        let own = self.priority_on_link(group);
        let setting = &self.nodes.setting;
        let is_serial = setting.discipline.is_some();
        let is_in_the_way = |&other: &usize| {
            is_serial && self.groups()[other].count > 0 && self.priority_on_link(other) < own
        };
        let lower = (0..self.groups().len()).filter(is_in_the_way);
        let in_the_way = lower.fold(0.0, |most, other| setting.largest_packets[other].max(most));
        Some(Contest {
            service: whole.lagged(0.0, in_the_way),
            rivals: self.blind_rivals(group).collect(),
            weight: 1.0,
            other_weight: 0.0,
            lag: 0.0,
            is_serial,
        })
    }

    /// The rivals in that.
    pub(super) fn blind_rivals(&self, group: usize) -> impl Iterator<Item = Competitor> {
        let own = self.priority_on_link(group);
        let others = 0..self.groups().len();
        let rivals = others.filter(move |&other| self.priority_on_link(other) >= own);
        rivals.filter_map(move |other| self.competitor(group, other, Precedence::Ahead))
    }

    /// Whether the [contest](Self::contest) of `group` is not for the link's own bits, so that the
    /// blind one may be better.
    pub(super) fn is_contest_narrow(&self, group: usize) -> bool {
        let is_in_class = self.groups()[group].share.parent.is_some();
        self.competes_by_gps(group) && (is_in_class || self.nodes.setting.discipline.is_some())
    }

    pub(super) fn competes_by_gps(&self, group: usize) -> bool {
        let discipline = self.nodes.setting.discipline;
        discipline.is_none_or(|own| own.follows_gps())
            && !self.nodes.is_in_fifo(self.groups()[group].share)
    }

    fn competitor(&self, own: usize, group: usize, precedence: Precedence) -> Option<Competitor> {
        let count = self.groups()[group].count as f64 - f64::from(group == own);
        (count > 0.0).then_some(Competitor {
            group,
            count,
            precedence,
        })
    }

    /// The priority of `group`, or of its outermost class.
    fn priority_on_link(&self, group: usize) -> i64 {
        let mut share: Share = self.groups()[group].share;
        while let Some(class) = share.parent {
            share = self.nodes.classes[class].share;
        }
        share.priority
    }
}
