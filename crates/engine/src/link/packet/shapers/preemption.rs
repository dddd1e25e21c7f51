//! A wire on which express packets cut the others.
//!
//! It takes the place of the loop of the [general wire](crate::link::packet::wire), and uses that
//! for the accounts. The bytes that a cut adds belong to no flow: for those the wire only pauses.

use super::band::ShapedBand;
use crate::link::packet::priorities::Priorities;
use crate::link::packet::scheduler::{Choice, Packet, PacketScheduler, Position, Service};
use crate::link::packet::wire::Wire;
use crate::path::observer::Observer;
use crate::util::tolerance;
use crate::util::tolerance::is_due;
use crate::util::wide::Wide;

/// A fragment is cut once it has so many bits on the wire, if at least so many are left.
pub(crate) const LEAST_FRAGMENT: f64 = 68.0 * 8.0;
pub(crate) const LEAST_REST: f64 = 76.0 * 8.0;
/// The bits that close a fragment, and those that resume its packet.
pub(crate) const CLOSING: f64 = 16.0 * 8.0;
pub(crate) const RESUMING: f64 = 8.0 * 8.0;

#[derive(Clone)]
pub(crate) struct Preemption {
    rate: f64,
    /// When the wire is free, or else when the last fragment began.
    free: Wide,
    /// When that fragment's own bits began, and how many its packet had left then.
    payload: (Wide, f64),
    can_be_cut: bool,
    /// The time that the scheduler last asked to wait for.
    resumes: f64,
}

impl Preemption {
    pub(crate) fn new(rate: f64) -> Self {
        Self {
            rate,
            free: Wide::ZERO,
            payload: (Wide::ZERO, 0.0),
            can_be_cut: false,
            resumes: 0.0,
        }
    }

    /// Moves the `wire` on to the end of the `service`.
    pub(crate) fn serve(
        &mut self,
        service: Service,
        wire: &mut Wire,
        bands: &mut Priorities<ShapedBand>,
        observer: &mut impl Observer,
    ) {
        bands.serve(service, observer);
        let until = service.until;
        self.resumes = 0.0;
        loop {
            let goes_on = match wire.sending {
                Some(sending) => self.send(sending, until, wire, bands, observer),
                None => self.choose(until, wire, bands, observer),
            };
            if !goes_on {
                break;
            }
        }
        wire.now = until;
    }

    /// A time before which no packet is finished, unless another arrives.
    pub(crate) fn next_change(&self, wire: &Wire, bands: &Priorities<ShapedBand>) -> f64 {
        // Arrivals join and choices are made only once time passes, so each needs a look soon after.
        let shortest = wire.smallest.min(LEAST_FRAGMENT) / self.rate;
        let soon_after = |time: f64| time + shortest.max(4.0 * tolerance::INSTANT * time);
        let stop = || self.cut(wire.now, bands).unwrap_or(self.end()).value();
        match wire.sending {
            Some(_) if bands.has_arrivals() => stop().min(soon_after(wire.now)),
            Some(_) => stop(),
            None if wire.is_idle() => f64::INFINITY,
            None => soon_after(self.free.value().max(self.resumes)),
        }
    }

    fn end(&self) -> Wide {
        self.payload.0.plus(self.payload.1 / self.rate)
    }

    /// When the fragment on the wire is cut, by what has arrived until `now`.
    fn cut(&self, now: f64, bands: &Priorities<ShapedBand>) -> Option<Wide> {
        let wanted = self.can_be_cut.then(|| express_ready(bands, now))?;
        let earliest = self.free.plus(LEAST_FRAGMENT / self.rate);
        let cut = if wanted > earliest.value() {
            wanted.into()
        } else {
            earliest
        };
        is_due(
            cut.value(),
            self.end().plus(-LEAST_REST / self.rate).value(),
        )
        .then_some(cut)
    }

    /// Starts a fragment before `until`, and tells whether there may be more to do.
    fn choose(
        &mut self,
        until: f64,
        wire: &mut Wire,
        bands: &mut Priorities<ShapedBand>,
        observer: &mut impl Observer,
    ) -> bool {
        if wire.now > tolerance::instant_end(self.free.value()) {
            self.free = wire.now.into();
        }

        // The choice waits for time to pass, so that a packet that arrives just then is in it.
        let now = self.free.value();
        if is_due(until, now) {
            return false;
        }
        let (packet, rest, preamble) = match wire.suspended {
            Some((packet, rest)) if !is_due(express_ready(bands, now), now) => {
                wire.suspended = None;
                bands.resume(packet);
                (packet, rest, RESUMING)
            }
            _ => match bands.choose(Position::at(now)) {
                Choice::Send(packet) => (packet, packet.size, 0.0),
                Choice::WaitUntil(time) if time < until => {
                    self.free = time.into();
                    return true;
                }
                Choice::WaitUntil(time) => {
                    self.resumes = time;
                    return false;
                }
                Choice::Empty => return false,
            },
        };
        wire.flows[packet.flow].wait(packet.flow, now, observer);
        wire.sending = Some((packet, rest));
        self.payload = (self.free.plus(preamble / self.rate), rest);
        self.can_be_cut = !bands.band_of(packet).is_express;
        true
    }

    /// Sends the fragment on the wire up to its cut, to its end or to `until`, and tells whether the
    /// wire is done with it.
    fn send(
        &mut self,
        (packet, rest): (Packet, f64),
        until: f64,
        wire: &mut Wire,
        bands: &mut Priorities<ShapedBand>,
        observer: &mut impl Observer,
    ) -> bool {
        // 1. Its own bits begin after the preamble.
        let start = self.payload.0.value().max(wire.now);
        wire.flows[packet.flow].wait(packet.flow, start.min(until), observer);
        let cut = self.cut(wire.now, bands);
        let stop = cut.unwrap_or(self.end());
        let is_done = is_due(stop.value(), until);
        if !is_done && until <= start {
            return false;
        }

        // 2. What is left follows from the time since then, so that rounding does not add up.
        let reached = if is_done { stop } else { until.into() };
        let left = match cut {
            None if is_done => 0.0,
            _ => (self.payload.1 - self.rate * reached.minus(self.payload.0)).min(rest),
        };
        let end = reached.value().min(until);
        wire.transmit::<false>(
            packet,
            rest,
            rest - left,
            (start.min(end), end),
            self.rate,
            observer,
        );
        wire.sending = (!is_done).then_some((packet, left));

        // 3. A cut packet waits for the express ones. A whole one leaves.
        match cut {
            _ if !is_done => {}
            Some(_) => {
                wire.suspend(packet, left, end);
                self.free = stop.plus(CLOSING / self.rate);
            }
            None => {
                bands.leave(packet, Position::at(stop.value()));
                self.free = stop;
            }
        }
        is_done
    }
}

/// When the first express packet may start, from `now` on.
fn express_ready(bands: &Priorities<ShapedBand>, now: f64) -> f64 {
    let express = bands.schedulers().take_while(|band| band.is_express);
    express
        .map(|band| band.ready(now))
        .fold(f64::INFINITY, f64::min)
}
