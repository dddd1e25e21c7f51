//! The rows that sum up a point.

use super::measured::MeasuredFlowStatistics;
use super::point::{FlowAnalysis, NamedCurve, PointAnalysis, StoredLoad};
use super::rows::{
    BoundsRow, CurveRow, HopSummaryRow, LinkRow, MeasuredRow, Name, QuantileRow, QueueRow, Rows,
    ServiceRow, Sheet, SummaryRow, SweptValues, Tables, TailRow, WorstCaseRow, swept_values,
};
use super::statistics::{FlowStatistics, QueueStatistics, Statistics, delay_grid};
use super::verdict::TargetVerdict;

/// What is known once a point's last block is in.
#[derive(Default)]
pub(crate) struct EndOfPoint {
    pub(crate) rows: Vec<Rows>,
    /// The configs of witnesses, each after the name of its file.
    pub(crate) witnesses: Vec<(String, String)>,
}

/// The rows of those of the point's sheets that are not written as replications finish.
pub(super) fn rows(analysed: &PointAnalysis, measured: &Statistics, checked: bool) -> Vec<Rows> {
    let point = analysed.point;
    let swept = swept_values(&analysed.swept);
    let mut tables = Tables::default();
    let grid = if analysed.delay_quantiles.is_empty() {
        Vec::new()
    } else {
        delay_grid(analysed.horizon)
    };
    // A large network has so many that growing the list would set the peak of the memory.
    let hops = analysed.flows.iter().map(|own| own.hops.len());
    tables.hop_summary.reserve_exact(hops.sum());
    for (index, own) in analysed.flows.iter().enumerate() {
        let flow = FlowTotals {
            analysed,
            own,
            name: own.name.as_str().into(),
            swept: swept.clone(),
            target_verdict: analysed
                .standing(index, measured, checked)
                .map(|standing| standing.verdict),
        };
        tables.bounds.push(flow.bounds());
        tables
            .hop_summary
            .extend(flow.hops(measured.flows.get(index)));
        let Some(seen) = measured.flows.get(index) else {
            continue;
        };
        tables
            .summary
            .push(flow.summary(seen, measured, index, checked));
        let measurement = measured.measurement.as_ref();
        tables
            .measured
            .extend(measurement.map(|own| flow.measured(&own.flows[index])));
        tables.tails.extend(flow.tails(index, measured));
        let quantile = |&quantile| QuantileRow {
            point,
            flow: flow.name.clone(),
            quantile,
            delay_s: seen.delay_quantile(quantile, &grid),
        };
        tables
            .quantiles
            .extend(analysed.delay_quantiles.iter().map(quantile));
        tables.worst_case.extend(
            analysed
                .worst_case
                .filter(|worst| worst.0 == index)
                .map(|worst| flow.worst_case(seen, worst.1)),
        );
    }
    let of_flows = analysed
        .shown
        .iter()
        .map(|shown| (shown.name.as_str(), "", &shown.curves));
    let of_links = analysed
        .links
        .iter()
        .map(|link| ("", link.name.as_str(), &link.curves));
    for (flow, link, curves) in of_flows
        .chain([("", "", &analysed.link_curves)])
        .chain(of_links)
    {
        for NamedCurve { name, segments } in curves {
            let [flow, curve, link] = [flow, name, link].map(Name::from);
            tables
                .curves
                .extend(
                    segments
                        .iter()
                        .map(|&[time_s, value_bits, slope_bps]| CurveRow {
                            point,
                            flow: flow.clone(),
                            curve: curve.clone(),
                            time_s,
                            value_bits,
                            slope_bps,
                            link: link.clone(),
                        }),
                );
        }
    }
    for (shown, seen) in analysed.shown.iter().zip(&measured.shown) {
        for ((&interval_s, &measured_min_bits), &leftover_bits) in shown
            .lengths
            .iter()
            .zip(&seen.least_service)
            .zip(&seen.leftover)
        {
            let row = || ServiceRow {
                point,
                flow: shown.name.as_str().into(),
                interval_s,
                measured_min_bits,
                leftover_bits,
            };
            tables
                .service
                .extend(measured_min_bits.is_finite().then(row));
        }
    }
    tables.explanation = analysed
        .explanation
        .as_ref()
        .map_or(Vec::new(), |own| own.rows(point));
    tables.links = analysed.link_rows(measured);
    tables.queues = analysed.queue_rows(measured);
    let sheets = analysed.sheets.iter().chain([&Sheet::Queues]);
    sheets.map(|&sheet| tables.take(sheet)).collect()
}

impl PointAnalysis {
    fn queue_rows(&self, measured: &Statistics) -> Vec<QueueRow> {
        let swept = swept_values(&self.swept);
        let rows = self.queues().enumerate().map(|(index, (link, queue))| {
            let seen = measured.queues.get(index).unwrap_or(&QueueStatistics::NONE);
            QueueRow {
                point: self.point,
                link: link.name.as_str().into(),
                queue: queue.name.as_str().into(),
                flows: queue.flows,
                link_load: link.load(),
                backlog_bound_bits: queue.bounds.backlog,
                delay_bound_s: queue.bounds.delay,
                buffer_bits: queue.buffer.unwrap_or(f64::INFINITY),
                max_backlog_bits: seen.max_backlog,
                dropped_bits: seen.dropped,
                swept: swept.clone(),
            }
        });
        rows.collect()
    }

    /// Each link of a network, with what it has carried.
    pub(crate) fn link_rows(&self, measured: &Statistics) -> Vec<LinkRow> {
        let mut carried = vec![
            if measured.flows.is_empty() {
                f64::NAN
            } else {
                0.0
            };
            self.links.len()
        ];
        for (flow, seen) in self
            .flows
            .iter()
            .zip(&measured.flows)
            .filter(|(flow, _)| flow.count > 0)
        {
            let hops = flow.hops.iter().zip(&seen.hops);
            for (hop, seen) in hops.filter(|(hop, _)| !hop.is_shared) {
                carried[hop.link] += flow.count as f64 * seen.throughput.mean();
            }
        }
        let rows = self
            .links
            .iter()
            .zip(carried)
            .map(|(link, throughput_bps)| LinkRow {
                point: self.point,
                link: link.name.as_str().into(),
                scheduler: link.scheduler.as_str().into(),
                rate_bps: link.rate,
                delay_s: link.delay,
                envelope_rate_bps: link.envelope_rate,
                mean_capacity_bps: link.mean_capacity,
                offered_bps: link.offered,
                throughput_bps,
                swept: swept_values(&self.swept),
            });
        rows.collect()
    }
}

/// A declared flow at a point.
struct FlowTotals<'a> {
    analysed: &'a PointAnalysis,
    own: &'a FlowAnalysis,
    name: Name,
    swept: SweptValues,
    target_verdict: Option<TargetVerdict>,
}

impl FlowTotals<'_> {
    fn bounds(&self) -> BoundsRow {
        let own = self.own;
        BoundsRow {
            point: self.analysed.point,
            flow: self.name.clone(),
            backlog_bound_bits: own.bounds.backlog,
            delay_bound_s: own.bounds.delay,
            guaranteed_rate_backlog_bound_bits: own.guaranteed_rate_bounds.backlog,
            guaranteed_rate_delay_bound_s: own.guaranteed_rate_bounds.delay,
            blind_backlog_bound_bits: own.blind_bounds.backlog,
            blind_delay_bound_s: own.blind_bounds.delay,
            long_run_rate_bps: own.long_run_rate,
            backlog_target_bits: own.targets.backlog,
            delay_target_s: own.targets.delay,
            swept: self.swept.clone(),
            unbounded_at: self.analysed.unbounded_at(own).unwrap_or("").into(),
            lossless: own.may_lose_at.is_none(),
            loss_target: own.allowed_loss().unwrap_or(f64::NAN),
            min_delay_s: own.least_delay.unwrap_or(f64::NAN),
            jitter_bound_s: own.jitter_within(own.bounds.delay),
            jitter_target_s: own.jitter_target.unwrap_or(f64::NAN),
            reached_delay_s: own.reached_delay(),
            bound_method: own.bound_method.as_str().into(),
            target_verdict: self.target_verdict,
            costliest_link: self
                .analysed
                .costliest(own)
                .map_or("", |costliest| costliest.0)
                .into(),
        }
    }

    fn hops(&self, seen: Option<&FlowStatistics>) -> impl Iterator<Item = HopSummaryRow> {
        self.own.hops.iter().enumerate().map(move |(place, hop)| {
            let seen = seen
                .map(|seen| seen.hops[place].clone())
                .unwrap_or_default();
            let bounds = hop.bounds.max(seen.bounds);
            HopSummaryRow {
                point: self.analysed.point,
                link: self.analysed.links[hop.link].name.as_str().into(),
                flow: self.name.clone(),
                backlog_bound_bits: bounds.backlog,
                delay_bound_s: bounds.delay,
                delay_part_s: hop.delay_part,
                max_backlog_bits: seen.greatest.backlog,
                max_delay_s: seen.greatest.delay,
                throughput_bps: if hop.is_shared {
                    f64::NAN
                } else {
                    seen.throughput.mean()
                },
                swept: self.swept.clone(),
            }
        })
    }

    fn summary(
        &self,
        seen: &FlowStatistics,
        measured: &Statistics,
        index: usize,
        checked: bool,
    ) -> SummaryRow {
        let loss = self.analysed.loss(index, measured);
        let [loss, loss_ci95] = loss.map_or([0.0; 2], |loss| [loss.probability, loss.ci95]);
        SummaryRow {
            loss,
            loss_ci95,
            point: self.analysed.point,
            swept: self.swept.clone(),
            flow: self.name.clone(),
            replications: measured.totals.replications,
            throughput_bps: seen.throughput.mean(),
            mean_backlog_bits: seen.backlog.mean(),
            mean_backlog_ci95_bits: seen.backlog.ci95(),
            max_backlog_bits: seen.greatest.backlog,
            max_delay_s: seen.greatest.delay,
            backlog_bound_bits: seen.bounds.backlog,
            delay_bound_s: seen.bounds.delay,
            violations: seen.violations,
            verdict: measured.verdict(index, self.own.count, checked),
            count: self.own.count,
            throughput_ci95_bps: seen.throughput.ci95(),
            never_backlogged: seen.never_backlogged,
            offered_bps: self.own.offered,
            load: self.own.load.map_or("", StoredLoad::name),
            predicted_growth_bps: self.own.predicted_growth,
            measured_growth_bps: seen.growth.mean(),
            approximation_error_bits: self.analysed.approximation_error,
            target_verdict: self.target_verdict,
        }
    }

    fn tails(&self, index: usize, measured: &Statistics) -> impl Iterator<Item = TailRow> {
        ["backlog", "delay"]
            .into_iter()
            .zip(self.analysed.tails(index, measured))
            .flat_map(move |(measure, tail)| {
                tail.into_iter().map(move |estimate| TailRow {
                    point: self.analysed.point,
                    flow: self.name.clone(),
                    measure,
                    level: estimate.level,
                    probability: estimate.probability,
                    ci95: estimate.ci95,
                    status: estimate.status.words().0,
                    effective_replications: estimate.effective_replications,
                })
            })
    }

    fn measured(&self, seen: &MeasuredFlowStatistics) -> MeasuredRow {
        MeasuredRow {
            point: self.analysed.point,
            flow: self.name.clone(),
            matched: seen.matched,
            lost: seen.lost,
            undecided: seen.undecided,
            left_over: seen.left_over,
            model_gap_median_s: seen.model.median,
            model_gap_p99_s: seen.model.percentile_99,
            model_gap_min_s: seen.model.least,
            model_gap_max_s: seen.model.greatest,
            lost_only_in_measurement: seen.model.lost_alone[0],
            lost_only_in_model: seen.model.lost_alone[1],
            swept: self.swept.clone(),
        }
    }

    fn worst_case(&self, seen: &FlowStatistics, curve_gap_bits: f64) -> WorstCaseRow {
        WorstCaseRow {
            point: self.analysed.point,
            flow: self.name.clone(),
            curve_gap_bits,
            max_backlog_bits: seen.greatest.backlog,
            backlog_bound_bits: seen.bounds.backlog,
            backlog_gap_bits: seen.bounds.backlog - seen.greatest.backlog,
            max_delay_s: seen.greatest.delay,
            delay_bound_s: seen.bounds.delay,
            delay_gap_s: seen.bounds.delay - seen.greatest.delay,
        }
    }
}
