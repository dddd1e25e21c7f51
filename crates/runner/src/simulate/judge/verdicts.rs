//! Turns what one replication measured and found into verdicts, rows and sums.
//!
//! 1. If any assumption is broken, anywhere, Theorem 1 promises nothing, and what follows from it
//!    is not reported.
//! 2. The failures of the links and of the subset are listed.
//! 3. Each member is judged at each of its links, and then from end to end. It fails if any of
//!    those does.
//! 4. A declared flow's members are averaged into one sample of its statistics.

use fluidgps_engine::{Breach, Guarantee, Outcome, SubsetFindings};

use super::failures::Failures;
use super::run::{Culprits, RunResult};
use crate::analysis::Theory;
use crate::records::rows::{HopRow, RunRow, SubsetPathRow, SubsetRow};
use crate::records::{Check, Pair, Sheet, Statistics, Verdict, raise};
use crate::scenario::MemberId;
use crate::scenario::Topology;
use crate::simulate::point::ready::{Draw, Point};
use crate::simulate::record::row_buffer::RowBuffer;

pub(in crate::simulate) struct Judge<'a, 'b> {
    pub(in crate::simulate) point: &'a Point,
    pub(in crate::simulate) theory: &'a Theory,
    pub(in crate::simulate) draw: Draw<'a>,
    pub(in crate::simulate) culprits: &'a Culprits,
    pub(in crate::simulate) buffer: &'a mut RowBuffer<'b>,
    pub(in crate::simulate) measured: &'a mut Statistics,
}

/// How one member fared with the checks. An amount is NaN where its check does not apply.
#[derive(Clone, Copy)]
struct Marks {
    fails: bool,
    service_shortfall: f64,
    claim_shortfall: f64,
    envelope_excess: f64,
}

impl Marks {
    const NONE: Self = Self {
        fails: false,
        service_shortfall: f64::NAN,
        claim_shortfall: f64::NAN,
        envelope_excess: f64::NAN,
    };
}

fn amount(breach: Option<Breach>, applies: bool) -> f64 {
    if applies {
        breach.map_or(0.0, |breach| breach.amount)
    } else {
        f64::NAN
    }
}

/// A flow's greatest backlog and delay. A saturated one has none to speak of.
fn greatest(outcome: &Outcome, number: usize, saturated: bool) -> Pair {
    let stats = &outcome.flows[number];
    if saturated {
        Pair::NONE
    } else {
        Pair {
            backlog: stats.max_backlog,
            delay: stats.max_delay,
        }
    }
}

/// The row of runs.csv or of hops.csv, which differ only in their first columns.
macro_rules! measures {
    ($row:ident { $($first:ident: $value:expr),* }, $outcome:expr, $number:expr, $saturated:expr, $bounds:expr, $marks:expr, $verdict:expr) => {{
let stats = &$outcome.flows[$number];
let greatest = greatest($outcome, $number, $saturated);
        $row {
            $($first: $value,)*
            arrived_bits: if $saturated { f64::NAN } else { stats.arrived + stats.dropped },
            departed_bits: stats.departed,
            max_backlog_bits: greatest.backlog,
            mean_backlog_bits: if $saturated { f64::NAN } else { $outcome.mean_backlog($number) },
            max_delay_s: greatest.delay,
            backlog_bound_bits: $bounds.backlog,
            delay_bound_s: $bounds.delay,
            service_shortfall_bits: $marks.service_shortfall,
            claim_shortfall_bits: $marks.claim_shortfall,
            envelope_excess_bits: $marks.envelope_excess,
            verdict: $verdict,
            backlogged_periods: stats.backlogged_periods,
            dropped_bits: stats.dropped,
        }
    }};
}

impl<'b> Judge<'_, 'b> {
    pub(in crate::simulate) fn judge(mut self, run: &RunResult) {
        let failures_before = self.measured.totals.failure_count;
        let broken = self.failures().of_links(run);
        let subset_fails = run
            .subset
            .as_ref()
            .is_some_and(|subset| self.judge_subset(subset));
        for flow in 0..self.point.scenario.flows.len() {
            let in_failed_subset = subset_fails
                && self
                    .point
                    .scenario
                    .subset
                    .iter()
                    .any(|request| request.0 == flow);
            self.judge_flow(flow, run, broken, in_failed_subset);
        }
        let point = self.point;
        // A measurement does not see into a network.
        let is_seen = !point.task.measures || point.topology == Topology::SingleLink;
        let queues = point.queues.iter().zip(&mut self.measured.queues);
        for (queue, seen) in queues.filter(|_| is_seen) {
            let outcome = run.links.get(queue.link).unwrap_or(&run.ends);
            seen.add(queue.measured(point.server(), &point.routes, outcome));
        }
        for lag in &run.lags {
            raise(
                &mut self.measured.lag,
                lag.map(|lag| [lag.greatest, lag.largest_packet]),
            );
        }
        self.measured.count_copies(
            run.split
                .map(|split| [split.copies, split.is_capped.into()]),
        );
        let totals = &mut self.measured.totals;
        totals.replications += 1;
        totals.breakpoints += run.ends.breakpoints;
        totals.broken += u64::from(broken);
        totals.violated += u64::from(!broken && totals.failure_count > failures_before);
    }

    fn failures(&mut self) -> Failures<'_, 'b> {
        Failures {
            point: self.point,
            draw: self.draw,
            culprits: self.culprits,
            buffer: self.buffer,
            measured: self.measured,
        }
    }

    fn judge_flow(&mut self, index: usize, run: &RunResult, broken: bool, in_failed_subset: bool) {
        let point = self.point;
        let outcome = &run.ends;
        let flow = &point.scenario.flows[index];
        let writes_runs = point.writes(Sheet::Runs);
        let saturated = flow.is_saturated();
        let known = |value: f64| if saturated { f64::NAN } else { value };
        let mut throughput = 0.0;
        let mut backlog = 0.0;
        let mut growth = 0.0;
        let mut hop_throughputs = vec![0.0; self.measured.flows[index].hops.len()];
        // Members mostly share their route, and so their bounds.
        let mut known_bounds = (None, Pair::NONE);
        for member in (0..flow.count).map(|member| MemberId::new(index, member)) {
            let number = point.number(member);
            let marks = self.judge_path(member, run, broken, &mut hop_throughputs);
            let verdict = Verdict::of(run.found.is_some(), broken, marks.fails || in_failed_subset);
            let route = point.route(member);
            if known_bounds.0 != Some(route) {
                known_bounds = (
                    Some(route),
                    Pair::from(self.theory.analysis().bounds(route, Guarantee::Leftover)),
                );
            }
            let bounds = known_bounds.1;
            if writes_runs {
                self.buffer.push(measures!(
                    RunRow {
                        point: point.index,
                        replication: self.draw.replication,
                        flow: point.name(member)
                    },
                    outcome,
                    number,
                    saturated,
                    bounds,
                    marks,
                    verdict
                ));
            }
            let greatest = greatest(outcome, number, saturated);
            let seen = &mut self.measured.flows[index];
            let ratio = |greatest: f64, bound: f64| {
                if bound.is_finite() && bound > 0.0 {
                    greatest / bound
                } else {
                    f64::NAN
                }
            };
            let ratios = Pair {
                backlog: ratio(greatest.backlog, bounds.backlog),
                delay: ratio(greatest.delay, bounds.delay),
            };
            seen.greatest = seen.greatest.max(greatest);
            seen.bounds = seen.bounds.max(bounds);
            seen.ratios = seen.ratios.max(ratios);
            seen.violations += u64::from(verdict == Verdict::Violated);
            seen.never_backlogged += u64::from(outcome.flows[number].backlogged_periods == 0);
            throughput += outcome.throughput(number);
            backlog += known(outcome.mean_backlog(number));
            growth += known(outcome.backlog_growth(number));
        }
        let seen = &mut self.measured.flows[index];
        let count = flow.count as f64;
        seen.throughput.add(throughput / count);
        seen.backlog.add(backlog / count);
        seen.growth.add(growth / count);
        let hops = seen.hops.iter_mut().zip(hop_throughputs);
        for (hop, sum) in hops.filter(|_| !run.links.is_empty()) {
            hop.throughput.add(sum / count);
        }
        if !saturated {
            let duration = point.scenario.horizon - point.scenario.statistics.warmup;
            self.add_tails(index, run, count * duration, throughput * duration);
        }
        let has_lost = || outcome.flows.iter().any(|stats| stats.dropped > 0.0);
        if point.scenario.may_drop(flow) || (point.task.measures && has_lost()) {
            self.add_loss(index, run);
        }
    }

    fn add_loss(&mut self, flow: usize, run: &RunResult) {
        let scenario = &self.point.scenario;
        let seen = &mut self.measured.flows[flow];
        let first = self.point.number(MemberId::new(flow, 0));
        let mut dropped = 0.0;
        let mut offered = 0.0;
        for number in first..first + scenario.flows[flow].count {
            let rates = run.ends.dropped_and_offered(number);
            dropped += rates[0];
            offered += rates[1];
            seen.has_lost |= run.ends.flows[number].dropped > 0.0;
        }
        let split = run.split.filter(|_| scenario.statistics.rare == Some(flow));
        if let Some(bits) = split.and_then(|split| split.dropped) {
            dropped = bits / (scenario.horizon - scenario.statistics.warmup);
        }
        // What a saturated flow offers has no end, and so no share.
        let dropped = if offered.is_finite() {
            dropped
        } else {
            f64::NAN
        };
        seen.loss
            .get_or_insert_default()
            .add_share(dropped, offered);
    }

    /// Lists a member's failures along its path, and adds what it carried at each link to
    /// `throughputs`.
    fn judge_path(
        &mut self,
        member: MemberId,
        run: &RunResult,
        broken: bool,
        throughputs: &mut [f64],
    ) -> Marks {
        let point = self.point;
        let analysis = self.theory.analysis();
        let mut all = Marks::NONE;
        let flow = &point.scenario.flows[member.flow];
        let (route, within) = point.routes.of_member(member);
        for (place, &link) in flow.path.iter().enumerate() {
            let number = point.server().number_at(route, place) + within;
            let marks = run.found.as_ref().map_or(Marks::NONE, |found| {
                let own = &found.links[link].flows[number];
                let group = &analysis.link(link).groups()[analysis.group(route, place)];
                Marks {
                    fails: self.failures().of_member(
                        member,
                        Some(link),
                        own,
                        run.lag_breach(link, number),
                        broken,
                    ),
                    service_shortfall: amount(own.service, true),
                    claim_shortfall: amount(
                        own.claim,
                        flow.claim.is_some() && found.ends.is_empty(),
                    ),
                    envelope_excess: amount(
                        own.envelope.or(own.entering),
                        group.envelope.is_some(),
                    ),
                }
            });
            all = match place {
                0 => marks,
                _ => Marks {
                    fails: all.fails || marks.fails,
                    service_shortfall: all.service_shortfall.max(marks.service_shortfall),
                    ..all
                },
            };
            let Some(outcome) = run.links.get(link) else {
                continue;
            };
            let bounds = Pair::from(analysis.hop_bounds(route, place, Guarantee::Leftover));
            let saturated = place == 0 && flow.is_saturated();
            let seen = &mut self.measured.flows[member.flow].hops[place];
            seen.greatest = seen.greatest.max(greatest(outcome, number, saturated));
            seen.bounds = seen.bounds.max(bounds);
            throughputs[place] += outcome.throughput(number);
            if point.writes(Sheet::Hops) && place >= flow.shared_links() {
                let verdict = Verdict::of(run.found.is_some(), broken, marks.fails);
                let link = point.link_names[link].clone();
                self.buffer.push(measures!(
                    HopRow {
                        point: point.index,
                        replication: self.draw.replication,
                        link: link,
                        flow: point.name(member)
                    },
                    outcome,
                    number,
                    saturated,
                    bounds,
                    marks,
                    verdict
                ));
            }
        }
        if let Some(ends) = run
            .found
            .as_ref()
            .and_then(|found| found.ends.get(point.number(member)))
        {
            all.fails |= self.failures().of_member(member, None, ends, None, broken);
            all.service_shortfall = all.service_shortfall.max(amount(ends.service, true));
            all.claim_shortfall = amount(ends.claim, flow.claim.is_some());
        }
        all
    }

    fn add_tails(&mut self, flow: usize, run: &RunResult, seconds: f64, bits: f64) {
        let seen = &mut self.measured.flows[flow];
        let tails = &run.tails;
        let split = run
            .split
            .filter(|_| self.point.scenario.statistics.rare == Some(flow));
        let measures = [
            (&mut seen.backlog_tail, &tails.backlog, seconds),
            (&mut seen.delay_tail, &tails.delay, bits),
        ];
        for (measure, (shares, tails, whole)) in measures.into_iter().enumerate() {
            let above = split
                .and_then(|split| split.above[measure].clone())
                .or_else(|| Some(tails.get(flow)?.above()));
            for (share, above) in shares.iter_mut().zip(above.into_iter().flatten()) {
                share.add_share(above, whole);
            }
        }
        if let Some(all) = seen.delay_bits.first_mut() {
            *all += bits;
        }
    }

    /// Tells whether Theorem 2 or a corollary failed.
    fn judge_subset(&mut self, subset: &SubsetFindings) -> bool {
        let fails = self
            .failures()
            .fail(None, None, Check::SubsetBacklog, subset.backlog)
            | self
                .failures()
                .fail(None, None, Check::SubsetOutput, subset.output);
        let point = self.point.index;
        let replication = self.draw.replication;
        let verdict = Verdict::of(true, false, fails);
        self.buffer.push(SubsetRow {
            point,
            replication,
            max_backlog_bits: subset.max_backlog,
            max_bound_bits: subset.max_bound,
            verdict,
        });
        for sample in &subset.path {
            self.buffer.push(SubsetPathRow {
                point,
                replication,
                time_s: sample.time,
                backlog_bits: sample.backlog,
                bound_bits: sample.bound,
            });
        }
        raise(
            &mut self.measured.subset,
            Some([subset.max_backlog, subset.max_bound]),
        );
        fails
    }
}
