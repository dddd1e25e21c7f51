//! The description of a process, and the ways to build one.

use std::ops::Range;

use super::markov::Markov;
use super::on_off::OnOff;
use super::periodic::Periodic;
use super::renewal::Renewal;
use super::table::PointList;
use crate::Distribution;
use crate::valid::{is_amount, is_positive};
use fluidgps_engine::SharedSort;
use fluidgps_engine::{Breakpoint, Envelope, Invalid, ServiceCurve};

/// A process of arrivals or of capacity, in seconds and bits.
///
/// Constructors fail, with the reason, if a value is negative or not finite, or if the process
/// could not advance.
///
/// ```
/// use fluidgps_engine::{Envelope, Process, TokenBucket};
/// use fluidgps_traffic::{Model, StreamKey};
///
/// // Of 10 bits, the shaper lets 4 go at once, and the rest at 2 bits a second.
/// let model = Model::packets(&[(1.0, 10.0)])?.shaped(&Envelope::new([TokenBucket { burst: 4.0, rate: 2.0 }])?);
/// let path: Vec<_> = model.stream(StreamKey::new("a").of(1, 0)).until(9.0).map(|p| (p.time, p.jump, p.rate)).collect();
/// assert_eq!(path, [(1.0, 4.0, 2.0), (4.0, 0.0, 0.0)]);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Debug)]
pub struct Model(pub(super) ModelKind);

#[derive(Clone, Debug)]
pub(super) enum ModelKind {
    Table(PointList),
    Renewal(Renewal),
    Periodic(Periodic),
    OnOff(OnOff),
    Markov(Markov),
    AdversarySource(Envelope),
    /// With the highest rate that it may have.
    AdversaryLink(ServiceCurve, f64),
    Delayed(Box<Model>, f64),
    Shaped(Box<Model>, Envelope),
    PacketShaped(Box<Model>, Envelope),
    ToppedUp(Box<Model>, ServiceCurve),
    Cut(Box<Model>, f64),
    /// With the bits that are added to each packet.
    Framed(Box<Model>, f64),
}

impl Model {
    /// One rate for ever.
    pub fn constant(rate: f64) -> Result<Self, Invalid> {
        Invalid::unless(is_amount(rate), "the rate must be finite and not negative")?;
        Ok(Self(ModelKind::Table(PointList::new(
            vec![Breakpoint::rate(0.0, rate)],
            false,
        ))))
    }

    /// Arrivals that equal their envelope.
    pub fn greedy(envelope: &Envelope) -> Self {
        Self(ModelKind::Table(PointList::of_curve(envelope.pieces())))
    }

    /// Capacity that equals its service curve.
    pub fn lazy(curve: &ServiceCurve) -> Self {
        Self(ModelKind::Table(PointList::of_curve(curve.pieces())))
    }

    /// Capacity at the curve's highest rate until `start`, and equal to the curve from there.
    pub fn lazy_from(start: f64, curve: &ServiceCurve) -> Result<Self, Invalid> {
        Invalid::unless(
            is_amount(start),
            "the start must be finite and not negative",
        )?;
        let before = (start > 0.0).then(|| Breakpoint::rate(0.0, curve.long_run_rate()));
        let lazy = curve
            .pieces()
            .iter()
            .map(|piece| Breakpoint::rate(start + piece.start, piece.slope));
        Ok(Self(ModelKind::Table(PointList::new(
            before.into_iter().chain(lazy).collect(),
            false,
        ))))
    }

    /// Capacity that equals its service curve within the `window`, and has the rate `peak` before
    /// and after. That may not be below the curve's highest rate.
    pub fn lazy_between(
        window: Range<f64>,
        peak: f64,
        curve: &ServiceCurve,
    ) -> Result<Self, Invalid> {
        let Range { start, end } = window;
        Invalid::unless(
            is_amount(start) && end >= start,
            "the start must be finite and not negative, and the end not before it",
        )?;
        Invalid::unless(
            is_amount(peak) && peak >= curve.long_run_rate(),
            "the peak must be finite, and not below the service curve's highest rate",
        )?;
        let before = (start > 0.0).then(|| Breakpoint::rate(0.0, peak));
        let lazy = curve.pieces().iter();
        let lazy = lazy.map(|piece| Breakpoint::rate(start + piece.start, piece.slope));
        let after = end.is_finite().then(|| Breakpoint::rate(end, peak));
        let points = before
            .into_iter()
            .chain(lazy.filter(|point| point.time < end));
        let points = points.chain(after).collect();
        Ok(Self(ModelKind::Table(PointList::new(points, false))))
    }

    /// Arrivals at the long-run rate of their envelope until `start`, which leaves its buckets
    /// full, and equal to the envelope from there.
    pub fn greedy_after_lead_in(start: f64, envelope: &Envelope) -> Result<Self, Invalid> {
        Invalid::unless(
            is_amount(start),
            "the start must be finite and not negative",
        )?;
        let before = (start > 0.0).then(|| Breakpoint::rate(0.0, envelope.long_run_rate()));
        let greedy = envelope.pieces().iter().map(|piece| Breakpoint {
            time: start + piece.start,
            jump: if piece.start == 0.0 {
                piece.intercept
            } else {
                0.0
            },
            rate: piece.slope,
        });
        let points = before.into_iter().chain(greedy).collect();
        Ok(Self(ModelKind::Table(PointList::new(points, false))))
    }

    /// A source that is always backlogged.
    pub fn saturated() -> Self {
        Self(ModelKind::Table(PointList::new(
            vec![Breakpoint::packet(0.0, f64::INFINITY)],
            false,
        )))
    }

    /// Random arrivals that comply with `envelope` and keep pressing against it. At random times
    /// all adversaries of a replication attack together.
    pub fn adversary_source(envelope: &Envelope) -> Self {
        Self(ModelKind::AdversarySource(envelope.clone()))
    }

    /// Random capacity that complies with `curve` and keeps pressing against it.
    pub fn adversary_link(curve: &ServiceCurve) -> Self {
        Self::adversary_link_within(curve, f64::INFINITY)
    }

    /// The same, never faster than `line_rate` unless the curve asks for that.
    pub fn adversary_link_within(curve: &ServiceCurve, line_rate: f64) -> Self {
        Self(ModelKind::AdversaryLink(curve.clone(), line_rate))
    }

    /// Through (time, cumulative bits) `corners` from (0, 0), and flat after the last. A repeated
    /// time is a jump.
    pub fn piecewise(corners: &[(f64, f64)]) -> Result<Self, Invalid> {
        PointList::piecewise(corners).map(|table| Self(ModelKind::Table(table)))
    }

    /// (time, size) packets, in any order.
    pub fn packets(packets: &[(f64, f64)]) -> Result<Self, Invalid> {
        let sound = packets
            .iter()
            .all(|&(time, size)| is_amount(time) && is_amount(size));
        Invalid::unless(sound, "times and sizes must be finite and not negative")?;
        let mut points: Vec<_> = packets
            .iter()
            .map(|&(time, size)| Breakpoint::packet(time, size))
            .collect();
        points.shared_sort_by(|a, b| a.time.total_cmp(&b.time));
        Ok(Self::recorded(points))
    }

    /// Sound breakpoints in order of time. If any has a rate, the first is at time 0.
    pub(crate) fn recorded(points: Vec<Breakpoint>) -> Self {
        Self(ModelKind::Table(PointList::new(points, true)))
    }

    /// Notes how long a recording lasts.
    pub(crate) fn lasting(mut self, duration: f64) -> Self {
        if let ModelKind::Table(table) = &mut self.0 {
            table.duration = duration;
        }
        self
    }

    /// Notes the total variation of the error in one pass through a list.
    pub(crate) fn approximating(mut self, error: f64) -> Self {
        if let ModelKind::Table(table) = &mut self.0 {
            table.approximation_error = error;
        }
        self
    }

    /// Packets at independent intervals. The first comes at time 0 if the interval is fixed, and
    /// otherwise after one interval; exponential intervals make a Poisson process.
    pub fn renewal(interval: Distribution, size: Distribution) -> Result<Self, Invalid> {
        Invalid::unless(
            interval.mean() > 0.0,
            "the interval must be positive, or time never advances",
        )?;
        Ok(Self(ModelKind::Renewal(Renewal { interval, size })))
    }

    /// Packet n comes at n · `period`, plus a uniform share of the `jitter`, and never before the
    /// one ahead of it. With `random_offset`, each path starts a uniform share of the period later.
    pub fn periodic(
        period: f64,
        size: Distribution,
        jitter: f64,
        random_offset: bool,
    ) -> Result<Self, Invalid> {
        Invalid::unless(
            is_positive(period),
            "the period must be positive and finite",
        )?;
        Invalid::unless(
            is_amount(jitter),
            "the jitter must be finite and not negative",
        )?;
        Ok(Self(ModelKind::Periodic(Periodic {
            period,
            size,
            jitter,
            random_offset,
            is_greedy: false,
        })))
    }

    /// The densest packets of `size` bits that a periodic source can send: the first is late by
    /// the whole `jitter`, and comes at time 0, and all others are as early as they can be.
    pub fn greedy_periodic(period: f64, size: f64, jitter: f64) -> Result<Self, Invalid> {
        let mut model = Self::periodic(period, Distribution::fixed(size)?, jitter, false)?;
        if let ModelKind::Periodic(periodic) = &mut model.0 {
            periodic.is_greedy = true;
        }
        Ok(model)
    }

    /// `rate` while on, and nothing while off. It starts on with the stationary probability, or
    /// always if both durations are fixed.
    pub fn on_off(rate: f64, on: Distribution, off: Distribution) -> Result<Self, Invalid> {
        Invalid::unless(is_amount(rate), "the rate must be finite and not negative")?;
        Invalid::unless(
            on.mean() + off.mean() > 0.0,
            "on or off must be positive, or time never advances",
        )?;
        Ok(Self(ModelKind::OnOff(OnOff {
            phases: [(0.0, off), (rate, on)],
        })))
    }

    /// The rate of a Markov chain's state. `transitions` are per second, and the diagonal is
    /// ignored. It starts in its stationary distribution, or in the first state if not all states
    /// connect.
    pub fn markov(rates: &[f64], transitions: &[Vec<f64>]) -> Result<Self, Invalid> {
        Markov::new(rates, transitions).map(|markov| Self(ModelKind::Markov(markov)))
    }

    /// A list of corners, packets or trace rows, begun again every `period` seconds. With
    /// `random_offset`, each path starts at its own uniformly random place in the period.
    pub fn repeating(self, period: f64, random_offset: bool) -> Result<Self, Invalid> {
        let ModelKind::Table(mut table) = self.0 else {
            return Err(Invalid::new("only a list can repeat"));
        };
        Invalid::unless(
            is_positive(period),
            "it takes no time, so repeating it would never advance",
        )?;
        Invalid::unless(
            period >= table.end(),
            "the period may not end before the last time in the list",
        )?;
        table.period = Some(period);
        table.random_offset = random_offset;
        Ok(Self(ModelKind::Table(table)))
    }

    /// The same, `start` seconds later.
    pub fn delayed(self, start: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            is_amount(start),
            "the start must be finite and not negative",
        )?;
        Ok(if start == 0.0 {
            self
        } else {
            Self(ModelKind::Delayed(Box::new(self), start))
        })
    }

    /// The output of the greedy shaper of `envelope`, whose buckets start full.
    #[must_use]
    pub fn shaped(self, envelope: &Envelope) -> Self {
        Self(ModelKind::Shaped(Box::new(self), envelope.clone()))
    }

    /// As [`Self::shaped`], but each packet waits until it may go whole. It fails unless all
    /// packets fit into every bucket.
    pub fn shaped_in_packets(self, envelope: &Envelope) -> Result<Self, Invalid> {
        let fits = self
            .largest_packet()
            .is_some_and(|largest| largest <= envelope.at(0.0));
        Invalid::unless(
            fits,
            "a packet may be larger than the envelope's smallest burst, and could never leave \
             the shaper",
        )?;
        Ok(Self(ModelKind::PacketShaped(
            Box::new(self),
            envelope.clone(),
        )))
    }

    /// This capacity, plus the least service, given as late as possible, that makes it comply with
    /// `curve`.
    #[must_use]
    pub fn topped_up(self, curve: &ServiceCurve) -> Self {
        Self(ModelKind::ToppedUp(Box::new(self), curve.clone()))
    }

    /// Packets of `size` bits, each of which arrives with its last bit.
    pub fn cut_into_packets(self, size: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            is_positive(size),
            "the packet size must be positive and finite",
        )?;
        Invalid::unless(!self.is_saturated(), "a saturated source has no end to cut")?;
        Ok(Self(ModelKind::Cut(Box::new(self), size)))
    }

    /// The same packets, each so many `bits` larger. It fails for a fluid.
    pub fn with_overhead(self, bits: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            is_amount(bits),
            "the overhead must be finite and not negative",
        )?;
        Invalid::unless(
            self.largest_packet().is_some(),
            "a fluid has no packets to add an overhead to",
        )?;
        Ok(Self(ModelKind::Framed(Box::new(self), bits)))
    }
}
