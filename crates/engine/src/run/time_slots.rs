//! A port that idles, made in this one file to prove the contract of [`Shaping`].
//!
//! Each band may start packets only in its own slot of a cycle, even if the others are empty.

#[cfg(test)]
mod tests {
    use std::sync::{Arc, LazyLock};

    use crate::link::packet::boxed::BoxedScheduler;
    use crate::link::packet::fifo::PacketFifo;
    use crate::link::packet::scheduler::{Choice, Packet, PacketScheduler, Position};
    use crate::link::packet::shaping::{PortShaping, Shaping};
    use crate::*;

    const SLOT: f64 = 4.0;
    const CYCLE: f64 = 2.0 * SLOT;

    #[derive(Debug)]
    struct TimeSlots;

    impl Shaping for TimeSlots {
        fn scheduler(&self, priority: i64, _: &[Share]) -> BoxedScheduler {
            BoxedScheduler::new(SlottedQueue {
                opens: SLOT * priority as f64,
                queue: PacketFifo::default(),
            })
        }

        /// A packet of the other band may take the start of each slot.
        fn guarantee(&self, _: i64, capacity: &ServiceCurve, largest: f64) -> ServiceCurve {
            let line_rate = capacity.long_run_rate();
            let usable = SLOT - largest / line_rate;
            let curve = RateLatency {
                rate: line_rate * usable / CYCLE,
                latency: CYCLE - usable,
            };
            ServiceCurve::new([curve]).unwrap()
        }
    }

    #[derive(Clone)]
    struct SlottedQueue {
        opens: f64,
        queue: PacketFifo,
    }

    impl PacketScheduler for SlottedQueue {
        fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer) {
            self.queue.enqueue(packet, endless, observer);
        }

        fn choose(&mut self, position: Position) -> Choice {
            let opened = self.opens + CYCLE * ((position.time - self.opens) / CYCLE).floor();
            if position.time < opened + SLOT {
                self.queue.choose(position)
            } else {
                Choice::WaitUntil(opened + CYCLE)
            }
        }

        fn finish(&mut self, packet: Packet, position: Position) {
            self.queue.finish(packet, position);
        }

        fn queued(&self) -> impl Iterator<Item = Packet> {
            self.queue.queued()
        }
    }

    /// Four flows cross two links of 1 bit a second, two in each band.
    fn network(shaping: Option<PortShaping>) -> Network {
        let band = |priority| Share::of_link(1.0).with_priority(priority).with_fifo();
        let link = LinkSpec {
            classes: vec![ClassSpec::new(band(0)), ClassSpec::new(band(1))],
            discipline: Some(Discipline::Fifo),
            line_rate: Some(1.0),
            shaping,
            ..LinkSpec::default()
        };
        let hops = |band| [0, 1].map(|link| Hop::new(link, Share::of_class(band, 1.0)));
        let routes = [0, 1].map(|band| Route::new(hops(band).into(), 2));
        Network::new(vec![link; 2], routes.into()).unwrap()
    }

    fn slotted() -> Network {
        static SLOTS: LazyLock<PortShaping> = LazyLock::new(|| PortShaping(Arc::new(TimeSlots)));
        network(Some(SLOTS.clone()))
    }

    fn analysis(network: Network) -> NetworkAnalysis {
        let (burst, rate, latency) = (1.0, 0.05, 0.0);
        let curve = ServiceCurve::new([RateLatency { rate: 1.0, latency }]).unwrap();
        let traffic = Traffic::new(Envelope::new([TokenBucket { burst, rate }]).ok(), 1.0);
        NetworkAnalysis::new(network, vec![curve; 2], vec![traffic; 2]).unwrap()
    }

    /// Each flow sends a packet every 21 s. A rate that is stated twice takes the general wire.
    fn run(starts: [f64; 4], rates: usize, checker: Option<&mut NetworkChecker>) -> NetworkOutcome {
        let packet = |time| Breakpoint::packet(time, 1.0);
        let packets = |start| Vec::from_iter((0..9).map(|k| packet(start + 21.0 * k as f64)));
        let capacity = Vec::from_iter((0..rates).map(|k| Breakpoint::rate(9.5 * k as f64, 1.0)));
        let arrivals = starts.map(packets);
        let arrivals = arrivals.iter().map(|own| own.iter());
        let capacities = [capacity.iter(), capacity.iter()];
        let server = NetworkServer::new(slotted(), 300.0, 0.0).unwrap();
        server
            .run(arrivals, capacities, checker, None, &|| false)
            .unwrap()
    }

    #[test]
    fn both_wires_idle_while_a_packet_waits() {
        for rates in [1, 2] {
            // A packet of the second band comes at 0, and its slot opens at 4.
            let outcome = run([400.0, 400.0, 0.0, 400.0], rates, None);
            assert_eq!(outcome.links[0].flows[2].max_delay, 5.0);
        }
    }

    #[test]
    fn it_keeps_its_own_bounds_and_passes_those_of_a_work_conserving_link() {
        let server = NetworkServer::new(slotted(), 300.0, 0.0).unwrap();
        let checks = NetworkChecks::new(&server, analysis(slotted()), &[None, None]);
        let mut longest = 0.0_f64;
        for seed in 0..60 {
            let starts = [1.0, 1.3, 2.9, 4.7].map(|step| step * seed as f64 % CYCLE);
            let [steady, general] = [1, 2].map(|rates| {
                let mut checker = checks.exact();
                let outcome = run(starts, rates, Some(&mut checker));
                let found = checker.finish(&outcome).unwrap();
                let flows = found.links.iter().flat_map(|link| &link.flows);
                let mut flows = flows.chain(&found.ends);
                assert!(
                    flows.all(|own| *own == FlowFindings::default()),
                    "{found:?}"
                );
                outcome.ends.flows[2].max_delay
            });
            assert!((steady - general).abs() < 1e-9);
            longest = longest.max(steady);
        }
        assert!(longest > analysis(network(None)).bounds(1, Guarantee::Leftover).delay);
    }

    #[test]
    fn no_method_that_needs_the_whole_link_gives_it_a_bound() {
        let analysis = analysis(slotted());
        assert_eq!(analysis.bounds(1, Guarantee::Blind), Bounds::NONE);
        assert!(analysis.bounds(1, Guarantee::Leftover).delay.is_finite());
        assert_ne!(analysis.bound_method(1), Some(BoundMethod::PayOnce));
    }
}
