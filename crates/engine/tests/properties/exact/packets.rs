//! The packet schedulers by their definitions. Each choice of WFQ and WF²Q simulates GPS afresh,
//! and DRR takes every turn.

use std::collections::{BTreeMap, VecDeque};

use super::network::Kind;

use super::server::Tree;
use super::{Point, Q, Ranks, Seat, ratio, zero};

/// The cumulative capacity up to `time`, with the jumps at that time if `closed`.
pub(crate) fn capacity_by(capacity: &[Point], time: &Q, closed: bool) -> Q {
    let past = capacity
        .iter()
        .enumerate()
        .filter(|(_, p)| p.time < *time || (closed && p.time == *time));
    past.map(|(k, p)| {
        &p.jump + &p.rate * (capacity.get(k + 1).map_or(time, |n| time.min(&n.time)) - &p.time)
    })
    .sum()
}

/// The first time by which the capacity has offered `work`.
pub(crate) fn time_of(capacity: &[Point], work: &Q) -> Option<Q> {
    capacity.iter().enumerate().find_map(|(k, point)| {
        let missing = work - capacity_by(capacity, &point.time, true);
        if missing <= zero() {
            return Some(point.time.clone());
        }
        let time = (point.rate > zero()).then(|| &point.time + missing / &point.rate)?;
        capacity
            .get(k + 1)
            .is_none_or(|next| time <= next.time)
            .then_some(time)
    })
}

/// Each flow's departure times, with no horizon.
pub(crate) fn departures(
    flows: &[Seat],
    arrivals: &[Vec<Point>],
    capacity: &[Point],
    wf2q: bool,
) -> Vec<Vec<Q>> {
    let times = |ends: Vec<Q>| {
        ends.iter()
            .filter_map(|work| time_of(capacity, work))
            .collect()
    };
    finishing_work(
        if wf2q { Kind::Wf2q } else { Kind::Wfq },
        &Tree {
            classes: &[],
            flows,
        },
        &Ranks::default(),
        arrivals,
        capacity,
    )
    .into_iter()
    .map(times)
    .collect()
}

#[derive(Clone)]
struct Packet {
    time: Q,
    /// The capacity's total when it came. That work stands for time, which makes the link's rate 1.
    work: Q,
    flow: usize,
    /// A flow's index, or that of its class after all flows.
    queue: usize,
    size: Q,
}

/// One priority of a link.
#[derive(Default)]
struct Level {
    /// All that have come, in order, and the work at which those that are sent were started.
    packets: Vec<(Packet, Option<Q>)>,
    /// Under DRR: the active queues with their deficits, and whether the first one's turn has
    /// started.
    active: VecDeque<(usize, Q)>,
    in_turn: bool,
}

impl Level {
    fn head(&self, queue: usize) -> Option<usize> {
        self.packets
            .iter()
            .position(|(packet, start)| packet.queue == queue && start.is_none())
    }

    /// The work that the link has spent on this level by the time of `work`.
    fn work_by(&self, work: &Q) -> Q {
        self.packets
            .iter()
            .filter_map(|(packet, start)| {
                Some((work - start.as_ref()?).clamp(zero(), packet.size.clone()))
            })
            .sum()
    }

    fn by_gps(&self, queues: &[Seat], now: &Q, only_started: bool) -> usize {
        let point = |(packet, _): &(Packet, _)| Point {
            time: self.work_by(&packet.work),
            jump: packet.size.clone(),
            rate: zero(),
        };
        let of_queue = |queue: usize| {
            self.packets
                .iter()
                .filter(|own| own.0.queue == queue)
                .map(point)
                .collect()
        };
        let (known, now): (Vec<Vec<Point>>, _) =
            ((0..queues.len()).map(of_queue).collect(), self.work_by(now));
        let total: Q = known.iter().flatten().map(|packet| &packet.jump).sum();
        let unit_link = [Point {
            time: zero(),
            jump: zero(),
            rate: ratio(1, 1),
        }];
        let paths = Tree {
            classes: &[],
            flows: queues,
        }
        .run(&known, &unit_link, &(&now + total + ratio(1, 1)));
        let candidates = (0..queues.len()).filter_map(|queue| {
            let head = self.head(queue)?;
            let before: Q = self.packets[..head]
                .iter()
                .filter(|own| own.0.queue == queue)
                .map(|own| &own.0.size)
                .sum();
            let started = paths[queue].time_of(|c| &c.departed, &before, false) <= now;
            let finish = paths[queue].time_of(
                |c| &c.departed,
                &(before + &self.packets[head].0.size),
                false,
            );
            (started || !only_started).then_some((finish, head))
        });
        candidates.min().unwrap().1
    }

    fn by_deficit(&mut self, queues: &[Seat]) -> usize {
        loop {
            let head = self.head(self.active[0].0).unwrap();
            let (queue, deficit) = &mut self.active[0];
            if !std::mem::replace(&mut self.in_turn, true) {
                *deficit += &queues[*queue].0;
            }
            if self.packets[head].0.size <= *deficit {
                *deficit -= &self.packets[head].0.size;
                return head;
            }
            self.active.rotate_left(1);
            self.in_turn = false;
        }
    }
}

/// The capacity's total when each packet has left.
pub(crate) fn finishing_work(
    kind: Kind,
    tree: &Tree,
    ranks: &Ranks,
    arrivals: &[Vec<Point>],
    capacity: &[Point],
) -> Vec<Vec<Q>> {
    let queues: Vec<Seat> = tree
        .flows
        .iter()
        .chain(tree.classes)
        .map(|seat| (seat.0.clone(), None))
        .collect();
    let priority = |flow: usize| {
        tree.flows[flow]
            .1
            .map_or(ranks.of_flow(flow), |class| ranks.of_class(class).0)
    };
    let mut coming = Vec::new();
    for (flow, points) in arrivals.iter().enumerate() {
        let queue = tree.flows[flow]
            .1
            .map_or(flow, |class| tree.flows.len() + class);
        let packet = |p: &Point| Packet {
            time: p.time.clone(),
            work: capacity_by(capacity, &p.time, false),
            flow,
            queue,
            size: p.jump.clone(),
        };
        coming.extend(points.iter().map(packet));
    }
    coming.sort_by(|a, b| a.time.cmp(&b.time));
    let mut coming = VecDeque::from(coming);
    let mut levels = BTreeMap::<i64, Level>::new();
    let mut admit = |levels: &mut BTreeMap<i64, Level>, has_come: &dyn Fn(&Packet) -> bool| {
        while coming.front().is_some_and(has_come) {
            let packet = coming.pop_front().unwrap();
            let level = levels.entry(priority(packet.flow)).or_default();
            if level.active.iter().all(|active| active.0 != packet.queue) {
                level.active.push_back((packet.queue, zero()));
            }
            level.packets.push((packet, None));
        }
        coming.front().map(|next| next.work.clone())
    };
    let mut now = zero();
    let mut ends = vec![Vec::new(); arrivals.len()];
    loop {
        let next = admit(&mut levels, &|packet| packet.work <= now);
        let Some((&priority, level)) = levels
            .iter_mut()
            .rfind(|level| level.1.packets.iter().any(|own| own.1.is_none()))
        else {
            let Some(next) = next else { return ends };
            now = next;
            continue;
        };
        let chosen = match kind {
            Kind::Drr | Kind::LinuxDrr => level.by_deficit(&queues),
            Kind::Fifo => level
                .packets
                .iter()
                .position(|own| own.1.is_none())
                .unwrap(),
            _ => level.by_gps(&queues, &now, kind == Kind::Wf2q),
        };
        let (packet, start) = &mut level.packets[chosen];
        *start = Some(now.clone());
        now += &packet.size;
        ends[packet.flow].push(now.clone());
        let queue = packet.queue;
        let end = time_of(capacity, &now);
        // Linux looks whether the queue is empty before anything arrives during the transmission.
        if kind != Kind::LinuxDrr {
            admit(&mut levels, &|packet| {
                end.as_ref().is_none_or(|end| packet.time <= *end)
            });
        }
        let level = levels.get_mut(&priority).unwrap();
        if level.head(queue).is_none() {
            level.active.retain(|active| active.0 != queue);
            level.in_turn = false;
        }
    }
}
