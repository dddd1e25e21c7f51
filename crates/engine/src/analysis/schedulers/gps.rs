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

struct Contender<'a> {
    rival: Rival<'a>,
    buckets: &'a [Piece],
    /// The tournament slots of the buckets, until the rival is satisfied.
    slots: Vec<u32>,
    bucket: usize,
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

pub(crate) fn sweep<'a>(
    link: &ServiceCurve,
    rivals: impl Iterator<Item = Rival<'a>>,
) -> UniversalCurve {
    let mut weight = Wide::ZERO;
    let mut unsatisfied = 0_usize;
    let mut waiting = KineticTournament::new();
    let mut contenders = Vec::new();
    // (time, contender or else the link, piece)
    let mut corners: Vec<_> = link
        .pieces()
        .iter()
        .enumerate()
        .skip(1)
        .map(|(k, p)| (p.start, None, k))
        .collect();
    for rival in rivals.filter(|rival| rival.count > 0.0) {
        weight += rival.count * rival.weight;
        unsatisfied += 1;
        let Some(buckets) = rival.envelope.map(Envelope::pieces) else {
            continue;
        };
        let owner = contenders.len();
        corners.extend(
            buckets
                .iter()
                .enumerate()
                .skip(1)
                .map(|(k, p)| (p.start, Some(owner), k)),
        );
        let slots = buckets.iter().map(|bucket| {
            let value = (bucket.intercept / rival.weight).into();
            let slope = bucket.slope / rival.weight;
            waiting.insert(
                Line {
                    time: 0.0,
                    value,
                    slope,
                    owner: owner as u32,
                },
                0.0,
            )
        });
        contenders.push(Contender {
            rival,
            buckets,
            slots: slots.collect(),
            bucket: 0,
        });
    }
    corners.sort_by_key(|corner| OrderedFloat(corner.0));
    let mut corners = corners.into_iter().peekable();

    let mut now = 0.0;
    let mut supply = link.piece(0);
    let mut demand = Demand::default();
    let mut lines = Vec::<(f64, f64)>::new();
    let mut slack = 0.0;
    while unsatisfied > 0 {
        let intercept = Wide::from(supply.intercept).minus(demand.burst) / weight.value();
        let slope = Wide::from(supply.slope).minus(demand.rate) / weight.value();
        slack = link.rate_slack() / weight.value();
        if slope > lines.last().map_or(0.0, |last| last.1 + slack)
            || (lines.is_empty() && slope > 0.0)
        {
            lines.push((intercept.min(0.0), slope));
        }
        let join = waiting
            .lowest()
            .filter(|line| slope - line.slope > slack)
            .map_or(f64::INFINITY, |line| {
                ((line.value.value() - intercept) / (slope - line.slope)).max(now)
            });
        let corner = corners.peek().map_or(f64::INFINITY, |corner| corner.0);
        now = join.min(corner).min(waiting.expiry());
        if now.is_infinite() {
            break;
        }
        if let Some((_, owner, piece)) = corners.next_if(|corner| corner.0 <= now) {
            match owner.map(|owner| &mut contenders[owner]) {
                None => supply = link.piece(piece),
                Some(satisfied) if satisfied.slots.is_empty() => {
                    demand.add(satisfied, -1.0);
                    satisfied.bucket = piece;
                    demand.add(satisfied, 1.0);
                }
                Some(other) => other.bucket = piece,
            }
        } else if let Some(line) = waiting.lowest().filter(|_| join <= now) {
            let joiner = &mut contenders[line.owner as usize];
            for slot in joiner.slots.drain(..) {
                waiting.remove(slot, now);
            }
            demand.add(joiner, 1.0);
            weight += -joiner.rival.count * joiner.rival.weight;
            unsatisfied -= 1;
        }
        waiting.advance(now);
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
    // With the first k rivals of the order satisfied: the rate that is left, and the weight that
    // shares it.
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
