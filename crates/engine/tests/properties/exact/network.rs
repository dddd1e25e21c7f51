//! A network by relaxation: each link in turn runs up to the horizon on what the others have handed
//! on so far, until nothing changes. Links cannot see ahead, so each round is right for longer.

use super::packets::{capacity_by, finishing_work, time_of};
use super::path::Path;
use super::server::Tree;
use super::{Point, Q, Ranks, Seat, fifo, zero};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Gps,
    Wfq,
    Wf2q,
    Drr,
    Fifo,
    LinuxDrr,
}

#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) kind: Kind,
    pub(crate) classes: Vec<Seat>,
    /// Its flows are those of the whole network.
    pub(crate) ranks: Ranks,
    pub(crate) capacity: Vec<Point>,
    pub(crate) delay: Q,
}

#[derive(Clone, Debug)]
pub(crate) struct Flow {
    pub(crate) hops: Vec<(usize, Seat)>,
    pub(crate) arrivals: Vec<Point>,
}

pub(crate) struct Paths {
    /// For each link, the flows that cross it.
    pub(crate) links: Vec<Vec<Path>>,
    pub(crate) ends: Vec<Path>,
}

pub(crate) fn run(links: &[Link], flows: &[Flow], horizon: &Q) -> Paths {
    // What enters each link of each path, and after those what is delivered.
    let first = |flow: &Flow| {
        [flow.arrivals.clone()]
            .into_iter()
            .chain(flow.hops.iter().map(|_| Vec::new()))
            .collect()
    };
    let mut inputs: Vec<Vec<Vec<Point>>> = flows.iter().map(first).collect();
    let mut paths = vec![Vec::new(); links.len()];
    let mut stale = vec![true; links.len()];
    while let Some(index) = stale.iter().position(|&stale| stale) {
        stale[index] = false;
        let place = |flow: usize| {
            Some((
                flow,
                flows[flow].hops.iter().position(|hop| hop.0 == index)?,
            ))
        };
        let (link, crossing): (_, Vec<_>) =
            (&links[index], (0..flows.len()).filter_map(place).collect());
        let seats: Vec<Seat> = crossing
            .iter()
            .map(|&(flow, place)| flows[flow].hops[place].1.clone())
            .collect();
        let arrivals: Vec<_> = crossing
            .iter()
            .map(|&(flow, place)| inputs[flow][place].clone())
            .collect();
        let ranks = Ranks {
            flows: crossing
                .iter()
                .map(|own| link.ranks.of_flow(own.0))
                .collect(),
            ..link.ranks.clone()
        };
        paths[index] = serve(link, &ranks, &seats, &arrivals, horizon);
        for (&(flow, place), path) in crossing.iter().zip(&paths[index]) {
            let next = flows[flow].hops.get(place + 1).map(|hop| hop.0);
            let in_packets =
                next.is_some_and(|next| link.kind != Kind::Gps || links[next].kind != Kind::Gps);
            let mut leaving = if in_packets {
                whole_packets(path, &flows[flow].arrivals)
            } else {
                path.departures()
            };
            leaving
                .iter_mut()
                .for_each(|point| point.time += &link.delay);
            leaving.retain(|point| point.time < *horizon);
            if leaving != inputs[flow][place + 1] {
                inputs[flow][place + 1] = leaving;
                next.iter().for_each(|&next| stale[next] = true);
            }
        }
    }
    let ends = inputs
        .iter()
        .map(|along| Path::between(&along[0], along.last().unwrap(), horizon));
    Paths {
        links: paths,
        ends: ends.collect(),
    }
}

fn serve(
    link: &Link,
    ranks: &Ranks,
    seats: &[Seat],
    arrivals: &[Vec<Point>],
    horizon: &Q,
) -> Vec<Path> {
    let tree = Tree {
        classes: &link.classes,
        flows: seats,
    };
    if link.kind == Kind::Gps {
        let mut paths = tree.run_ranked(ranks, arrivals, &link.capacity, horizon);
        for class in (0..link.classes.len()).filter(|&class| ranks.of_class(class).1) {
            let flows: Vec<usize> = (0..seats.len())
                .filter(|&flow| seats[flow].1 == Some(class))
                .collect();
            let (served, came): (Vec<_>, Vec<_>) = flows
                .iter()
                .map(|&flow| (&paths[flow], &arrivals[flow]))
                .unzip();
            flows
                .iter()
                .zip(fifo::in_order(&served, &came, horizon))
                .for_each(|(&flow, path)| paths[flow] = path);
        }
        return paths;
    }
    let ends = finishing_work(link.kind, &tree, ranks, arrivals, &link.capacity);
    let path = |(packets, ends): (&Vec<Point>, Vec<Q>)| {
        let spans: Vec<[Q; 2]> = packets
            .iter()
            .zip(ends)
            .map(|(packet, end)| [&end - &packet.jump, end])
            .collect();
        let sent = |time: &Q, closed: bool| -> Q {
            let work = capacity_by(&link.capacity, time, closed);
            spans
                .iter()
                .map(|[start, end]| work.clone().clamp(start.clone(), end.clone()) - start)
                .sum()
        };
        let mut times: Vec<Q> = spans
            .iter()
            .flatten()
            .filter_map(|work| time_of(&link.capacity, work))
            .collect();
        times.extend(
            link.capacity
                .iter()
                .map(|point| point.time.clone())
                .chain([horizon.clone()]),
        );
        times.sort();
        times.dedup();
        let point = |pair: &[Q]| Point {
            time: pair[0].clone(),
            jump: sent(&pair[0], true) - sent(&pair[0], false),
            rate: (sent(&pair[1], false) - sent(&pair[0], true)) / (&pair[1] - &pair[0]),
        };
        Path::between(
            packets,
            &times.windows(2).map(point).collect::<Vec<_>>(),
            horizon,
        )
    };
    arrivals.iter().zip(ends).map(path).collect()
}

/// The source's `packets`, each at the time at which its last bit leaves on this `path`.
fn whole_packets(path: &Path, packets: &[Point]) -> Vec<Point> {
    let mut end = zero();
    let whole = |packet: &Point| {
        end += &packet.jump;
        (end <= path.last().departed).then(|| Point {
            time: path.time_of(|c| &c.departed, &end, false),
            ..packet.clone()
        })
    };
    packets.iter().map_while(whole).collect()
}
