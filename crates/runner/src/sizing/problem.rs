//! A worst case with targets, and how far it is from meeting them.

use std::cell::RefCell;
use std::rc::Rc;

use fluidgps_engine::{Effort, Guarantee, NetworkAnalysis, SharedSort};

use super::bystanders::Bystanders;
use crate::analysis::{
    MET, analyse_changed, analyse_given, has_target, must_keep_bits, strain, tighten,
};
use crate::cancel::{Cancel, Step};
use crate::error::Result;
use crate::scenario::{Flow, Scenario};
use crate::units::Dimension::{Data, Time};

/// An answer lists this many links or classes in words.
pub(super) const LISTED: usize = 10;

/// An answer, or why there is none.
pub(crate) type SizingOutcome = std::result::Result<Solution, String>;

pub(crate) struct Solution {
    /// With the answer in place.
    pub(crate) problem: Problem,
    pub(crate) values: Vec<SizedValue>,
    pub(crate) lines: Vec<String>,
    pub(crate) warning: Option<String>,
}

/// One number of an answer, by the leftover curve and by the guaranteed-rate curve.
pub(crate) struct SizedValue {
    pub(crate) question: &'static str,
    pub(crate) flow: String,
    pub(crate) link: Option<usize>,
    pub(crate) found: f64,
    pub(crate) older: f64,
}

#[derive(Clone)]
pub(crate) struct Problem {
    /// A worst case, so all its curves are given.
    pub(crate) worst: Scenario,
    pub(crate) cancel: Cancel,
    /// They count as strained once they get less than they need.
    pub(super) bystanders: Bystanders,
    /// If it is set, only the targets of these flows count.
    pub(super) watched: Option<Vec<usize>>,
    effort: Effort,
    /// That of the last trial, which the next one differs little from.
    last_analysis: Rc<RefCell<Option<NetworkAnalysis>>>,
}

impl Problem {
    pub(crate) fn new(worst: Scenario, cancel: Cancel) -> Self {
        Self {
            worst,
            cancel,
            bystanders: Bystanders::default(),
            watched: None,
            effort: Effort::Full,
            last_analysis: Rc::default(),
        }
    }

    /// From now on, the flows without a target must keep what they need of the design as it stands.
    pub(crate) fn protect_bystanders(&mut self) -> Result<()> {
        let flows = &self.worst.flows;
        let others = (0..flows.len()).filter(|&flow| !has_target(&flows[flow]));
        self.bystanders = self.trial(|analysis| Ok(Bystanders::new(analysis, others)))?;
        Ok(())
    }

    pub(super) fn set_effort(&mut self, effort: Effort) {
        self.effort = effort;
        self.last_analysis = Rc::default();
    }

    /// The work of a trial that starts from nothing.
    pub(super) fn work(&self) -> Result<u64> {
        self.last_analysis.take();
        self.trial(|analysis| {
            self.strains_by(analysis, Guarantee::Leftover);
            Ok(analysis.work().max(1))
        })
    }

    /// What `ask` finds in the analysis of the design as it stands.
    fn trial<T>(&self, ask: impl FnOnce(&mut NetworkAnalysis) -> Result<T>) -> Result<T> {
        self.cancel.check_at(Step::Sizing, 0.0)?;
        let analysis = analyse_changed(self.last_analysis.take(), &self.worst, self.effort)?;
        ask(self.last_analysis.borrow_mut().insert(analysis))
    }

    /// For each flow, the greater quotient of a bound and its target; 0 if it has no target or no
    /// members.
    pub(super) fn strains(&self, guarantee: Guarantee) -> Result<Vec<f64>> {
        self.trial(|analysis| {
            let strains = self.strains_by(analysis, guarantee);
            if !self.may_be_tightened(guarantee, &strains) {
                return Ok(strains);
            }
            // A target that is met already needs no program.
            tighten(analysis, |flow| strains[flow] > MET, &self.cancel)?;
            Ok(self.strains_by(analysis, guarantee))
        })
    }

    fn may_be_tightened(&self, guarantee: Guarantee, strains: &[f64]) -> bool {
        let is_missed = strains.iter().any(|&strain| strain > MET);
        self.worst.tight
            && self.effort == Effort::Full
            && guarantee == Guarantee::Leftover
            && is_missed
    }

    fn strains_by(&self, analysis: &NetworkAnalysis, guarantee: Guarantee) -> Vec<f64> {
        let is_watched = |index| self.watched.as_ref().is_none_or(|own| own.contains(&index));
        let of_flow = |(index, flow): (usize, &Flow)| match has_target(flow) && is_watched(index) {
            true => strain(flow, analysis, index, analysis.bounds(index, guarantee)),
            false => 0.0,
        };
        let mut strains: Vec<_> = self.worst.flows.iter().enumerate().map(of_flow).collect();
        for (flow, strain) in self.bystanders.harmed(analysis) {
            strains[flow] = strain;
        }
        strains
    }

    pub(super) fn is_met(&self, guarantee: Guarantee) -> Result<bool> {
        Ok(self.greatest_strain(guarantee)? <= MET)
    }

    /// Where linear programs could lower it, that is done only as far as it takes to tell whether
    /// the targets are met.
    pub(super) fn greatest_strain(&self, guarantee: Guarantee) -> Result<f64> {
        self.trial(|analysis| self.greatest_strain_by(analysis, guarantee))
    }

    fn greatest_strain_by(
        &self,
        analysis: &mut NetworkAnalysis,
        guarantee: Guarantee,
    ) -> Result<f64> {
        let mut strains = self.strains_by(analysis, guarantee);
        // Mostly the worst flow alone shows that the answer is no, and spares the other programs.
        for only_worst in [true, false] {
            if !self.may_be_tightened(guarantee, &strains) {
                break;
            }
            let worst = strains.iter().copied().fold(0.0, f64::max);
            let wanted =
                |flow: usize| strains[flow] > MET && (!only_worst || strains[flow] == worst);
            tighten(analysis, wanted, &self.cancel)?;
            let lowered = self.strains_by(analysis, guarantee);
            let solved = (0..lowered.len()).filter(|&flow| wanted(flow));
            let greatest = solved.map(|flow| lowered[flow]).fold(0.0, f64::max);
            if greatest > MET {
                return Ok(greatest);
            }
            strains = lowered;
        }
        Ok(strains.into_iter().fold(0.0, f64::max))
    }

    /// The flows with targets, by their headroom.
    pub(crate) fn tightest_first(&self) -> Result<Vec<usize>> {
        Ok(self.by_headroom(&self.strains(Guarantee::Leftover)?))
    }

    fn by_headroom(&self, strains: &[f64]) -> Vec<usize> {
        let mut flows: Vec<usize> = (0..strains.len())
            .filter(|&flow| has_target(&self.worst.flows[flow]))
            .collect();
        flows.shared_sort_by(|&a, &b| strains[b].total_cmp(&strains[a]));
        flows
    }

    /// The flows that have a delay bound, from the greatest down.
    pub(crate) fn slowest_first(&self) -> Result<Vec<usize>> {
        let analysis = analyse_given(&self.worst)?;
        let delay = |flow: usize| analysis.bounds(flow, Guarantee::Leftover).delay;
        let is_bounded =
            |&flow: &usize| self.worst.flows[flow].count > 0 && delay(flow).is_finite();
        let mut flows: Vec<usize> = (0..self.worst.flows.len()).filter(is_bounded).collect();
        flows.shared_sort_by(|&a, &b| delay(b).total_cmp(&delay(a)));
        Ok(flows)
    }

    /// The tightest flow's name, and how its bounds stand to its targets.
    pub(super) fn tightest(&self) -> Result<(String, String)> {
        let strains = self.strains(Guarantee::Leftover)?;
        let Some(&index) = self.by_headroom(&strains).first() else {
            return Ok(Default::default());
        };
        let name = self.worst.flows[index].name.clone();
        let strain = strains[index];
        let state = match strain {
            f64::INFINITY => {
                format!("{name} has no finite bound, since too little rate is left for it")
            }
            _ => format!(
                "a bound of {name} is {} times its target",
                crate::units::significant(strain, 6)
            ),
        };
        Ok((name, state))
    }

    /// What keeps the tightest flow from its targets although the links are fast, and a way on.
    pub(super) fn cause(&self) -> Result<String> {
        let Some(&index) = self.tightest_first()?.first() else {
            return Ok(String::new());
        };
        let flow = &self.worst.flows[index];
        let name = &flow.name;
        let analysis = analyse_given(&self.worst)?;
        let bounds = analysis.bounds(index, Guarantee::Leftover);

        let lossy = analysis.first_lossy_place(index);
        if let Some(place) = lossy.filter(|_| must_keep_bits(flow) && bounds.delay.is_finite()) {
            let link = &self.worst.links[flow.path[place]].name;
            return Ok(format!(
                "The buffer of {name} at {link} may drop, since a burst arrives before any rate \
                 can serve it. Raise it: `fluidgps size --buffers` tells how far."
            ));
        }
        Ok(if bounds.delay.is_infinite() {
            format!(
                "`fluidgps bounds` names the link that leaves {name} too little. Give the flows \
                 before it an envelope, or {name} a higher priority."
            )
        } else if (flow.path.iter()).any(|&link| self.worst.links[link].shapers.is_some()) {
            format!(
                "The shapers on the path of {name} hold it back at any rate. Raise their slopes \
                 or rates, or lengthen their windows."
            )
        } else if flow
            .delay_target
            .is_some_and(|own| bounds.delay > own * MET)
        {
            let delay = Time.show(bounds.delay);
            format!(
                "No rate takes away the {delay} that {name} still waits. Raise its delay_target, \
                 or lower the latencies on its path."
            )
        } else if flow.jitter_target.is_some() && flow.backlog_target.is_none() {
            format!(
                "The latencies on the path of {name} still let its delay vary too much. Raise its \
                 jitter_target, or lower them."
            )
        } else {
            let backlog = Data.show(bounds.backlog);
            format!(
                "Its bursts and the latencies on its path still queue {backlog}. Raise its \
                 backlog_target, or lower its burst."
            )
        })
    }

    /// What the packet correction of a single plain link adds to every backlog bound.
    fn largest_packet(&self) -> f64 {
        let is_corrected = self.worst.has_packet_link() && !self.worst.needs_witness();
        self.worst
            .flows
            .iter()
            .filter(|flow| is_corrected && flow.count > 0)
            .filter_map(Flow::worst_packet)
            .fold(0.0, f64::max)
    }

    /// Why no rate and no weights can meet some target.
    pub(super) fn obstacle(&self) -> Option<String> {
        let latency = |&link: &usize| {
            let link = &self.worst.links[link];
            link.delay
                + link
                    .curve
                    .given()
                    .map(|curve| curve.time_to_serve(0.0))
                    .filter(|time| time.is_finite())
                    .unwrap_or(0.0)
        };
        let packet = self.largest_packet();
        let whose = self
            .worst
            .link_label(0)
            .map_or("the link's", |_| "its path's");
        self.worst
            .flows
            .iter()
            .filter(|flow| has_target(flow))
            // Buffers that may drop bound a flow whatever it sends.
            .filter(|flow| must_keep_bits(flow) || !self.worst.may_drop(flow))
            .find_map(|flow| {
                let name = &flow.name;
                let latency = flow.path.iter().map(latency).sum::<f64>();
                let Some(envelope) = flow.given_envelope() else {
                    return Some(format!(
                        "{name} has a target but no envelope, so nothing bounds it; give it one"
                    ));
                };
                let sends = envelope.at(1.0) > 0.0;
                let least_backlog = envelope.at(latency) + packet;
                match (flow.delay_target, flow.backlog_target) {
                    (Some(target), _)
                        if sends
                            && (target < latency
                                || (target == latency && envelope.at(0.0) > 0.0)) =>
                    {
                        Some(format!(
                            "the delay target of {name}, {}, is not above {whose} latency of {}",
                            Time.show(target),
                            Time.show(latency)
                        ))
                    }
                    (_, Some(target)) if least_backlog > target * MET => Some(format!(
                        "the backlog target of {name}, {}, is below the {} that its burst and \
                     {whose} latency can queue at any rate",
                        Data.show(target),
                        Data.show(least_backlog),
                    )),
                    _ => None,
                }
            })
    }
}

/// The first number in `range` at which `holds` turns true for good, or the range's end.
pub(super) fn first_that(
    range: std::ops::Range<u64>,
    mut holds: impl FnMut(u64) -> Result<bool>,
) -> Result<u64> {
    let mut low = range.start;
    let mut high = range.end;
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if holds(middle)? {
            (low, middle)
        } else {
            (middle + 1, high)
        };
    }
    Ok(low)
}
