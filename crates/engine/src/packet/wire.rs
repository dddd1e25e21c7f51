//! The sending of packets, under any scheduler.
//!
//! Between two instants the link has a known amount of work. It spends that on one packet after
//! another, and asks the scheduler for each. A packet is never interrupted.

use super::account::{Account, Sending};
use super::outlet::Outlet;
use super::scheduler::{Packet, Position, Scheduler, Service};
use crate::server::bends::Bends;
use crate::server::history::Corner;
use crate::{Breakpoint, Departure, FlowStats, Observer, Wide, tolerance};

#[derive(Clone)]
pub(super) struct Wire {
    pub(super) accounts: Vec<Account>,
    pub(super) outlet: Outlet,
    pub(super) now: f64,
    /// How many flows have packets.
    backlogged: usize,
    /// The packet on the wire, and its bits still to send.
    sending: Option<(Packet, f64)>,
    /// Work that rounding left over or overspent at the end of a packet.
    credit: f64,
    /// The size of the packet that was chosen last, and of the smallest so far.
    last_size: f64,
    smallest: f64,
    /// A bound on what rounding has done to the work of this busy period.
    pub(super) work_noise: f64,
}

impl Wire {
    pub(super) fn new(flow_count: usize) -> Self {
        Self {
            accounts: vec![Account::default(); flow_count],
            outlet: Outlet::default(),
            now: 0.0,
            backlogged: 0,
            sending: None,
            credit: 0.0,
            last_size: 0.0,
            smallest: f64::INFINITY,
            work_noise: 0.0,
        }
    }

    /// A packet of `size` bits arrives now. If it is `endless`, its flow is saturated from here on.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        flow: usize,
        size: f64,
        endless: bool,
        scheduler: &mut impl Scheduler,
        observer: &mut impl Observer,
    ) {
        let account = &mut self.accounts[flow];
        if account.saturated {
            return;
        }
        self.backlogged += usize::from(!account.backlogged);
        self.smallest = if size < self.smallest { size } else { self.smallest };
        account.wait(flow, self.now, observer);
        account.admit(if endless { f64::INFINITY } else { size });
        scheduler.enqueue(Packet { flow, queue: flow, size, arrival: self.now }, endless, observer);
    }

    /// Moves on to the end of the `service`.
    #[inline(always)]
    pub(super) fn serve(&mut self, service: Service, scheduler: &mut impl Scheduler, observer: &mut impl Observer) {
        let Service { jump, rate, until, .. } = service;
        scheduler.serve(service, observer);
        if jump > 0.0 && self.backlogged > 0 {
            self.spend_jump(jump.min(f64::MAX), scheduler, observer);
        }
        if self.backlogged > 0 {
            let work = rate * (until - self.now);
            if work > 0.0 {
                self.spend::<false>(jump, work, service, scheduler, observer);
            } else if let Some((packet, rest)) = self.sending.filter(|_| until > self.now) {
                self.accounts[packet.flow].wait(packet.flow, until, observer);
                if self.outlet.is_open() {
                    self.outlet.send(packet.flow, Breakpoint::rate(self.now, 0.0), packet.size - rest);
                }
            }
        }
        self.now = until;
    }

    #[inline(never)]
    fn spend_jump(&mut self, jump: f64, scheduler: &mut impl Scheduler, observer: &mut impl Observer) {
        self.spend::<true>(0.0, jump, Service { jump, rate: 0.0, until: self.now, noise: 0.0 }, scheduler, observer);
    }

    /// Spends `work` from now on, after the service has given `earlier` bits.
    #[inline(always)]
    fn spend<const AT_ONCE: bool>(
        &mut self,
        earlier: f64,
        work: f64,
        service: Service,
        scheduler: &mut impl Scheduler,
        observer: &mut impl Observer,
    ) {
        let (Service { rate, until, .. }, from) = (service, self.now);
        self.work_noise += tolerance::RATE * work;
        let noise = self.work_noise + tolerance::INSTANT * until * rate;
        let mut spent = Wide::from(-self.credit);
        let (mut ahead, mut time) = (work + self.credit, from);
        let position = |spent: Wide, time| Position {
            time,
            spent: if earlier > 0.0 { spent.plus(earlier) } else { spent },
            noise,
        };
        let lesser = |a: f64, b: f64| if a < b { a } else { b };
        loop {
            // The choice waits for real work, so that a packet that arrives just then is in it.
            if self.sending.is_none() && ahead > lesser(noise, tolerance::RESIDUE * self.last_size) {
                self.choose(position(spent, time), scheduler, observer);
            }
            let Some((packet, rest)) = self.sending else { break };
            if rest - ahead > lesser(noise, tolerance::RESIDUE * packet.size) {
                self.transmit::<AT_ONCE>(packet, rest, ahead.max(0.0), (time, until), rate, observer);
                scheduler.pause(packet.size - rest + ahead.max(0.0), service);
                (self.sending, ahead) = (Some((packet, rest - ahead.max(0.0))), 0.0);
                break;
            }
            spent += rest;
            ahead = Wide::from(work).minus(spent);
            let start = time;
            time = if AT_ONCE || ahead <= 0.0 { until } else { lesser(from + spent.value() / rate, until) };
            // With only rounding left of the work, the packet ends in the next instant as far as the order of events goes.
            let is_last = ahead <= lesser(noise, tolerance::RESIDUE * packet.size);
            scheduler.finish(packet, position(spent, if is_last { until } else { time }));
            self.transmit::<AT_ONCE>(packet, rest, rest, (start, time), rate, observer);
            self.sending = None;
            if self.backlogged == 0 {
                (ahead, self.work_noise) = (0.0, 0.0);
                break;
            }
        }
        self.credit = ahead;
    }

    #[inline(always)]
    fn choose(&mut self, position: Position, scheduler: &mut impl Scheduler, observer: &mut impl Observer) {
        if let Some(packet) = scheduler.choose(position) {
            self.accounts[packet.flow].wait(packet.flow, position.time, observer);
            (self.sending, self.last_size) = (Some((packet, packet.size)), packet.size);
        }
    }

    /// Sends `bits` of a packet, of which `rest` were still to send, from `start` to `end`.
    #[inline(always)]
    fn transmit<const AT_ONCE: bool>(
        &mut self,
        packet: Packet,
        rest: f64,
        bits: f64,
        (start, end): (f64, f64),
        rate: f64,
        observer: &mut impl Observer,
    ) {
        let (account, done, sent) = (&mut self.accounts[packet.flow], bits == rest, packet.size - rest);
        let time = end.max(account.since());
        if observer.wants_departures() && !account.saturated {
            let corners = &[Corner::new(account.since(), sent.into()), Corner::new(time, (sent + bits).into())];
            let (arrival, finished) = ((packet.arrival, packet.arrival), done.then_some(time));
            let departure = Departure {
                arrival,
                start: Wide::ZERO,
                length: packet.size,
                weight: 1.0,
                corners,
                bends: Bends::UNKNOWN,
                finished,
            };
            observer.departure(packet.flow, &departure);
        }
        account.send(packet.flow, &Sending { time, bits, at_once: AT_ONCE, ends_packet: done }, observer);
        if done {
            account.note_age(packet.arrival);
            self.backlogged -= usize::from(!account.backlogged);
        }
        if self.outlet.is_open() {
            let jump = if AT_ONCE { bits } else { 0.0 };
            if !(AT_ONCE && done) {
                self.outlet.send(packet.flow, Breakpoint { time: start, jump, rate }, sent + jump);
            }
            if done {
                self.outlet.finish(packet.flow, time, packet.size, jump);
            }
        }
    }

    /// A time before which no packet is finished, at this `rate`.
    pub(super) fn next_change(&self, rate: f64) -> f64 {
        // The next packet is not chosen before some real work is done.
        let unknown = self.smallest.max(2.0 * tolerance::RESIDUE * self.last_size);
        match self.sending {
            _ if self.backlogged == 0 || rate == 0.0 => f64::INFINITY,
            Some((_, rest)) => self.now + rest / rate,
            None => self.now + unknown / rate,
        }
    }

    pub(super) fn stats(&mut self, scheduler: &mut impl Scheduler, observer: &mut impl Observer) -> Vec<FlowStats> {
        scheduler.flush(observer);
        self.accounts.iter_mut().enumerate().for_each(|(flow, account)| account.wait(flow, self.now, observer));
        scheduler.queued().for_each(|packet| self.accounts[packet.flow].note_age(packet.arrival));
        self.accounts.iter().map(Account::stats).collect()
    }
}
