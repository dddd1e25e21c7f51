//! What is known of a model without drawing a path.

use fluidgps_engine::{Envelope, ServiceCurve, TokenBucket};

use super::{Model, ModelKind, adversary};

impl Model {
    /// The long-run mean rate, where it has a formula. A recording that does not repeat has its
    /// mean up to `horizon`.
    pub fn mean_rate(&self, horizon: f64) -> Option<f64> {
        match &self.0 {
            ModelKind::Table(table) => Some(table.mean_rate(horizon)),
            ModelKind::Renewal(renewal) => Some(renewal.size.mean() / renewal.interval.mean()),
            ModelKind::Periodic(periodic) => Some(periodic.size.mean() / periodic.period),
            ModelKind::Framed(inner, overhead) => {
                let size = inner.mean_packet()?;
                Some(inner.mean_rate(horizon)? * (size + overhead) / size)
            }
            ModelKind::OnOff(on_off) => Some(on_off.phases[1].0 * on_off.share_on()),
            ModelKind::Markov(markov) => Some(markov.mean_rate),
            ModelKind::AdversarySource(_)
            | ModelKind::AdversaryLink(..)
            | ModelKind::ToppedUp(..) => None,
            ModelKind::Delayed(inner, _) | ModelKind::Cut(inner, _) => inner.mean_rate(horizon),
            ModelKind::Shaped(inner, envelope) | ModelKind::PacketShaped(inner, envelope) => {
                Some(inner.mean_rate(horizon)?.min(envelope.long_run_rate()))
            }
        }
    }

    /// The mean size of its packets, where that has a formula.
    pub(crate) fn mean_packet(&self) -> Option<f64> {
        let size = match &self.0 {
            ModelKind::Renewal(renewal) => renewal.size.mean(),
            ModelKind::Periodic(periodic) => periodic.size.mean(),
            ModelKind::Cut(_, size) => *size,
            ModelKind::Delayed(inner, _) => inner.mean_packet()?,
            _ => return None,
        };
        Some(size).filter(|&size| size > 0.0)
    }

    /// The token bucket that a periodic source keeps to, also once it is delayed, cut into packets
    /// or given an overhead. `None` for any other source, and if its sizes have no limit.
    pub fn token_bucket(&self) -> Option<TokenBucket> {
        self.token_bucket_with(0.0)
            .filter(|bucket| bucket.burst.is_finite())
    }

    fn token_bucket_with(&self, overhead: f64) -> Option<TokenBucket> {
        match &self.0 {
            ModelKind::Periodic(periodic) => {
                Some(periodic.token_bucket(periodic.size.greatest() + overhead))
            }
            ModelKind::Delayed(inner, _) => inner.token_bucket_with(overhead),
            ModelKind::Framed(inner, own) => inner.token_bucket_with(overhead + own),
            ModelKind::Cut(inner, size) => {
                // Up to a packet of earlier bits may wait for the rest, and leave with a burst.
                let whole = inner.token_bucket_with(0.0)?;
                let mean = inner.mean_packet();
                let is_even =
                    mean == inner.largest_packet() && mean.is_some_and(|bits| bits % size == 0.0);
                let waiting = if is_even { 0.0 } else { *size };
                let growth = (size + overhead) / size;
                Some(TokenBucket {
                    burst: (whole.burst + waiting) * growth,
                    rate: whole.rate * growth,
                })
            }
            _ => None,
        }
    }

    /// Roughly how many breakpoints are drawn for a path up to `horizon`.
    pub fn breakpoints(&self, horizon: f64) -> f64 {
        let phases = |scale: f64, pieces: usize| {
            (1 + pieces) as f64
                * (400.0
                    + if scale > 0.0 {
                        2.0 * horizon / scale
                    } else {
                        0.0
                    })
        };
        match &self.0 {
            ModelKind::Table(table) => table.breakpoints(horizon),
            ModelKind::Renewal(renewal) => horizon / renewal.interval.typical(),
            ModelKind::Periodic(periodic) => horizon / periodic.period,
            ModelKind::OnOff(on_off) => {
                2.0 * horizon
                    / on_off
                        .phases
                        .iter()
                        .map(|phase| phase.1.typical())
                        .sum::<f64>()
            }
            ModelKind::Markov(markov) => 1.0 + horizon * markov.changes_per_second,
            ModelKind::AdversarySource(envelope) => {
                phases(adversary::source_scale(envelope), envelope.pieces().len())
            }
            ModelKind::AdversaryLink(curve, _) => {
                phases(adversary::link_scale(curve), curve.pieces().len())
            }
            ModelKind::Delayed(inner, start) => inner.breakpoints((horizon - start).max(0.0)),
            ModelKind::Shaped(inner, _) | ModelKind::ToppedUp(inner, _) => {
                2.0 * inner.breakpoints(horizon)
            }
            ModelKind::PacketShaped(inner, _) | ModelKind::Framed(inner, _) => {
                inner.breakpoints(horizon)
            }
            ModelKind::Cut(inner, size) => inner.breakpoints(horizon) + inner.bits(horizon) / size,
        }
    }

    /// Roughly how many bits a path brings up to `horizon`, a first burst included.
    pub(crate) fn bits(&self, horizon: f64) -> f64 {
        match &self.0 {
            ModelKind::Table(table) if table.period.is_none() => table.bits_until(horizon),
            ModelKind::AdversarySource(envelope) => envelope.at(horizon),
            ModelKind::AdversaryLink(curve, _) => 2.0 * curve.long_run_rate() * horizon,
            ModelKind::ToppedUp(inner, curve) => inner.bits(horizon) + curve.at(horizon),
            ModelKind::Framed(inner, overhead) => {
                inner.bits(horizon) + overhead * inner.breakpoints(horizon)
            }
            ModelKind::Delayed(inner, _) | ModelKind::Cut(inner, _) => inner.bits(horizon),
            ModelKind::Shaped(inner, envelope) | ModelKind::PacketShaped(inner, envelope) => {
                inner.bits(horizon).min(envelope.at(horizon))
            }
            _ => self.mean_rate(horizon).unwrap_or(0.0) * horizon,
        }
    }

    /// Whether it is an adversary, or made from one.
    pub fn is_adversary(&self) -> bool {
        match &self.0 {
            ModelKind::AdversarySource(_) | ModelKind::AdversaryLink(..) => true,
            ModelKind::Delayed(inner, _)
            | ModelKind::Cut(inner, _)
            | ModelKind::Shaped(inner, _)
            | ModelKind::PacketShaped(inner, _)
            | ModelKind::Framed(inner, _)
            | ModelKind::ToppedUp(inner, _) => inner.is_adversary(),
            _ => false,
        }
    }

    /// Whether copies of a [`Branch`](crate::Branch) have futures of their own.
    pub fn is_redrawn(&self) -> bool {
        match &self.0 {
            ModelKind::Table(_)
            | ModelKind::Periodic(_)
            | ModelKind::AdversarySource(_)
            | ModelKind::AdversaryLink(..) => false,
            ModelKind::Renewal(renewal) => {
                !(renewal.interval.is_fixed() && renewal.size.is_fixed())
            }
            ModelKind::OnOff(on_off) => on_off.phases.iter().any(|phase| !phase.1.is_fixed()),
            ModelKind::Markov(_) => true,
            ModelKind::Delayed(inner, _)
            | ModelKind::Cut(inner, _)
            | ModelKind::Shaped(inner, _)
            | ModelKind::PacketShaped(inner, _)
            | ModelKind::Framed(inner, _)
            | ModelKind::ToppedUp(inner, _) => inner.is_redrawn(),
        }
    }

    /// Whether its bursts have a heavy tail that no shaper cuts off, and whether its pauses have
    /// one that nothing tops up.
    pub fn heavy_tails(&self) -> [bool; 2] {
        match &self.0 {
            ModelKind::Renewal(renewal) => {
                [&renewal.size, &renewal.interval].map(|law| law.is_heavy_tailed())
            }
            ModelKind::OnOff(on_off) => {
                [1, 0].map(|phase| on_off.phases[phase].1.is_heavy_tailed())
            }
            ModelKind::Periodic(periodic) => [periodic.size.is_heavy_tailed(), false],
            ModelKind::Delayed(inner, _)
            | ModelKind::Framed(inner, _)
            | ModelKind::Cut(inner, _) => inner.heavy_tails(),
            ModelKind::Shaped(inner, _) | ModelKind::PacketShaped(inner, _) => {
                [false, inner.heavy_tails()[1]]
            }
            ModelKind::ToppedUp(inner, _) => [inner.heavy_tails()[0], false],
            _ => [false; 2],
        }
    }

    /// Whether the way it is made shows that no path can exceed `envelope`.
    pub fn stays_within(&self, envelope: &Envelope) -> bool {
        let covers =
            |burst: f64, rate: f64| burst <= envelope.at(0.0) && rate <= envelope.long_run_rate();
        match &self.0 {
            ModelKind::Shaped(_, own)
            | ModelKind::PacketShaped(_, own)
            | ModelKind::AdversarySource(own) => own.pieces() == envelope.pieces(),
            ModelKind::Renewal(renewal) if renewal.interval.is_fixed() => covers(
                renewal.size.greatest(),
                renewal.size.greatest() / renewal.interval.mean(),
            ),
            ModelKind::OnOff(on_off) => covers(0.0, on_off.phases[1].0),
            ModelKind::Markov(markov) => markov.rates.iter().all(|&rate| covers(0.0, rate)),
            ModelKind::Delayed(inner, _) => inner.stays_within(envelope),
            _ => self
                .token_bucket()
                .is_some_and(|own| covers(own.burst, own.rate)),
        }
    }

    /// Whether the way it is made shows that no path can fall below `curve`.
    pub fn stays_above(&self, curve: &ServiceCurve) -> bool {
        match &self.0 {
            ModelKind::ToppedUp(_, own) | ModelKind::AdversaryLink(own, _) => {
                own.pieces() == curve.pieces()
            }
            ModelKind::Markov(markov) => markov
                .rates
                .iter()
                .all(|&rate| rate >= curve.long_run_rate()),
            _ => curve.long_run_rate() == 0.0,
        }
    }

    /// Whether it becomes backlogged for ever.
    pub fn is_saturated(&self) -> bool {
        match &self.0 {
            ModelKind::Table(table) => table.is_saturated(),
            ModelKind::Delayed(inner, _) => inner.is_saturated(),
            _ => false,
        }
    }

    /// If it sends only packets, the size of the largest, which may be infinite.
    pub fn largest_packet(&self) -> Option<f64> {
        match &self.0 {
            ModelKind::Table(table) => table.largest_packet,
            ModelKind::Renewal(renewal) => Some(renewal.size.greatest()),
            ModelKind::Periodic(periodic) => Some(periodic.size.greatest()),
            ModelKind::Framed(inner, overhead) => Some(inner.largest_packet()? + overhead),
            ModelKind::Cut(_, size) => Some(*size),
            ModelKind::Delayed(inner, _) | ModelKind::PacketShaped(inner, _) => {
                inner.largest_packet()
            }
            _ => None,
        }
    }

    /// A size that none of its packets is below; 0 if there is no such limit, or it is a fluid.
    pub fn smallest_packet(&self) -> f64 {
        match &self.0 {
            ModelKind::Table(table) => table.smallest_packet(),
            ModelKind::Renewal(renewal) => renewal.size.least(),
            ModelKind::Periodic(periodic) => periodic.size.least(),
            ModelKind::Framed(inner, overhead) => inner.smallest_packet() + overhead,
            ModelKind::Cut(_, size) => *size,
            ModelKind::Delayed(inner, _) | ModelKind::PacketShaped(inner, _) => {
                inner.smallest_packet()
            }
            _ => 0.0,
        }
    }

    /// For a smooth process that was made piecewise linear, a bound on the total variation of the
    /// error up to `horizon`; 0 for all others. By Lemma 3, the errors of all backlogs together are
    /// at most the sum of this over the arrivals and the capacity.
    pub fn approximation_error(&self, horizon: f64) -> f64 {
        match &self.0 {
            ModelKind::Table(table) => {
                table.approximation_error
                    * table.period.map_or(1.0, |period| (horizon / period).ceil())
            }
            ModelKind::Delayed(inner, start) => {
                inner.approximation_error((horizon - start).max(0.0))
            }
            // A shaper is itself a queue, and so a contraction.
            ModelKind::Shaped(inner, _)
            | ModelKind::ToppedUp(inner, _)
            | ModelKind::PacketShaped(inner, _)
            | ModelKind::Framed(inner, _)
            | ModelKind::Cut(inner, _) => inner.approximation_error(horizon),
            _ => 0.0,
        }
    }
}
