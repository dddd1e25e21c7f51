//! Hierarchical GPS by sharing every jump and every rate from scratch.

use super::path::Path;
use super::{Point, Q, Ranks, Seat, zero};

/// Max-min fairness by filling: `None` asks for everything.
fn fill(requests: &[(Option<Q>, Q)], mut resource: Q) -> Vec<Q> {
    let mut granted: Vec<Option<Q>> = vec![None; requests.len()];
    loop {
        let open: Vec<usize> = (0..requests.len())
            .filter(|&j| granted[j].is_none())
            .collect();
        let weight: Q = open.iter().map(|&j| &requests[j].1).sum();
        let share = |j: usize| &resource * &requests[j].1 / &weight;
        match open.iter().find(|&&j| {
            requests[j]
                .0
                .as_ref()
                .is_some_and(|amount| *amount <= share(j))
        }) {
            Some(&j) => {
                resource -= requests[j].0.clone().unwrap();
                granted[j].clone_from(&requests[j].0);
            }
            None => {
                return granted
                    .iter()
                    .enumerate()
                    .map(|(j, y)| y.clone().unwrap_or_else(|| share(j)))
                    .collect();
            }
        }
    }
}

pub(crate) struct Tree<'a> {
    pub(crate) classes: &'a [Seat],
    pub(crate) flows: &'a [Seat],
}

impl Tree<'_> {
    fn children(seats: &[Seat], parent: Option<usize>) -> Vec<usize> {
        (0..seats.len()).filter(|&k| seats[k].1 == parent).collect()
    }

    fn demand(&self, class: usize, asks: &[Option<Q>]) -> Option<Q> {
        let own = Self::children(self.flows, Some(class))
            .into_iter()
            .map(|flow| asks[flow].clone());
        own.chain(
            Self::children(self.classes, Some(class))
                .into_iter()
                .map(|c| self.demand(c, asks)),
        )
        .sum()
    }

    fn share_into(
        &self,
        ranks: &Ranks,
        node: Option<usize>,
        mut resource: Q,
        asks: &[Option<Q>],
        out: &mut [Q],
    ) {
        let flows = Self::children(self.flows, node);
        let classes = Self::children(self.classes, node);
        let priorities = flows
            .iter()
            .map(|&flow| ranks.of_flow(flow))
            .chain(classes.iter().map(|&class| ranks.of_class(class).0));
        for priority in priorities
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .rev()
        {
            let flows = flows
                .iter()
                .copied()
                .filter(|&flow| ranks.of_flow(flow) == priority);
            let classes = classes
                .iter()
                .copied()
                .filter(|&class| ranks.of_class(class).0 == priority);
            let own = flows
                .clone()
                .map(|flow| (asks[flow].clone(), self.flows[flow].0.clone()));
            let nested = classes
                .clone()
                .map(|class| (self.demand(class, asks), self.classes[class].0.clone()));
            let granted = fill(&own.chain(nested).collect::<Vec<_>>(), resource.clone());
            resource -= granted.iter().sum::<Q>();
            let mut granted = granted.into_iter();
            flows.for_each(|flow| out[flow] = granted.next().unwrap());
            classes.for_each(|class| {
                self.share_into(ranks, Some(class), granted.next().unwrap(), asks, out)
            });
        }
    }

    fn share(&self, ranks: &Ranks, resource: &Q, asks: &[Option<Q>]) -> Vec<Q> {
        let mut out = vec![zero(); asks.len()];
        self.share_into(ranks, None, resource.clone(), asks, &mut out);
        out
    }

    /// Every flow's path. All paths have their corners at the same times.
    pub(crate) fn run(
        &self,
        arrivals: &[Vec<Point>],
        capacity: &[Point],
        horizon: &Q,
    ) -> Vec<Path> {
        self.run_ranked(&Ranks::default(), arrivals, capacity, horizon)
    }

    /// The same with priorities. A FIFO class gets the right service in all, but shares it by GPS.
    pub(crate) fn run_ranked(
        &self,
        ranks: &Ranks,
        arrivals: &[Vec<Point>],
        capacity: &[Point],
        horizon: &Q,
    ) -> Vec<Path> {
        let mut paths = vec![Path::new(); arrivals.len()];
        let input = |points: &[Point], now: &Q| -> (Q, Q) {
            let jump = points
                .iter()
                .filter(|point| point.time == *now)
                .map(|point| &point.jump)
                .sum();
            (
                jump,
                points
                    .iter()
                    .rfind(|point| point.time <= *now)
                    .map_or(zero(), |point| point.rate.clone()),
            )
        };
        let mut now = zero();
        while now < *horizon {
            let (jumps, rates): (Vec<Q>, Vec<Q>) =
                arrivals.iter().map(|points| input(points, &now)).unzip();
            let (supply_jump, supply_rate) = input(capacity, &now);
            let asks: Vec<_> = paths
                .iter()
                .zip(&jumps)
                .map(|(path, jump)| Some(path.backlog() + jump))
                .collect();
            for ((path, jump), served) in
                paths
                    .iter_mut()
                    .zip(&jumps)
                    .zip(self.share(ranks, &supply_jump, &asks))
            {
                path.extend(&now, jump, &served);
            }
            let asks: Vec<_> = paths
                .iter()
                .zip(&rates)
                .map(|(p, a)| (p.backlog() == zero()).then(|| a.clone()))
                .collect();
            let served = self.share(ranks, &supply_rate, &asks);
            let inputs = arrivals
                .iter()
                .flatten()
                .chain(capacity)
                .map(|point| point.time.clone());
            let draining = (0..paths.len()).filter(|&j| served[j] > rates[j]);
            let empties = draining.map(|j| &now + paths[j].backlog() / (&served[j] - &rates[j]));
            let next = inputs
                .chain(empties)
                .filter(|time| *time > now)
                .fold(horizon.clone(), Q::min);
            for (j, path) in paths.iter_mut().enumerate() {
                path.extend(
                    &next,
                    &(&rates[j] * (&next - &now)),
                    &(&served[j] * (&next - &now)),
                );
            }
            now = next;
        }
        paths
    }
}
