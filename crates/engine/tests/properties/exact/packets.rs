//! WFQ and WF²Q by their definitions, without virtual time: each choice simulates GPS afresh.

use super::server::Tree;
use super::{Point, Q, Seat, ratio, zero};

/// The cumulative capacity up to `time`, with the jumps at that time if `closed`.
pub(crate) fn capacity_by(capacity: &[Point], time: &Q, closed: bool) -> Q {
    let past = capacity.iter().enumerate().filter(|(_, p)| p.time < *time || (closed && p.time == *time));
    past.map(|(k, p)| &p.jump + &p.rate * (capacity.get(k + 1).map_or(time, |n| time.min(&n.time)) - &p.time)).sum()
}

/// The first time by which the capacity has offered `work`.
pub(crate) fn time_of(capacity: &[Point], work: &Q) -> Option<Q> {
    capacity.iter().enumerate().find_map(|(k, point)| {
        let missing = work - capacity_by(capacity, &point.time, true);
        if missing <= zero() {
            return Some(point.time.clone());
        }
        let time = (point.rate > zero()).then(|| &point.time + missing / &point.rate)?;
        capacity.get(k + 1).is_none_or(|next| time <= next.time).then_some(time)
    })
}

/// Each flow's departure times, with no horizon.
pub(crate) fn departures(flows: &[Seat], arrivals: &[Vec<Point>], capacity: &[Point], wf2q: bool) -> Vec<Vec<Q>> {
    let times = |ends: Vec<Q>| ends.iter().filter_map(|work| time_of(capacity, work)).collect();
    finishing_work(flows, arrivals, capacity, wf2q).into_iter().map(times).collect()
}

/// The capacity's total when each packet has left. That work stands for time, which makes the link's rate 1.
pub(crate) fn finishing_work(flows: &[Seat], arrivals: &[Vec<Point>], capacity: &[Point], wf2q: bool) -> Vec<Vec<Q>> {
    let in_work = |point: &Point| Point { time: capacity_by(capacity, &point.time, false), ..point.clone() };
    let packets: Vec<Vec<Point>> = arrivals.iter().map(|points| points.iter().map(in_work).collect()).collect();
    let total: Q = packets.iter().flatten().map(|packet| &packet.jump).sum();
    let unit_link = [Point { time: zero(), jump: zero(), rate: ratio(1, 1) }];
    let (mut now, mut sent, mut times) = (zero(), vec![0; flows.len()], vec![Vec::new(); flows.len()]);
    while let Some(first) = (0..flows.len()).filter_map(|j| Some(&packets[j].get(sent[j])?.time)).min() {
        now = now.max(first.clone());
        let known: Vec<Vec<Point>> =
            packets.iter().map(|p| p.iter().filter(|p| p.time <= now).cloned().collect()).collect();
        let paths = Tree { classes: &[], flows }.run(&known, &unit_link, &(&now + &total + ratio(1, 1)));
        let candidates = (0..flows.len()).filter(|&j| sent[j] < known[j].len()).filter_map(|j| {
            let before: Q = known[j][..sent[j]].iter().map(|packet| &packet.jump).sum();
            let started = paths[j].time_of(|c| &c.departed, &before, false) <= now;
            let finish = paths[j].time_of(|c| &c.departed, &(before + &known[j][sent[j]].jump), false);
            (started || !wf2q).then_some((finish, &arrivals[j][sent[j]].time, j))
        });
        let (_, _, flow) = candidates.min().unwrap();
        now += &packets[flow][sent[flow]].jump;
        sent[flow] += 1;
        times[flow].push(now.clone());
    }
    times
}
