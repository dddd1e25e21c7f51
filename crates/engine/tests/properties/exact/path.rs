//! A flow's exact path, and its statistics by their definitions.

use super::{Point, Q, ratio, zero};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Corner {
    pub(crate) time: Q,
    pub(crate) arrived: Q,
    pub(crate) departed: Q,
}

impl Corner {
    pub(crate) fn backlog(&self) -> Q {
        &self.arrived - &self.departed
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Path(pub(crate) Vec<Corner>);

impl Path {
    pub(crate) fn new() -> Self {
        Self(vec![Corner {
            time: zero(),
            arrived: zero(),
            departed: zero(),
        }])
    }

    /// The path of these two processes up to the `horizon`, without the jumps there.
    pub(crate) fn between(arrivals: &[Point], departures: &[Point], horizon: &Q) -> Self {
        let mut times: Vec<&Q> = arrivals
            .iter()
            .chain(departures)
            .map(|point| &point.time)
            .collect();
        times.retain(|time| *time < horizon);
        times.sort();
        times.dedup();
        let mut path = Self::new();
        for (&now, &next) in times.iter().zip(times.iter().skip(1).chain([&horizon])) {
            let jump = |points: &[Point]| -> Q {
                points
                    .iter()
                    .filter(|p| p.time == *now)
                    .map(|p| &p.jump)
                    .sum()
            };
            let ramp = |points: &[Point]| {
                points
                    .iter()
                    .rfind(|p| p.time <= *now)
                    .map_or(zero(), |p| &p.rate * (next - now))
            };
            path.extend(now, &zero(), &zero());
            path.extend(now, &jump(arrivals), &jump(departures));
            path.extend(next, &ramp(arrivals), &ramp(departures));
        }
        path.extend(horizon, &zero(), &zero());
        path
    }

    /// The departures as a process, without breakpoints that change nothing.
    pub(crate) fn departures(&self) -> Vec<Point> {
        let mut points = Vec::<Point>::new();
        let mut jump = zero();
        for pair in self.0.windows(2) {
            let bits = &pair[1].departed - &pair[0].departed;
            let span = &pair[1].time - &pair[0].time;
            if span == zero() {
                jump += bits;
            } else if jump > zero()
                || &bits / &span != points.last().map_or(zero(), |last| last.rate.clone())
            {
                points.push(Point {
                    time: pair[0].time.clone(),
                    jump: std::mem::replace(&mut jump, zero()),
                    rate: bits / span,
                });
            }
        }
        points
    }

    /// The value of `of` at `time`, before any jump there.
    pub(crate) fn at(&self, of: fn(&Corner) -> &Q, time: &Q) -> Q {
        match self.0.partition_point(|corner| corner.time < *time) {
            0 => zero(),
            k => {
                let a = &self.0[k - 1];
                let b = &self.0[k];
                of(a) + (of(b) - of(a)) * (time - &a.time) / (&b.time - &a.time)
            }
        }
    }

    pub(crate) fn last(&self) -> &Corner {
        self.0.last().unwrap()
    }

    pub(crate) fn backlog(&self) -> Q {
        self.last().backlog()
    }

    pub(crate) fn extend(&mut self, time: &Q, arrived: &Q, departed: &Q) {
        let last = self.last();
        let next = Corner {
            time: time.clone(),
            arrived: &last.arrived + arrived,
            departed: &last.departed + departed,
        };
        if next != *last {
            self.0.push(next);
        }
    }

    pub(crate) fn max_backlog(&self) -> Q {
        self.0.iter().map(Corner::backlog).max().unwrap()
    }

    pub(crate) fn area(&self) -> Q {
        self.0
            .windows(2)
            .map(|c| (c[0].backlog() + c[1].backlog()) * (&c[1].time - &c[0].time) * ratio(1, 2))
            .sum()
    }

    /// When `of` first reaches `bits`, or, if `beyond`, first passes it; else the end of the path.
    pub(crate) fn time_of(&self, of: fn(&Corner) -> &Q, bits: &Q, beyond: bool) -> Q {
        match self.0.partition_point(|corner| {
            if beyond {
                of(corner) <= bits
            } else {
                of(corner) < bits
            }
        }) {
            0 => zero(),
            k if k == self.0.len() => self.last().time.clone(),
            k => {
                let a = &self.0[k - 1];
                let b = &self.0[k];
                &a.time + (&b.time - &a.time) * (bits - of(a)) / (of(b) - of(a))
            }
        }
    }

    /// The delay of the bit just below or just `beyond` the level `bits`.
    pub(crate) fn delay_at(&self, bits: &Q, beyond: bool) -> Q {
        self.time_of(|c| &c.departed, bits, beyond) - self.time_of(|c| &c.arrived, bits, beyond)
    }

    /// The levels between which delay is linear in the bits.
    pub(crate) fn levels(&self) -> Vec<Q> {
        let mut levels: Vec<Q> = self
            .0
            .iter()
            .flat_map(|c| [c.arrived.clone(), c.departed.clone()])
            .collect();
        levels.sort();
        levels.dedup();
        levels
    }

    pub(crate) fn max_delay(&self) -> Q {
        self.levels()
            .iter()
            .flat_map(|bits| [false, true].map(|beyond| self.delay_at(bits, beyond)))
            .max()
            .unwrap()
    }

    /// The backlogged periods, each with both its ends.
    pub(crate) fn periods(&self) -> Vec<&[Corner]> {
        let mut ends: Vec<usize> = (0..self.0.len())
            .filter(|&k| self.0[k].backlog() == zero())
            .collect();
        ends.push(self.0.len() - 1);
        let periods = ends.windows(2).map(|pair| &self.0[pair[0]..=pair[1]]);
        periods
            .filter(|period| period.iter().any(|corner| corner.backlog() > zero()))
            .collect()
    }

    /// The greatest S(t − s) − D(s, t) within a backlogged period, for a convex S.
    pub(crate) fn shortfall(&self, curve: impl Fn(&Q) -> Q) -> Q {
        let worst = |period| {
            worst_pair(period, |s, t| {
                curve(&(&t.time - &s.time)) - (&t.departed - &s.departed)
            })
        };
        self.periods().into_iter().map(worst).fold(zero(), Q::max)
    }
}

/// The greatest value over all pairs of corners s ≤ t, or 0.
pub(crate) fn worst_pair(corners: &[Corner], value: impl Fn(&Corner, &Corner) -> Q) -> Q {
    let pairs = (0..corners.len()).flat_map(|t| (0..t).map(move |s| (s, t)));
    pairs
        .map(|(s, t)| value(&corners[s], &corners[t]))
        .fold(zero(), Q::max)
}
