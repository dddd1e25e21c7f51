//! Max-min fairness and feasible subsets: the paper's Lemmas 1 to 4.

use fluidgps_engine::fairness::{
    Request, allocate, check_feasible, fair_share, feasible_ordering, feasible_partition,
    is_feasible_ordering,
};
use fluidgps_engine::{Guarantee, Piece};

use crate::exact::float;
use crate::scenario::{Dice, Scenario, assert_close, for_seeds};

/// Whole numbers, so that the tests' own arithmetic is exact.
fn players(dice: &mut Dice, count: usize) -> (Vec<Request>, f64) {
    let requests = (0..count).map(|_| Request {
        amount: dice.below(7) as f64,
        weight: 1.0 + dice.below(3) as f64,
    });
    (requests.collect(), 1.0 + dice.below(20) as f64)
}

/// The subset's members, and the weight of the others.
fn split(requests: &[Request], subset: usize) -> (Vec<Request>, f64) {
    let pick = |inside: bool| {
        requests
            .iter()
            .enumerate()
            .filter(move |(j, _)| (subset >> j & 1 == 1) == inside)
    };
    (
        pick(true).map(|(_, r)| *r).collect(),
        pick(false).map(|(_, r)| r.weight).sum(),
    )
}

/// (X − Σ x_j over M) / Σ φ_j over the rest, with the paper's convention for M = N.
fn level(requests: &[Request], resource: f64, subset: usize) -> f64 {
    let (members, weight) = split(requests, subset);
    let left = resource - members.iter().map(|r| r.amount).sum::<f64>();
    if weight == 0.0 && left == 0.0 {
        f64::INFINITY
    } else {
        left / (weight + 0.0)
    }
}

fn feasible(requests: &[Request], resource: f64, subset: usize) -> bool {
    let (members, other_weight) = split(requests, subset);
    check_feasible(&members, other_weight, resource).is_ok()
}

#[test]
fn the_fair_share_is_the_maximum_over_subsets_and_wastes_nothing() {
    for_seeds(500, |dice| {
        let (requests, resource) = players(dice, 5);
        let literal = (0..32)
            .map(|subset| level(&requests, resource, subset))
            .fold(0.0, f64::max);
        assert_eq!(fair_share(&requests, resource), literal);
        let asked: f64 = requests.iter().map(|r| r.amount).sum();
        assert_close(
            allocate(&requests, resource).iter().sum(),
            asked.min(resource),
            1e-3,
            "total",
        );
    });
}

#[test]
fn lemma_1_a_player_may_be_left_out_of_its_own_share() {
    for_seeds(300, |dice| {
        let (requests, resource) = players(dice, 4);
        let without = (0..16)
            .step_by(2)
            .map(|subset| (subset, level(&requests, resource, subset)));
        for (subset, middle) in without.clone() {
            let own = requests[0].amount / requests[0].weight;
            let with = level(&requests, resource, subset | 1);
            assert!((own <= middle && middle <= with) || (own >= middle && middle >= with));
        }
        let own_share = requests[0].weight * without.map(|(_, level)| level).fold(0.0, f64::max);
        assert_close(
            allocate(&requests, resource)[0],
            requests[0].amount.min(own_share),
            1e-3,
            "allocation",
        );
    });
}

#[test]
fn definition_2_and_lemma_2_feasible_subsets_form_chains() {
    for_seeds(300, |dice| {
        let (requests, resource) = players(dice, 4);
        for subset in 1..16 {
            let per_weight = |j: &usize| requests[*j].amount / requests[*j].weight;
            let members = (0..4).filter(|j| subset >> j & 1 == 1);
            let greatest = members
                .max_by(|a, b| per_weight(a).total_cmp(&per_weight(b)))
                .unwrap();
            let holds = feasible(&requests, resource, subset);
            assert_eq!(
                holds,
                per_weight(&greatest) <= level(&requests, resource, subset)
            );
            assert!(!holds || feasible(&requests, resource, subset ^ 1 << greatest));
        }
    });
}

#[test]
fn lemma_3_unmet_demand_contracts_and_is_monotone() {
    for_seeds(500, |dice| {
        let (one, resource) = players(dice, 4);
        let (drawn, other_resource) = players(dice, 4);
        let with = |pick: fn(f64, f64) -> f64| -> Vec<Request> {
            one.iter()
                .zip(&drawn)
                .map(|(a, b)| Request {
                    amount: pick(a.amount, b.amount),
                    ..*a
                })
                .collect()
        };
        let unmet = |requests: &[Request], resource| -> Vec<f64> {
            requests
                .iter()
                .zip(allocate(requests, resource))
                .map(|(r, y)| r.amount - y)
                .collect()
        };
        let base = unmet(&one, resource);
        let moved: f64 = base
            .iter()
            .zip(unmet(&with(|_, b| b), other_resource))
            .map(|(a, b)| (a - b).abs())
            .sum();
        let asked: f64 = one
            .iter()
            .zip(&drawn)
            .map(|(a, b)| (a.amount - b.amount).abs())
            .sum();
        assert!(moved <= asked + (resource - other_resource).abs() + 1e-12);
        assert!(
            base.iter()
                .zip(unmet(&with(f64::max), resource.min(other_resource)))
                .all(|(a, b)| *a <= b + 1e-12)
        );
    });
}

#[test]
fn lemma_4_the_slopes_of_satisfied_rivals_are_feasible() {
    for_seeds(300, |dice| {
        let mut scenario = Scenario::random(dice, false);
        scenario.envelopes[0] = None;
        let analysis = scenario.analysis();
        for time in scenario
            .probes()
            .iter()
            .map(float)
            .filter(|&time| analysis.link().at(time) > 0.0)
        {
            let slope = |pieces: &[Piece]| {
                pieces
                    .iter()
                    .rfind(|piece| piece.start < time)
                    .unwrap()
                    .slope
            };
            let mut subset = Vec::new();
            let mut other_weight = 0.0;
            for (j, group) in analysis.groups().iter().enumerate() {
                let service = analysis.service_curve(j, Guarantee::Leftover).at(time);
                let weight = group.share.weight();
                match group
                    .envelope
                    .as_ref()
                    .filter(|envelope| envelope.at(time) <= service)
                {
                    Some(envelope) => subset.push(Request {
                        amount: slope(envelope.pieces()) / slope(analysis.link().pieces()),
                        weight,
                    }),
                    None => other_weight += weight,
                }
            }
            assert_eq!(check_feasible(&subset, other_weight, 1.0), Ok(()));
        }
    });
}

#[test]
fn orderings_and_partitions_have_feasible_downsets() {
    for_seeds(500, |dice| {
        let (requests, resource) = players(dice, 5);
        let stable = requests.iter().map(|r| r.amount).sum::<f64>() < resource;
        assert_eq!(feasible_ordering(&requests, resource).is_some(), stable);
        let partition = feasible_partition(&requests, resource);
        let order = partition.levels.concat();
        assert_eq!(is_feasible_ordering(&requests, resource, &order), stable);
        let mut subset = 0;
        for j in order.iter().chain(&partition.critical) {
            subset |= 1 << j;
            assert!(feasible(&requests, resource, subset));
        }
        let granted = allocate(&requests, resource);
        assert_eq!(
            partition.unsatisfied,
            (0..5)
                .filter(|&j| granted[j] < requests[j].amount)
                .collect::<Vec<_>>()
        );
    });
}

#[test]
fn an_infeasible_subset_names_the_request_and_its_limit() {
    let subset = [
        Request {
            amount: 0.1,
            weight: 1.0,
        },
        Request {
            amount: 0.5,
            weight: 1.0,
        },
    ];
    let reason = check_feasible(&subset, 2.0, 1.0).unwrap_err();
    assert_eq!((reason.player, reason.limit), (1, 0.3));
}
