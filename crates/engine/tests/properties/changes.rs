//! An analysis that is changed, and changed back, against one that starts from nothing.

use fluidgps_engine::{
    Effort, Envelope, FramePromise, Guarantee, Network, NetworkAnalysis, RateLatency, ServiceCurve,
    TokenBucket, Traffic,
};

use crate::exact::float;
use crate::network_scenario::{ALL, Net};
use crate::scenario::{Dice, for_seeds};

#[derive(Clone)]
struct Design {
    net: Net,
    curves: Vec<ServiceCurve>,
    traffic: Vec<Traffic>,
}

fn curve(dice: &mut Dice) -> ServiceCurve {
    let rate = float(&dice.rate(60, 200));
    let latency = float(&dice.time(0, 2));
    ServiceCurve::new([RateLatency { rate, latency }]).unwrap()
}

fn traffic(dice: &mut Dice) -> Traffic {
    let burst = float(&dice.bits(4, 30));
    let rate = float(&dice.rate(1, 10));
    let envelope = Envelope::new([TokenBucket { burst, rate }]).ok();
    let mut traffic = Traffic::new(envelope, float(&dice.bits(1, 4)));
    let size = traffic.largest_packet;
    let promise = FramePromise::new(size / rate, (burst - size) / rate, size);
    traffic.frames = promise.ok().filter(|_| dice.chance(0.4));
    traffic
}

impl Design {
    fn random(dice: &mut Dice) -> Self {
        let cyclic = dice.chance(0.3);
        let net = Net::layered(dice, ALL, cyclic);
        Self {
            curves: net.links.iter().map(|_| curve(dice)).collect(),
            traffic: net.flows.iter().map(|_| traffic(dice)).collect(),
            net,
        }
    }

    fn changed(&self, dice: &mut Dice) -> Self {
        let mut other = self.clone();
        let link = dice.below(self.curves.len());
        let flow = dice.below(self.traffic.len());
        let hops = &mut other.net.flows[flow].hops;
        match dice.below(6) {
            0 => other.curves[link] = curve(dice),
            1 => other.traffic[flow] = traffic(dice),
            2 => other.net.line_rates[link] = Some(dice.rate(200, 300)),
            3 => hops[0].1.0 = &hops[0].1.0 + &hops[0].1.0,
            4 => hops.truncate(hops.len().div_ceil(2)),
            _ => return Self::random(dice),
        }
        other
    }

    fn parts(&self) -> (Network, Vec<ServiceCurve>, Vec<Traffic>) {
        (
            self.net.network(),
            self.curves.clone(),
            self.traffic.clone(),
        )
    }

    fn analysis(&self, effort: Effort) -> NetworkAnalysis {
        let (network, curves, traffic) = self.parts();
        NetworkAnalysis::with_effort(network, curves, traffic, effort).unwrap()
    }
}

/// The delay and backlog bounds of every route, from end to end and at each link.
fn figures(analysis: &NetworkAnalysis) -> Vec<f64> {
    let mut bounds = Vec::new();
    for (route, own) in analysis.network().routes().iter().enumerate() {
        bounds.push(analysis.bounds(route, Guarantee::Leftover));
        let places = 0..own.hops.len();
        bounds.extend(places.map(|place| analysis.hop_bounds(route, place, Guarantee::Leftover)));
    }
    let pairs = bounds.iter().flat_map(|own| [own.delay, own.backlog]);
    pairs.collect()
}

#[test]
fn a_changed_analysis_equals_a_fresh_one_and_can_be_undone() {
    for_seeds(150, |dice| {
        let effort = [Effort::Quick, Effort::Full][dice.below(2)];
        let mut design = Design::random(dice);
        let mut analysis = design.analysis(effort);
        for _ in 0..5 {
            let before = figures(&analysis);
            let changed = design.changed(dice);
            let (network, curves, traffic) = changed.parts();
            let undo = analysis.apply(network, curves, traffic).unwrap();
            assert_eq!(figures(&analysis), figures(&changed.analysis(effort)));

            if dice.chance(0.4) {
                analysis.undo(undo);
                assert_eq!(figures(&analysis), before);
            } else {
                design = changed;
            }
        }
    });
}

#[test]
fn only_the_links_downstream_of_a_change_are_analysed_again() {
    for_seeds(50, |dice| {
        let mut design = Design::random(dice);
        design.net = Net::layered(dice, ALL, false);
        design.curves = design.net.links.iter().map(|_| curve(dice)).collect();
        design.traffic = design.net.flows.iter().map(|_| traffic(dice)).collect();
        let mut analysis = design.analysis(Effort::Quick);
        let last = design.curves.len() - 1;
        let addresses = |own: &NetworkAnalysis| {
            Vec::from_iter((0..=last).map(|link| std::ptr::from_ref(own.link(link))))
        };
        let before = addresses(&analysis);

        design.curves[last] = design.curves[last].scaled(2.0);
        let (network, curves, traffic) = design.parts();
        let _undo = analysis.apply(network, curves, traffic).unwrap();
        let after = addresses(&analysis);
        assert!(before[..last] == after[..last] && before[last] != after[last]);
    });
}

#[test]
fn less_effort_never_gives_a_lower_bound() {
    for_seeds(200, |dice| {
        let design = Design::random(dice);
        let quick = figures(&design.analysis(Effort::Quick));
        let full = figures(&design.analysis(Effort::Full));
        for (quick, full) in quick.into_iter().zip(full) {
            assert!(quick >= full * (1.0 - 1e-9), "{quick} is below {full}");
        }
    });
}
