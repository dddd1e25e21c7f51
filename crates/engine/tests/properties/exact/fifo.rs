//! A fluid FIFO queue by its definition: the first x bits to leave are the first x that came.

use super::path::Path;
use super::{Point, Q, zero};

/// What each flow has brought, at every corner of the order of arrival.
fn order_of_arrival(arrivals: &[&Vec<Point>], horizon: &Q) -> Vec<Vec<Q>> {
    let mut times: Vec<&Q> = arrivals
        .iter()
        .copied()
        .flatten()
        .map(|point| &point.time)
        .filter(|time| *time < horizon)
        .collect();
    times.sort();
    times.dedup();
    let mut corners = vec![vec![zero(); arrivals.len()]];
    for (&now, &next) in times.iter().zip(times.iter().skip(1).chain([&horizon])) {
        let mut brought = corners.last().unwrap().clone();
        for (flow, points) in arrivals.iter().enumerate() {
            brought[flow] += points
                .iter()
                .filter(|point| point.time == *now)
                .map(|point| &point.jump)
                .sum::<Q>();
            corners.push(brought.clone());
        }
        for (sum, points) in brought.iter_mut().zip(arrivals) {
            *sum += points
                .iter()
                .rfind(|point| point.time <= *now)
                .map_or(zero(), |point| &point.rate * (next - now));
        }
        corners.push(brought);
    }
    corners.dedup();
    corners
}

/// Shares anew what the `paths` of a queue's flows were served together.
pub(crate) fn in_order(paths: &[&Path], arrivals: &[&Vec<Point>], horizon: &Q) -> Vec<Path> {
    let corners = order_of_arrival(arrivals, horizon);
    let sums: Vec<Q> = corners.iter().map(|corner| corner.iter().sum()).collect();
    let part = |flow: usize, bits: &Q| match sums.partition_point(|sum| sum < bits) {
        0 => zero(),
        k => {
            &corners[k - 1][flow]
                + (&corners[k][flow] - &corners[k - 1][flow]) * (bits - &sums[k - 1])
                    / (&sums[k] - &sums[k - 1])
        }
    };
    // What has left in all before `time`, or with its jump.
    let left = |time: &Q, closed: bool| -> Q {
        let of = |path: &&Path| match path.0.iter().rfind(|corner| closed && corner.time == *time) {
            Some(corner) => corner.departed.clone(),
            None => path.at(|corner| &corner.departed, time),
        };
        paths.iter().map(of).sum()
    };
    let mut times: Vec<Q> = paths
        .iter()
        .flat_map(|path| &path.0)
        .map(|corner| corner.time.clone())
        .collect();
    times.sort();
    times.dedup();
    for pair in times.clone().windows(2) {
        let from = left(&pair[0], true);
        let to = left(&pair[1], false);
        let passed = sums.iter().filter(|sum| from < **sum && **sum < to);
        times.extend(
            passed.map(|sum| &pair[0] + (&pair[1] - &pair[0]) * (sum - &from) / (&to - &from)),
        );
    }
    times.sort();
    let steps = times.windows(2).map(|pair| {
        (
            pair,
            [
                left(&pair[0], false),
                left(&pair[0], true),
                left(&pair[1], false),
            ],
        )
    });
    let steps: Vec<_> = steps.collect();
    let path = |flow: usize| {
        let point = |(pair, bits): &(&[Q], [Q; 3])| {
            let [before, after, end] = bits.each_ref().map(|bits| part(flow, bits));
            Point {
                time: pair[0].clone(),
                jump: &after - before,
                rate: (end - after) / (&pair[1] - &pair[0]),
            }
        };
        Path::between(
            arrivals[flow],
            &steps.iter().map(point).collect::<Vec<_>>(),
            horizon,
        )
    };
    (0..paths.len()).map(path).collect()
}
