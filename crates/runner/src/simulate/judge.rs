//! Turns what one replication measured and found into verdicts, rows and sums.
//!
//! 1. If any assumption is broken, anywhere, Theorem 1 promises nothing, and what follows from it is not reported.
//! 2. The failures of the links and of the subset are listed.
//! 3. Each member is judged at each of its links, and then from end to end. It fails if any of those does.
//! 4. A declared flow's members are averaged into one sample of its statistics.

use fluidgps_engine::{Breach, Findings, FlowFindings, Guarantee, Lag, Outcome, SubsetFindings};

use super::point::{Draw, Point};
use super::recorder::Tails;
use super::row_buffer::RowBuffer;
use super::splitting::Split;
use crate::analysis::Theory;
use crate::records::rows::{HopRow, Name, RunRow, SubsetPathRow, SubsetRow, ViolationRow};
use crate::records::{Check, FAILURES_KEPT, Failure, Pair, Sheet, Statistics, Verdict, raise};
use crate::scenario::Member;
use crate::units::Dimension;

pub(super) struct Run<'a> {
    /// From end to end, and of each link. A single link has only the first.
    pub(super) ends: Outcome,
    pub(super) links: Vec<Outcome>,
    /// `None` if nothing is checked.
    pub(super) found: Option<Found>,
    pub(super) lags: Vec<Option<Lag>>,
    pub(super) subset: Option<SubsetFindings>,
    pub(super) tails: Tails<'a>,
    pub(super) split: Option<&'a Split>,
}

impl Run<'_> {
    pub(super) fn fails(&self) -> bool {
        let Some(Found { links, ends }) = &self.found else { return false };
        let mut flows = links.iter().flat_map(|link| &link.flows).chain(ends);
        !links.iter().all(Findings::assumptions_hold)
            || flows.any(|flow| breaches(flow, None, false).iter().any(|check| check.1.is_some()))
    }
}

/// A member's checks. If an assumption is `broken`, what follows from Theorem 1 is left out.
fn breaches(found: &FlowFindings, lag: Option<Breach>, broken: bool) -> [(Check, Option<Breach>); 8] {
    let promised = |breach: Option<Breach>| breach.filter(|_| !broken);
    [
        (Check::Envelope, found.envelope),
        (Check::EnteringEnvelope, promised(found.entering)),
        (Check::LeftoverCurve, promised(found.service)),
        (Check::Claim, found.claim),
        (Check::BacklogBound, promised(found.backlog)),
        (Check::DelayBound, promised(found.delay)),
        (Check::OutputEnvelope, promised(found.output)),
        (Check::PacketLag, lag),
    ]
}

/// What the checks found at each link, and from end to end. A single link has only the first.
pub(super) struct Found {
    pub(super) links: Vec<Findings>,
    pub(super) ends: Vec<FlowFindings>,
}

pub(super) struct Judge<'a, 'b> {
    pub(super) point: &'a Point,
    pub(super) theory: &'a Theory,
    pub(super) draw: Draw<'a>,
    pub(super) buffer: &'a mut RowBuffer<'b>,
    pub(super) measured: &'a mut Statistics,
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
    const NONE: Self =
        Self { fails: false, service_shortfall: f64::NAN, claim_shortfall: f64::NAN, envelope_excess: f64::NAN };
}

fn amount(breach: Option<Breach>, applies: bool) -> f64 {
    if applies { breach.map_or(0.0, |breach| breach.amount) } else { f64::NAN }
}

/// A flow's greatest backlog and delay. A saturated one has none to speak of.
fn greatest(outcome: &Outcome, number: usize, saturated: bool) -> Pair {
    let stats = &outcome.flows[number];
    if saturated { Pair::NONE } else { Pair { backlog: stats.max_backlog, delay: stats.max_delay } }
}

/// The row of runs.csv or of hops.csv, which differ only in their first columns.
macro_rules! measures {
    ($row:ident { $($first:ident: $value:expr),* }, $outcome:expr, $number:expr, $saturated:expr, $bounds:expr, $marks:expr, $verdict:expr) => {{
        let (stats, greatest) = (&$outcome.flows[$number], greatest($outcome, $number, $saturated));
        $row {
            $($first: $value,)*
            arrived_bits: if $saturated { f64::NAN } else { stats.arrived },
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
        }
    }};
}

impl Judge<'_, '_> {
    pub(super) fn judge(mut self, run: &Run) {
        let failures_before = self.measured.totals.failure_count;
        let broken = self.judge_links(run);
        let subset_fails = run.subset.as_ref().is_some_and(|subset| self.judge_subset(subset));
        for flow in 0..self.point.scenario.flows.len() {
            let in_failed_subset = subset_fails && self.point.scenario.subset.iter().any(|request| request.0 == flow);
            self.judge_flow(flow, run, broken, in_failed_subset);
        }
        run.lags
            .iter()
            .for_each(|lag| raise(&mut self.measured.lag, lag.map(|lag| [lag.greatest, lag.largest_packet])));
        self.measured.count_copies(run.split.map(|split| [split.copies, split.is_capped.into()]));
        let totals = &mut self.measured.totals;
        totals.replications += 1;
        totals.breakpoints += run.ends.breakpoints;
        totals.broken += u64::from(broken);
        totals.violated += u64::from(!broken && totals.failure_count > failures_before);
    }

    /// Lists the failures of a copy, which count against its replication. Nothing else of it is kept.
    pub(super) fn judge_copy(mut self, run: &Run) {
        let (point, broken) = (self.point, self.judge_links(run));
        let Some(found) = &run.found else { return };
        for member in point.scenario.members() {
            let ((route, within), mut fails) = (point.routes.of_member(member), false);
            for (place, &link) in point.scenario.flows[member.0].path.iter().enumerate() {
                let own = &found.links[link].flows[point.server().number_at(route, place) + within];
                fails |= self.list_failures(member, Some(link), own, None, broken);
            }
            fails |= found
                .ends
                .get(point.number(member))
                .is_some_and(|ends| self.list_failures(member, None, ends, None, broken));
            self.measured.flows[member.0].violations += u64::from(fails && !broken);
        }
        self.measured.totals.broken += u64::from(broken);
        self.measured.totals.violated += u64::from(!broken);
    }

    /// Lists the links' own failures, and tells whether any assumption is broken.
    fn judge_links(&mut self, run: &Run) -> bool {
        let links = run.found.as_ref().map_or(&[][..], |found| &found.links);
        for (link, findings) in links.iter().enumerate() {
            self.fail(None, Some(link), Check::LinkCurve, findings.link);
            self.fail(None, Some(link), Check::LineRate, findings.line_rate);
        }
        !links.iter().all(Findings::assumptions_hold)
    }

    fn judge_flow(&mut self, index: usize, run: &Run, broken: bool, in_failed_subset: bool) {
        let (point, outcome) = (self.point, &run.ends);
        let (flow, writes_runs) = (&point.scenario.flows[index], point.writes(Sheet::Runs));
        let saturated = flow.is_saturated();
        let known = |value: f64| if saturated { f64::NAN } else { value };
        let (mut throughput, mut backlog, mut growth) = (0.0, 0.0, 0.0);
        let mut hop_throughputs = vec![0.0; self.measured.flows[index].hops.len()];
        for member in (0..flow.count).map(|member| (index, member)) {
            let (number, marks) = (point.number(member), self.judge_path(member, run, broken, &mut hop_throughputs));
            let verdict = Verdict::of(run.found.is_some(), broken, marks.fails || in_failed_subset);
            let bounds = Pair::from(self.theory.analysis().bounds(point.route(member), Guarantee::Leftover));
            if writes_runs {
                self.buffer.push(measures!(
                    RunRow { point: point.index, replication: self.draw.replication, flow: point.name(member) },
                    outcome,
                    number,
                    saturated,
                    bounds,
                    marks,
                    verdict
                ));
            }
            let (greatest, seen) = (greatest(outcome, number, saturated), &mut self.measured.flows[index]);
            let ratio =
                |greatest: f64, bound: f64| if bound.is_finite() && bound > 0.0 { greatest / bound } else { f64::NAN };
            let ratios =
                Pair { backlog: ratio(greatest.backlog, bounds.backlog), delay: ratio(greatest.delay, bounds.delay) };
            (seen.greatest, seen.bounds, seen.ratios) =
                (seen.greatest.max(greatest), seen.bounds.max(bounds), seen.ratios.max(ratios));
            seen.violations += u64::from(verdict == Verdict::Violated);
            seen.never_backlogged += u64::from(outcome.flows[number].backlogged_periods == 0);
            throughput += outcome.throughput(number);
            backlog += known(outcome.mean_backlog(number));
            growth += known(outcome.backlog_growth(number));
        }
        let (seen, count) = (&mut self.measured.flows[index], flow.count as f64);
        seen.throughput.add(throughput / count);
        seen.backlog.add(backlog / count);
        seen.growth.add(growth / count);
        seen.hops.iter_mut().zip(hop_throughputs).for_each(|(hop, sum)| hop.throughput.add(sum / count));
        if !saturated {
            let duration = point.scenario.horizon - point.scenario.statistics.warmup;
            self.add_tails(index, run, count * duration, throughput * duration);
        }
    }

    /// Lists a member's failures along its path, and adds what it carried at each link to `throughputs`.
    fn judge_path(&mut self, member: Member, run: &Run, broken: bool, throughputs: &mut [f64]) -> Marks {
        let (point, analysis, mut all) = (self.point, self.theory.analysis(), Marks::NONE);
        let (flow, (route, within)) = (&point.scenario.flows[member.0], point.routes.of_member(member));
        for (place, &link) in flow.path.iter().enumerate() {
            let number = point.server().number_at(route, place) + within;
            let marks = run.found.as_ref().map_or(Marks::NONE, |found| {
                let lag = run.lags[link]
                    .and_then(|lag| lag.breach)
                    .filter(|breach| breach.0 == number)
                    .map(|breach| breach.1);
                let (own, group) =
                    (&found.links[link].flows[number], &analysis.link(link).groups()[analysis.group(route, place)]);
                Marks {
                    fails: self.list_failures(member, Some(link), own, lag, broken),
                    service_shortfall: amount(own.service, true),
                    claim_shortfall: amount(own.claim, flow.claim.is_some() && found.ends.is_empty()),
                    envelope_excess: amount(own.envelope.or(own.entering), group.envelope.is_some()),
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
            let Some(outcome) = run.links.get(link) else { continue };
            let (bounds, saturated) =
                (Pair::from(analysis.hop_bounds(route, place, Guarantee::Leftover)), place == 0 && flow.is_saturated());
            let seen = &mut self.measured.flows[member.0].hops[place];
            (seen.greatest, seen.bounds) =
                (seen.greatest.max(greatest(outcome, number, saturated)), seen.bounds.max(bounds));
            throughputs[place] += outcome.throughput(number);
            if point.writes(Sheet::Hops) {
                let (verdict, link) =
                    (Verdict::of(run.found.is_some(), broken, marks.fails), point.link_names[link].clone());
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
        if let Some(ends) = run.found.as_ref().and_then(|found| found.ends.get(point.number(member))) {
            all.fails |= self.list_failures(member, None, ends, None, broken);
            all.claim_shortfall = amount(ends.claim, flow.claim.is_some());
        }
        all
    }

    fn add_tails(&mut self, flow: usize, run: &Run, seconds: f64, bits: f64) {
        let (seen, tails) = (&mut self.measured.flows[flow], &run.tails);
        let split = run.split.filter(|_| self.point.scenario.statistics.rare == Some(flow));
        let measures = [(&mut seen.backlog_tail, &tails.backlog, seconds), (&mut seen.delay_tail, &tails.delay, bits)];
        for (measure, (shares, tails, whole)) in measures.into_iter().enumerate() {
            let above = split.and_then(|split| split.above[measure].clone()).or_else(|| Some(tails.get(flow)?.above()));
            shares.iter_mut().zip(above.into_iter().flatten()).for_each(|(share, above)| share.add_share(above, whole));
        }
        if let Some(all) = seen.delay_bits.first_mut() {
            *all += bits;
        }
    }

    /// Tells whether any check of a member failed, at a `link` or else from end to end.
    fn list_failures(
        &mut self,
        member: Member,
        link: Option<usize>,
        found: &FlowFindings,
        lag: Option<Breach>,
        broken: bool,
    ) -> bool {
        let checks = breaches(found, lag, broken);
        checks.into_iter().filter(|&(check, breach)| self.fail(Some(member), link, check, breach)).count() > 0
    }

    /// Tells whether Theorem 2 or a corollary failed.
    fn judge_subset(&mut self, subset: &SubsetFindings) -> bool {
        let fails = self.fail(None, None, Check::SubsetBacklog, subset.backlog)
            | self.fail(None, None, Check::SubsetOutput, subset.output);
        let (point, replication, verdict) = (self.point.index, self.draw.replication, Verdict::of(true, false, fails));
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
        raise(&mut self.measured.subset, Some([subset.max_backlog, subset.max_bound]));
        fails
    }

    /// Records the `breach`, and tells whether there is one.
    #[inline]
    fn fail(&mut self, member: Option<Member>, link: Option<usize>, check: Check, breach: Option<Breach>) -> bool {
        breach.inspect(|breach| self.record_failure(member, link, check, breach)).is_some()
    }

    #[cold]
    fn record_failure(&mut self, member: Option<Member>, link: Option<usize>, check: Check, breach: &Breach) {
        let (point, replication, totals) = (self.point, self.draw.replication, &mut self.measured.totals);
        let (Breach { amount, start, end, .. }, flow) =
            (*breach, member.map_or(Name::from(""), |member| point.name(member)));
        let link = link.map_or(Name::from(""), |link| point.link_names[link].clone());
        totals.failure_count += 1;
        if totals.failures.len() < FAILURES_KEPT {
            let hidden = member.is_some_and(|member| !point.scenario.shown(true).contains(&member));
            let (flow, link, interval) = (flow.to_string(), link.to_string(), [start, end]);
            totals.failures.push(Failure {
                point: point.index,
                replication,
                flow,
                hidden,
                check,
                amount,
                interval,
                link,
                copy: self.draw.copy.to_vec(),
                episode: None,
            });
        }
        let (amount_bits, amount_s) =
            if check.dimension() == Dimension::Time { (f64::NAN, amount) } else { (amount, f64::NAN) };
        let (check, verdict) = (check.words().0, check.verdict());
        self.buffer.push(ViolationRow {
            point: point.index,
            replication,
            flow,
            check,
            start_s: start,
            end_s: end,
            amount_bits,
            amount_s,
            verdict,
            link,
        });
    }
}
