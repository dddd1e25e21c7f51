//! Theorem 2 and its corollaries: a feasible subset does as well as on dedicated links.

use super::roundoff::Roundoff;
use super::subset_queues::SubsetQueues;
use crate::link::fluid::server::Server;
use crate::path::breach::Breach;
use crate::path::events::VirtualTimeStep;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::util::error::Invalid;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// The two sides of Corollary 1 at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SubsetSample {
    /// In seconds.
    pub time: f64,
    /// Σ B_j under GPS.
    pub backlog: f64,
    /// Σ B*_j on the dedicated links.
    pub bound: f64,
}

/// What a [`SubsetCheck`] found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SubsetFindings {
    /// The greatest Σ B_j.
    pub max_backlog: f64,
    /// The greatest Σ B*_j.
    pub max_bound: f64,
    /// Where Σ B_j > Σ B*_j. That is Corollary 1, and, subtracted from the arrivals, Theorem 2.
    pub backlog: Option<Breach>,
    /// Where Σ D_j(s, t) > Σ (B*_j(t) + x_j·C(s, t)), against Corollary 2.
    pub output: Option<Breach>,
    /// The first corners of both sums.
    pub path: Vec<SubsetSample>,
}

/// Checks Theorem 2 and Corollaries 1 and 2 at all times. An event costs it O(log m) for m flows,
/// and a change of the capacity m times that.
pub struct SubsetCheck {
    member_of: Vec<Option<u32>>,
    queues: SubsetQueues,
    total_request: f64,
    horizon: f64,
    time: f64,
    capacity: f64,
    /// Of the instant that is under way: the capacity's jump, and what the subset got of it.
    jump: Option<(f64, f64)>,
    /// sup over s of Σ D_j(s, t) − Σ x_j·C(s, t), and the s that attains it.
    surplus: (f64, f64),
    /// Since both sides were last empty: the rounding of the inputs, and the greatest bound.
    roundoff: Roundoff,
    peak: f64,
    path_length: usize,

    findings: SubsetFindings,
}

impl SubsetCheck {
    /// A check of the flows in `requests`, each with its x_j as a share of the capacity, that keeps
    /// up to `path_length` samples. The theorem holds if [`crate::fairness::check_feasible`]
    /// agrees.
    ///
    /// # Errors
    /// If a flow is unknown, named twice, or inside a class, or if the link has priorities.
    pub fn new(
        server: &Server,
        requests: &[(usize, f64)],
        path_length: usize,
    ) -> Result<Self, Invalid> {
        Invalid::unless(!server.has_priorities(), "Theorem 2 knows no priorities")?;
        let mut member_of = vec![None; server.flows.len()];
        let mut members = Vec::new();
        for &(flow, request) in requests {
            let share = server
                .flows
                .get(flow)
                .filter(|share| share.parent.is_none() && member_of[flow].is_none());
            let weight = share
                .ok_or_else(|| Invalid::new("a subset holds distinct flows of the link itself"))?
                .weight;
            member_of[flow] = Some(members.len() as u32);
            members.push((weight, request));
        }
        Ok(Self {
            member_of,
            queues: SubsetQueues::new(&members),
            total_request: requests
                .iter()
                .map(|request| request.1)
                .sum::<Wide>()
                .value(),
            horizon: server.horizon,
            time: 0.0,
            capacity: 0.0,
            jump: Some((0.0, 0.0)),
            surplus: (0.0, 0.0),
            roundoff: Roundoff::default(),
            peak: 0.0,
            path_length,

            findings: SubsetFindings::default(),
        })
    }

    /// What the run showed.
    pub fn finish(mut self) -> SubsetFindings {
        self.open_instant(self.horizon);
        self.findings
    }

    /// Bridges the time in which the link was idle.
    fn open_instant(&mut self, time: f64) -> &mut (f64, f64) {
        if time > tolerance::instant_end(self.time) {
            self.advance(time, time - self.time, 0.0);
        }
        self.jump.get_or_insert((0.0, 0.0))
    }

    fn advance(&mut self, to: f64, span: f64, gain: f64) {
        let (jump, served) = self.jump.take().unwrap_or_default();
        self.add_surplus(served - self.total_request * jump, self.time);
        self.queues.supply(jump, self.capacity);
        self.queues.tidy();
        self.compare(self.time);
        // Σ B*_j has a corner wherever a dedicated queue runs empty.
        let from = self.time;
        let mut left = span;
        loop {
            let emptied = self
                .queues
                .next_to_empty()
                .filter(|&(after, _)| after < left);
            let part = emptied.map_or(left, |(after, _)| after);
            left -= part;
            let time = if emptied.is_some() {
                (from + (span - left)).min(to)
            } else {
                to
            };
            let departed = self.queues.advance(part, gain * (part / span));
            self.add_surplus(departed - self.total_request * self.capacity * part, time);
            if let Some((_, flow)) = emptied {
                self.queues.empty_dedicated(flow);
            }
            self.compare(time);
            if emptied.is_none() {
                break;
            }
        }
        self.time = to;
        if self.queues.are_empty() && self.surplus.0 <= self.tolerance(to) {
            self.roundoff = Roundoff::default();
            self.peak = 0.0;
            self.surplus = (0.0, to);
        }
    }

    fn tolerance(&self, time: f64) -> f64 {
        tolerance::GUARANTEE * self.peak
            + tolerance::INSTANT * time * self.capacity
            + self.roundoff.bits()
    }

    fn add_surplus(&mut self, bits: f64, time: f64) {
        self.surplus = if self.surplus.0 + bits > 0.0 {
            (self.surplus.0 + bits, self.surplus.1)
        } else {
            (0.0, time)
        };
    }

    #[inline(always)]
    fn compare(&mut self, time: f64) {
        let (backlog, bound) = self.queues.totals();
        let sample = SubsetSample {
            time,
            backlog,
            bound,
        };
        // These seldom rise, and a branch costs less than a maximum that minds NaN.
        for (greatest, value) in [
            (&mut self.peak, bound),
            (&mut self.findings.max_bound, bound),
            (&mut self.findings.max_backlog, backlog),
        ] {
            if value > *greatest {
                *greatest = value;
            }
        }
        let tolerance = self.tolerance(sample.time);
        let found = &mut self.findings;
        let sides = [
            (&mut found.backlog, (sample.backlog, sample.time)),
            (&mut found.output, self.surplus),
        ];
        for (worst, (measured, start)) in sides {
            let amount = measured - sample.bound;
            if amount > tolerance && amount > worst.map_or(0.0, |worst| worst.amount) {
                *worst = Some(Breach {
                    amount,
                    start,
                    end: sample.time,
                });
            }
        }
        if found.path.len() < self.path_length && found.path.last() != Some(&sample) {
            found.path.push(sample);
        }
    }
}

impl Observer for SubsetCheck {
    fn arrival(&mut self, flow: usize, point: &Breakpoint) {
        self.open_instant(point.time);
        if let Some(member) = self.member_of[flow] {
            let before = self.queues.arrive(member, point);
            self.roundoff.add(Roundoff::of(point, before));
        }
    }

    fn capacity(&mut self, point: &Breakpoint) {
        self.open_instant(point.time).0 += point.jump;
        self.roundoff.add(Roundoff::of(
            point,
            std::mem::replace(&mut self.capacity, point.rate),
        ));
    }

    fn backlogged(&mut self, flow: usize, backlogged: bool) {
        if let Some(member) = self.member_of[flow] {
            self.queues.set_backlogged(member, backlogged);
        }
    }

    fn progress(&mut self, progress: &VirtualTimeStep) {
        if progress.class.is_some() {
            return;
        }
        if progress.span > 0.0 {
            return self.advance(progress.time, progress.span, progress.gain);
        }
        self.jump.get_or_insert_default().1 += self.queues.advance(0.0, progress.gain);
    }
}
