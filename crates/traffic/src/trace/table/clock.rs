//! The times of a table's rows.

use fluidgps_engine::Breakpoint;

use super::cells::Cells;
use super::date::{Moment, NO_DATE};
use super::quoted;
use crate::Decimal;
use crate::trace::TraceError;

/// From here on (March 1973) a time in seconds is an epoch value.
const EPOCH: f64 = 1e8;
const HALF_A_DAY: i128 = 43_200 * 10_i128.pow(18);

/// Epoch values and date-times count from the earliest row. They are kept in attoseconds until that
/// is known, since a double would lose their nanoseconds.
pub(super) struct Clock {
    unit: Decimal,
    exact: Vec<i128>,
    /// Whether a row has shown that the times are plain seconds.
    relative: bool,
    /// What kind of time the first row has.
    kind: Option<String>,
}

impl Clock {
    pub(super) fn new(unit: Decimal) -> Self {
        Self { unit, exact: Vec::new(), relative: false, kind: None }
    }

    /// A row's time, until [`Self::finish`] moves it.
    pub(super) fn read(&mut self, field: &str, line: u64, cells: &mut Cells) -> Result<f64, TraceError> {
        let bad = |cause: &str| TraceError::at(line, format!("the time {} {cause}", quoted(field)));
        if let Some(number) = cells.number(0, field, line)? {
            self.expect("a plain number", field, line)?;
            let seconds = number.times(self.unit);
            let value = seconds.to_f64() + 0.0;
            if !(0.0..1e20).contains(&value) {
                return Err(bad("is negative or too large; times count from 0"));
            }
            self.relative |= value < EPOCH;
            self.exact.extend((!self.relative).then(|| seconds.in_units_of(-18)).flatten());
            return Ok(value);
        }
        let moment =
            Moment::parse(field).ok_or_else(|| bad("is no number or date-time; mend the row, or put # before it"))?;
        self.expect(&moment.zone, field, line)?;
        let attoseconds = cells.moment(&moment, field, line)? * 1_000_000_000;
        if moment.zone == NO_DATE && self.exact.last().is_some_and(|last| last - attoseconds > HALF_A_DAY) {
            return Err(bad("seems to be past midnight; export the times with their dates"));
        }
        self.exact.push(attoseconds);
        Ok(Decimal::from_parts(attoseconds - self.exact[0], -18).to_f64())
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

    /// Makes absolute times count from the earliest, and tells whether they were absolute.
    pub(super) fn finish(self, points: &mut [Breakpoint]) -> bool {
        let Some(origin) = self.exact.iter().min().filter(|_| !self.relative) else { return false };
        for (point, exact) in points.iter_mut().zip(&self.exact) {
            point.time = Decimal::from_parts(exact - origin, -18).to_f64();
        }
        true
    }
}
