//! RESTART: a run and all its copies.
//!
//! A copy is run in short steps, and looked at after each. Where it climbs past a threshold it gets
//! a twin. Twins run first, so at most one copy for each threshold is in memory.

use fluidgps_engine::{Bounds, Departure, Guarantee, Observer, Stretch, Tail, tolerance};
use fluidgps_traffic::Seed;

use super::copy::{Look, RunCopy, SplitMeasure, SplitSubject};
use crate::analysis::Theory;
use crate::error::Result;
use crate::records::Lineage;
use crate::simulate::point::guide::Guide;

/// A twin lives on so many thresholds below that of its birth, but never below them all.
const SLACK: usize = 2;
/// No twin is made once a replication has had so many looks, and so many more for each look of
/// its trunk and each threshold. A few of the latter are usual.
const SPARE_LOOKS: u64 = 1_000_000;
const LOOKS_PER_THRESHOLD: u64 = 24;

/// The copies for the loss have their streams from here on, and leave the others theirs.
const LOSS_STREAMS: u64 = 1 << 62;

/// Those who follow a tree.
pub(super) trait Visitor {
    /// Who watches the next step, which begins `now` and whose weight has been halved so many
    /// times.
    fn observer(&mut self, now: f64, halvings: u32) -> &mut dyn Observer;

    /// After that step. Tells whether to go on.
    fn visit(&mut self, visit: Visit) -> Result<bool>;
}

pub(super) struct Visit<'a, 'b> {
    pub(super) copy: &'a RunCopy<'b>,
    pub(super) look: &'a Look,
    pub(super) halvings: u32,
    /// Before the step, and after it.
    pub(super) regions: [usize; 2],
    pub(super) lineage: &'a Lineage,
    pub(super) seeds: &'a [Seed],
}

pub(super) struct CopyTree<'a> {
    subject: &'a SplitSubject<'a>,
    guide: &'a Guide,
    seeds: Vec<Seed>,
    lineage: Vec<(f64, u64)>,
    look: Look,
    looks: u64,
    allowed_looks: u64,
    is_stopped: bool,
    pub(super) copies: u64,
    pub(super) is_capped: bool,
}

/// Where a copy stands among the thresholds.
#[derive(Clone, Copy, Default)]
struct Whereabouts {
    /// The threshold of its birth; 0 for the trunk.
    birth: usize,
    /// How many it has passed at its last look, and for how many it has been split.
    region: usize,
    level: usize,
    /// A bit for each of those, unless the cap left it without a twin.
    halved: u64,
}

impl<'a> CopyTree<'a> {
    pub(super) fn new(subject: &'a SplitSubject<'a>, guide: &'a Guide, replication: u64) -> Self {
        let seeds = subject
            .point
            .processes(replication)
            .map(|process| process.1)
            .collect();
        let (lineage, look) = Default::default();
        Self {
            subject,
            guide,
            seeds,
            lineage,
            look,
            looks: 0,
            allowed_looks: SPARE_LOOKS,
            is_stopped: false,
            copies: 0,
            is_capped: false,
        }
    }

    /// Runs the `trunk` and its copies to the horizon, or until the visitor has seen enough.
    pub(super) fn follow(&mut self, trunk: &mut RunCopy, visitor: &mut impl Visitor) -> Result<()> {
        self.grow(trunk, Whereabouts::default(), visitor)
    }

    fn grow(
        &mut self,
        copy: &mut RunCopy,
        mut at: Whereabouts,
        visitor: &mut impl Visitor,
    ) -> Result<()> {
        let scenario = &self.subject.point.scenario;
        let mut score = f64::NEG_INFINITY;
        let mut is_idle = false;
        while copy.now < scenario.horizon && !self.is_stopped {
            // 1. At each threshold that the copy has passed, it gets a twin with a future of its
            //    own. The two have the same law and count half each, so every tail keeps its mean.
            if at.level < at.region {
                self.split(copy, &mut at, visitor)?;
                continue;
            }

            // 2. Run one step, and measure it with the copy's weight. Nothing comes of a quiet
            //    spell, so the next look is just after its end.
            let from = if is_idle {
                copy.quiet_until.max(copy.now)
            } else {
                copy.now
            };
            let end = if copy.now < scenario.statistics.warmup {
                scenario.statistics.warmup
            } else {
                scenario.horizon
            };
            let time = from + self.guide.step * if from > copy.now { 0.5 } else { 1.0 };
            let time = if time < end * (1.0 - 1e-13) {
                time
            } else {
                end
            };
            let halvings = at.halved.count_ones();
            copy.advance(
                time,
                self.subject,
                visitor.observer(copy.now, halvings),
                &mut self.look,
            )?;
            self.count_look(at.birth == 0)?;

            // 3. Find its place among the thresholds, from the state that it has reached.
            let look = &self.look;
            let regions = [at.region, self.guide.region(&self.look.signs)];
            self.is_stopped = !visitor.visit(Visit {
                copy,
                look,
                halvings,
                regions,
                lineage: &self.lineage,
                seeds: &self.seeds,
            })?;
            let before = std::mem::replace(&mut score, self.guide.score(&look.signs));
            is_idle =
                regions[1] == 0 && look.signs[1] == 0.0 && score <= before && !look.is_eventful();

            // 4. Well below a threshold, the twin that was born there ends and its elder counts for
            //    both again. Ending it at once would be as right, but most would last for one look.
            at.region = regions[1];
            at.level = at.level.min(regions[1] + SLACK.min(regions[1]));
            at.halved &= (1 << at.level) - 1;
            if at.level < at.birth {
                break;
            }
        }
        Ok(())
    }

    /// Takes a copy past its next threshold.
    fn split(
        &mut self,
        copy: &RunCopy,
        at: &mut Whereabouts,
        visitor: &mut impl Visitor,
    ) -> Result<()> {
        at.level += 1;
        if self.looks >= self.allowed_looks {
            self.is_capped = true;
            return Ok(());
        }
        at.halved |= 1 << (at.level - 1);
        let number = match self.subject.measure {
            SplitMeasure::Loss => LOSS_STREAMS + self.copies,
            measure => 2 * self.copies + measure as u64,
        };
        self.copies += 1;
        self.lineage.push((tolerance::cutoff(copy.now), number));
        self.grow(
            &mut copy.fork(&self.seeds, number),
            Whereabouts {
                birth: at.level,
                ..*at
            },
            visitor,
        )?;
        self.lineage.pop();
        Ok(())
    }

    fn count_look(&mut self, is_trunk: bool) -> Result<()> {
        self.looks += self.look.cost as u64;
        self.allowed_looks += u64::from(is_trunk)
            * LOOKS_PER_THRESHOLD
            * (self.look.cost * self.guide.depth()) as u64;
        self.subject.point.task.cancel.check()
    }
}

/// Adds up the subject's tail over a tree, and holds each copy to the bounds.
pub(super) struct Tally<'a> {
    subject: &'a SplitSubject<'a>,
    /// One for each weight, and the one in use; none during the warm-up.
    tails: Vec<Tail<'a>>,
    current: Option<usize>,
    /// The weighted bits that were dropped after the warm-up.
    pub(super) dropped: f64,
    /// The flows that have a bound.
    bounds: Vec<(usize, Bounds)>,
    /// The greatest quotient of a twin's maximum and its bound, if that is above 1, and that twin's
    /// lineage.
    pub(super) worst: (f64, Vec<(f64, u64)>),
}

impl<'a> Tally<'a> {
    pub(super) fn new(subject: &'a SplitSubject<'a>, theory: Option<&Theory>) -> Self {
        let point = subject.point;
        let bound = |number| {
            Some((
                number,
                theory?
                    .analysis()
                    .bounds(point.route(point.member(number)), Guarantee::Leftover),
            ))
        };
        let bounds = (0..point.flow_of.len())
            .filter_map(bound)
            .filter(|(_, own)| own.backlog.min(own.delay).is_finite());
        Self {
            subject,
            tails: Vec::new(),
            current: None,
            dropped: 0.0,
            bounds: bounds.collect(),
            worst: (1.0, Vec::new()),
        }
    }

    /// The weighted seconds or bits above each level.
    pub(super) fn above(&self) -> Vec<f64> {
        let mut above =
            Tail::new(&self.subject.point.levels[self.subject.measure as usize]).above();
        for (halvings, tail) in self.tails.iter().enumerate() {
            for (sum, mass) in above.iter_mut().zip(tail.above()) {
                *sum += mass / (1_u64 << halvings) as f64;
            }
        }
        above
    }

    fn tail(&mut self, measure: SplitMeasure, flow: usize) -> Option<&mut Tail<'a>> {
        let counts = measure == self.subject.measure && self.subject.members.contains(&flow);
        self.current
            .filter(|_| counts)
            .map(|halvings| &mut self.tails[halvings])
    }
}

impl Visitor for Tally<'_> {
    fn observer(&mut self, now: f64, halvings: u32) -> &mut dyn Observer {
        let point = self.subject.point;
        let halvings = halvings as usize;
        while self.tails.len() <= halvings && self.subject.measure != SplitMeasure::Loss {
            self.tails
                .push(Tail::new(&point.levels[self.subject.measure as usize]));
        }
        self.current = (now >= point.scenario.statistics.warmup).then_some(halvings);
        self
    }

    fn visit(&mut self, visit: Visit) -> Result<bool> {
        if self.current.is_some() {
            self.dropped += visit.look.dropped / (1_u64 << visit.halvings) as f64;
        }
        for (number, bounds) in self.bounds.iter().filter(|_| !visit.lineage.is_empty()) {
            let stats = &visit.look.flows[*number];
            let quotient = (stats.max_backlog / bounds.backlog).max(stats.max_delay / bounds.delay);
            if quotient > self.worst.0 {
                self.worst = (quotient, visit.lineage.to_vec());
            }
        }
        Ok(true)
    }
}

impl Observer for Tally<'_> {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if let Some(tail) = self.tail(SplitMeasure::Backlog, flow) {
            tail.add_backlog(stretch);
        }
    }

    fn wants_departures(&self) -> bool {
        self.current.is_some() && self.subject.measure == SplitMeasure::Delay
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        if let Some(tail) = self.tail(SplitMeasure::Delay, flow) {
            tail.add_delay(departure);
        }
    }
}
