//! The recent virtual time of GPS, against the work that it has done.
//!
//! A packet link conserves work, so at any time it has done as much as GPS. Work is therefore the
//! clock that both share, even where the capacity jumps.

use crate::path::events::VirtualTimeStep;
use crate::util::search;
use crate::util::wide::Wide;

#[derive(Clone, Copy, Default)]
pub(super) struct WorkPoint {
    /// Since GPS was last idle.
    pub(super) work: Wide,
    pub(super) virtual_time: Wide,
    pub(super) time: f64,
    /// Of the step that ends here: its length, and how far rounding may have moved V.
    pub(super) span: f64,
    pub(super) roundoff: f64,
}

#[derive(Clone, Default)]
pub(super) struct WorkLog {
    milestones: Vec<WorkPoint>,
    /// The work at the start of the link's current service, and the milestone that the link has
    /// reached.
    base: Wide,
    cursor: usize,
}

impl WorkLog {
    /// Starts the link's next service. Only `reach` bits of the past are still needed.
    #[inline]
    pub(super) fn start_service(&mut self, was_idle: bool, reach: f64) {
        if was_idle {
            self.milestones.clear();
        }
        self.base = self.milestones.last().map_or(Wide::ZERO, |last| last.work);
        // Dropping seldom, and then many, keeps it cheap.
        if self.milestones.len() >= 64
            && self
                .base
                .minus(self.milestones[self.milestones.len() / 2].work)
                > reach
        {
            self.milestones.drain(..self.milestones.len() / 2);
        }
        self.cursor = self.milestones.len().max(1);
    }

    #[inline]
    pub(super) fn follow(&mut self, progress: &VirtualTimeStep, roundoff: f64) {
        let VirtualTimeStep {
            virtual_time,
            time,
            span,
            gain,
            work,
            ..
        } = *progress;
        let done = self.milestones.last().map_or(Wide::ZERO, |last| last.work);
        if self.milestones.is_empty() {
            self.milestones.push(WorkPoint {
                virtual_time,
                time: time - span,
                ..WorkPoint::default()
            });
        }
        if work > 0.0 {
            self.milestones.push(WorkPoint {
                work: done.plus(work),
                virtual_time: virtual_time.plus(gain),
                time,
                span,
                roundoff,
            });
        }
    }

    /// The work that is done once so much of this service is `spent`.
    #[inline]
    pub(super) fn work(&self, spent: Wide) -> Wide {
        self.base.plus(spent.value())
    }

    /// V and its roundoff at that point, which never goes back within a service. `None` if GPS has
    /// done nothing in it.
    #[inline(always)]
    pub(super) fn virtual_time(&mut self, spent: Wide) -> Option<(Wide, f64)> {
        let work = self.work(spent);
        let mut after = self.milestones.get(self.cursor)?;
        while let Some(next) = self
            .milestones
            .get(self.cursor + 1)
            .filter(|_| after.work.minus(work) < 0.0)
        {
            after = next;
            self.cursor += 1;
        }
        let before = &self.milestones[self.cursor - 1];
        let share_ahead = (after.work.minus(work) / after.work.minus(before.work)).clamp(0.0, 1.0);
        Some((
            after
                .virtual_time
                .plus(-share_ahead * after.virtual_time.minus(before.virtual_time)),
            after.roundoff,
        ))
    }

    /// The work and the time at which V came to `value`, if it has.
    #[inline]
    pub(super) fn reaching(&self, value: Wide) -> Option<(Wide, f64)> {
        let is_reached = |milestone: &WorkPoint| milestone.virtual_time.minus(value) >= 0.0;
        self.milestones.last().filter(|last| is_reached(last))?;
        let index = search::first_index_near(
            0..self.milestones.len(),
            self.cursor.min(self.milestones.len() - 1),
            |k| is_reached(&self.milestones[k]),
        );
        let before = &self.milestones[index.max(1) - 1];
        let after = &self.milestones[index];
        let beyond = (after.virtual_time.minus(value)
            / after.virtual_time.minus(before.virtual_time))
        .min(1.0);
        Some((
            after.work.plus(-beyond * after.work.minus(before.work)),
            after.time - beyond * after.span,
        ))
    }
}
