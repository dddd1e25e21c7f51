//! The units of the two columns, and what kind of times they are.

use super::meaning::ColumnRole;
use super::surveyor::Surveyor;
use crate::Decimal;
use crate::trace::TraceError;
use crate::trace::table::Content;
use crate::trace::table::date::{Moment, NO_DATE};
use crate::trace::table::plan::{ColumnFormat, Times};
use crate::trace::table::unit::Unit;

/// Epoch seconds from 1990 to 2100. The same dates in finer units lie far outside.
const EPOCHS: std::ops::Range<f64> = 6.3e8..4.1e9;
/// No trace has this many seconds: 3,000 years.
const NO_SECONDS: f64 = 1e11;

impl Surveyor<'_> {
    /// For the time (0) or the value (1), which is in `column`.
    pub(super) fn source(
        &mut self,
        which: usize,
        column: usize,
    ) -> Result<ColumnFormat, TraceError> {
        let sample = self.sample;
        let measure = self.content.measures()[which];
        let name = ["time", self.content.value_name()][which];
        let label = sample.label(column);
        let unit = [self.layout.time_unit, self.layout.value_unit][which];
        let is_given = !self.layout.default_units[which];
        let mut source = ColumnFormat {
            column,
            unit,
            needs_unit: false,
            unit_follows: false,
        };
        if self.content == Content::Mahimahi {
            return Ok(source);
        }
        let differs = |found: Unit| {
            found.measure != measure
                || found
                    .size
                    .is_some_and(|size| size.to_f64() != unit.to_f64())
        };
        let own: Vec<Unit> = sample
            .cells(column)
            .filter_map(|cell| Some(Unit::split(cell)?.2))
            .collect();
        let next: Option<Vec<Unit>> = sample.cells(column + 1).map(Unit::parse).collect();
        // A lone B beside a size is as likely a video frame's type.
        let next = next
            .filter(|units| which == 1 || units.iter().all(|unit| unit.measure == measure))
            .filter(|_| {
                sample
                    .cells(column + 1)
                    .any(|cell| !["B", "b", "S", "D", "d", "H", "h"].contains(&cell))
            });
        let header = sample.meaning(column).unit;
        let next = next.unwrap_or_default();
        if is_given {
            if header.into_iter().chain(next).any(differs) {
                self.remarks.warnings.push(format!(
                    "the file gives {label} another unit than {name}_unit does, which wins"
                ));
            }
            if own.into_iter().any(differs) {
                self.remarks.warnings.push(format!(
                    "cells of {label} have their own units, so {name}_unit is only for bare numbers"
                ));
            }
            return Ok(source);
        }
        match header {
            Some(Unit { size: None, .. }) => {
                return Err(TraceError::new(format!(
                    "the unit of {label} may be bits or bytes; set {name}_unit"
                )));
            }
            Some(Unit {
                measure: found,
                size: Some(size),
            }) if found == measure => {
                self.remarks
                    .taken
                    .push(format!("the unit of the {name} from its header"));
                self.remarks.inferred |= size.to_f64() != unit.to_f64();
                source.unit = size;
            }
            _ => source.needs_unit = !own.is_empty(),
        }
        source.unit_follows = !next.is_empty();
        if source.unit_follows || !own.is_empty() {
            self.remarks
                .taken
                .push(format!("the unit of each {name} from its row"));
            self.remarks.inferred = true;
        }
        Ok(source)
    }

    /// What the time column holds. Epoch values that cannot be seconds change its unit.
    pub(super) fn times(&mut self, source: &mut ColumnFormat) -> Result<Times, TraceError> {
        let sample = self.sample;
        let column = source.column;
        let label = self.sample.label(source.column);
        let meaning = sample.meaning(column);
        match (self.layout.gaps, meaning.role) {
            (None, ColumnRole::Gap) => {
                self.take("the times as gaps between rows");
                return Ok(Times::Gaps);
            }
            (Some(true), ColumnRole::Time) | (Some(false), ColumnRole::Gap) if meaning.rank > 1 => {
                let role = meaning.role.words();
                self.remarks.warnings.push(format!(
                    "{label} looks like {role} by its header, but time_is is given, and wins"
                ));
            }
            _ => {}
        }
        if self.layout.gaps == Some(true) {
            return Ok(Times::Gaps);
        }
        let lacks_date =
            |cell: &&str| Moment::parse(cell).is_some_and(|moment| moment.zone == NO_DATE);
        if column > 0
            && sample.holds(column, lacks_date)
            && sample.holds(column - 1, |cell| Moment::is_date(cell))
        {
            self.take(&format!("the date from {}", sample.label(column - 1)));
            return Ok(Times::AfterDate);
        }
        let is_open =
            self.layout.default_units[0] && meaning.unit.is_none() && !source.unit_follows;
        let is_compact = |cell: &str| Moment::parse_compact(cell).is_some();
        // Eight digits may be a date by chance, but not in every row.
        let are_dates = sample.cells(column).all(is_compact)
            || sample.holds(column, |cell| cell.len() > 8 && is_compact(cell));
        if source.unit.to_f64() == 1.0 && are_dates && !sample.rows.is_empty() {
            self.take("the times as dates in digits, such as 20240301105957");
            return Ok(Times::Compact);
        }
        let Some(least) = sample.numbers(column).into_iter().reduce(f64::min) else {
            return Ok(Times::Plain);
        };
        if least * source.unit.to_f64() >= NO_SECONDS && self.content != Content::Mahimahi {
            let units = [("ms", -3), ("µs", -6), ("ns", -9)]
                .map(|(name, power)| (name, Decimal::new(1, power)));
            match (
                units
                    .into_iter()
                    .find(|(_, unit)| EPOCHS.contains(&(least * unit.to_f64()))),
                is_open,
            ) {
                (Some((name, unit)), true) => {
                    self.take(&format!("the times as epoch values in {name}"));
                    source.unit = unit;
                }
                (None, true) => {
                    return Err(TraceError::new(format!(
                        "the times in {label} are too large for seconds, and no dates; set \
                         time_unit"
                    )));
                }
                _ => self.remarks.warnings.push(format!(
                    "the times in {label} come to thousands of years; check time_unit"
                )),
            }
        }
        Ok(Times::Plain)
    }

    fn take(&mut self, what: &str) {
        self.remarks.taken.push(what.to_owned());
        self.remarks.inferred = true;
    }
}
