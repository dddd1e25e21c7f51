//! Which columns hold the time and the value.
//!
//! A key decides first, then the header, then what the cells hold, and last the default.

use fluidgps_engine::SharedSort;
use std::cmp::Reverse;

use super::meaning::{ColumnRole, EXPORT};
use super::sample::{is_number, is_time};
use super::surveyor::Surveyor;
use crate::trace::TraceError;
use crate::trace::table::date::Moment;
use crate::trace::table::{Content, quoted};

impl Surveyor<'_> {
    /// The indices of the time, if the table has one, and of the value.
    pub(super) fn choose_columns(&mut self) -> Result<(Option<usize>, usize), TraceError> {
        let layout = self.layout;
        let name = self.content.value_name();
        let [time, value] = [&layout.time_column, &layout.value_column]
            .map(|given| given.as_ref().map(|column| self.sample.place(column)));
        let given_time = time.transpose()?;
        let given_value = value.transpose()?;
        if let (Content::Mahimahi, Some(column)) = (self.content, given_value) {
            return Ok((Some(column), column));
        }
        let time = match given_time {
            _ if layout.interval.is_some() => None,
            Some(column) => Some(self.given("time", column, &[ColumnRole::Time, ColumnRole::Gap])),
            None => Some(self.time(given_value)?),
        };
        let value = match given_value {
            Some(column) => self.given(name, column, &[self.value_role()]),
            None => self.value(time)?,
        };
        if time == Some(value) {
            return Err(TraceError::new(format!(
                "the time and the {name} are the same column; set one of them to another"
            )));
        }
        if let Some((column, [one, other])) = time
            .filter(|_| self.content == Content::Rates)
            .and_then(|time| self.sample.series_label(time))
        {
            let [one, other] = [one, other].map(quoted);
            return Err(TraceError::new(format!(
                "has several rates at one time, whose {} is {one} or {other}; pick one series, \
                 as with where = {{ {} = {one} }}",
                self.sample.label(column),
                column + 1
            )));
        }
        if let Some(column) = self
            .columns()
            .find(|&column| time.is_none() && self.role(column) == ColumnRole::Time)
        {
            self.remarks.warnings.push(format!(
                "{} is a time, but `interval` is given, and wins",
                self.sample.label(column)
            ));
        }
        for (what, given, chosen, default) in [
            ("time", given_time, time, 0),
            (name, given_value, Some(value), 1),
        ] {
            if let Some(column) = chosen.filter(|&column| {
                given.is_none()
                    && (column != default
                        || self.sample.named_columns() > 0
                        || self.sample.width() > 2)
            }) {
                self.remarks
                    .taken
                    .push(format!("the {what} from {}", self.sample.label(column)));
                self.remarks.inferred |= column != default;
            }
        }
        Ok((time, value))
    }

    fn columns(&self) -> std::ops::Range<usize> {
        0..self.sample.width()
    }

    fn role(&self, column: usize) -> ColumnRole {
        self.sample.meaning(column).role
    }

    fn value_role(&self) -> ColumnRole {
        if self.content == Content::Rates {
            ColumnRole::Rate
        } else {
            ColumnRole::Size
        }
    }

    fn given(&mut self, what: &str, column: usize, fitting: &[ColumnRole]) -> usize {
        let role = self.role(column);
        if role != ColumnRole::Unknown && !fitting.contains(&role) {
            let label = self.sample.label(column);
            let role = role.words();
            self.remarks.warnings.push(format!(
                "{label} looks like {role} by its header, but {what}_column is given, and wins"
            ));
        }
        column
    }

    fn ambiguous(&self, what: &str, columns: &[usize]) -> TraceError {
        let labels: Vec<String> = columns
            .iter()
            .take(6)
            .map(|&column| self.sample.label(column))
            .collect();
        TraceError::new(format!(
            "the {what} may be in {}; set {what}_column",
            labels.join(" or ")
        ))
    }

    /// The column that the header gives this `role`. Among several, the default one stays.
    fn named(
        &mut self,
        what: &str,
        role: ColumnRole,
        default: usize,
        usable: impl Fn(usize) -> bool,
    ) -> Result<Option<usize>, TraceError> {
        // A date without its time of day comes last.
        let rank = |column| {
            if self.sample.holds(column, |cell| Moment::is_date(cell)) {
                0
            } else {
                self.sample.meaning(column).rank
            }
        };
        let mut found: Vec<usize> = self
            .columns()
            .filter(|&column| self.role(column) == role && usable(column))
            .collect();
        found.shared_sort_by_key(|&column| Reverse(rank(column)));
        let Some(&best) = found.first() else {
            return Ok(None);
        };
        let stays = found.contains(&default)
            && rank(best) < EXPORT
            && (rank(default) > 1 || rank(best) <= 1);
        found.retain(|&column| rank(column) == rank(best) || (stays && column == default));
        match found[..] {
            [only] => Ok(Some(only)),
            _ if stays => {
                let doubt = self.ambiguous(what, &found);
                self.remarks
                    .warnings
                    .push(format!("{doubt}. For now it is column {}", default + 1));
                Ok(Some(default))
            }
            _ => Err(self.ambiguous(what, &found)),
        }
    }

    fn time(&mut self, value: Option<usize>) -> Result<usize, TraceError> {
        let sample = self.sample;
        let usable = |column| Some(column) != value && sample.holds(column, is_time);
        let order = if self.layout.gaps == Some(true) {
            [ColumnRole::Gap, ColumnRole::Time]
        } else {
            [ColumnRole::Time, ColumnRole::Gap]
        };
        for role in order {
            if let Some(column) = self.named("time", role, 0, usable)? {
                return Ok(column);
            }
        }
        let is_date = |column| sample.holds(column, |cell| Moment::is_date(cell));
        if is_date(0) && sample.holds(1, |cell| cell.contains(':')) {
            return Ok(1);
        }
        // Without a header, 0, 1, 2 may well be seconds. It is a counter if a better time stands
        // beside it.
        let rivals: Vec<usize> = self
            .columns()
            .skip(1)
            .filter(|&column| {
                usable(column) && self.role(column) == ColumnRole::Unknown && sample.rises(column)
            })
            .collect();
        let numbers = self
            .columns()
            .filter(|&column| sample.holds(column, is_time))
            .count();
        let is_counter = sample.counts_rows(0) && !rivals.is_empty() && numbers > 2;
        let role = if is_counter {
            ColumnRole::Index
        } else {
            self.role(0)
        };
        let is_clear = |column| {
            !sample.holds(column, |cell| {
                cell.len() < 9 && cell.bytes().all(|byte| byte.is_ascii_digit())
            })
        };
        match rivals[..] {
            _ if role == ColumnRole::Unknown || !usable(0) => Ok(0),
            [only] if is_clear(only) => Ok(only),
            _ => Err(TraceError::new(format!(
                "{} looks like {}, and no other is clearly the time; set time_column, or \
                 `interval` if the rows are evenly spaced",
                sample.label(0),
                role.words()
            ))),
        }
    }

    fn value(&mut self, time: Option<usize>) -> Result<usize, TraceError> {
        let sample = self.sample;
        let what = self.content.value_name();
        let default = usize::from(time.is_some());
        let usable = |column| Some(column) != time && sample.holds(column, is_number);
        if let Some(column) = self.named(what, self.value_role(), default, usable)? {
            return Ok(column);
        }
        let is_selector = |column| sample.selection.0.iter().any(|part| part.0 == column);
        let mut open: Vec<usize> = self
            .columns()
            .filter(|&column| {
                usable(column) && !is_selector(column) && self.role(column) == ColumnRole::Unknown
            })
            .collect();
        if open.iter().any(|&column| !sample.counts_rows(column)) {
            open.retain(|&column| !sample.counts_rows(column));
        }
        let other = self.columns().find(|&column| {
            usable(column) && matches!(self.role(column), ColumnRole::Size | ColumnRole::Rate)
        });
        let keeps_default = open.contains(&default)
            && time.is_some_and(|time| time == 0 || self.layout.time_column.is_some());
        let is_called_otherwise = sample.has_own_name(default);
        match (&open[..], other) {
            _ if keeps_default && !is_called_otherwise => Ok(default),
            (_, None) if keeps_default => {
                let label = sample.label(default);
                self.remarks.warnings.push(format!(
                    "no header names a {what}, so {label} is taken for it; set {what}_column to \
                     be sure"
                ));
                Ok(default)
            }
            // With a unit of the other kind given, the user has said how to read it.
            (_, Some(column)) if !self.layout.default_units[1] && !keeps_default => Ok(column),
            (_, Some(column)) => {
                let format = if self.content == Content::Rates {
                    "packets"
                } else {
                    "rates"
                };
                let label = sample.label(column);
                let role = self.role(column).words();
                Err(TraceError::new(format!(
                    "{label} is {role}, and none is a {what}; set format = \"{format}\", or \
                     else {what}_column"
                )))
            }
            (&[only], _) if sample.rows.iter().all(|row| row.len() == sample.width()) => Ok(only),
            ([_, _, ..], _) => Err(self.ambiguous(what, &open)),
            _ if usable(default) && is_selector(default) => Err(TraceError::new(format!(
                "no column but those of `where` holds a {what}; check `where`, or set {what}_column"
            ))),
            _ if usable(default) => {
                let label = sample.label(default);
                let role = self.role(default).words();
                Err(TraceError::new(format!(
                    "{label} looks like {role}, and no other is clearly the {what}; set \
                     {what}_column"
                )))
            }
            _ => Ok(default),
        }
    }
}
