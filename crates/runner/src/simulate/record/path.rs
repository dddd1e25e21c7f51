//! The paths of the shown flows: in full for trajectory.csv, and thinned for the plots.

use fluidgps_engine::SharedSort;
use fluidgps_engine::{Sample, Stretch};

use super::row_buffer::RowBuffer;
use crate::records::PathPoint;
use crate::records::rows::TrajectoryRow;
use crate::simulate::point::ready::Point;

/// Up to this many rows are held, so that each flow's rows stand together.
const HELD_ROWS: usize = 1 << 15;
/// A sketch cuts the run into this many columns, about one for each two pixels.
const COLUMNS: f64 = 400.0;

pub(in crate::simulate) struct Paths<'a> {
    point: &'a Point,
    replication: u64,
    paths: Vec<ShownPath>,
    /// How many more rows are wanted.
    rows_left: u64,
    held: usize,
}

/// The rows and the sketch each have a tracer, so that neither depends on the other.
struct ShownPath {
    tracer: Tracer,
    rows: Vec<PathPoint>,
    sketch: Option<(Tracer, Sketch)>,
}

/// Turns samples into corners: one for each time, and a second after a jump.
#[derive(Clone, Copy)]
struct Tracer {
    saturated: bool,
    last: PathPoint,
    /// Where the path is after all jumps at the time of `last`.
    after_jumps: PathPoint,
}

impl<'a> Paths<'a> {
    pub(in crate::simulate) fn new(
        point: &'a Point,
        replication: u64,
        rows: u64,
        sketched: usize,
    ) -> Self {
        let horizon = point.scenario.horizon;
        let path = |(place, shown): (usize, &crate::simulate::point::ready::Shown)| {
            let saturated = point.scenario.flows[shown.member.flow].is_saturated();
            let nothing = if saturated { f64::NAN } else { 0.0 };
            let origin = PathPoint {
                time: 0.0,
                arrived: nothing,
                departed: 0.0,
                backlog: nothing,
            };
            let tracer = Tracer {
                saturated,
                last: origin,
                after_jumps: origin,
            };
            let sketch = || (tracer, Sketch::new(origin, COLUMNS / horizon));
            ShownPath {
                tracer,
                rows: Vec::from_iter((rows > 0).then_some(origin)),
                sketch: (place < sketched).then(sketch),
            }
        };
        Self {
            point,
            replication,
            paths: point.shown.iter().enumerate().map(path).collect(),
            rows_left: rows,
            held: 0,
        }
    }

    pub(in crate::simulate) fn follow(
        &mut self,
        place: usize,
        stretch: &Stretch,
        buffer: &mut RowBuffer,
    ) {
        let path = &mut self.paths[place];
        if let Some((tracer, sketch)) = &mut path.sketch {
            let resolution = 0.5 / sketch.columns_per_second;
            stretch.for_each_plotted(resolution, |sample| {
                tracer.take(sample, |corner| sketch.push(corner));
            });
        }
        if self.rows_left == 0 {
            return;
        }

        let before = path.rows.len();
        for sample in stretch.samples() {
            path.tracer.take(sample, |corner| path.rows.push(corner));
        }
        self.held += path.rows.len() - before;
        if self.held > HELD_ROWS {
            self.write(buffer);
        }
    }

    fn write(&mut self, buffer: &mut RowBuffer) {
        for (path, shown) in self.paths.iter_mut().zip(&self.point.shown) {
            for PathPoint {
                time,
                arrived,
                departed,
                backlog,
            } in path.rows.drain(..)
            {
                let point = self.point.index;
                let replication = self.replication;
                let flow = shown.name.clone();
                buffer.push(TrajectoryRow {
                    point,
                    replication,
                    flow,
                    time_s: time,
                    arrived_bits: arrived,
                    departed_bits: departed,
                    backlog_bits: backlog,
                });
                self.rows_left = self.rows_left.saturating_sub(1);
            }
        }
        self.held = 0;
    }

    /// Writes the last rows, and gives each flow's sketch.
    pub(in crate::simulate) fn finish(
        mut self,
        buffer: &mut RowBuffer,
    ) -> impl Iterator<Item = Vec<PathPoint>> + use<> {
        for path in self.paths.iter_mut().filter(|_| self.rows_left > 0) {
            path.rows.extend(path.tracer.jump());
        }
        self.write(buffer);
        let sketches = self.paths.into_iter().filter_map(|path| path.sketch);
        sketches.map(|(tracer, mut sketch)| {
            if let Some(corner) = tracer.jump() {
                sketch.push(corner);
            }
            sketch.finish()
        })
    }
}

impl Tracer {
    #[inline]
    fn take(&mut self, sample: Sample, mut add: impl FnMut(PathPoint)) {
        // Rounding may not take a cumulative path backwards.
        let [arrived, backlog] = match self.saturated {
            true => [f64::NAN; 2],
            false => [sample.arrived.max(self.last.arrived), sample.backlog],
        };
        let corner = PathPoint {
            time: sample.time.max(self.last.time),
            arrived,
            departed: sample.departed.max(self.last.departed),
            backlog,
        };
        if corner.time > self.last.time {
            self.jump().into_iter().for_each(&mut add);
            add(corner);
            self.last = corner;
        }
        self.after_jumps = corner;
    }

    /// The second corner of the last instant, if that has a jump. Two stretches that meet differ
    /// only by rounding, and have none.
    #[inline]
    fn jump(&self) -> Option<PathPoint> {
        let (before, after) = (self.last, self.after_jumps);
        let rounding = 4.0 * f64::EPSILON * after.arrived.max(after.departed);
        let has_jumped = after.arrived - before.arrived > rounding
            || after.departed - before.departed > rounding;
        has_jumped.then_some(after)
    }
}

/// The `corners` as a plot of so many `columns` needs them.
pub(in crate::simulate) fn sketch(corners: &[PathPoint], columns: f64) -> Vec<PathPoint> {
    let [first, .., last] = *corners else {
        return corners.to_vec();
    };
    let mut sketch = Sketch::new(first, columns / (last.time - first.time));
    for &corner in &corners[1..] {
        sketch.push(corner);
    }
    sketch.finish()
}

/// Keeps of each column its first and last corner, and those of the least and the greatest backlog.
/// Drawn that wide, it looks as the whole path would, with every peak.
struct Sketch {
    columns_per_second: f64,
    kept: Vec<PathPoint>,
    /// The four corners of the open column, each with its number in the path.
    open: [(u64, PathPoint); 4],
    column_end: f64,
}

impl Sketch {
    fn new(origin: PathPoint, columns_per_second: f64) -> Self {
        Self {
            columns_per_second,
            kept: Vec::new(),
            open: [(0, origin); 4],
            column_end: 1.0 / columns_per_second,
        }
    }

    fn push(&mut self, corner: PathPoint) {
        let next = (self.open[3].0 + 1, corner);
        if corner.time > self.column_end {
            self.close_column();
            self.open = [next; 4];
            self.column_end =
                (corner.time * self.columns_per_second).ceil() / self.columns_per_second;
        }
        let [_, least, greatest, last] = &mut self.open;
        if corner.backlog < least.1.backlog {
            *least = next;
        } else if corner.backlog > greatest.1.backlog {
            *greatest = next;
        }
        *last = next;
    }

    fn close_column(&mut self) {
        let mut corners = self.open.to_vec();
        corners.shared_sort_by_key(|corner| corner.0);
        corners.dedup_by_key(|corner| corner.0);
        self.kept.extend(corners.into_iter().map(|corner| corner.1));
    }

    fn finish(mut self) -> Vec<PathPoint> {
        self.close_column();
        self.kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sketch_is_short_and_keeps_a_lone_peak() {
        let mut sketch = Sketch::new(PathPoint::default(), COLUMNS / 1e5);
        for k in 1..=100_000 {
            sketch.push(
                [
                    k.into(),
                    0.0,
                    0.0,
                    if k == 31_415 { 99.0 } else { f64::from(k % 7) },
                ]
                .into(),
            );
        }
        let kept = sketch.finish();
        assert!(kept.len() <= 4 * COLUMNS as usize && kept.is_sorted_by_key(|corner| corner.time));
        assert!(
            kept.contains(&[31_415.0, 0.0, 0.0, 99.0].into()) && kept[kept.len() - 1].time == 1e5
        );
    }
}
