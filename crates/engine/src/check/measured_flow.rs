//! The checks of one measured flow. docs/theory/measured.md says why none can fail by an error that
//! the tolerance allows.

use std::ops::Range;

use super::checker::check_bounds;
use super::compliance::Compliance;
use super::convolution::Claims;
use super::findings::FlowFindings;
use super::virtual_queue::{CurveLines, VirtualQueues};
use super::whole_packets::WholePacketCheck;
use crate::analysis::group::Guarantee;
use crate::analysis::network::NetworkAnalysis;
use crate::curve::bounds::Bounds;
use crate::curve::service::ServiceCurve;
use crate::link::packet::measured::MeasuredFlow;
use crate::path::breach::Breach;
use crate::path::measured::{Fate, MeasuredPacket, MeasuredSizes};
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;
use crate::path::stretch::Stretch;
use crate::util::tolerance;

/// The numbers of the two curves that a flow is held to.
const SERVICE: usize = 0;
const CLAIM: usize = 1;

/// Those of them that are not strict.
struct ConvolvedCurves(Claims);

impl Observer for ConvolvedCurves {
    #[inline]
    fn stretch(&mut self, _: usize, stretch: &Stretch) {
        self.0.follow(SERVICE, stretch);
        self.0.follow(CLAIM, stretch);
    }
}

pub(super) struct MeasuredFlowCheck {
    slack: f64,
    seen_until: f64,
    sizes: MeasuredSizes,
    bounds: Bounds,
    is_lossless: bool,
    envelope: Option<(CurveLines, Compliance)>,
    queues: VirtualQueues,
    strict: WholePacketCheck,
    /// The numbers there of those of its two curves that are strict.
    strict_curves: [Option<usize>; 2],
    /// The path on which each packet leaves whole, and as early as the tolerance allows.
    kindest: MeasuredFlow,
    convolved: ConvolvedCurves,
    longest_wait: Breach,
    oversized: Option<Breach>,
    loss: Option<Breach>,
}

impl MeasuredFlowCheck {
    pub(super) fn new(
        analysis: &NetworkAnalysis,
        route: usize,
        claim: Option<&ServiceCurve>,
        sizes: MeasuredSizes,
        slack: f64,
        seen: Range<f64>,
    ) -> Self {
        let network = analysis.network();
        let mut strict = WholePacketCheck::new(slack, seen.clone());
        let mut strict_curves = [None; 2];
        let mut convolved = [None, None];

        // 1. A strict curve is held to every backlogged interval. Any other is convolved with the
        //    arrivals.
        if analysis.is_strict(route) {
            let curve = analysis.service_curve(route, Guarantee::Leftover);
            strict_curves[SERVICE] = Some(strict.hold_to(&curve, sizes.largest, true));
        } else {
            let curve = analysis.curve_of_whole_packets(route, sizes.largest);
            convolved[SERVICE] = Some(curve).filter(|curve| curve.long_run_rate() > 0.0);
        }

        // 2. A claim is strict on a single link only.
        if network.is_single_link() {
            strict_curves[CLAIM] = claim.map(|claim| strict.hold_to(claim, sizes.largest, true));
        } else {
            convolved[CLAIM] = claim.map(|claim| claim.lagged(0.0, sizes.largest));
        }

        // 3. The envelope is widened by what the stamps may err. A copy has the arrivals of its
        //    sender, which are checked there.
        let mut queues = VirtualQueues::default();
        let is_sender = network.routes()[route].copy_of.is_none();
        let envelope = analysis.envelope(route).filter(|_| is_sender).map(|own| {
            let lines = CurveLines::at_most(own, tolerance::ASSUMPTION).widened(slack, 0.0);
            let track = queues.track(Some(&lines));
            (lines, Compliance::new(track))
        });

        Self {
            slack,
            seen_until: seen.end,
            sizes,
            bounds: analysis.bounds(route, Guarantee::Leftover),
            is_lossless: analysis.first_lossy_place(route).is_none(),
            envelope,
            queues,
            strict,
            strict_curves,
            kindest: MeasuredFlow::default(),
            convolved: ConvolvedCurves(Claims::new(convolved.iter().map(Option::as_ref))),
            longest_wait: Breach::default(),
            oversized: None,
            loss: None,
        }
    }

    /// `is_past_known` tells whether the network has been seen empty, so that no unknown packet can
    /// have held this one up.
    #[inline]
    pub(super) fn take(&mut self, packet: &MeasuredPacket, is_past_known: bool) {
        let MeasuredPacket { size, arrival, .. } = *packet;
        self.check_sender(arrival, size);
        if packet.fate == Fate::Lost {
            let loss = self.loss.get_or_insert(at(arrival, 0.0));
            loss.amount += size;
            loss.end = arrival;
        }
        let Some(departure) = packet.departure().filter(|_| arrival < self.seen_until) else {
            return;
        };
        let end = departure.min(self.seen_until);
        if end - arrival > self.longest_wait.amount {
            self.longest_wait = Breach {
                amount: end - arrival,
                start: arrival,
                end,
            };
        }
        self.strict.take(arrival, departure, size);
        if is_past_known && arrival < self.seen_until - self.slack {
            let earliest = arrival.max(departure - self.slack);
            let times = [arrival, earliest, earliest];
            self.kindest.admit(0, size, times, &mut self.convolved);
        }
    }

    pub(super) fn take_stray(&mut self, departure: f64, size: f64, now: f64) {
        self.strict.take_stray(departure, size, now);
    }

    #[inline]
    fn check_sender(&mut self, arrival: f64, size: f64) {
        if let Some((lines, compliance)) = &mut self.envelope {
            compliance.take_packet(lines, &mut self.queues, arrival, size, None);
        }
        let excess = size - self.sizes.declared;
        let worst = self.oversized.map_or(0.0, |worst| worst.amount);
        if excess > worst.max(tolerance::ASSUMPTION * size) {
            self.oversized = Some(at(arrival, excess));
        }
    }

    /// What was found, and the least that the greatest backlog and delay can have been.
    pub(super) fn finish(&mut self) -> (FlowFindings, Bounds) {
        let end = self.seen_until - self.slack;
        self.kindest.move_to(0, end, &mut self.convolved);
        let stats = FlowStats {
            max_delay: self.longest_wait.amount,
            max_delay_time: self.longest_wait.end,
            ..self.kindest.stats()
        };
        // A packet on the wire counts whole here, and only in part in the bound.
        let widened = Bounds {
            backlog: self.bounds.backlog + self.sizes.largest,
            delay: self.bounds.delay + self.slack,
        };
        let (backlog, mut delay) = check_bounds(&stats, widened, 0.0, 1.0, |_, _| false);
        if let Some(delay) = &mut delay {
            delay.amount = stats.max_delay - self.bounds.delay;
        }
        let [service, claim] = [SERVICE, CLAIM].map(|curve| match self.strict_curves[curve] {
            Some(number) => self.strict.breach(number),
            None => self.convolved.0.breach(curve),
        });
        let findings = FlowFindings {
            envelope: self.envelope.as_ref().and_then(|own| own.1.track.breach()),
            packet_size: self.oversized,
            service,
            claim,
            backlog,
            delay,
            loss: self.loss.filter(|_| self.is_lossless),
            ..FlowFindings::default()
        };
        let certain = Bounds {
            backlog: stats.max_backlog,
            delay: (stats.max_delay - self.slack).max(0.0),
        };
        (findings, certain)
    }
}

fn at(time: f64, amount: f64) -> Breach {
    Breach {
        amount,
        start: time,
        end: time,
    }
}
