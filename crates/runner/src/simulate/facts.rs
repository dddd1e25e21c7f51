//! What the analysis says of a point, as a record.

use fluidgps_engine::{Breakpoint, Guarantee, Offer, Process, Wide, classify_load};
use fluidgps_traffic::{Model, StreamKey};

use super::point::{Point, Shown};
use super::worst_case;
use crate::error::Result;
use crate::results::record::{Facts, FlowFacts, Load, NamedCurve, Pair, ShownFacts};

const GUARANTEES: [(&str, Guarantee); 3] =
    [("leftover", Guarantee::Leftover), ("guaranteed_rate", Guarantee::GuaranteedRate), ("blind", Guarantee::Blind)];

impl Point {
    pub(crate) fn facts(&self) -> Result<Facts> {
        let (scenario, statistics) = (&self.scenario, &self.scenario.statistics);
        let rates = self.theory.analysis().long_run_rates();
        let mut flows: Vec<_> = (0..scenario.flows.len()).map(|flow| self.flow_facts(flow, &rates)).collect();
        if self.options.simulates {
            self.add_loads(&mut flows)?;
        }
        Ok(Facts {
            point: self.index,
            swept: self.swept.clone(),
            horizon: scenario.horizon,
            varies: self.varies,
            in_packets: scenario.link.scheduler.is_some(),
            approximation_error: scenario.approximation_error(),
            flows,
            link_curves: self.link_curves(),
            shown: self.shown.iter().map(|shown| self.shown_facts(shown)).collect(),
            backlog_levels: statistics.backlog_levels.clone(),
            delay_levels: statistics.delay_levels.clone(),
            delay_quantiles: statistics.delay_quantiles.clone(),
            worst_case: scenario.worst_case.map(|flow| (flow, worst_case::curve_gap(self, flow))),
            sheets: self.options.sheets(scenario),
        })
    }

    /// The long-run rate of each declared flow's envelope; infinite without one. Of fitted members, the mean.
    pub(crate) fn envelope_rates(&self) -> Vec<f64> {
        let rate = |member| self.theory.envelope(member).map_or(f64::INFINITY, |envelope| envelope.long_run_rate());
        let mean = |(index, flow): (usize, &crate::scenario::Flow)| match flow.count {
            count @ 1.. if flow.is_fitted() => {
                (0..count).map(|member| rate((index, member))).sum::<f64>() / count as f64
            }
            _ => rate((index, 0)),
        };
        self.scenario.flows.iter().enumerate().map(mean).collect()
    }

    pub(crate) fn link_rate(&self) -> f64 {
        self.theory.analysis().link().long_run_rate()
    }

    pub(crate) fn scenario(&self) -> &crate::scenario::Scenario {
        &self.scenario
    }

    fn flow_facts(&self, index: usize, long_run_rates: &[f64]) -> FlowFacts {
        let flow = &self.scenario.flows[index];
        let distinct = if flow.is_fitted() { flow.count } else { flow.count.min(1) };
        let members = || (0..distinct).map(|member| (index, member));
        let worst = |guarantee| {
            members().map(|member| self.theory.bounds(member, guarantee).into()).fold(Pair::NONE, Pair::max)
        };
        FlowFacts {
            name: flow.name.clone(),
            count: flow.count,
            bounds: worst(Guarantee::Leftover),
            guaranteed_rate_bounds: worst(Guarantee::GuaranteedRate),
            blind_bounds: worst(Guarantee::Blind),
            targets: Pair {
                backlog: flow.backlog_target.unwrap_or(f64::NAN),
                delay: flow.delay_target.unwrap_or(f64::NAN),
            },
            long_run_rate: members().map(|member| long_run_rates[self.theory.group(member)]).fold(f64::NAN, f64::min),
            offered: f64::NAN,
            load: None,
            predicted_growth: f64::NAN,
        }
    }

    fn add_loads(&self, facts: &mut [FlowFacts]) -> Result<()> {
        let scenario = &self.scenario;
        let offers = scenario.flows.iter().map(|flow| Offer {
            share: flow.share,
            count: flow.count,
            rate: if flow.count > 0 { self.mean_rate(&flow.source, StreamKey::new(&flow.member_name(0))) } else { 0.0 },
        });
        let offers: Vec<Offer> = offers.collect();
        let loads = classify_load(
            self.mean_rate(&scenario.link.capacity, StreamKey::link()),
            &scenario.class_shares(),
            &offers,
        )?;
        for ((facts, offer), load) in facts.iter_mut().zip(offers).zip(loads).filter(|((facts, _), _)| facts.count > 0)
        {
            let (load, growth) = match load {
                fluidgps_engine::Load::Underloaded => (Load::Underloaded, 0.0),
                fluidgps_engine::Load::Critical => (Load::Critical, 0.0),
                fluidgps_engine::Load::Overloaded { growth } => (Load::Overloaded, growth),
            };
            facts.load = Some(load);
            if offer.rate.is_finite() {
                (facts.offered, facts.predicted_growth) = (offer.rate, growth);
            }
        }
        Ok(())
    }

    /// By formula, or else that of the first replication's path.
    fn mean_rate(&self, model: &Model, key: StreamKey) -> f64 {
        let horizon = self.scenario.horizon;
        model.mean_rate(horizon).unwrap_or_else(|| {
            let path = model.stream(key.of(self.scenario.seed, self.options.first_replication())).until(horizon);
            let mut before = Breakpoint::rate(0.0, 0.0);
            let bits = path.chain([Breakpoint::rate(horizon, 0.0)]).map(|point| {
                let before = std::mem::replace(&mut before, point);
                before.rate * (point.time - before.time) + point.jump
            });
            bits.sum::<Wide>().value() / horizon
        })
    }

    fn link_curves(&self) -> Vec<NamedCurve> {
        let analysis = self.theory.analysis();
        let mut curves = vec![NamedCurve::new("link", analysis.link().pieces())];
        // It speaks of fluid alone.
        if self.scenario.link.scheduler.is_none() {
            let (curve, end) = analysis.universal();
            let mut universal = NamedCurve::new("universal", curve.pieces());
            if end.is_finite() {
                universal.segments.retain(|segment| segment[0] < end);
                universal.segments.push([end, f64::INFINITY, 0.0]);
            }
            curves.push(universal);
        }
        curves
    }

    fn shown_facts(&self, shown: &Shown) -> ShownFacts {
        let (theory, member) = (&self.theory, shown.member);
        let service =
            GUARANTEES.map(|(name, guarantee)| NamedCurve::new(name, theory.service_curve(member, guarantee).pieces()));
        let envelopes =
            [("envelope", theory.envelope(member).cloned()), ("output_envelope", theory.output_envelope(member))];
        let envelopes =
            envelopes.into_iter().filter_map(|(name, envelope)| Some(NamedCurve::new(name, envelope?.pieces())));
        ShownFacts {
            name: shown.name.clone(),
            flow: member.0,
            bounds: theory.bounds(member, Guarantee::Leftover).into(),
            curves: service.into_iter().chain(envelopes).collect(),
            lengths: shown.lengths.clone(),
        }
    }
}
