//! A drawn path as a function, written for plainness.

use fluidgps_engine::{Breakpoint, FlowStats, Process, Server, Share};
use fluidgps_traffic::{Model, Stream, StreamKey};

pub(crate) fn stream(model: &Model, replication: u64) -> Stream<'_> {
    model.stream(StreamKey::new("a").of(1, replication))
}

/// One flow's statistics on a link of its own.
pub(crate) fn queue(source: &Model, capacity: &Model, horizon: f64) -> FlowStats {
    let server = Server::new(vec![], vec![Share::of_link(1.0)], horizon).unwrap();
    server
        .run([stream(source, 0)], stream(capacity, 1), &mut ())
        .flows[0]
}

#[track_caller]
pub(crate) fn assert_near(got: f64, wanted: f64, tolerance: f64) {
    assert!(
        (got - wanted).abs() <= tolerance,
        "{got} is not within {tolerance} of {wanted}"
    );
}

pub(crate) struct Path {
    pub(crate) points: Vec<Breakpoint>,
    /// (time, bits) before and after each breakpoint, and at both ends.
    pub(crate) corners: Vec<(f64, f64)>,
}

impl Path {
    pub(crate) fn of(model: &Model, replication: u64, horizon: f64) -> Self {
        let points: Vec<_> = stream(model, replication).until(horizon).collect();
        let mut corners = vec![(0.0, 0.0)];
        let mut rate = 0.0;
        for point in points.iter().chain([&Breakpoint::rate(horizon, 0.0)]) {
            let (time, bits) = corners[corners.len() - 1];
            assert!(point.time >= time && point.jump >= 0.0 && point.rate >= 0.0);
            let before = bits + rate * (point.time - time);
            corners.extend([(point.time, before), (point.time, before + point.jump)]);
            rate = point.rate;
        }
        Self { points, corners }
    }

    /// The bits before `time`.
    pub(crate) fn at(&self, time: f64) -> f64 {
        let next = self.corners.partition_point(|corner| corner.0 < time);
        let from = self.corners[next.max(1) - 1];
        let to = self.corners[next];
        if next == 0 {
            0.0
        } else {
            from.1 + (to.1 - from.1) * (time - from.0) / (to.0 - from.0)
        }
    }

    /// The greatest of `excess(length, bits)` over the intervals between corners.
    pub(crate) fn worst(&self, excess: impl Fn(f64, f64) -> f64) -> f64 {
        let pairs = self
            .corners
            .iter()
            .enumerate()
            .flat_map(|(k, from)| self.corners[k..].iter().map(move |to| (from, to)));
        pairs
            .map(|(from, to)| excess(to.0 - from.0, to.1 - from.1))
            .fold(f64::MIN, f64::max)
    }

    pub(crate) fn packets(&self) -> Vec<(f64, f64)> {
        self.points
            .iter()
            .filter(|point| point.jump > 0.0)
            .map(|point| (point.time, point.jump))
            .collect()
    }
}
