//! What the scheduler of a class does to fall asleep, and to make up for its sleep.

use super::alarms::Alarm;
use super::member::{Occasion, QueueState};
use super::node::Node;
use super::state::NodeState;
use super::view::View;
use crate::link::gps::node::CatchingUp;
use crate::path::corner::Corner;
use crate::path::events::VirtualTimeStep;
use crate::path::history::{History, Past};
use crate::path::late_progress::{Affine, LateProgress, Mapping};
use crate::path::observer::Observer;
use crate::util::float::{greater, lesser};
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A class sleeps only while the map's drift is at most this many times its slope. The map takes a
/// difference, and so magnifies the rounding of its parent's corners by that much.
const DRIFT_PER_SLOPE: f64 = 32.0;

/// Alarms take lines to rise at this share of their slopes, which leaves rounding far behind.
const SURE_SLOPE: f64 = 63.0 / 64.0;

/// Where a parent stood when its class fell asleep.
#[derive(Clone, Copy, Default)]
pub(crate) struct Snapshot {
    now: Wide,
    virtual_time: Wide,
    moment: Wide,
    roundoff: f64,
    pub(crate) corner: usize,
}

/// What a scheduler has done over some time.
#[derive(Clone, Copy)]
pub(crate) struct Elapsed {
    end: Wide,
    span: f64,
    gain: f64,
    moment: f64,
    roundoff: f64,
    /// The last slope of V, and bounds on all.
    slope: f64,
    slopes: (f64, f64),
}

impl Elapsed {
    /// The same time, for a class that has slept through it.
    #[inline]
    pub(crate) fn through(self, sleep: &Sleep) -> Self {
        let map = sleep.map;
        let mean_time = self.end.value() - 0.5 * self.span;
        let least = map.slope(self.slopes.0);
        let greatest = map.slope(self.slopes.1);
        Self {
            gain: map.gain(self.gain, self.span),
            moment: map.scale * self.moment - map.drift * self.span * mean_time,
            roundoff: map.scale * self.roundoff,
            slope: map.slope(self.slope),
            slopes: (
                least,
                greater(least, lesser(sleep.greatest_share, greatest)),
            ),
            ..self
        }
    }
}

/// How a sleeping class follows its parent.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sleep {
    pub(crate) since: Snapshot,
    pub(crate) map: Affine,
    /// Its own fair share stays below this.
    greatest_share: f64,
}

impl Node {
    #[inline]
    pub(crate) fn mark(&self) -> Snapshot {
        let shared = &self.shared;
        let corner = self.history.last();
        Snapshot {
            now: self.now,
            virtual_time: shared.virtual_time,
            moment: shared.moment,
            roundoff: shared.roundoff,
            corner,
        }
    }

    #[inline]
    pub(crate) fn elapsed_since(&self, mark: &Snapshot) -> Elapsed {
        Elapsed {
            end: self.now,
            span: self.now.minus(mark.now),
            gain: self.shared.virtual_time.minus(mark.virtual_time),
            moment: self.shared.moment.minus(mark.moment),
            roundoff: self.shared.roundoff - mark.roundoff,
            slope: self.shared.slope,
            slopes: self.history.slopes_from(mark.corner),
        }
    }

    /// V at `time`, for a sleeping class whose parent then has `of_parent`.
    pub(crate) fn virtual_time_asleep(&self, sleep: &Sleep, of_parent: Wide, time: f64) -> Wide {
        let gain = of_parent.minus(sleep.since.virtual_time);
        let span = Wide::from(time).minus(sleep.since.now);
        self.shared.virtual_time.plus(sleep.map.gain(gain, span))
    }

    /// The alarm that rings for whatever could change within a step up to `until`, rounding
    /// included.
    #[inline]
    pub(crate) fn reach(&self, until: Wide) -> Alarm {
        let left = greater(0.0, until.minus(self.now));
        let height = self.shared.virtual_time.value() + self.share * left;
        let roundoff = self.shared.roundoff
            + self.roundoff_of(left)
            + tolerance::INSTANT * until.value() * self.share;
        let slack = 0.5 * self.supply.slack * self.per_weight;
        let height = height * (1.0 + tolerance::RATE) + 2.0 * roundoff;
        Alarm::new(
            tolerance::instant_end(until.value()),
            height,
            (self.share + slack, self.share - slack),
        )
    }

    /// Puts a class that has just settled to sleep, if it can be, and gives its alarm in its
    /// `parent`'s terms. `inner` is the first of its own classes' alarms.
    #[inline]
    pub(crate) fn fall_asleep(
        &mut self,
        parent: &Self,
        member: u32,
        inner: Alarm,
    ) -> Option<(Sleep, Alarm)> {
        if self.backlogged == 0 || self.outlet.is_some() {
            return None;
        }

        // 1. While no member changes, its V is an affine function of the time and of its parent's
        //    V.
        let weight = parent.members[member as usize].weight;
        let map = Affine {
            scale: weight * self.per_weight,
            drift: self.passing_rate.value() * self.per_weight,
        };
        if map.drift > DRIFT_PER_SLOPE * self.share {
            return None;
        }

        // 2. A member changes if V meets its line, or if the fair share leaves the range in which
        //    the same members pass and race.
        self.shared.roundoff += self.roundoff_of(0.0);
        self.shared.slope = self.share;
        self.lines.racing().advance(self.shared.time);
        let lines = self
            .nearest_lines(inner)
            .map(|(gap, slope)| (gap / map.scale, SURE_SLOPE * map.ancestors_slope(slope)));
        let steepest = self
            .passing
            .least()
            .map_or(0.0, |(negative_slope, _)| -negative_slope);
        let least_share = greater(steepest, inner.least_share());
        let least_share = greater(least_share, map.drift / DRIFT_PER_SLOPE);
        let greatest_share = lesser(self.lines.least_steep_slope(), inner.greatest_share());

        // 3. In the parent's terms, the first of those is the alarm.
        let (rise, ceiling) = safe_rise(lines, parent.share, map.ancestors_slope(greatest_share));
        let alarm = Alarm::new(
            lesser(self.lines.lowest_racing().1, inner.time()),
            parent.shared.virtual_time.value() + rise,
            (map.ancestors_slope(least_share), ceiling),
        );
        Some((
            Sleep {
                since: parent.mark(),
                map,
                greatest_share,
            },
            alarm,
        ))
    }

    /// The lowest flat line, of its members and its classes' alarms, and the lowest racing one.
    /// Each is given by its slope, and by how far V is from leaving no more than a residue of it.
    #[inline]
    fn nearest_lines(&self, inner: Alarm) -> [(f64, f64); 2] {
        let NodeState {
            time,
            virtual_time,
            roundoff,
            ..
        } = self.shared;
        let gap = |height: f64, member: u32| {
            height - self.members[member as usize].residue(roundoff, time)
        };
        let flat = self
            .lines
            .lowest_flat()
            .map_or(f64::INFINITY, |(tag, member)| {
                gap(tag.minus(virtual_time), member)
            });
        let racing = self
            .lines
            .lowest_racing()
            .0
            .map_or((f64::INFINITY, 0.0), |line| {
                (
                    gap(
                        line.value.minus(virtual_time) + line.slope * (time - line.time),
                        line.owner,
                    ),
                    line.slope,
                )
            });
        [
            (
                lesser(
                    flat,
                    inner.height() - virtual_time.value() * (1.0 + tolerance::RATE),
                ),
                0.0,
            ),
            racing,
        ]
    }

    /// Makes up for a `elapsed` by copying the corners of its parent's `history`.
    #[inline]
    pub(crate) fn copy(
        &mut self,
        elapsed: Elapsed,
        history: &History,
        sleep: &Sleep,
        observer: &mut impl Observer,
    ) {
        let mapping = self.make_up(elapsed, history, (sleep.since.corner, sleep.map), observer);
        if elapsed.slopes.0 == elapsed.slopes.1 {
            self.history.extend(mapping.end, elapsed.slopes.0);
        } else {
            self.history
                .append(mapping.corners(history), elapsed.slopes);
        }
    }

    /// Makes up for a long `elapsed` without its corners: the flows catch up on an ancestor's
    /// `history`, from the corner `first` on and through `map`.
    pub(crate) fn catch_up_on_ancestor(
        &mut self,
        elapsed: Elapsed,
        (history, spare): (&mut History, &mut History),
        (first, map): (usize, Affine),
        observer: &mut impl Observer,
    ) {
        self.flush(CatchingUp::Backlogged, observer);
        let mapping = self.make_up(elapsed, history, (first, map), observer);
        let mut view = View::new(history, mapping, spare);
        for (member, index) in self
            .members
            .iter_mut()
            .zip(0..)
            .filter(|own| own.0.state != QueueState::Empty)
        {
            member.catch_up(
                self.shared.flow(index),
                Occasion::Flush,
                &mut self.shared,
                &mut view,
                observer,
            );
            member.rewind();
        }
        self.history.restart(mapping.end);
    }

    #[inline]
    fn make_up(
        &mut self,
        elapsed: Elapsed,
        history: &History,
        (first, map): (usize, Affine),
        observer: &mut impl Observer,
    ) -> Mapping {
        let start = self.shared.virtual_time;
        self.now = elapsed.end;
        self.share = elapsed.slope;
        self.shared.time = elapsed.end.value();
        self.shared.slope = elapsed.slope;
        self.shared.roundoff += elapsed.roundoff;
        let whole = self.progress(self.shared.time, elapsed.span, elapsed.gain);
        self.shared.virtual_time += elapsed.gain;
        self.shared.moment += elapsed.moment;
        let end = Corner::new(self.shared.time, self.shared.virtual_time);
        let mapping = Mapping {
            first,
            map,
            start,
            end,
            slopes: elapsed.slopes,
        };
        if observer.takes_late_progress() {
            observer.late_progress(&LateProgress {
                history,
                mapping,
                whole,
            });
        }
        mapping
    }

    /// The step that a sleeping class takes with this one of its parent.
    pub(crate) fn progress_asleep(
        &self,
        sleep: &Sleep,
        of_parent: &VirtualTimeStep,
    ) -> VirtualTimeStep {
        self.progress(
            of_parent.time,
            of_parent.span,
            sleep.map.gain(of_parent.gain, of_parent.span),
        )
    }

    /// What it has done since a `mark`, as one step.
    pub(crate) fn progress_since(&self, mark: &Snapshot) -> VirtualTimeStep {
        let elapsed = self.elapsed_since(mark);
        self.progress(self.shared.time, elapsed.span, elapsed.gain)
    }
}

/// How far a V with the slope `share` can rise without meeting these `lines`, and a `ceiling` on
/// its slope for that to hold.
///
/// No line falls, so V can always rise by the gap. But a line that rises nearly as fast would then
/// wake its class again and again. Under a ceiling V takes time to rise, in which the line moves
/// on.
#[inline]
fn safe_rise(lines: [(f64, f64); 2], share: f64, mut ceiling: f64) -> (f64, f64) {
    for (gap, slope) in lines {
        if gap < f64::INFINITY && slope > share / 3.0 {
            let room = greater(share / 32.0, (share - slope) / 4.0);
            ceiling = lesser(ceiling, greater(slope, share + room));
        }
    }
    let rise = |(gap, slope): (f64, f64)| match gap > 0.0 {
        true if slope >= ceiling => f64::INFINITY,
        true => gap / (1.0 - slope / ceiling),
        false => gap,
    };
    (rise(lines[0]).min(rise(lines[1])), ceiling)
}
