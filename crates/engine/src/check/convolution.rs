//! The check of D ≥ A ⊗ S, for a claim from end to end or a curve that is not strict, exact at all
//! times.
//!
//! While no bit has waited for longer than the latency of S, the claim holds for that reason alone.
//! Arrivals are then only noted, and go through the [factors](super::factors) if they are still
//! within reach when a bit does wait longer.

use std::collections::VecDeque;

use super::factors::{Factor, TimedLine, send};
use crate::curve::service::ServiceCurve;
use crate::path::breach::Breach;
use crate::path::observer::Observer;
use crate::path::stretch::Stretch;
use crate::util::tolerance;

#[derive(Clone)]
struct Claim {
    factors: Vec<Factor>,
    /// The arrivals' line, which stays the same for as long as they do.
    arrivals: TimedLine,
    worst: Option<Breach>,
    latency: f64,
    /// The claim holds up to this time, whatever is served.
    safe_until: f64,
    /// A time and the bits that had arrived by then. Once those have left, the claim is safe for
    /// the latency after it.
    mark: (f64, f64),
    /// The arrivals that the factors have not had, with the times from and to which each line held.
    unsent: VecDeque<(TimedLine, f64, f64)>,
    /// Twice the time for which the later factors remember.
    memory: f64,
}

impl Claim {
    #[inline]
    fn note_arrivals(&mut self, stretch: &Stretch) {
        let first = stretch.first;
        let has_jumped = first.arrived > self.arrivals.at(first.time) * (1.0 + tolerance::INSTANT);
        if stretch.rate != self.arrivals.slope || has_jumped {
            self.arrivals = TimedLine {
                time: first.time,
                value: first.arrived,
                slope: stretch.rate,
                origin: first.time,
            };
        }
    }

    /// Sends the arrivals through the factors, and holds the departures of this stretch to what
    /// comes out.
    fn check(&mut self, stretch: &Stretch) {
        let Claim {
            factors,
            arrivals,
            worst,
            unsent,
            ..
        } = self;

        // 1. What has arrived while nothing had to be checked goes through first.
        for (line, from, to) in unsent.drain(..) {
            send(factors, line, from, to, &mut |_, _, _| {});
        }

        // 2. On each straight part of the departures, what comes out is A ⊗ S. The departures may
        //    not be below that.
        let fastest = factors[0].slope;
        for (from, to) in stretch
            .samples()
            .zip(stretch.samples().skip(1))
            .filter(|(from, to)| to.time > from.time)
        {
            let departed = |time: f64| {
                from.departed
                    + (to.departed - from.departed) * ((time - from.time) / (to.time - from.time))
            };
            send(
                factors,
                *arrivals,
                from.time,
                to.time,
                &mut |promised, _, time| {
                    // The promise has no jumps, so each part is at its worst at an end, and starts
                    // where the last ended.
                    let bits = promised.at(time);
                    let amount = promised.at(time) - departed(time);
                    let rounding = 8.0 * tolerance::INSTANT * (bits + time * fastest)
                        + tolerance::GUARANTEE * fastest * (time - promised.origin);
                    if amount > worst.map_or(0.0, |worst| worst.amount).max(rounding) {
                        *worst = Some(Breach {
                            amount,
                            start: promised.origin,
                            end: time,
                        });
                    }
                },
            );
        }
    }

    /// Whether the waits alone show that the claim holds throughout this stretch.
    #[inline]
    fn is_safe(&mut self, stretch: &Stretch, end: f64) -> bool {
        let first = stretch.first;
        if first.departed >= self.mark.1 {
            self.safe_until = self.safe_until.max(self.mark.0 + self.latency);
            self.mark = (first.time, first.arrived);
        }
        let is_safe = !stretch.backlogged || end <= self.safe_until;
        if !stretch.backlogged || stretch.empties {
            self.safe_until = end + self.latency;
            self.mark = (end, 0.0);
        }
        is_safe
    }

    /// Notes the arrivals of a safe stretch. What the later factors would have forgotten by now goes
    /// through the first alone.
    #[inline]
    fn put_off(&mut self, from: f64, to: f64) {
        match self.unsent.back_mut() {
            Some(last) if last.0 == self.arrivals => last.2 = to,
            _ => self.unsent.push_back((self.arrivals, from, to)),
        }
        while let Some(&(line, from, end)) = self
            .unsent
            .front()
            .filter(|first| first.2 + self.memory < to)
        {
            self.unsent.pop_front();
            self.factors[0].follow(line, from, end, &mut |_, _, _| {});
            if self
                .factors
                .get(1)
                .is_some_and(|factor| factor.input.is_some())
            {
                self.factors[1..].iter_mut().for_each(Factor::clear);
            }
        }
    }
}

/// For each flow, or for none.
#[derive(Clone)]
pub(crate) struct Claims(Vec<Option<Box<Claim>>>);

impl Claims {
    pub(super) fn new<'a>(curves: impl Iterator<Item = Option<&'a ServiceCurve>>) -> Self {
        let claim = |curve: &ServiceCurve| {
            let ends = curve
                .pieces()
                .iter()
                .skip(1)
                .map(|next| next.start)
                .chain([f64::INFINITY]);
            let factors = curve
                .pieces()
                .iter()
                .zip(ends)
                .map(|(piece, end)| Factor::new(piece.slope, end - piece.start));
            let mut factors: Vec<Factor> = factors.collect();
            factors.reverse();
            let latency = curve
                .pieces()
                .iter()
                .find(|piece| piece.slope > 0.0)
                .map_or(f64::INFINITY, |piece| piece.start);
            Box::new(Claim {
                memory: 2.0 * factors[1..].iter().map(|factor| factor.length).sum::<f64>(),
                factors,
                arrivals: TimedLine {
                    time: 0.0,
                    value: 0.0,
                    slope: 0.0,
                    origin: 0.0,
                },
                worst: None,
                latency,
                safe_until: latency,
                mark: (0.0, 0.0),
                unsent: VecDeque::new(),
            })
        };
        Self(curves.map(|curve| curve.map(claim)).collect())
    }

    pub(super) fn breach(&self, flow: usize) -> Option<Breach> {
        self.0.get(flow)?.as_ref()?.worst
    }

    /// Takes a flow's next stretch.
    pub(crate) fn follow(&mut self, flow: usize, stretch: &Stretch) {
        let Some(claim) = self.0.get_mut(flow).and_then(Option::as_deref_mut) else {
            return;
        };
        let start = stretch.first.time;
        let end = stretch.corners[stretch.last()].time;
        claim.note_arrivals(stretch);
        if !claim.is_safe(stretch, end) {
            claim.check(stretch);
        } else if end > start {
            claim.put_off(start, end);
        }
    }
}

impl Observer for Claims {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.follow(flow, stretch);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Breakpoint, Observer, RateLatency, Server, Share};
    use rand::{RngExt, SeedableRng};

    /// The same claim twice. The second puts nothing off.
    struct Both(Claims);

    impl Observer for Both {
        fn stretch(&mut self, _: usize, stretch: &Stretch) {
            self.0.follow(0, stretch);
            let claim = self.0.0[1].as_mut().unwrap();
            claim.note_arrivals(stretch);
            claim.check(stretch);
        }
    }

    #[test]
    fn putting_arrivals_off_changes_no_breach() {
        let mut breaches = 0;
        for seed in 0..400 {
            let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
            let mut draw = |most: f64| most * rng.random::<f64>();
            let lines = [(0.5, 1.0), (2.0, 2.0), (6.0, 4.0)];
            let curve = lines.map(|(rate, latency)| RateLatency {
                rate: rate + draw(rate),
                latency: latency + draw(1.0),
            });
            let curve = ServiceCurve::new(curve).unwrap();
            let point = |k: u32| Breakpoint {
                time: f64::from(k),
                jump: draw(2.0) * f64::from(k % 2),
                rate: draw(1.0),
            };
            let arrivals: Vec<_> = (0..200).map(point).collect();
            let outage = |start: f64| {
                [
                    Breakpoint::rate(start, draw(0.3)),
                    Breakpoint::rate(start + draw(4.0), 4.0),
                ]
            };
            let link: Vec<_> = [0.0, 9.5, 60.5, 150.5]
                .into_iter()
                .flat_map(outage)
                .collect();
            let mut both = Both(Claims::new([Some(&curve); 2].into_iter()));
            Server::new(vec![], vec![Share::of_link(1.0)], 200.0)
                .unwrap()
                .run([arrivals.iter()], link.iter(), &mut both);
            let [got, want] = [0, 1].map(|flow| {
                both.0
                    .breach(flow)
                    .map_or([0.0; 2], |own| [own.amount, own.end])
            });
            assert!(
                (got[0] - want[0]).abs() + (got[1] - want[1]).abs() < 1e-9,
                "seed {seed}: {got:?}, not {want:?}"
            );
            breaches += u32::from(want[0] > 0.0);
        }
        assert!((50..350).contains(&breaches), "{breaches}");
    }
}
