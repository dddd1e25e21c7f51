//! The strict service curves of deficit round robin, after Tabatabaee and Le Boudec, "Deficit Round-Robin: A Second
//! Network Calculus Analysis". docs/schedulers.md has the proofs.
//!
//! 1. While queue i is backlogged and gets x, a queue j gets at most Q_j·v + Q_j + L_j, where v = (x + L_i)/Q_i is the
//!    number of *rounds*. It also gets at most its output envelope O_j.
//! 2. Together they get the service curve. Taking O_j for any subset of the queues gives a line that v keeps above.
//! 3. The best subset at one time is found by filling, and the curve by refining between its tangents.
//! 4. The curves give output envelopes, so steps 2 and 3 are repeated. Every repetition is valid.

use std::collections::VecDeque;

use crate::curve::deviation::Convex;
use crate::curve::{Envelope, Piece, ServiceCurve, piece_at};

/// Up to this many kinds of queue, each has a curve of its own. Beyond it they share one of the rounds, which
/// counts a queue among its own rivals: that costs it Q_i + 2·L_i bits of the link's service.
const FEW: usize = 24;
/// The most pieces of a curve, and of an output envelope.
const CURVE_PIECES: usize = 48;
const OUTPUT_PIECES: usize = 16;
/// The repetitions end when no output envelope falls by this share, and there are at most so many.
const PROGRESS: f64 = 1e-7;
const REPETITIONS: usize = 40;

/// `count` alike queues.
pub(super) struct Queue {
    pub(super) quantum: f64,
    pub(super) count: f64,
    pub(super) largest: f64,
    pub(super) envelope: Option<Envelope>,
}

impl Queue {
    /// What one may send beyond its quanta of so many rounds.
    fn head_start(&self) -> f64 {
        self.quantum + self.largest
    }
}

pub(super) struct Drr {
    service: ServiceCurve,
    queues: Vec<Queue>,
    outputs: Vec<Option<Envelope>>,
    /// The lines of the rounds: for each kind of queue, or one list for all.
    rounds: Vec<Vec<Piece>>,
    /// Over all queues.
    quanta: f64,
    head_starts: f64,
}

impl Drr {
    /// For `queues` that share the strict curve `service`.
    pub(super) fn new(service: ServiceCurve, queues: Vec<Queue>) -> Self {
        let sum = |of: fn(&Queue) -> f64| queues.iter().map(|queue| queue.count * of(queue)).sum();
        let (quanta, head_starts) = (sum(|queue| queue.quantum), sum(Queue::head_start));
        let mut this =
            Self { outputs: vec![None; queues.len()], rounds: Vec::new(), service, queues, quanta, head_starts };
        for _ in 0..REPETITIONS {
            this.rounds = match this.queues.len() {
                count @ ..=FEW => (0..count).map(|own| this.lines(Some(own))).collect(),
                _ => vec![this.lines(None)],
            };
            let mut has_fallen = false;
            for index in 0..this.queues.len() {
                let envelope = this.queues[index].envelope.as_ref();
                let output = envelope.and_then(|envelope| this.curve(index).output_envelope(envelope, OUTPUT_PIECES));
                let known = &mut this.outputs[index];
                if output.as_ref().is_some_and(|new| known.as_ref().is_none_or(|old| new.improves_on(old, PROGRESS))) {
                    (*known, has_fallen) = (output, true);
                }
            }
            if !has_fallen {
                break;
            }
        }
        this
    }

    /// The strict curve of a queue.
    pub(super) fn curve(&self, index: usize) -> ServiceCurve {
        let Queue { quantum, largest, .. } = self.queues[index];
        let lines = self.rounds[index.min(self.rounds.len() - 1)].iter();
        let lines = lines.map(|line| ((quantum * line.intercept - largest).min(0.0), quantum * line.slope));
        let plain = self.guaranteed(index);
        let lines = lines.chain(plain.pieces().iter().map(|piece| (piece.intercept, piece.slope)));
        ServiceCurve::from_lines(lines.collect(), self.service.rate_slack())
    }

    /// The curve that a queue has whatever the others send.
    pub(super) fn guaranteed(&self, index: usize) -> ServiceCurve {
        let own = &self.queues[index];
        let share = own.quantum / self.quanta;
        let bits = self.head_starts - own.head_start() + own.largest * (1.0 / share - 1.0);
        self.service.lagged(0.0, if bits.is_nan() { f64::INFINITY } else { bits.max(0.0) }).scaled(share)
    }

    /// How many queues of a kind are rivals of one of the kind `own`.
    fn rivals(&self, own: Option<usize>) -> impl Iterator<Item = (&Queue, Option<&Envelope>, f64)> {
        let kinds = self.queues.iter().zip(&self.outputs).enumerate();
        let kinds = kinds
            .map(move |(index, (queue, output))| (queue, output.as_ref(), queue.count - f64::from(own == Some(index))));
        kinds.filter(|kind| kind.2 > 0.0)
    }

    /// The rising lines whose maximum the rounds keep above.
    fn lines(&self, own: Option<usize>) -> Vec<Piece> {
        if !self.head_starts.is_finite() || self.service.long_run_rate() == 0.0 {
            return Vec::new();
        }
        let mut lines = vec![self.tangent(own, self.service.time_to_serve(0.0)), self.tangent(own, f64::INFINITY)];
        let mut gaps = VecDeque::from([(lines[0], lines[1])]);
        while let Some((left, right)) = gaps.pop_front().filter(|_| lines.len() < CURVE_PIECES) {
            let time = (left.intercept - right.intercept) / (right.slope - left.slope);
            if time > 0.0 && time.is_finite() {
                let line = self.tangent(own, time);
                if line.at(time) - left.at(time) > 1e-12 * (line.intercept.abs() + line.slope.abs() * time) {
                    lines.push(line);
                    gaps.extend([(left, line), (line, right)]);
                }
            }
        }
        lines.retain(|line| line.slope * self.quanta > self.service.rate_slack());
        lines
    }

    /// The best line at `time`, which may be infinite.
    fn tangent(&self, own: Option<usize>, time: f64) -> Piece {
        let value = |line: &Piece| if time.is_finite() { line.at(time) } else { line.slope };
        // From how many rounds on a rival's output envelope is the lower of its two limits.
        let rivals = self.rivals(own).map(|(queue, output, count)| {
            let bucket = output.map(|output| *piece_at(output.pieces(), time));
            let beyond = |bucket: Piece| value(&Piece { intercept: bucket.intercept - queue.head_start(), ..bucket });
            (
                queue,
                bucket.unwrap_or(Piece::ZERO),
                count,
                bucket.map_or(f64::INFINITY, |bucket| beyond(bucket) / queue.quantum),
            )
        });
        let rivals: Vec<_> = rivals.collect();
        // With no queue of its own, one rival must be left to count the rounds.
        let last = if own.is_some() {
            f64::INFINITY
        } else {
            rivals.iter().map(|rival| rival.3).fold(f64::NEG_INFINITY, f64::max)
        };
        let (supply, mut rounds) = (piece_at(self.service.pieces(), time), f64::NEG_INFINITY);
        let (quantum, largest) = own.map_or((0.0, 0.0), |own| (self.queues[own].quantum, self.queues[own].largest));
        loop {
            let (mut bits, mut rate, mut quanta) = (supply.intercept + largest, supply.slope, quantum);
            for &(queue, bucket, count, from) in &rivals {
                if from <= rounds && from < last {
                    (bits, rate) = (bits - count * bucket.intercept, rate - count * bucket.slope);
                } else {
                    (bits, quanta) = (bits - count * queue.head_start(), quanta + count * queue.quantum);
                }
            }
            let line = Piece { start: 0.0, intercept: bits / quanta, slope: rate / quanta };
            if !rivals.iter().any(|rival| rounds < rival.3 && rival.3 <= value(&line)) {
                return line;
            }
            rounds = value(&line);
        }
    }

    /// A queue's delay bound if the rounds are counted in whole numbers; infinite if that gains nothing.
    ///
    /// The two counts agree where a round begins. So only the bits of the round that has the slowest one need
    /// a new look, and the first bit of the next round stands for all later ones.
    pub(super) fn delay_by_whole_rounds(&self, index: usize) -> f64 {
        let own = &self.queues[index];
        let Some(envelope) = own.envelope.as_ref().filter(|_| self.queues.len() <= FEW) else { return f64::INFINITY };
        let curve = self.curve(index);
        let (bounds, slowest) = curve.deviations(envelope);
        if !bounds.delay.is_finite() || !self.head_starts.is_finite() {
            return f64::INFINITY;
        }
        let rounds = ((envelope.at(slowest) + own.largest) / own.quantum).floor();
        let limits = self.rivals(Some(index)).map(|(queue, output, count)| {
            let mut lines = vec![(rounds * queue.quantum + queue.head_start(), 0.0)];
            lines.extend(
                output.iter().flat_map(|output| output.pieces()).map(|bucket| (bucket.intercept, bucket.slope)),
            );
            (Envelope::from_lines(lines), count)
        });
        let limits: Vec<_> = limits.collect();
        let within = self.service.minus(&Envelope::sum(limits.iter().map(|limit| (&limit.0, limit.1))), 0.0);
        let next = (rounds + 1.0) * own.quantum - own.largest;
        let waits = envelope.pieces().iter().filter(|bucket| bucket.intercept < next);
        let arrival = waits.map(|bucket| (next - bucket.intercept) / bucket.slope).fold(0.0, f64::max);
        within.bounds(envelope).delay.max(curve.time_to_serve(next) - arrival)
    }
}
