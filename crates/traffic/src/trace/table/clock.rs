//! The times of a table's rows.

use fluidgps_engine::Breakpoint;

use super::cells::Cells;
use super::date::{Moment, NO_DATE};
use super::plan::{TablePlan, Times};
use super::walk::TableCell;
use super::{Content, Layout, TraceRemarks, quoted};
use crate::Decimal;
use crate::trace::TraceError;

/// From here on (March 1973) a time in seconds is an epoch value.
const EPOCH: f64 = 1e8;
const HALF_A_DAY: i128 = 43_200 * 10_i128.pow(18);
/// A spreadsheet's days since 1900, from 1982 to 2091.
const SERIAL_DATES: std::ops::Range<f64> = 30_000.0..70_000.0;

/// Times that count from the earliest row are kept in attoseconds until that is known, since a
/// double would lose an epoch's nanoseconds.
pub(super) struct Clock<'a> {
    plan: &'a TablePlan,
    layout: &'a Layout,
    /// Of the selected rows, for as long as they may be needed.
    exact: Vec<i128>,
    /// Of all rows, so that flows which select from one file stay aligned.
    rows: u64,
    first: i128,
    last: i128,
    earliest: i128,
    latest: i128,
    /// Whether a row has shown that the times are plain seconds.
    relative: bool,
    /// What kind of time the first row has.
    kind: Option<String>,
    /// Under `interval`: the last line, and the first that lies between two rows.
    last_line: u64,
    hole: Option<u64>,
}

fn seconds(attoseconds: i128) -> f64 {
    Decimal::from_parts(attoseconds, -18).to_f64()
}

impl<'a> Clock<'a> {
    pub(super) fn new(plan: &'a TablePlan, layout: &'a Layout) -> Self {
        let earliest = i128::MAX;
        let latest = i128::MIN;
        let relative = plan.times == Times::Gaps;
        let exact = Vec::new();
        let kind = None;
        Self {
            plan,
            layout,
            exact,
            rows: 0,
            first: 0,
            last: 0,
            earliest,
            latest,
            relative,
            kind,
            last_line: 0,
            hole: None,
        }
    }

    /// A selected row's time, until [`Self::finish`] moves it.
    #[inline]
    pub(super) fn read(
        &mut self,
        cell: TableCell,
        line: u64,
        cells: &mut Cells,
    ) -> Result<f64, TraceError> {
        if let Some(interval) = self.layout.interval {
            self.hole = self
                .hole
                .or(Some(self.last_line + 1).filter(|&next| self.rows > 0 && next < line));
            self.rows += 1;
            self.last_line = line;
            return Ok(interval
                .times(Decimal::new(self.rows as i64 - 1, 0))
                .to_f64());
        }
        let time = self.tick(cell, line, cells)?;
        if !self.relative || self.layout.from_first_row == Some(true) {
            self.exact.push(self.last);
        }
        Ok(time)
    }

    /// Takes the time of a row that is not selected. Only a gap must be readable there.
    pub(super) fn pass(
        &mut self,
        cell: TableCell,
        line: u64,
        cells: &mut Cells,
    ) -> Result<(), TraceError> {
        self.last_line = line;
        match self.plan.time.map(|_| self.tick(cell, line, cells)) {
            Some(Err(error)) if self.plan.times == Times::Gaps => Err(error),
            _ => Ok(()),
        }
    }

    #[inline]
    fn tick(&mut self, cell: TableCell, line: u64, cells: &mut Cells) -> Result<f64, TraceError> {
        let field = cell.text;
        let times = self.plan.times;
        let bad = |cause: &str| TraceError::at(line, format!("the time {} {cause}", quoted(field)));
        let number = if times == Times::Compact {
            None
        } else {
            cells.quantity(0, cell, line)?
        };
        let (time, exact) = if let Some(number) = number {
            self.expect("a plain number", field, line)?;
            let value = number.to_f64() + 0.0;
            let exact = number
                .in_units_of(-18)
                .filter(|_| value.abs() < 1e19)
                .ok_or_else(|| bad("is too large; check time_unit"))?;
            if value < 0.0 && (times == Times::Gaps || self.layout.from_first_row == Some(false)) {
                return Err(bad(
                    "is negative; mend the row, or check time_is and time_origin",
                ));
            }
            self.relative |= value < EPOCH;
            match times {
                Times::Gaps => self
                    .last
                    .checked_add(exact)
                    .map(|sum| (seconds(sum), sum))
                    .ok_or_else(|| bad("is too large"))?,
                _ => (value, exact),
            }
        } else {
            let moment = if times == Times::Compact {
                Moment::parse_compact(field)
            } else {
                Moment::parse(field)
            };
            let moment = moment.filter(|_| times != Times::Gaps);
            let moment = moment.ok_or_else(|| {
                bad("is no number or date-time; mend the row, or put # before it")
            })?;
            self.expect(&moment.zone, field, line)?;
            let exact = cells.moment(&moment, field, line)? * 1_000_000_000;
            if moment.zone == NO_DATE && self.rows > 0 && self.last - exact > HALF_A_DAY {
                return Err(bad(
                    "seems to be past midnight; export the times with their dates",
                ));
            }
            if self.layout.from_first_row == Some(false) {
                return Err(bad("is a date-time, which has no zero; remove time_origin"));
            }
            (
                if self.rows == 0 {
                    0.0
                } else {
                    seconds(exact - self.first)
                },
                exact,
            )
        };
        if self.rows == 0 {
            self.first = exact;
        }
        self.rows += 1;
        self.last = exact;
        self.earliest = self.earliest.min(exact);
        self.latest = self.latest.max(exact);
        Ok(time)
    }

    fn expect(&mut self, kind: &str, field: &str, line: u64) -> Result<(), TraceError> {
        let first = self.kind.get_or_insert_with(|| kind.to_owned());
        if first == kind {
            return Ok(());
        }
        let reason = format!(
            "the time {} has {}, but the first row has {}; write all times alike",
            quoted(field),
            quoted(kind),
            quoted(first)
        );
        Err(TraceError::at(line, reason))
    }

    /// Makes times count from the earliest row where they should. Returns the period, if it is
    /// known.
    pub(super) fn finish(
        self,
        points: &mut [Breakpoint],
        remarks: &mut TraceRemarks,
    ) -> Option<f64> {
        if let Some(interval) = self.layout.interval {
            remarks.warnings.extend(self.hole.map(|line| {
                format!(
                    "line {line} holds no row, and counts as no interval; if nothing came \
                     in one, write 0 there"
                )
            }));
            return Some(interval.times(Decimal::new(self.rows as i64, 0)).to_f64());
        }
        let reason = if self.relative {
            (self.earliest < 0).then_some("some are negative")
        } else {
            Some("they are absolute")
        };
        if self.layout.from_first_row.is_none() {
            remarks.taken.extend(
                reason.map(|reason| format!("times from the earliest row, since {reason}")),
            );
            remarks
                .warnings
                .extend(self.late_start().filter(|_| reason.is_none()));
        }
        if self.layout.from_first_row.unwrap_or(reason.is_some()) {
            let origin = seconds(self.earliest);
            let is_exact = self.exact.len() == points.len();
            for (index, point) in points.iter_mut().enumerate() {
                let time = if is_exact {
                    seconds(self.exact[index] - self.earliest)
                } else {
                    Decimal::difference(point.time, origin)
                };
                point.time = time.max(0.0);
            }
        }
        None
    }

    /// A warning, if the wait for the first row is longer than the trace, or than many of its gaps.
    fn late_start(&self) -> Option<String> {
        let start = seconds(self.earliest);
        let span = seconds(self.latest - self.earliest);
        let is_late = start > span.min(30.0 * span / (self.rows - 1) as f64)
            && start >= 1.0_f64.min(span * 0.1);
        let in_seconds = self.plan.time?.unit.to_f64() == 1.0;
        let serial = match in_seconds && SERIAL_DATES.contains(&start) && span < 4000.0 {
            true => {
                "; if they are a spreadsheet's serial dates, and so days, set time_unit = \"d\" too"
            }
            false => "",
        };
        (is_late && self.plan.content != Content::Mahimahi).then(|| {
            format!(
                "its first row is at {start} s, and nothing comes before that. To count its \
                 times from there, set time_origin = \"first\"{serial}. To keep them, set \
                 time_origin = \"zero\""
            )
        })
    }
}
