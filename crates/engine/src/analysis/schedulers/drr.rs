//! The strict service curves of deficit round robin, after Tabatabaee and Le Boudec, "Deficit
//! Round-Robin: A Second Network Calculus Analysis". docs/theory/schedulers.md has the proofs.
//!
//! 1. While queue i is backlogged and gets x, a queue j gets at most Q_j·v + Q_j + L_j, where v =
//!    (x + L_i)/Q_i is the number of *rounds*. It also gets at most its output envelope O_j.
//! 2. Together they get the service curve. Taking O_j for any subset of the queues gives a line
//!    that v keeps above.
//! 3. The best subset at one time is found by filling, and the curve by refining between its
//!    tangents.
//! 4. The curves give output envelopes, so steps 2 and 3 are repeated. Every repetition is valid.

use std::collections::VecDeque;

use super::gps::Rival;
use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::piece::{Piece, piece_at};
use crate::curve::service::ServiceCurve;

/// Up to this many kinds of queue, each has a curve of its own. Beyond it they share one of the
/// rounds, which counts a queue among its own rivals: that costs it Q_i + 2·L_i bits of the link's
/// service.
const FEW: usize = 24;
/// The most pieces of a curve, and of an output envelope.
const CURVE_PIECES: usize = 48;
const OUTPUT_PIECES: usize = 16;
/// The repetitions end when no output envelope falls by this share, and there are at most so many.
const PROGRESS: f64 = 1e-7;
const REPETITIONS: usize = 40;

/// `count` alike queues.
pub(super) struct DrrQueue {
    pub(super) quantum: f64,
    pub(super) count: f64,
    pub(super) largest: f64,
    /// The bits of its own that may be on the wire when it joins the list.
    pub(super) left_on_wire: f64,
    pub(super) envelope: Option<Envelope>,
}

impl DrrQueue {
    /// For a `rival` whose weight is its quantum.
    pub(super) fn new((rival, largest): (Rival, f64)) -> Self {
        Self {
            quantum: rival.weight,
            count: rival.count,
            largest,
            left_on_wire: 0.0,
            envelope: rival.envelope.cloned(),
        }
    }

    /// What one may send beyond its quanta of so many rounds.
    fn head_start(&self) -> f64 {
        self.quantum + self.largest
    }
}

/// A kind of queue, as another's curve sees it at one time.
struct DrrRival<'a> {
    queue: &'a DrrQueue,
    count: f64,
    /// The buckets of its output envelope, and the one that holds at that time.
    output: &'a [Piece],
    bucket: usize,
    /// From how many rounds on that bucket is the lower of its two limits.
    satisfied_from: f64,
    /// What all queues of the kind take under each limit: bits, bits a second, and bits a round.
    by_output: (f64, f64, f64),
    by_quanta: (f64, f64, f64),
}

impl<'a> DrrRival<'a> {
    fn new(queue: &'a DrrQueue, output: Option<&'a Envelope>, count: f64) -> Self {
        Self {
            queue,
            count,
            output: output.map_or(&[], Envelope::pieces),
            bucket: 0,
            satisfied_from: f64::INFINITY,
            by_output: (0.0, 0.0, 0.0),
            by_quanta: (count * queue.head_start(), 0.0, count * queue.quantum),
        }
    }

    #[inline]
    fn look_at(&mut self, time: f64) {
        // Most times are near the last one.
        while self.bucket > 0 && self.output[self.bucket].start > time {
            self.bucket -= 1;
        }
        while self
            .output
            .get(self.bucket + 1)
            .is_some_and(|next| next.start <= time)
        {
            self.bucket += 1;
        }
        let Some(&bucket) = self.output.get(self.bucket) else {
            return;
        };
        let beyond_head_start = Piece {
            intercept: bucket.intercept - self.queue.head_start(),
            ..bucket
        };
        self.satisfied_from = value_at(&beyond_head_start, time) / self.queue.quantum;
        self.by_output = (
            self.count * bucket.intercept,
            self.count * bucket.slope,
            0.0,
        );
    }
}

/// At an infinite time, lines compare by their slopes.
#[inline]
fn value_at(line: &Piece, time: f64) -> f64 {
    if time.is_finite() {
        line.at(time)
    } else {
        line.slope
    }
}

pub(crate) struct DrrCurves {
    service: ServiceCurve,
    queues: Vec<DrrQueue>,
    outputs: Vec<Option<Envelope>>,
    /// The lines of the rounds: for each kind of queue, or one list for all.
    rounds: Vec<Vec<Piece>>,
    /// Over all queues.
    quanta: f64,
    head_starts: f64,
}

impl DrrCurves {
    /// For `queues` that share the strict curve `service`.
    pub(super) fn new(service: ServiceCurve, queues: Vec<DrrQueue>) -> Self {
        let sum =
            |of: fn(&DrrQueue) -> f64| queues.iter().map(|queue| queue.count * of(queue)).sum();
        let quanta = sum(|queue| queue.quantum);
        let head_starts = sum(DrrQueue::head_start);
        let mut this = Self {
            outputs: vec![None; queues.len()],
            rounds: Vec::new(),
            service,
            queues,
            quanta,
            head_starts,
        };

        for _ in 0..REPETITIONS {
            // 1. The output envelopes that are known so far, at first none, give valid curves.
            this.rounds = match this.queues.len() {
                count @ ..=FEW => (0..count).map(|own| this.lines(Some(own))).collect(),
                _ => vec![this.lines(None)],
            };

            // 2. Those curves give output envelopes. Where one has fallen, the next curves can be
            //    higher.
            let mut has_fallen = false;
            for index in 0..this.queues.len() {
                let envelope = this.queues[index].envelope.as_ref();
                let output = envelope.and_then(|envelope| {
                    this.curve(index).output_envelope(envelope, OUTPUT_PIECES)
                });
                let known = &mut this.outputs[index];
                if output.as_ref().is_some_and(|new| {
                    known
                        .as_ref()
                        .is_none_or(|old| new.improves_on(old, PROGRESS))
                }) {
                    *known = output;
                    has_fallen = true;
                }
            }

            if !has_fallen {
                break;
            }
        }
        this
    }

    pub(super) fn are_strict(&self) -> bool {
        self.queues.iter().all(|queue| queue.left_on_wire == 0.0)
    }

    /// The curve of a queue.
    pub(crate) fn curve(&self, index: usize) -> ServiceCurve {
        let DrrQueue {
            quantum, largest, ..
        } = self.queues[index];
        let lines = self.rounds[index.min(self.rounds.len() - 1)].iter();
        let lines = lines.map(|line| {
            (
                (quantum * line.intercept - largest).min(0.0),
                quantum * line.slope,
            )
        });
        let plain = self.guaranteed(index);
        let lines = lines.chain(
            plain
                .pieces()
                .iter()
                .map(|piece| (piece.intercept, piece.slope)),
        );
        ServiceCurve::from_lines(lines, self.service.rate_slack())
    }

    /// The curve that a queue has whatever the others send.
    pub(crate) fn guaranteed(&self, index: usize) -> ServiceCurve {
        let own = &self.queues[index];
        let share = own.quantum / self.quanta;
        let bits = self.head_starts - own.head_start()
            + own.largest * (1.0 / share - 1.0)
            + own.left_on_wire;
        self.service
            .lagged(
                0.0,
                if bits.is_nan() {
                    f64::INFINITY
                } else {
                    bits.max(0.0)
                },
            )
            .scaled(share)
    }

    /// How many queues of a kind are rivals of one of the kind `own`.
    fn rivals(
        &self,
        own: Option<usize>,
    ) -> impl Iterator<Item = (&DrrQueue, Option<&Envelope>, f64)> {
        let kinds = self.queues.iter().zip(&self.outputs).enumerate();
        let kinds = kinds.map(move |(index, (queue, output))| {
            (
                queue,
                output.as_ref(),
                queue.count - f64::from(own == Some(index)),
            )
        });
        kinds.filter(|kind| kind.2 > 0.0)
    }

    /// The rising lines whose maximum the rounds keep above.
    fn lines(&self, own: Option<usize>) -> Vec<Piece> {
        if !self.head_starts.is_finite() || self.service.long_run_rate() == 0.0 {
            return Vec::new();
        }
        let mut rivals: Vec<DrrRival> = self
            .rivals(own)
            .map(|(queue, output, count)| DrrRival::new(queue, output, count))
            .collect();
        let mut tangent = |time: f64| self.tangent(own, &mut rivals, time);

        // 1. The first and the last tangent are below the curve, which is convex.
        let mut lines = Vec::with_capacity(CURVE_PIECES);
        lines.extend([
            tangent(self.service.time_to_serve(0.0)),
            tangent(f64::INFINITY),
        ]);
        let mut gaps = VecDeque::with_capacity(CURVE_PIECES);
        gaps.push_back((lines[0], lines[1]));

        // 2. Where two neighbours cross, the curve is furthest above them. A higher tangent there
        //    is a further piece.
        while let Some((left, right)) = gaps.pop_front().filter(|_| lines.len() < CURVE_PIECES) {
            let time = (left.intercept - right.intercept) / (right.slope - left.slope);
            if time > 0.0 && time.is_finite() {
                let line = tangent(time);
                if line.at(time) - left.at(time)
                    > 1e-12 * (line.intercept.abs() + line.slope.abs() * time)
                {
                    lines.push(line);
                    gaps.extend([(left, line), (line, right)]);
                }
            }
        }
        lines.retain(|line| line.slope * self.quanta > self.service.rate_slack());
        lines
    }

    /// The best line at `time`, which may be infinite.
    fn tangent(&self, own: Option<usize>, rivals: &mut [DrrRival], time: f64) -> Piece {
        // 1. Each rival has two limits: its quanta, which grow with the rounds, and its output
        //    envelope, which does not.
        for rival in rivals.iter_mut() {
            rival.look_at(time);
        }

        // With no queue of its own, one rival must be left to count the rounds.
        let last = match own {
            Some(_) => f64::INFINITY,
            None => rivals
                .iter()
                .map(|rival| rival.satisfied_from)
                .fold(f64::NEG_INFINITY, f64::max),
        };
        let supply = piece_at(self.service.pieces(), time);
        let own = own.map(|own| &self.queues[own]);
        let mut rounds = f64::NEG_INFINITY;
        loop {
            // 2. The supply pays for the output of those who are satisfied after so many rounds.
            //    The others share the rest by their quanta. Any choice of the two sets gives a
            //    valid line.
            let mut bits = supply.intercept + own.map_or(0.0, |own| own.largest - own.left_on_wire);
            let mut rate = supply.slope;
            let mut quanta = own.map_or(0.0, |own| own.quantum);
            let mut next_satisfied = f64::INFINITY;
            for rival in &*rivals {
                let from = rival.satisfied_from;
                let (own_bits, own_rate, own_quanta) = if from <= rounds && from < last {
                    rival.by_output
                } else {
                    rival.by_quanta
                };
                bits -= own_bits;
                rate -= own_rate;
                quanta += own_quanta;
                if rounds < from && from < next_satisfied {
                    next_satisfied = from;
                }
            }

            // 3. More rounds satisfy more rivals, which raises the line. Once no more are
            //    satisfied, it is the best.
            let line = Piece {
                start: 0.0,
                intercept: bits / quanta,
                slope: rate / quanta,
            };
            rounds = value_at(&line, time);
            if next_satisfied > rounds || next_satisfied.is_infinite() || rounds.is_nan() {
                return line;
            }
        }
    }

    /// A queue's delay bound if the rounds are counted in whole numbers; infinite if that gains
    /// nothing.
    ///
    /// The two counts agree where a round begins. So only the bits of the round that has the
    /// slowest one need a new look, and the first bit of the next round stands for all later ones.
    pub(crate) fn delay_by_whole_rounds(&self, index: usize) -> f64 {
        let own = &self.queues[index];
        let Some(envelope) = own.envelope.as_ref().filter(|_| self.queues.len() <= FEW) else {
            return f64::INFINITY;
        };

        // 1. By its curve, find the bit that waits longest, and the round in which that is sent.
        let curve = self.curve(index);
        let (bounds, slowest) = curve.deviations(envelope);
        if !bounds.delay.is_finite() || !self.head_starts.is_finite() {
            return f64::INFINITY;
        }
        let rounds = ((envelope.at(slowest) + own.largest) / own.quantum).floor();

        // 2. Up to the end of that round, a rival sends no more than a fixed number of quanta.
        let limits = self.rivals(Some(index)).map(|(queue, output, count)| {
            let mut lines = vec![(rounds * queue.quantum + queue.head_start(), 0.0)];
            lines.extend(
                output
                    .iter()
                    .flat_map(|output| output.pieces())
                    .map(|bucket| (bucket.intercept, bucket.slope)),
            );
            (Envelope::from_lines(lines), count)
        });
        let limits: Vec<_> = limits.collect();
        let in_the_way =
            Envelope::sum(limits.iter().map(|limit| (&limit.0, limit.1))).raised(own.left_on_wire);
        let within = self.service.minus(&in_the_way, 0.0);

        // 3. Of the later bits, the first waits longest by the curve.
        let next = (rounds + 1.0) * own.quantum - own.largest;
        let waits = envelope
            .pieces()
            .iter()
            .filter(|bucket| bucket.intercept < next);
        let arrival = waits
            .map(|bucket| (next - bucket.intercept) / bucket.slope)
            .fold(0.0, f64::max);
        within
            .bounds(envelope)
            .delay
            .max(curve.time_to_serve(next) - arrival)
    }
}
