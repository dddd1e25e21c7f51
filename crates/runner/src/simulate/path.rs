//! The paths of the shown flows: in full for trajectory.csv, and thinned for the plots.

use fluidgps_engine::Stretch;

use super::outbox::Outbox;
use super::point::Point;
use crate::results::Sheet;

/// Up to this many rows are held, so that each flow's rows stand together.
const HELD_ROWS: usize = 1 << 15;
/// A sketch cuts the run into this many columns, about one for each two pixels.
const COLUMNS: f64 = 400.0;

/// [time, arrived, departed, backlog]. A saturated flow has NaN for the two that it lacks.
type Corner = [f64; 4];

pub(super) struct Paths<'a> {
    point: &'a Point,
    replication: u64,
    paths: Vec<Path>,
    /// How many more rows are wanted.
    rows_left: u64,
    held: usize,
}

struct Path {
    saturated: bool,
    last: Corner,
    /// Where the path is after all jumps at the time of `last`.
    after_jumps: Corner,
    rows: Vec<Corner>,
    sketch: Option<Sketch>,
}

impl<'a> Paths<'a> {
    pub(super) fn new(point: &'a Point, replication: u64, rows: u64, sketched: usize) -> Self {
        let horizon = point.scenario.horizon;
        let path = |(place, shown): (usize, &super::point::Shown)| {
            let saturated = point.scenario.flows[shown.member.0].is_saturated();
            let origin = if saturated { [0.0, f64::NAN, 0.0, f64::NAN] } else { [0.0; 4] };
            let sketch = (place < sketched).then(|| Sketch::new(origin, COLUMNS / horizon));
            Path {
                saturated,
                last: origin,
                after_jumps: origin,
                rows: Vec::from_iter((rows > 0).then_some(origin)),
                sketch,
            }
        };
        Self { point, replication, paths: point.shown.iter().enumerate().map(path).collect(), rows_left: rows, held: 0 }
    }

    pub(super) fn follow(&mut self, place: usize, stretch: &Stretch, outbox: &mut Outbox) {
        let (path, rows) = (&mut self.paths[place], self.rows_left > 0);
        if !rows && path.sketch.is_none() {
            return;
        }
        let before = path.rows.len();
        for sample in stretch.samples() {
            // Rounding may not take a cumulative path backwards.
            let (arrived, departed) = (sample.arrived.max(path.last[1]), sample.departed.max(path.last[2]));
            let [arrived, backlog] = if path.saturated { [f64::NAN; 2] } else { [arrived, sample.backlog] };
            if sample.time > path.last[0] {
                path.end_instant(rows);
                path.push([sample.time, arrived, departed, backlog], rows);
            } else {
                path.after_jumps = [path.last[0], arrived, departed, backlog];
            }
        }
        self.held += path.rows.len() - before;
        if self.held > HELD_ROWS {
            self.write(outbox);
        }
    }

    fn write(&mut self, outbox: &mut Outbox) {
        for (path, shown) in self.paths.iter_mut().zip(&self.point.shown) {
            for corner in std::mem::take(&mut path.rows) {
                outbox.row(Sheet::Trajectory, self.replication).text(&shown.name).numbers(corner).end();
                self.rows_left = self.rows_left.saturating_sub(1);
            }
        }
        self.held = 0;
    }

    /// Writes the last rows, and gives each flow's sketch.
    pub(super) fn finish(mut self, outbox: &mut Outbox) -> impl Iterator<Item = Vec<Corner>> + use<> {
        self.paths.iter_mut().for_each(|path| path.end_instant(self.rows_left > 0));
        self.write(outbox);
        self.paths.into_iter().filter_map(|path| path.sketch).map(Sketch::finish)
    }
}

impl Path {
    /// Adds the second row of a jump. Two stretches that meet differ only by rounding, and need none.
    fn end_instant(&mut self, rows: bool) {
        let (before, after) = (self.last, self.after_jumps);
        let rounding = 4.0 * f64::EPSILON * after[1].max(after[2]);
        if after[1] - before[1] > rounding || after[2] - before[2] > rounding {
            self.push(after, rows);
        }
    }

    fn push(&mut self, corner: Corner, row: bool) {
        (self.last, self.after_jumps) = (corner, corner);
        if row {
            self.rows.push(corner);
        }
        if let Some(sketch) = &mut self.sketch {
            sketch.push(corner);
        }
    }
}

/// Keeps of each column its first and last corner, and those of the least and the greatest backlog.
/// Drawn that wide, it looks as the whole path would, with every peak.
struct Sketch {
    columns_per_second: f64,
    kept: Vec<Corner>,
    /// The four corners of the open column, each with its number in the path.
    open: [(u64, Corner); 4],
    column_end: f64,
}

impl Sketch {
    fn new(origin: Corner, columns_per_second: f64) -> Self {
        Self { columns_per_second, kept: Vec::new(), open: [(0, origin); 4], column_end: 1.0 / columns_per_second }
    }

    fn push(&mut self, corner: Corner) {
        let next = (self.open[3].0 + 1, corner);
        if corner[0] > self.column_end {
            self.close_column();
            self.open = [next; 4];
            self.column_end = (corner[0] * self.columns_per_second).ceil() / self.columns_per_second;
        }
        let [_, least, greatest, last] = &mut self.open;
        if corner[3] < least.1[3] {
            *least = next;
        } else if corner[3] > greatest.1[3] {
            *greatest = next;
        }
        *last = next;
    }

    fn close_column(&mut self) {
        let mut corners = self.open.to_vec();
        corners.sort_by_key(|corner| corner.0);
        corners.dedup_by_key(|corner| corner.0);
        self.kept.extend(corners.into_iter().map(|corner| corner.1));
    }

    fn finish(mut self) -> Vec<Corner> {
        self.close_column();
        self.kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sketch_is_short_and_keeps_a_lone_peak() {
        let mut sketch = Sketch::new([0.0; 4], COLUMNS / 1e5);
        (1..=100_000)
            .for_each(|k| sketch.push([k.into(), 0.0, 0.0, if k == 31_415 { 99.0 } else { f64::from(k % 7) }]));
        let kept = sketch.finish();
        assert!(kept.len() <= 4 * COLUMNS as usize && kept.is_sorted_by_key(|corner| corner[0]));
        assert!(kept.contains(&[31_415.0, 0.0, 0.0, 99.0]) && kept[kept.len() - 1][0] == 1e5);
    }
}
