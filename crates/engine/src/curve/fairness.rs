//! Max-min fairness, feasible subsets, orderings and partitions (the paper's Section III).
//!
//! Weights are positive, and requests and the resource are not negative. A request may be infinite.

use ordered_float::OrderedFloat;

use crate::util::sort::SharedSort;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A player in the allocation of a resource.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    /// What it asks for, x.
    pub amount: f64,
    /// Its weight, φ.
    pub weight: f64,
}

impl Request {
    fn per_weight(self) -> f64 {
        self.amount / self.weight
    }
}

/// What is left once some players have been given their requests.
struct Remainder {
    resource: f64,
    granted: Wide,
    weight: Wide,
}

impl Remainder {
    fn new(requests: &[Request], resource: f64) -> Self {
        Self {
            resource,
            granted: Wide::ZERO,
            weight: requests.iter().map(|r| r.weight).sum(),
        }
    }

    fn grant(&mut self, request: Request) {
        self.granted += request.amount;
        self.weight += -request.weight;
    }

    /// The resource that it takes to give every remaining player as much per weight as `request`.
    fn needed(&self, request: Request) -> f64 {
        self.granted.value() + request.per_weight() * self.weight.value()
    }

    fn covers(&self, request: Request) -> bool {
        request.amount.is_finite() && !tolerance::exceeds(self.needed(request), self.resource)
    }

    fn covers_strictly(&self, request: Request) -> bool {
        tolerance::exceeds(self.resource, self.needed(request))
    }

    fn per_weight(&self) -> f64 {
        Wide::from(self.resource).minus(self.granted).max(0.0) / self.weight.value()
    }
}

fn by_request_per_weight(requests: &[Request]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..requests.len()).collect();
    order.shared_sort_by_key(|&j| OrderedFloat(requests[j].per_weight()));
    order
}

/// The fair share f: what each unsatisfied player gets per unit of weight. Infinite if all are
/// satisfied.
pub fn fair_share(requests: &[Request], resource: f64) -> f64 {
    let mut rest = Remainder::new(requests, resource);
    for j in by_request_per_weight(requests) {
        if !rest.covers(requests[j]) {
            return rest.per_weight();
        }
        rest.grant(requests[j]);
    }
    f64::INFINITY
}

/// The max-min fair allocation, y = min(x, φ·f).
///
/// ```
/// use fluidgps_engine::fairness::{Request, allocate};
/// let requests = [1.0, 4.5, 7.0].map(|amount| Request { amount, weight: 1.0 });
/// assert_eq!(allocate(&requests, 9.0), [1.0, 4.0, 4.0]);
/// ```
pub fn allocate(requests: &[Request], resource: f64) -> Vec<f64> {
    let share = fair_share(requests, resource);
    requests
        .iter()
        .map(|r| r.amount.min(r.weight * share))
        .collect()
}

/// Why a subset is not feasible.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Infeasible {
    /// The index, in the subset, of the player that asks for the most per weight.
    pub player: usize,
    /// The most that it could ask for, with the other requests as they are.
    pub limit: f64,
}

/// Whether `subset` is feasible (Definition 2): satisfied whatever the other players, of the total
/// weight `other_weight`, ask for.
pub fn check_feasible(
    subset: &[Request],
    other_weight: f64,
    resource: f64,
) -> Result<(), Infeasible> {
    let Some(&player) = by_request_per_weight(subset).last() else {
        return Ok(());
    };
    let others = subset.iter().enumerate().filter(|&(j, _)| j != player);
    let granted = others.map(|(_, r)| r.amount).sum();
    let rest = Remainder {
        resource,
        granted,
        weight: Wide::from(other_weight).plus(subset[player].weight),
    };
    if rest.covers(subset[player]) {
        Ok(())
    } else {
        Err(Infeasible {
            player,
            limit: subset[player].weight * rest.per_weight(),
        })
    }
}

/// Whether `order` is a feasible ordering of Parekh and Gallager: it lists every player once, and
/// each asks for strictly less than its share of what those before it leave.
pub fn is_feasible_ordering(requests: &[Request], resource: f64, order: &[usize]) -> bool {
    let mut sorted = order.to_vec();
    sorted.shared_sort();
    let mut rest = Remainder::new(requests, resource);
    sorted.into_iter().eq(0..requests.len())
        && order.iter().all(|&k| {
            let fits = rest.covers_strictly(requests[k]);
            rest.grant(requests[k]);
            fits
        })
}

/// A feasible ordering. There is one exactly if the requests add up to less than the resource.
pub fn feasible_ordering(requests: &[Request], resource: f64) -> Option<Vec<usize>> {
    Some(by_request_per_weight(requests))
        .filter(|order| is_feasible_ordering(requests, resource, order))
}

/// The players by how they fare, as indices into the requests.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Partition {
    /// Each level holds those who ask for strictly less than their share of what the levels before
    /// it leave.
    pub levels: Vec<Vec<usize>>,
    /// Those who ask for exactly their share of what all the levels leave.
    pub critical: Vec<usize>,
    /// Those who ask for more than they get.
    pub unsatisfied: Vec<usize>,
}

/// The feasible partition of Zhang, Towsley and Kurose, extended to any load.
pub fn feasible_partition(requests: &[Request], resource: f64) -> Partition {
    let sorted = |players: &[usize]| {
        let mut players = players.to_vec();
        players.shared_sort();
        players
    };
    let order = by_request_per_weight(requests);
    let mut rest = Remainder::new(requests, resource);
    let mut waiting = order.as_slice();
    let mut levels = Vec::new();
    loop {
        let (level, later) =
            waiting.split_at(waiting.partition_point(|&j| rest.covers_strictly(requests[j])));
        if level.is_empty() {
            break;
        }
        for &j in level.iter() {
            rest.grant(requests[j]);
        }
        levels.push(sorted(level));
        waiting = later;
    }
    let (critical, unsatisfied) =
        waiting.split_at(waiting.partition_point(|&j| rest.covers(requests[j])));
    Partition {
        levels,
        critical: sorted(critical),
        unsatisfied: sorted(unsatisfied),
    }
}
