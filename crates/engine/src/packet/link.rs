//! The link that sends whole packets.
//!
//! It conserves work, so it sends whenever GPS does and as fast. It is therefore an observer of GPS,
//! and spends each step's work on its own packets.

use super::account::{Account, Sending};
use super::lag::{Lag, LagCheck};
use super::tag::Tag;
use super::{Discipline, PacketServer};
use crate::bracket::Bracket;
use crate::server::fifo::{Fifo, Pool};
use crate::server::history::Corner;
use crate::{Breakpoint, Departure, FlowStats, Observer, Outcome, Process, Progress, Queued, Stretch, Wide, tolerance};

pub(super) fn run<P: Process>(
    server: &PacketServer,
    arrivals: impl IntoIterator<Item = P>,
    capacity: impl Process,
    observer: &mut impl Observer,
) -> (Outcome, Option<Lag>) {
    let flow = |share: &crate::Share| Flow {
        weight: share.weight,
        queue: Fifo::EMPTY,
        noise_origin: 0.0,
        account: Account::default(),
    };
    let wanted = observer.wants_reference_departures();
    let mut link = Link {
        server,
        observer,
        flows: server.reference.flows.iter().map(flow).collect(),
        packets: Pool::new(),
        eligible: Bracket::new(),
        early: Bracket::new(),
        sending: None,
        credit: 0.0,
        last_size: 0.0,
        now: Moment::default(),
        work_noise: 0.0,
        lag: LagCheck::default(),
        after_warmup: Vec::new(),
    };
    let outcome = server.reference.serve(arrivals, capacity, &mut link, wanted);
    let flows = link.stats_at(server.reference.horizon);
    (Outcome { flows, after_warmup: link.after_warmup, ..outcome }, server.checks_lag.then_some(link.lag.lag))
}

#[derive(Clone, Copy)]
struct Packet {
    size: f64,
    arrival: f64,
    /// Its virtual start time.
    start: Wide,
    noise: (f64, f64),
}

struct Flow {
    weight: f64,
    queue: Fifo,
    /// The noise of V when the flow last became backlogged under GPS.
    noise_origin: f64,
    account: Account,
}

/// GPS at the end of its last step.
#[derive(Clone, Copy, Default)]
struct Moment {
    time: f64,
    level: Wide,
    /// The noise of V, and what the clock's resolution adds to it.
    noise: f64,
    resolution: f64,
}

struct Link<'a, O> {
    server: &'a PacketServer,
    observer: &'a mut O,
    flows: Vec<Flow>,
    packets: Pool<Packet>,
    /// The flows' first packets: by finish time those that may go, and by start time the others.
    eligible: Bracket<Tag>,
    early: Bracket<Tag>,
    /// The flow whose first packet is on the wire, and its bits still to send.
    sending: Option<(usize, f64)>,
    /// Work that rounding left over or overspent at the end of a packet.
    credit: f64,
    last_size: f64,
    now: Moment,
    /// A bound on what rounding has done to the work of this busy period.
    work_noise: f64,
    lag: LagCheck,
    after_warmup: Vec<FlowStats>,
}

impl<O: Observer> Link<'_, O> {
    /// Puts a flow's first packet, if it has one, in line for the link, when V is at `level`.
    #[inline(always)]
    fn enter(&mut self, flow: usize, level: Wide) {
        let Some(packet) = self.packets.front(self.flows[flow].queue) else { return };
        let length = packet.size / self.flows[flow].weight;
        let Packet { start, noise, arrival, .. } = packet;
        let tag = Tag { value: start, cap: tolerance::RESIDUE * length, noise, arrival, flow };
        if self.server.discipline == Discipline::Wfq || start.minus(level) <= 0.0 {
            self.eligible.insert(Tag { value: start.plus(length), ..tag });
        } else {
            self.early.insert(tag);
        }
    }

    #[inline(always)]
    fn choose(&mut self, level: Wide, time: f64) -> Option<(usize, f64)> {
        let noise = self.now.noise + self.now.resolution;
        // In exact arithmetic some packet is always eligible.
        while self.early.first().is_some_and(|tag| tag.is_reached(level, noise) || self.eligible.first().is_none()) {
            let tag = self.early.pop()?;
            self.enter(tag.flow, tag.value);
        }
        let flow = self.eligible.pop()?.flow;
        self.flows[flow].account.wait(flow, time, self.observer);
        self.last_size = self.packets.front(self.flows[flow].queue)?.size;
        Some((flow, self.last_size))
    }

    /// Sends `bits` of the flow's first packet, of which `rest` were still to send.
    #[inline(always)]
    fn transmit(&mut self, index: usize, rest: f64, bits: f64, time: f64, at_once: bool) -> Option<Wide> {
        let flow = &mut self.flows[index];
        let packet = self.packets.front(flow.queue)?;
        let (done, finish) = (bits == rest, packet.start.plus(packet.size / flow.weight));
        let time = time.max(flow.account.since());
        if self.observer.wants_departures() && !flow.account.saturated {
            let sent = packet.size - rest;
            let corners = &[Corner::new(flow.account.since(), sent.into()), Corner::new(time, (sent + bits).into())];
            let (arrival, finished) = ((packet.arrival, packet.arrival), done.then_some(time));
            let departure =
                Departure { arrival, start: Wide::ZERO, length: packet.size, weight: 1.0, corners, finished };
            self.observer.departure(index, &departure);
        }
        if done {
            self.packets.pop(&mut flow.queue);
            if flow.account.saturated && self.packets.front(flow.queue).is_none() {
                let noise = (packet.noise.0, self.now.noise + self.now.resolution);
                self.packets.push(&mut flow.queue, Packet { start: finish, noise, ..packet });
            }
        }
        let empties = self.packets.front(flow.queue).is_none();
        flow.account.send(index, &Sending { time, bits, at_once, empties }, self.observer);
        self.sending = (!done).then_some((index, rest - bits));
        if done {
            flow.account.note_age(packet.arrival);
        }
        done.then_some(finish)
    }

    fn stats_at(&mut self, time: f64) -> Vec<FlowStats> {
        let flows = self.flows.iter_mut().enumerate().map(|(index, flow)| {
            flow.account.wait(index, time, self.observer);
            if let Some(oldest) = self.packets.front(flow.queue) {
                flow.account.note_age(oldest.arrival);
            }
            flow.account.stats()
        });
        flows.collect()
    }
}

impl<O: Observer> Observer for Link<'_, O> {
    #[inline]
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {
        assert!(point.rate == 0.0, "a packet scheduler takes only packets");
        self.observer.arrival(flow, point);
    }

    #[inline]
    fn capacity(&mut self, point: &Breakpoint) {
        self.work_noise += 2.0 * tolerance::ROUNDING * point.time * point.rate;
        self.observer.capacity(point);
    }

    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.observer.reference_stretch(flow, stretch);
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        true
    }

    #[inline]
    fn departure(&mut self, flow: usize, departure: &Departure) {
        self.observer.reference_departure(flow, departure);
    }

    #[inline]
    fn backlogged(&mut self, flow: usize, _: bool) {
        self.flows[flow].noise_origin = self.now.noise;
    }

    #[inline]
    fn queued(&mut self, index: usize, queued: &Queued) {
        let flow = &mut self.flows[index];
        let size = if queued.size.is_finite() { queued.size } else { self.server.saturated_sizes[index] };
        let own_noise = tolerance::RATE * (queued.start.minus(self.now.level).abs() + size / flow.weight);
        let noise = (flow.noise_origin, self.now.noise + self.now.resolution + own_noise);
        let was_backlogged = flow.account.backlogged;
        flow.account.wait(index, queued.time, self.observer);
        flow.account.admit(queued.size);
        self.packets.push(&mut flow.queue, Packet { size, arrival: queued.time, start: queued.start, noise });
        self.lag.admit(size);
        if !was_backlogged {
            self.enter(index, self.now.level);
        }
    }

    #[inline]
    fn progress(&mut self, progress: &Progress) {
        self.observer.progress(progress);
        let Progress { time, span, gain, work, level, noise, .. } = *progress;
        let ticks = if span > 0.0 { tolerance::INSTANT * time / span } else { 0.0 };
        self.now = Moment { time, level: level.plus(gain), noise, resolution: ticks * gain };
        self.work_noise += tolerance::RATE * work;
        if self.server.checks_lag {
            self.lag.follow(progress);
        }
        if work <= 0.0 {
            if let Some((flow, _)) = self.sending {
                self.flows[flow].account.wait(flow, time, self.observer);
            }
            return;
        }
        let slack = self.work_noise + ticks * work;
        let mut ahead = work + std::mem::take(&mut self.credit);
        let share_ahead = |ahead: f64| (ahead / work).clamp(0.0, 1.0);
        loop {
            // The choice waits for real work, so that a packet that arrives just then is in it.
            if self.sending.is_none() && ahead > slack.min(tolerance::RESIDUE * self.last_size) {
                let share = share_ahead(ahead);
                self.sending = self.choose(self.now.level.plus(-share * gain), time - share * span);
            }
            let Some((flow, rest)) = self.sending else { break };
            let bits = if rest - ahead <= slack.min(tolerance::RESIDUE * self.last_size) { rest } else { ahead };
            ahead -= bits;
            let end = time - share_ahead(ahead) * span;
            let Some(finish) = self.transmit(flow, rest, bits, end, span == 0.0) else { break };
            self.lag.depart(flow, finish, end, ahead, slack);
            self.enter(flow, self.now.level.plus(-share_ahead(ahead) * gain));
        }
        self.credit = ahead;
    }

    #[inline]
    fn idle(&mut self, class: Option<usize>) {
        // Whatever is left is a rounding residue.
        while let Some((flow, rest)) = self.sending.or_else(|| self.choose(self.now.level, self.now.time)) {
            self.transmit(flow, rest, rest, self.now.time, true);
            self.enter(flow, self.now.level);
        }
        (self.credit, self.work_noise, self.now.noise, self.now.resolution) = (0.0, 0.0, 0.0, 0.0);
        self.lag.idle();
        self.observer.idle(class);
    }

    fn warmed_up(&mut self) {
        if self.server.reference.warmup > 0.0 {
            self.after_warmup = self.stats_at(self.server.reference.warmup);
        }
        self.observer.warmed_up();
    }
}
