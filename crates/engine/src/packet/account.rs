//! A flow's path and statistics under a packet scheduler. Its bits leave while they are sent.

use crate::server::bends::Bends;
use crate::server::history::Corner;
use crate::server::observer::report_passing;
use crate::{FlowStats, Observer, Sample, Stretch, Wide};

#[derive(Clone, Default)]
pub(super) struct Account {
    since: f64,
    arrived: Wide,
    departed: Wide,
    pub(super) saturated: bool,
    pub(super) backlogged: bool,
    /// How many packets it has queued.
    packets: u32,
    stats: FlowStats,
}

/// Bits of one packet that are sent at one rate, up to `time`.
pub(super) struct Sending {
    pub(super) time: f64,
    pub(super) bits: f64,
    /// Whether they go by a jump of the capacity.
    pub(super) at_once: bool,
    pub(super) ends_packet: bool,
}

impl Account {
    pub(super) fn since(&self) -> f64 {
        self.since
    }

    #[inline]
    pub(super) fn sample(&self) -> Sample {
        let (time, departed) = (self.since, self.departed.value());
        if self.saturated {
            return Sample { time, arrived: f64::INFINITY, departed, backlog: f64::INFINITY };
        }
        Sample { time, arrived: self.arrived.value(), departed, backlog: self.arrived.minus(self.departed).max(0.0) }
    }

    /// Accounts for the time up to `time`, in which nothing of this flow was sent.
    #[inline]
    pub(super) fn wait(&mut self, flow: usize, time: f64, observer: &mut impl Observer) {
        if time <= self.since {
            return;
        }
        if self.backlogged {
            self.send(flow, &Sending { time, bits: 0.0, at_once: false, ends_packet: false }, observer);
        } else {
            report_passing(observer, flow, self.sample(), 0.0, time);
            self.since = time;
        }
    }

    #[inline]
    pub(super) fn admit(&mut self, size: f64) {
        self.stats.backlogged_periods += u64::from(!self.backlogged);
        (self.backlogged, self.packets) = (true, self.packets + 1);
        if size.is_finite() {
            self.arrived += size;
        } else {
            self.saturated = true;
        }
    }

    #[inline]
    pub(super) fn send(&mut self, flow: usize, sending: &Sending, observer: &mut impl Observer) {
        let Sending { time, bits, at_once, ends_packet } = *sending;
        self.packets -= u32::from(ends_packet && !self.saturated);
        let empties = self.packets == 0;
        let (first, span) = (self.sample(), time - self.since);
        let corners = &[Corner::new(self.since, Wide::ZERO), Corner::new(time, bits.into())];
        let service_rates = (0.0, f64::INFINITY);
        let stretch = Stretch {
            first,
            rate: 0.0,
            weight: 1.0,
            corners,
            bends: Bends::UNKNOWN,
            service_rates,
            backlogged: true,
            empties,
        };
        observer.stretch(flow, &stretch);
        if !at_once && first.backlog > self.stats.max_backlog {
            (self.stats.max_backlog, self.stats.max_backlog_time) = (first.backlog, self.since);
        }
        self.stats.backlog_area += (first.backlog - 0.5 * bits) * span;
        self.departed = if empties { self.arrived } else { self.departed.plus(bits) };
        (self.since, self.backlogged) = (time, !empties);
    }

    /// Notes the age that a packet has now.
    #[inline]
    pub(super) fn note_age(&mut self, arrival: f64) {
        if self.since - arrival > self.stats.max_delay {
            (self.stats.max_delay, self.stats.max_delay_time) = (self.since - arrival, self.since);
        }
    }

    pub(super) fn stats(&self) -> FlowStats {
        self.stats.at(self.sample())
    }
}
