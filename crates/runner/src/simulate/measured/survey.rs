//! A first pass over a measurement: each flow's sums, and what the captures have missed at their
//! ends.

use fluidgps_engine::FramePromise;
use fluidgps_engine::measured::{FrameWatch, MeasuredSizes};
use fluidgps_traffic::trace::measured::{Measurement, PacketRecord};

use crate::scenario::{LinkConfig, MeasuredSettings, PeriodicPromise, Scenario};

#[derive(Clone)]
pub(super) struct MemberSurvey {
    pub(super) sizes: MeasuredSizes,
    pub(super) smallest: f64,
    /// What has arrived before the horizon.
    pub(super) packets: u64,
    pub(super) bits: f64,
    /// Its packets that were seen only to leave.
    pub(super) left_over: u64,
    /// What was in the network when the capture of the arrivals began, and when the last of it left.
    pub(super) hidden_bits: f64,
    hidden_until: f64,
    /// The indices of its first and its last record that has both stamps.
    pub(super) matched: Option<[usize; 2]>,
    first_departure: f64,
    last_departure: f64,
    pub(super) is_reordered: bool,
    pub(super) longest_delay: f64,
    /// If it breaks its periodic promise, the least jitter that would allow that.
    pub(super) needed_jitter: Option<f64>,
    promise: Option<(FramePromise, FrameWatch)>,
    /// The time that its packets spend between links.
    flight: f64,
}

pub(super) struct MeasurementSurvey {
    pub(super) members: Vec<MemberSurvey>,
    stamps_start: bool,
    /// Of packets that are of no flow.
    stray_rate: f64,
    pub(super) largest_stray: f64,
    /// The last arrival or end of a transmission, and the last of the latter alone.
    pub(super) end: f64,
    pub(super) last_departure: f64,
    /// The last time at which none of the packets that were seen to leave was in the network.
    pub(super) last_empty: f64,
    /// Whether the first arrival was not seen to leave.
    pub(super) misses_first: bool,
    /// Whether packets of the flows left after the capture of the arrivals had ended.
    pub(super) has_late_strays: bool,
    pub(super) after_horizon: u64,
    pub(super) least_wait: f64,
}

/// The rate at which a link sends the bits of one packet.
fn sending_rate(link: &LinkConfig, horizon: f64) -> f64 {
    let of_curve = link.curve.given().map(|curve| curve.long_run_rate());
    let mean = link.capacity.mean_rate(horizon);
    let rates = [mean, of_curve].into_iter().flatten();
    let rate = link.line_rate.or(rates.reduce(f64::max));
    rate.filter(|&rate| rate > 0.0).unwrap_or(f64::INFINITY)
}

impl MeasurementSurvey {
    pub(super) fn new(
        measurement: &Measurement,
        scenario: &Scenario,
        settings: &MeasuredSettings,
    ) -> Self {
        let links = scenario.links.iter();
        let rates: Vec<_> = links
            .map(|link| sending_rate(link, scenario.horizon))
            .collect();
        let members = scenario.members().map(|member| {
            let flow = &scenario.flows[member.flow];
            let frames = flow.periodic.and_then(PeriodicPromise::frames);
            MemberSurvey {
                sizes: MeasuredSizes {
                    largest: 0.0,
                    declared: flow.max_packet.unwrap_or(f64::INFINITY),
                    line_rate: rates[flow.path[flow.path.len() - 1]],
                },
                smallest: f64::INFINITY,
                packets: 0,
                bits: 0.0,
                left_over: 0,
                hidden_bits: 0.0,
                hidden_until: 0.0,
                matched: None,
                first_departure: f64::INFINITY,
                last_departure: 0.0,
                is_reordered: false,
                longest_delay: 0.0,
                needed_jitter: None,
                promise: frames.map(|promise| (promise, FrameWatch::default())),
                flight: flow
                    .path
                    .iter()
                    .map(|&link| scenario.links[link].delay)
                    .sum(),
            }
        });
        let mut this = Self {
            members: members.collect(),
            stamps_start: settings.stamps_start,
            stray_rate: rates[rates.len() - 1],
            largest_stray: 0.0,
            end: 0.0,
            last_departure: 0.0,
            last_empty: f64::NEG_INFINITY,
            misses_first: false,
            has_late_strays: false,
            after_horizon: 0,
            least_wait: f64::INFINITY,
        };
        let horizon = if settings.has_horizon {
            scenario.horizon
        } else {
            f64::INFINITY
        };
        this.read(measurement, horizon, 2.0 * settings.tolerance);
        this
    }

    /// When a packet's last bit has left; NaN if it was not seen to.
    #[inline]
    pub(super) fn departure(&self, record: &PacketRecord) -> f64 {
        let rate = record
            .flow()
            .map_or(self.stray_rate, |flow| self.members[flow].sizes.line_rate);
        let sending = if self.stamps_start {
            record.size / rate
        } else {
            0.0
        };
        let end = record.departure + sending;
        // Within the tolerance, a stamp may be before the arrival.
        if end < record.arrival && !record.is_stray() {
            record.arrival
        } else {
            end
        }
    }

    /// When the last packet left that had come before the capture of the arrivals began.
    pub(super) fn hidden_until(&self) -> f64 {
        let times = self.members.iter().map(|member| member.hidden_until);
        times.fold(0.0, f64::max)
    }

    fn read(&mut self, measurement: &Measurement, horizon: f64, slack: f64) {
        let last_arrival = measurement.spans.map_or(f64::INFINITY, |spans| spans[0][1]);
        let cutoff = fluidgps_engine::tolerance::cutoff(horizon);
        let mut busy_until = f64::NEG_INFINITY;
        let mut is_first = true;
        for (index, record) in measurement.records().enumerate() {
            let departure = self.departure(&record);
            self.last_departure = self.last_departure.max(departure);
            let Some(flow) = record.flow().filter(|_| !record.is_stray()) else {
                self.add_stray(&record, departure, last_arrival);
                continue;
            };
            self.end = self.end.max(record.arrival).max(departure);
            self.misses_first |= std::mem::take(&mut is_first) && departure.is_nan();
            let own = &mut self.members[flow];
            if record.arrival < cutoff {
                own.packets += 1;
                own.bits += record.size;
            } else {
                self.after_horizon += 1;
            }
            own.sizes.largest = own.sizes.largest.max(record.size);
            own.smallest = own.smallest.min(record.size);
            let watched = own.promise.as_mut();
            let needed = watched
                .and_then(|(promise, watch)| watch.take(promise, record.arrival, record.size));
            own.needed_jitter = own.needed_jitter.into_iter().chain(needed).reduce(f64::max);
            if departure.is_nan() {
                continue;
            }
            if record.arrival > busy_until + slack {
                self.last_empty = record.arrival - slack;
            }
            busy_until = busy_until.max(departure);
            own.matched.get_or_insert([index; 2])[1] = index;
            own.first_departure = own.first_departure.min(departure);
            own.is_reordered |= departure + slack < own.last_departure;
            own.last_departure = own.last_departure.max(departure);
            let delay = departure - record.arrival;
            own.longest_delay = own.longest_delay.max(delay);
            let wait = delay - own.flight - record.size / own.sizes.line_rate;
            self.least_wait = self.least_wait.min(wait);
        }
        // A capture that goes on with other traffic shows an empty network too.
        let sizes = self.members.iter().map(|member| member.sizes.largest);
        let sending = sizes.fold(self.largest_stray, f64::max) / self.stray_rate;
        let last_sent = self.last_departure - 2.0 * sending - slack;
        if last_sent > busy_until && !self.has_late_strays {
            self.last_empty = last_sent;
        }
        for own in self.members.iter_mut().filter(|own| own.matched.is_none()) {
            own.hidden_bits = 0.0;
            own.hidden_until = 0.0;
        }
    }

    fn add_stray(&mut self, record: &PacketRecord, departure: f64, last_arrival: f64) {
        self.largest_stray = self.largest_stray.max(record.size);
        let Some(own) = record.flow().map(|flow| &mut self.members[flow]) else {
            return;
        };
        own.left_over += 1;
        self.has_late_strays |= record.departure > last_arrival;
        if departure > 0.0 {
            own.sizes.largest = own.sizes.largest.max(record.size);
        }
        if 0.0 < departure && departure < own.first_departure {
            own.hidden_bits += record.size;
            own.hidden_until = own.hidden_until.max(departure);
        }
    }
}
