//! Small changes of the phases that may delay the followed frame more.
//!
//! A rival costs most if it comes just in time: a lower one just before the busy period, an equal
//! one just before the followed frame, and a higher one just before that would start. So a move
//! aims one frame at such an instant of the last try.

use std::cmp::Ordering;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::lean::{LeanRun, Phases, SentFrame};
use super::model::{LeanModel, Ticks};

/// "Just before" is by up to so many ticks, which is a millionth of the bound or less.
const JUST: Ticks = 1_000_000;

/// Moves at one link of the target's path.
pub(super) struct PhaseMover<'a> {
    pub(super) model: &'a LeanModel,
    pub(super) run: &'a LeanRun,
    pub(super) place: usize,
    pub(super) rng: &'a mut Xoshiro256PlusPlus,
}

impl PhaseMover<'_> {
    /// Changes the `phases` of the `run` at random. The place must have a rival.
    pub(super) fn change(&mut self, phases: &mut Phases) {
        let visit = self.rival();
        let source = self.model.visits[visit].source;
        match self.rng.random_range(0..100) {
            0..55 => self.aim(phases, visit),
            55..62 => phases.starts[source] = None,
            62..77 => self.shift_line(phases, visit),
            77..85 => self.swap(phases, visit),
            85..91 => self.line_up(phases, visit),
            91..96 => {
                let other = self.rival();
                phases.starts[self.model.visits[other].source] = None;
                self.aim(phases, visit);
            }
            _ => {
                let shift = self.some_frame_time(visit);
                phases.starts[source] = phases.starts[source].map(|start| start + shift);
            }
        }
    }

    /// Mostly one that joins here, since the others have their phase from an earlier link.
    fn rival(&mut self) -> usize {
        let rivals = &self.model.rivals[self.place];
        let mut visit = rivals[self.rng.random_range(0..rivals.len())];
        for _ in 0..2 {
            if !self.joins_here(visit) && self.rank(visit) != Ordering::Greater {
                visit = rivals[self.rng.random_range(0..rivals.len())];
            }
        }
        visit
    }

    fn joins_here(&self, visit: usize) -> bool {
        self.model.sources[self.model.visits[visit].source].joins == self.place
    }

    /// Its priority against the target's.
    fn rank(&self, visit: usize) -> Ordering {
        let band = |visit: usize| self.model.visits[visit].band;
        band(self.model.path[self.place]).cmp(&band(visit))
    }

    /// The link that a visit comes from.
    fn line(&self, visit: usize) -> Option<usize> {
        let before = self.model.visits[visit].before;
        before.map(|before| self.model.visits[before].link)
    }

    fn size(&self, visit: usize, frame: usize) -> f64 {
        self.model.sources[self.model.visits[visit].source].frames[frame].1
    }

    /// How long a frame takes on the link that it comes from.
    fn time_on_line(&self, visit: usize, frame: usize) -> Ticks {
        let line = self.line(visit);
        line.map_or(0, |link| {
            self.model.links[link].sending(self.size(visit, frame))
        })
    }

    fn some_frame_time(&mut self, visit: usize) -> Ticks {
        let link = &self.model.links[self.model.visits[visit].link];
        let time = link.sending(self.size(visit, 0));
        self.rng.random_range(-time..=time)
    }

    /// What the link has sent without a pause up to the followed frame, back to a lower frame.
    fn busy_period(&self) -> &[SentFrame] {
        let sent = &self.run.sent[self.place];
        let link = &self.model.links[self.model.visits[self.model.path[self.place]].link];
        let ends_period = |pair: &[SentFrame]| {
            let end = pair[0].start + link.sending(self.size(pair[0].visit, pair[0].frame));
            end < pair[1].start || self.rank(pair[0].visit) == Ordering::Less
        };
        &sent[sent
            .windows(2)
            .rposition(ends_period)
            .map_or(0, |gap| gap + 1)..]
    }

    /// A time that a frame of a `visit` should come just before.
    fn instant(&mut self, visit: usize) -> Ticks {
        let followed = self.run.followed(self.place);
        let draw: f64 = self.rng.random();
        let choice = self.rng.random_range(0..100);
        let busy = self.busy_period();
        let any = busy[(draw * busy.len() as f64) as usize];
        let begin = busy
            .iter()
            .map(|own| own.arrival)
            .min()
            .unwrap_or(any.arrival);

        // Frames that come over one line follow each other, so a further one goes before or behind.
        let is_alike = |own: &&SentFrame| self.line(own.visit) == self.line(visit);
        let alike = busy.iter().filter(is_alike);
        let first = alike.clone().min_by_key(|own| own.arrival).unwrap_or(&any);
        let last = alike.max_by_key(|own| own.arrival).unwrap_or(&any);
        let before = |own: &SentFrame| own.arrival - self.time_on_line(own.visit, own.frame);

        match (self.rank(visit), choice) {
            (Ordering::Less, 0..70) => begin,
            (Ordering::Equal, 0..30) => followed.arrival,
            (Ordering::Equal, 30..70) | (Ordering::Greater, 0..10) => before(first),
            (Ordering::Greater, 10..35) => followed.start,
            (Ordering::Greater, 35..55) => last.arrival + self.time_on_line(visit, 0) + JUST,
            (Ordering::Greater, 55..70) => {
                followed.arrival + (draw * (followed.start - followed.arrival) as f64) as Ticks
            }
            (_, 70..78) => any.arrival,
            (_, 78..86) => before(&any),
            (_, 86..94) => any.start,
            _ => begin,
        }
    }

    fn just_before(&mut self, time: Ticks) -> Ticks {
        time - self.rng.random_range(1..JUST)
    }

    /// The last frame of a `visit` that the link has sent.
    fn sent(&self, visit: usize) -> Option<SentFrame> {
        let mut sent = self.run.sent[self.place].iter();
        sent.rfind(|own| own.visit == visit).copied()
    }

    /// Starts a rival so that one of its frames comes just before a good instant.
    fn aim(&mut self, phases: &mut Phases, visit: usize) {
        let source = self.model.visits[visit].source;
        let frames = &self.model.sources[source].frames;
        let instant = self.instant(visit);
        let arrival = self.just_before(instant);

        // It may wait on its way as it did in the last try, or not at all.
        let known = phases.starts[source].zip(self.sent(visit));
        if let Some((start, sent)) = known.filter(|_| self.rng.random_bool(0.4)) {
            phases.starts[source] = Some(start + arrival - sent.arrival);
            return;
        }

        // With a later frame there, the earlier ones may delay the target too.
        let is_later = self.rng.random_bool(0.25);
        let share = self.rng.random::<f64>().powi(2) * f64::from(is_later);
        let frame =
            ((share * frames.len() as f64) as usize + usize::from(is_later)).min(frames.len() - 1);
        let (time, size) = frames[frame];
        phases.starts[source] = Some(arrival - time - self.model.transit(visit, size));
    }

    /// The rivals that join here over the same line as a `visit`.
    fn on_line_of(&self, visit: usize) -> Vec<usize> {
        let rivals = self.model.rivals[self.place].iter().copied();
        let is_alike = |&own: &usize| self.joins_here(own) && self.line(own) == self.line(visit);
        rivals.filter(is_alike).collect()
    }

    /// Moves all that join over one line, or over any.
    fn shift_line(&mut self, phases: &mut Phases, visit: usize) {
        let instant = match self.rng.random_bool(0.5) {
            true => self.run.followed(self.place).arrival,
            false => self.instant(visit),
        };
        let shift = match self.sent(visit).filter(|_| self.rng.random_bool(0.8)) {
            Some(sent) => self.just_before(instant) - sent.arrival,
            None => self.some_frame_time(visit),
        };
        let mut moved = self.on_line_of(visit);
        if self.rng.random_bool(0.15) {
            moved.clone_from(&self.model.rivals[self.place]);
            moved.retain(|&own| self.joins_here(own));
        }
        for own in moved {
            let start = &mut phases.starts[self.model.visits[own].source];
            *start = start.map(|start| start + shift);
        }
    }

    /// Lets a rival come when another on its line did, and that one in its stead.
    fn swap(&mut self, phases: &mut Phases, visit: usize) {
        let alike = self.on_line_of(visit);
        let other = alike.get(self.rng.random_range(0..alike.len().max(1)));
        let pair = [visit, other.copied().unwrap_or(visit)];
        let arrivals = pair.map(|own| self.sent(own).map(|sent| sent.arrival));
        for (own, arrival) in pair.into_iter().zip(arrivals.into_iter().rev()) {
            let transit = self.model.transit(own, self.size(own, 0));
            phases.starts[self.model.visits[own].source] = arrival.map(|time| time - transit);
        }
    }

    /// Sends all of the target's priority on one line back to back, the last just before the
    /// followed frame. The largest is first, since the line has sent that one before they count.
    fn line_up(&mut self, phases: &mut Phases, visit: usize) {
        let mut train = self.on_line_of(visit);
        train.retain(|&own| self.rank(own) == Ordering::Equal);
        train.sort_by(|&a, &b| self.size(a, 0).total_cmp(&self.size(b, 0)));

        // Behind a large frame the small ones catch up, so each is timed by the one before it.
        let mut arrival = self.just_before(self.run.followed(self.place).arrival);
        let is_bunched = self.rng.random_bool(0.5);
        let mut departures = Vec::new();
        for &own in &train {
            departures.push(arrival - self.model.transit(own, self.size(own, 0)));
            arrival -= self.time_on_line(own, 0);
        }
        let first = departures.last().copied().unwrap_or(0);
        for (rank, (&own, start)) in train.iter().zip(departures).rev().enumerate() {
            let start = if is_bunched {
                start.min(first + rank as Ticks)
            } else {
                start
            };
            phases.starts[self.model.visits[own].source] = Some(start);
        }
    }
}
