//! Fills in what a scenario leaves to its measurement: the horizon, the packets' sizes, the mean
//! rates and the fitted envelopes.

use fluidgps_engine::{Breakpoint, Envelope, Process, TokenBucket};
use fluidgps_traffic::Model;
use fluidgps_traffic::fit::Fit;
use fluidgps_traffic::trace::measured::Measurement;

use super::survey::MeasurementSurvey;
use super::threads::side_by_side;
use crate::analysis::FITTED_PIECES;
use crate::cancel::{Cancel, Step};
use crate::error::{Error, Result};
use crate::scenario::{MeasuredSettings, Scenario};
use crate::units::Dimension::Time;

/// Small flows are fitted from memory, up to so many packets at a time.
const BATCH: u64 = 1 << 20;

pub(super) fn adapt(
    scenario: &mut Scenario,
    mut settings: MeasuredSettings,
    measurement: &Measurement,
    survey: &MeasurementSurvey,
    threads: usize,
    cancel: &Cancel,
) -> Result<()> {
    // What happens at the horizon itself is no part of a run.
    let whole_length = (survey.end * (1.0 + 1e-12)).max(1e-9);
    if !settings.has_horizon {
        scenario.horizon = whole_length;
    }
    if survey.members.iter().all(|member| member.packets == 0) {
        return Err(Error::new(
            "no packet of the measurement arrives before the `horizon`; remove that key",
        ));
    }
    if scenario.statistics.warmup >= scenario.horizon {
        let length = Time.show(scenario.horizon);
        return Err(Error::new(format!(
            "statistics.warmup: the measurement lasts only {length}; shorten it"
        )));
    }
    let mut members = &survey.members[..];
    let mut fitted = Vec::new();
    for flow in &mut scenario.flows {
        let first = survey.members.len() - members.len();
        let own = members.split_off(..flow.count).unwrap_or_default();
        let bits: f64 = own.iter().map(|member| member.bits).sum();
        let known = Some(flow.largest_packet()).filter(|size| size.is_finite());
        let mut largest = known.unwrap_or(0.0);
        for member in own {
            // A declared size stands, and is checked.
            largest = largest.max(member.sizes.largest.min(member.sizes.declared));
            flow.min_packet = flow.min_packet.min(member.smallest);
            // A promise that is broken leaves the token bucket, which is checked as any envelope.
            flow.periodic.take_if(|_| member.needed_jitter.is_some());
        }
        let is_too_small = |size| own.iter().any(|member| member.smallest < size);
        if flow.declared_min_packet.is_some_and(is_too_small) {
            scenario.contradictions.push(format!(
                "flow.{}: the measurement has packets below its min_packet; lower that",
                flow.name
            ));
        }
        flow.packet_size = None;
        flow.max_packet = Some(largest);
        flow.source = Model::constant(bits / flow.count.max(1) as f64 / scenario.horizon)?;
        if flow.is_fitted() && flow.copy.is_none() {
            fitted.extend((0..flow.count).map(|member| (first + member, flow.member_name(member))));
        }
    }
    let fitter = Fitter {
        measurement,
        survey,
        // A guarantee covers what was measured after the horizon too.
        fit: Fit::new(scenario.horizon.max(whole_length), FITTED_PIECES),
        slack: 2.0 * settings.tolerance,
        cancel,
    };
    let numbers: Vec<_> = fitted.iter().map(|member| member.0).collect();
    let names = fitted.into_iter().map(|member| member.1);
    let (front, back) = numbers.split_at(numbers.len() / 2);
    let (front, back) = side_by_side(
        threads,
        || fitter.envelopes(front),
        || fitter.envelopes(back),
    );
    settings.fitted = names.zip(front?.into_iter().chain(back?)).collect();
    scenario.measured = Some(Box::new(settings));
    Ok(())
}

struct PacketProcess<I>(I);

impl<I: Iterator<Item = Breakpoint>> Process for PacketProcess<I> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        self.0.next().unwrap_or(Breakpoint::NEVER)
    }
}

struct Fitter<'a> {
    measurement: &'a Measurement,
    survey: &'a MeasurementSurvey,
    fit: Fit,
    slack: f64,
    cancel: &'a Cancel,
}

impl Fitter<'_> {
    /// Of the members with these `numbers`, which ascend.
    fn envelopes(&self, numbers: &[usize]) -> Result<Vec<Envelope>> {
        let mut envelopes = Vec::new();
        while let rest @ [first, ..] = &numbers[envelopes.len()..] {
            self.cancel
                .check_at(Step::Fitting, envelopes.len() as f64 / numbers.len() as f64)?;
            let mut packets = 0;
            let fits = |&&number: &&usize| {
                packets += self.survey.members[number].packets;
                packets <= BATCH
            };
            let batch = &rest[..rest.iter().take_while(fits).count()];
            if batch.is_empty() {
                let own = || {
                    self.arrivals()
                        .filter(|own| own.0 == *first)
                        .map(|own| own.1)
                };
                envelopes.push(self.envelope(*first, own)?);
                continue;
            }
            let mut paths = vec![Vec::new(); batch.len()];
            for (number, packet) in self.arrivals() {
                if let Ok(place) = batch.binary_search(&number) {
                    paths[place].push(packet);
                }
            }
            for (&number, path) in batch.iter().zip(paths) {
                envelopes.push(self.envelope(number, || path.iter().copied())?);
            }
        }
        Ok(envelopes)
    }

    fn arrivals(&self) -> impl Iterator<Item = (usize, Breakpoint)> {
        let records = self
            .measurement
            .records()
            .filter(|record| !record.is_stray());
        records.filter_map(|record| {
            Some((
                record.flow()?,
                Breakpoint::packet(record.arrival, record.size),
            ))
        })
    }

    /// It holds for the true arrivals, however their stamps err. What was in the network already
    /// counts as arriving at the start.
    fn envelope<I: Iterator<Item = Breakpoint>>(
        &self,
        number: usize,
        path: impl Fn() -> I,
    ) -> Result<Envelope> {
        let hidden = Breakpoint::packet(0.0, self.survey.members[number].hidden_bits);
        let whole = || PacketProcess(std::iter::once(hidden).chain(path()));
        let stamped = self.fit.envelope(|| self.cancel.cutting_off(whole()))?;
        let buckets = stamped.pieces().iter().map(|piece| TokenBucket {
            burst: piece.intercept + piece.slope * self.slack,
            rate: piece.slope,
        });
        self.cancel.check()?;
        Ok(Envelope::new(buckets)?)
    }
}
