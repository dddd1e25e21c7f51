//! The leftover curves of GPS (Burchard and Liebeherr): the maximum over subsets of Theorem 1, for
//! all t at once.
//!
//! E(t)/t falls and C(t)/t rises, so each rival joins the satisfied set once and stays. Between
//! joins and corners the service per unit weight is one line. Each line is a term of the maximum
//! and so a lower bound everywhere: rounding in the order of events cannot make the curve too high.

use ordered_float::OrderedFloat;

use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::piece::Piece;
use crate::curve::service::ServiceCurve;
use crate::util::kinetic::{KineticTournament, Line};
use crate::util::search::first_index;
use crate::util::wide::Wide;

/// `count` alike members of one scheduler.
#[derive(Clone, Copy)]
pub(crate) struct Rival<'a> {
    pub(crate) weight: f64,
    pub(crate) count: f64,
    pub(crate) envelope: Option<&'a Envelope>,
}

/// The service per unit weight of a member that is never satisfied.
pub(crate) struct UniversalCurve {
    /// From `end` on, this continues its last piece.
    pub(crate) curve: ServiceCurve,
    /// When the last member is satisfied, from where the maximum is infinite.
    pub(crate) end: f64,
}

/// A rival that has an envelope, and so can be satisfied.
struct Contender<'a> {
    rival: Rival<'a>,
    buckets: &'a [Piece],
    /// The tournament slots of the buckets, until the rival is satisfied.
    slots: Vec<u32>,
    /// The bucket that its envelope follows now.
    bucket: usize,
}

/// Where the link's curve, or a contender's envelope, turns to its next piece.
struct Turn {
    time: f64,
    /// `None` for the link.
    contender: Option<usize>,
    piece: usize,
}

/// Σ E over the satisfied rivals, as the line that holds now.
#[derive(Default)]
struct Demand {
    burst: Wide,
    rate: Wide,
}

impl Demand {
    fn add(&mut self, contender: &Contender, sign: f64) {
        let bucket = contender.buckets[contender.bucket];
        self.burst += sign * contender.rival.count * bucket.intercept;
        self.rate += sign * contender.rival.count * bucket.slope;
    }
}

/// The subset M of Theorem 1, which holds the satisfied rivals, and those who are still outside it.
struct BestSubset<'a> {
    contenders: Vec<Contender<'a>>,
    /// Of the rivals in M.
    demand: Demand,
    /// How many rivals are outside M, and their weight.
    outside: usize,
    weight: Wide,
    /// Their envelopes per unit weight, bucket by bucket. The lowest is the next to be satisfied.
    waiting: KineticTournament,
}

impl<'a> BestSubset<'a> {
    /// At time 0 it is empty.
    fn new(rivals: impl Iterator<Item = Rival<'a>>) -> Self {
        let mut this = Self {
            contenders: Vec::new(),
            demand: Demand::default(),
            outside: 0,
            weight: Wide::ZERO,
            waiting: KineticTournament::new(),
        };
        for rival in rivals.filter(|rival| rival.count > 0.0) {
            this.weight += rival.count * rival.weight;
            this.outside += 1;
            let Some(buckets) = rival.envelope.map(Envelope::pieces) else {
                continue;
            };

            let per_weight = |bucket: &Piece| Line {
                time: 0.0,
                value: (bucket.intercept / rival.weight).into(),
                slope: bucket.slope / rival.weight,
                owner: this.contenders.len() as u32,
            };
            let lines = buckets.iter().map(per_weight);
            let slots = lines.map(|line| this.waiting.insert(line, 0.0)).collect();
            this.contenders.push(Contender {
                rival,
                buckets,
                slots,
                bucket: 0,
            });
        }
        this
    }

    /// Those of the `link` and of all envelopes, in order of time.
    fn turns(&self, link: &ServiceCurve) -> Vec<Turn> {
        let envelopes = self.contenders.iter().enumerate();
        let envelopes = envelopes.map(|(index, own)| (Some(index), own.buckets));
        let mut turns = Vec::new();
        for (contender, pieces) in [(None, link.pieces())].into_iter().chain(envelopes) {
            turns.extend((1..pieces.len()).map(|piece| Turn {
                time: pieces[piece].start,
                contender,
                piece,
            }));
        }
        turns.sort_by_key(|turn| OrderedFloat(turn.time));
        turns
    }

    /// A `contender`'s envelope turns to this `bucket`.
    fn turn(&mut self, contender: usize, bucket: usize) {
        let own = &mut self.contenders[contender];
        let is_satisfied = own.slots.is_empty();
        if is_satisfied {
            self.demand.add(own, -1.0);
        }
        own.bucket = bucket;
        if is_satisfied {
            self.demand.add(own, 1.0);
        }
    }

    /// From `now` on, a `contender` takes its envelope from the link, and no longer its weight.
    fn join(&mut self, contender: usize, now: f64) {
        let own = &mut self.contenders[contender];
        for slot in own.slots.drain(..) {
            self.waiting.remove(slot, now);
        }
        self.demand.add(own, 1.0);
        self.weight += -own.rival.count * own.rival.weight;
        self.outside -= 1;
    }
}

/// Theorem 1 for all t: the greatest (C − Σ_M E) / (the weight outside M) over the subsets M of the
/// `rivals`, where C is the `link`'s curve.
pub(crate) fn sweep<'a>(
    link: &ServiceCurve,
    rivals: impl Iterator<Item = Rival<'a>>,
) -> UniversalCurve {
    let mut subset = BestSubset::new(rivals);
    let mut turns = subset.turns(link).into_iter().peekable();
    let mut supply = link.piece(0);
    let mut lines = Vec::<(f64, f64)>::new();
    let mut slack = 0.0;
    let mut now = 0.0;

    while subset.outside > 0 {
        // 1. The term of the current M is one line: what the link has left after M's envelopes, for
        //    each unit of the weight outside. It is a new piece if it is steeper than the last.
        let weight = subset.weight.value();
        let intercept = Wide::from(supply.intercept).minus(subset.demand.burst) / weight;
        let slope = Wide::from(supply.slope).minus(subset.demand.rate) / weight;
        slack = link.rate_slack() / weight;
        if slope > lines.last().map_or(0.0, |last| last.1 + slack) {
            lines.push((intercept.min(0.0), slope));
        }

        // 2. A rival is satisfied once that line reaches its envelope per unit weight. From then
        //    on, the term with the rival in M is the greater.
        let lowest = subset.waiting.lowest();
        let reached = lowest.filter(|line| slope - line.slope > slack);
        let join = reached.map_or(f64::INFINITY, |line| {
            ((line.value.value() - intercept) / (slope - line.slope)).max(now)
        });

        // 3. The line holds until that, or until a curve turns, or another rival is the lowest.
        let turn = turns.peek().map_or(f64::INFINITY, |turn| turn.time);
        now = join.min(turn).min(subset.waiting.expiry());
        if now.is_infinite() {
            break;
        }
        if let Some(turn) = turns.next_if(|turn| turn.time <= now) {
            match turn.contender {
                None => supply = link.piece(turn.piece),
                Some(contender) => subset.turn(contender, turn.piece),
            }
        } else if let Some(line) = reached.filter(|_| join <= now) {
            subset.join(line.owner as usize, now);
        }
        subset.waiting.advance(now);
    }

    UniversalCurve {
        curve: ServiceCurve::from_lines(lines, slack),
        end: now,
    }
}

/// For one member of each rival, what max-min fairness among the long-run rates gives it if it
/// asks for everything: the paper's f_i.
pub(crate) fn long_run_rates(link_rate: f64, rivals: &[Rival]) -> Vec<f64> {
    let rate = |rival: &Rival| {
        rival
            .envelope
            .map_or(f64::INFINITY, Envelope::long_run_rate)
    };
    let mut order: Vec<usize> = (0..rivals.len()).collect();
    order.sort_by_key(|&j| OrderedFloat(rate(&rivals[j]) / rivals[j].weight));

    // 1. With the first k rivals of the order satisfied: the rate that is left, and the weight that
    //    shares it.
    let mut rests = vec![(
        Wide::from(link_rate),
        rivals.iter().map(|r| r.count * r.weight).sum::<Wide>(),
    )];
    for rival in order
        .iter()
        .map(|&j| &rivals[j])
        .take_while(|rival| rival.envelope.is_some())
    {
        let (left, weight) = rests[rests.len() - 1];
        rests.push((
            left.plus(-rival.count * rate(rival)),
            weight.plus(-rival.count * rival.weight),
        ));
    }

    // 2. A member that asks for everything is never satisfied itself. The others are, up to the
    //    first that asks for more than the fair share.
    let mut rates = vec![0.0; rivals.len()];
    for (rank, &own) in order.iter().enumerate() {
        let fair_share = |k: usize| {
            let (left, weight) = rests[k];
            if k <= rank {
                return left.value() / weight.value();
            }
            left.plus(rate(&rivals[own])).value() / weight.plus(rivals[own].weight).value()
        };
        let per_weight = |k: usize| rate(&rivals[order[k]]) / rivals[order[k]].weight;
        let satisfied = first_index(0..rests.len() - 1, |k| per_weight(k) > fair_share(k));
        rates[own] = rivals[own].weight * fair_share(satisfied).max(0.0);
    }
    rates
}
