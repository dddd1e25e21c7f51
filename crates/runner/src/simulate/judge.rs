//! Turns what one replication measured and found into verdicts, rows and sums.

use fluidgps_engine::{Breach, Findings, FlowFindings, Guarantee, Lag, Outcome, SubsetFindings};

use super::outbox::Outbox;
use super::point::Point;
use super::recorder::Tails;
use super::theory::Theory;
use crate::results::Sheet;
use crate::results::record::Pair;
use crate::results::tally::{Check, FAILURES_KEPT, Failure, Tally, Verdict, raise};
use crate::scenario::Member;
use crate::units::Dimension;

pub(super) struct Run<'a> {
    pub(super) outcome: Outcome,
    /// `None` if nothing is checked.
    pub(super) findings: Option<Findings>,
    pub(super) lag: Option<Lag>,
    pub(super) subset: Option<SubsetFindings>,
    pub(super) tails: Tails<'a>,
}

pub(super) struct Judge<'a, 'b> {
    pub(super) point: &'a Point,
    pub(super) theory: &'a Theory,
    pub(super) replication: u64,
    pub(super) outbox: &'a mut Outbox<'b>,
    pub(super) tally: &'a mut Tally,
}

impl Judge<'_, '_> {
    pub(super) fn judge(mut self, run: &Run) {
        let broken = run.findings.as_ref().is_some_and(|findings| !findings.assumptions_hold());
        let failures_before = self.tally.totals.failure_count;
        self.fail(None, Check::LinkCurve, run.findings.as_ref().and_then(|findings| findings.link));
        let subset_fails = run.subset.as_ref().is_some_and(|subset| self.judge_subset(subset));
        for flow in 0..self.point.scenario.flows.len() {
            let in_failed_subset = subset_fails && self.point.scenario.subset.iter().any(|request| request.0 == flow);
            self.judge_flow(flow, run, broken, in_failed_subset);
        }
        raise(&mut self.tally.lag, run.lag.map(|lag| [lag.greatest, lag.largest_packet]));
        let totals = &mut self.tally.totals;
        totals.replications += 1;
        totals.breakpoints += run.outcome.breakpoints;
        totals.broken += u64::from(broken);
        totals.violated += u64::from(!broken && totals.failure_count > failures_before);
    }

    fn judge_flow(&mut self, index: usize, run: &Run, broken: bool, in_failed_subset: bool) {
        let (point, outcome) = (self.point, &run.outcome);
        let flow = &point.scenario.flows[index];
        // A saturated flow has no arrivals, backlog or delay to speak of.
        let saturated = flow.is_saturated();
        let known = |value: f64| if saturated { f64::NAN } else { value };
        let mut sums = [0.0; 3];
        for member in (0..flow.count).map(|member| (index, member)) {
            let number = point.number(member);
            let (stats, found) =
                (&outcome.flows[number], run.findings.as_ref().map(|findings| &findings.flows[number]));
            let lag = run.lag.and_then(|lag| lag.breach).filter(|breach| breach.0 == number).map(|breach| breach.1);
            let fails = found.is_some_and(|found| self.list_failures(member, found, lag, broken));
            let verdict = Verdict::of(found.is_some(), broken, fails || in_failed_subset);
            let (greatest, mean_backlog) = (
                Pair { backlog: known(stats.max_backlog), delay: known(stats.max_delay) },
                known(outcome.mean_backlog(number)),
            );
            let bounds = Pair::from(self.theory.bounds(member, Guarantee::Leftover));
            if point.writes(Sheet::Runs) {
                let amount = |applies: bool, of: fn(&FlowFindings) -> Option<Breach>| {
                    found.filter(|_| applies).map_or(f64::NAN, |found| of(found).map_or(0.0, |breach| breach.amount))
                };
                let row = self.outbox.row(Sheet::Runs, self.replication).text(&point.name(member));
                row.numbers([known(stats.arrived), stats.departed, greatest.backlog, mean_backlog, greatest.delay])
                    .numbers(bounds.both())
                    .number(amount(true, |found| found.service))
                    .number(amount(flow.claim.is_some(), |found| found.claim))
                    .number(amount(flow.envelope.is_some(), |found| found.envelope))
                    .text(verdict.name())
                    .integer(stats.backlogged_periods)
                    .end();
            }
            let ratio =
                |greatest: f64, bound: f64| if bound.is_finite() && bound > 0.0 { greatest / bound } else { f64::NAN };
            let ratios =
                Pair { backlog: ratio(greatest.backlog, bounds.backlog), delay: ratio(greatest.delay, bounds.delay) };
            let seen = &mut self.tally.flows[index];
            (seen.greatest, seen.bounds, seen.ratios) =
                (seen.greatest.max(greatest), seen.bounds.max(bounds), seen.ratios.max(ratios));
            seen.violations += u64::from(verdict == Verdict::Violated);
            seen.never_backlogged += u64::from(stats.backlogged_periods == 0);
            sums = [
                sums[0] + outcome.throughput(number),
                sums[1] + mean_backlog,
                sums[2] + known(outcome.backlog_growth(number)),
            ];
        }
        let (seen, count) = (&mut self.tally.flows[index], flow.count as f64);
        seen.throughput.add(sums[0] / count);
        seen.backlog.add(sums[1] / count);
        seen.growth.add(sums[2] / count);
        if !saturated {
            let duration = point.scenario.horizon - point.scenario.statistics.warmup;
            self.add_tails(index, &run.tails, count * duration, sums[0] * duration);
        }
    }

    fn add_tails(&mut self, flow: usize, tails: &Tails, seconds: f64, bits: f64) {
        let seen = &mut self.tally.flows[flow];
        for (shares, tails, whole) in
            [(&mut seen.backlog_tail, &tails.backlog, seconds), (&mut seen.delay_tail, &tails.delay, bits)]
        {
            if let Some(tail) = tails.get(flow) {
                shares.iter_mut().zip(tail.above()).for_each(|(share, above)| share.add_share(above, whole));
            }
        }
        if let Some(above) = tails.quantiles.get(flow).map(|tail| tail.above()) {
            seen.delay_bits.resize(1 + above.len(), 0.0);
            seen.delay_bits.iter_mut().zip([bits].into_iter().chain(above)).for_each(|(sum, bits)| *sum += bits);
        }
    }

    /// Tells whether any check of a member failed.
    fn list_failures(&mut self, member: Member, found: &FlowFindings, lag: Option<Breach>, broken: bool) -> bool {
        // Without its assumptions Theorem 1 promises nothing, and so cannot fail.
        let promised = |breach: Option<Breach>| breach.filter(|_| !broken);
        let checks = [
            (Check::Envelope, found.envelope),
            (Check::LeftoverCurve, promised(found.service)),
            (Check::Claim, found.claim),
            (Check::BacklogBound, promised(found.backlog)),
            (Check::DelayBound, promised(found.delay)),
            (Check::OutputEnvelope, promised(found.output)),
            (Check::PacketLag, lag),
        ];
        checks.into_iter().filter(|&(check, breach)| self.fail(Some(member), check, breach)).count() > 0
    }

    /// Tells whether Theorem 2 or a corollary failed.
    fn judge_subset(&mut self, subset: &SubsetFindings) -> bool {
        let fails =
            self.fail(None, Check::SubsetBacklog, subset.backlog) | self.fail(None, Check::SubsetOutput, subset.output);
        let greatest = [subset.max_backlog, subset.max_bound];
        self.outbox
            .row(Sheet::Subset, self.replication)
            .numbers(greatest)
            .text(Verdict::of(true, false, fails).name())
            .end();
        for sample in &subset.path {
            self.outbox
                .row(Sheet::SubsetPath, self.replication)
                .numbers([sample.time, sample.backlog, sample.bound])
                .end();
        }
        raise(&mut self.tally.subset, Some(greatest));
        fails
    }

    /// Records the `breach`, and tells whether there is one.
    #[inline]
    fn fail(&mut self, member: Option<Member>, check: Check, breach: Option<Breach>) -> bool {
        breach.inspect(|breach| self.record_failure(member, check, breach)).is_some()
    }

    #[cold]
    fn record_failure(&mut self, member: Option<Member>, check: Check, &Breach { amount, start, end, .. }: &Breach) {
        let (point, replication, totals) = (self.point, self.replication, &mut self.tally.totals);
        let flow = member.map_or(String::new(), |member| point.name(member));
        let amounts = if check.dimension() == Dimension::Time { [f64::NAN, amount] } else { [amount, f64::NAN] };
        let row = self.outbox.row(Sheet::Violations, replication).text(&flow).text(check.words().0);
        row.numbers([start, end]).numbers(amounts).text(check.verdict().name()).end();
        totals.failure_count += 1;
        if totals.failures.len() < FAILURES_KEPT {
            let hidden = member.is_some_and(|member| !point.scenario.shown(true).contains(&member));
            totals.failures.push(Failure {
                point: point.index,
                replication,
                flow,
                hidden,
                check,
                amount,
                interval: [start, end],
            });
        }
    }
}
