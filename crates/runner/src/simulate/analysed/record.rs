//! What the analysis says of a point, as a record.

use fluidgps_engine::{BoundMethod, BoundTerm, Buffer, Envelope, Guarantee};

use super::curve_gap::curve_gap;
use crate::analysis::Loads;
use crate::error::Result;
use crate::records::{
    FlowAnalysis, HopAnalysis, LinkAnalysis, NamedCurve, Overflow, Pair, PointAnalysis,
    ShownAnalysis,
};
use crate::records::{PLOTTED_FLOWS, Sheet};
use crate::scenario::{Flow, Scheduler};
use crate::simulate::point::ready::{Point, Shown};

const GUARANTEES: [(&str, Guarantee); 3] = [
    ("leftover", Guarantee::Leftover),
    ("guaranteed_rate", Guarantee::GuaranteedRate),
    ("blind", Guarantee::Blind),
];

impl Point {
    pub(crate) fn analysed(&self) -> Result<PointAnalysis> {
        let scenario = &self.scenario;
        let statistics = &self.scenario.statistics;
        let analysis = self.theory.analysis();
        let loads = self.task.simulates.then(|| {
            Loads::new(
                scenario,
                analysis.network(),
                &self.routes,
                self.task.first_replication(),
                &self.task.cancel,
            )
        });
        let loads = loads.transpose()?;
        let rates = analysis.long_run_rates();
        let lists_links = self.writes(Sheet::Links);
        let links = (0..scenario.links.len()).map(|link| self.link_analysis(link, loads.as_ref()));
        let mut links: Vec<_> = links.collect();
        for queue in &self.queues {
            links[queue.link]
                .queues
                .push(queue.analysed(scenario, &self.routes, analysis));
        }
        let mut only_link = links.pop_if(|_| !lists_links);
        let mut flows: Vec<_> = (0..scenario.flows.len())
            .map(|flow| self.flow_analysis(flow, &rates, loads.as_ref()))
            .collect();
        crate::simulate::analysed::no_bound::explain(self, &mut flows);
        let explained = self.task.explained.as_deref();
        Ok(PointAnalysis {
            point: self.index,
            swept: self.swept.clone(),
            horizon: scenario.horizon,
            varies: self.varies,
            in_packets: scenario
                .links
                .iter()
                .any(|link| link.scheduler.follows_gps()),
            approximation_error: scenario.approximation_error(),
            flows,
            link_curves: only_link
                .as_mut()
                .map_or(Vec::new(), |link| std::mem::take(&mut link.curves)),
            only_link,
            has_buffers: scenario.has_buffers,
            shown: self
                .shown
                .iter()
                .map(|shown| self.shown_analysis(shown))
                .collect(),
            backlog_levels: statistics.backlog_levels.clone(),
            delay_levels: statistics.delay_levels.clone(),
            delay_quantiles: statistics.delay_quantiles.clone(),
            worst_case: scenario
                .worst_case
                .map(|flow| curve_gap(self, flow).map(|gap| (flow, gap)))
                .transpose()?,
            sheets: self.task.sheets(scenario),
            links,
            witness: self.witness.clone(),
            rare: self.splitting.as_ref().map(|splitting| splitting.rare),
            not_tightened: scenario.tight.then_some(self.theory.not_tightened),
            contradictions: scenario.contradictions.clone(),
            in_bytes: scenario.speaks_in_bytes,
            schedule_remarks: self.schedule_remarks(),
            brief: self.brief.clone(),
            explanation: explained.map(|name| self.explanation(name)).transpose()?,
        })
    }

    fn flow_analysis(
        &self,
        index: usize,
        long_run_rates: &[f64],
        loads: Option<&Loads>,
    ) -> FlowAnalysis {
        let flow = &self.scenario.flows[index];
        let analysis = self.theory.analysis();
        let routes = || self.routes.of_flow(index).filter(|_| flow.count > 0);
        let worst = |guarantee| {
            routes()
                .map(|route| analysis.bounds(route, guarantee).into())
                .fold(Pair::NONE, Pair::max)
        };
        let load = loads
            .map(|loads| loads.flows[index])
            .filter(|_| flow.count > 0);
        let (offered, predicted_growth) = load
            .filter(|load| load.0.is_finite())
            .map_or((f64::NAN, f64::NAN), |load| (load.0, load.2));
        let delay = |route: &usize| analysis.bounds(*route, Guarantee::Leftover).delay;
        let slowest = routes().max_by(|a, b| delay(a).total_cmp(&delay(b)));
        let method = slowest.and_then(|route| analysis.bound_method(route));
        let assured_rate = |route: usize| match analysis.envelope(route) {
            // A window that just fits its frame promises no rate at other phases.
            Some(own) if method == Some(BoundMethod::Schedule) => {
                long_run_rates[route].max(own.long_run_rate())
            }
            _ => long_run_rates[route],
        };
        let is_in_fifo = |&link: &usize| {
            self.scenario.links[link].shapers.is_none() && !self.scenario.is_weighted(flow, link)
        };
        let in_network = slowest.filter(|_| self.writes(Sheet::HopSummary));
        let parts = in_network.and_then(|route| analysis.delay_parts(route));
        let is_taken_whole = in_network
            .zip(parts.as_ref())
            .is_some_and(|(route, parts)| !self.are_real_parts(flow, route, parts));
        let hops = self.writes(Sheet::HopSummary).then(|| {
            let hop = |(place, &link): (usize, &usize)| HopAnalysis {
                link,
                is_shared: place < flow.shared_links(),
                bounds: routes()
                    .map(|route| {
                        analysis
                            .hop_bounds(route, place, Guarantee::Leftover)
                            .into()
                    })
                    .fold(Pair::NONE, Pair::max),
                delay_part: parts.as_ref().map_or(f64::NAN, |parts| parts[place]),
            };
            flow.path.iter().enumerate().map(hop).collect()
        });
        FlowAnalysis {
            name: flow.name.clone(),
            count: flow.count,
            bounds: worst(Guarantee::Leftover),
            guaranteed_rate_bounds: worst(Guarantee::GuaranteedRate),
            blind_bounds: worst(Guarantee::Blind),
            targets: Pair {
                backlog: flow.backlog_target.unwrap_or(f64::NAN),
                delay: flow.delay_target.unwrap_or(f64::NAN),
            },
            long_run_rate: routes().map(assured_rate).fold(f64::NAN, f64::min),
            offered,
            load: load.map(|load| load.1),
            predicted_growth,
            hops: hops.unwrap_or_default(),
            bound_method: method.map_or("", BoundMethod::name).to_owned(),
            is_in_fifo_network: self.scenario.links.len() > 1 && flow.path.iter().any(is_in_fifo),
            may_lose_at: routes().find_map(|route| self.overflow(flow, route)),
            loss_target: flow.loss_target,
            no_bound: None,
            least_delay: slowest.map(|route| analysis.least_delay(route, flow.least_packet())),
            jitter_target: flow.jitter_target,
            is_taken_whole,
            reached: None,
        }
    }

    /// Whether the delay bound of a `route` of this `flow` is made of these `parts`, each of which its
    /// link can really take.
    fn are_real_parts(&self, flow: &Flow, route: usize, parts: &[f64]) -> bool {
        let analysis = self.theory.analysis();
        let method = analysis.bound_method(route);
        let rounding = 1e-9 * analysis.bounds(route, Guarantee::Leftover).delay;
        let is_real = |(place, part): (usize, &f64)| {
            let link = &self.scenario.links[flow.path[place]];
            let most = analysis.hop_bounds(route, place, Guarantee::Leftover).delay;
            let rate = link.line_rate.filter(|_| link.scheduler.sends_packets());
            let least = match method {
                Some(BoundMethod::BusyWindow) => most,
                _ => rate.map_or(0.0, |rate| flow.least_packet() / rate),
            };
            (least - rounding..=most + rounding).contains(&(part - link.delay))
        };
        let is_whole = matches!(
            method,
            Some(BoundMethod::PayOnce | BoundMethod::LinearProgram)
        );
        !is_whole && parts.iter().enumerate().all(is_real)
    }

    /// The first queue that may drop on a `route` of this `flow`.
    fn overflow(&self, flow: &Flow, route: usize) -> Option<Overflow> {
        let analysis = self.theory.analysis();
        let place = analysis.first_lossy_place(route)?;
        let link = flow.path[place];
        let needed = analysis.needed_buffer(route, place);
        let counts_packets = matches!(self.scenario.buffer(flow, link), Some(Buffer::Packets(1..)));
        Some(Overflow {
            link: self.link_names[link].to_string(),
            needed,
            lacks_size: counts_packets
                && needed.is_finite()
                && analysis.buffer_strain(route).is_infinite(),
        })
    }

    fn link_analysis(&self, index: usize, loads: Option<&Loads>) -> LinkAnalysis {
        let link = &self.scenario.links[index];
        let analysis = self.theory.analysis().link(index);
        let groups = analysis.groups().iter().filter(|group| group.count > 0);
        let rate =
            |envelope: Option<&Envelope>| envelope.map_or(f64::INFINITY, Envelope::long_run_rate);
        let rates = groups.map(|group| group.count as f64 * rate(group.envelope.as_ref()));
        let network = self.theory.analysis();
        let source_rates = network
            .network()
            .crossings(index)
            .iter()
            .filter_map(|&(route, _)| {
                let count = network.network().routes()[route].count;
                (count > 0).then(|| count as f64 * rate(network.envelope(route)))
            });
        let (mean_capacity, offered) =
            loads.map_or((f64::NAN, f64::NAN), |loads| loads.links[index]);
        LinkAnalysis {
            name: link.name.clone(),
            ends: link.ends.clone(),
            scheduler: link.scheduler.name().to_owned(),
            delay: link.delay,
            rate: analysis.link().long_run_rate(),
            envelope_rate: rates.sum(),
            source_rate: Some(source_rates.sum()),
            mean_capacity,
            offered,
            curves: self.link_curves(index),
            queues: Vec::new(),
            diverges: self.theory.analysis().diverging_links().contains(&index),
        }
    }

    fn link_curves(&self, link: usize) -> Vec<NamedCurve> {
        let analysis = self.theory.analysis().link(link);
        let mut curves = vec![NamedCurve::new("link", analysis.link().pieces())];
        // It speaks of fluid GPS alone.
        if self.scenario.links[link].scheduler == Scheduler::Gps && !self.scenario.has_priorities()
        {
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

    fn shown_analysis(&self, shown: &Shown) -> ShownAnalysis {
        let analysis = self.theory.analysis();
        let route = self.route(shown.member);
        let service = GUARANTEES.map(|(name, guarantee)| {
            NamedCurve::new(name, analysis.service_curve(route, guarantee).pieces())
        });
        let envelopes = [
            ("envelope", analysis.envelope(route).cloned()),
            ("output_envelope", analysis.output_envelope(route)),
        ];
        let envelopes = envelopes
            .into_iter()
            .filter_map(|(name, envelope)| Some(NamedCurve::new(name, envelope?.pieces())));
        let path = &self.scenario.flows[shown.member.flow].path;
        let term = |term: BoundTerm| {
            let places = [term.places.start, term.places.end - 1];
            let links = places.map(|place| self.link_names[path[place]].to_string());
            (links, term.kind.name().to_owned(), term.time)
        };
        let is_reported = self.scenario.output.report && self.index < PLOTTED_FLOWS;
        let terms = is_reported.then(|| analysis.explain(route));
        ShownAnalysis {
            terms: terms.into_iter().flatten().map(term).collect(),
            name: shown.name.to_string(),
            flow: shown.member.flow,
            bounds: analysis.bounds(route, Guarantee::Leftover).into(),
            curves: service.into_iter().chain(envelopes).collect(),
            lengths: shown.lengths.clone(),
        }
    }
}
