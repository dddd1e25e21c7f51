//! From a field to its value, where the rest of its column may have to settle how it is meant.

use super::date::Moment;
use super::number::{Number, other};
use super::plan::TablePlan;
use super::split::Delimiter;
use super::unit::Unit;
use super::walk::{TableCell, for_each_row};
use super::{Content, Layout, quoted};
use crate::Decimal;
use crate::trace::TraceError;
use crate::trace::input::Input;

/// What whole columns show.
#[derive(Default)]
struct Evidence {
    marks: [Option<char>; 2],
    has_plain_integers: bool,
    /// Whether the dates can all be read with the day first, and with the month first.
    ruled_out: [bool; 2],
    /// Whether the two readings put rows different times apart.
    order_matters: bool,
}

pub(super) struct Cells<'a> {
    input: &'a Input<'a>,
    plan: &'a TablePlan,
    /// Whether the values count bits or bytes, and so are whole numbers.
    counts: bool,
    declared: Option<char>,
    /// The decimal mark of each column so far, and the line that proved it.
    seen: [Option<(char, u64)>; 2],
    /// Gathered by a pass of its own, when the first field needs it.
    evidence: Option<Evidence>,
}

impl<'a> Cells<'a> {
    pub(super) fn new(input: &'a Input, plan: &'a TablePlan, layout: &Layout) -> Self {
        let counts = plan.content == Content::Packets && plan.value.unit.to_f64() <= 8.0;
        let counts = counts && !plan.value.needs_unit && !plan.value.unit_follows;
        Self {
            input,
            plan,
            counts,
            declared: layout.decimal_mark,
            seen: [None; 2],
            evidence: None,
        }
    }

    /// The seconds, bits or rate in the time (0) or value (1) column, if the cell holds a number.
    #[inline]
    pub(super) fn quantity(
        &mut self,
        column: usize,
        cell: TableCell,
        line: u64,
    ) -> Result<Option<Decimal>, TraceError> {
        let source = self
            .plan
            .time
            .filter(|_| column == 0)
            .unwrap_or(self.plan.value);
        let (number, unit) = match (self.number(column, cell.text, line)?, cell.unit) {
            (Some(number), None) if !source.needs_unit || number.to_f64() == 0.0 => {
                return Ok(Some(number.times(source.unit)));
            }
            (Some(number), unit) => (Some(number), unit.unwrap_or("")),
            (None, _) => match Unit::split(cell.text) {
                Some((number, unit, _)) => (self.number(column, number, line)?, unit),
                None => return Ok(None),
            },
        };
        let measure = self.plan.content.measures()[column];
        let name = ["time", self.plan.content.value_name()][column];
        let fault = match Unit::parse(unit) {
            Some(Unit {
                measure: found,
                size: Some(size),
            }) if found == measure => {
                return Ok(number.map(|number| number.times(size)));
            }
            None if unit.is_empty() => {
                format!("has no unit, as other rows have; add one, or set {name}_unit")
            }
            Some(found) if found.measure == measure => {
                format!(
                    "is in {}, which may be bits or bytes; spell that out",
                    quoted(unit)
                )
            }
            _ => format!(
                "is in {}, which is no unit of a {name}; check format and {name}_column",
                quoted(unit)
            ),
        };
        Err(TraceError::at(
            line,
            format!("the {name} {} {fault}", quoted(cell.text)),
        ))
    }

    fn number(
        &mut self,
        column: usize,
        field: &str,
        line: u64,
    ) -> Result<Option<Decimal>, TraceError> {
        match Number::parse(field) {
            None => Ok(None),
            Some(Number::Certain(value, None)) => Ok(Some(value)),
            Some(Number::Certain(value, Some(mark))) => {
                let (expected, source) =
                    *self.seen[column].get_or_insert((self.declared.unwrap_or(mark), line));
                if mark == expected {
                    return Ok(Some(value));
                }
                let source = if self.declared.is_some() {
                    "decimal_mark".into()
                } else {
                    format!("line {source}")
                };
                let reason = format!(
                    "{} has \"{mark}\" as its decimal mark, but {source} has \"{expected}\"; \
                     use one throughout",
                    quoted(field)
                );
                Err(TraceError::at(line, reason))
            }
            Some(Number::Ambiguous {
                mark,
                fraction,
                whole,
            }) => match self.is_decimal_mark(column, mark)? {
                Some(decimal) => Ok(Some(if decimal { fraction } else { whole })),
                None => {
                    let fraction = fraction.to_f64();
                    let whole = whole.to_f64();
                    let other = other(mark);
                    let reason = format!(
                        "{} may be {fraction} or {whole}; set decimal_mark = \"{mark}\" for the \
                         first, or \"{other}\" for the second",
                        quoted(field)
                    );
                    Err(TraceError::at(line, reason))
                }
            },
        }
    }

    fn is_decimal_mark(&mut self, column: usize, mark: char) -> Result<Option<bool>, TraceError> {
        if let Some(known) = self.declared.or(self.seen[column].map(|seen| seen.0)) {
            return Ok(Some(known == mark));
        }
        if self.plan.content == Content::Mahimahi {
            return Ok(Some(false));
        }
        let counts = self.counts && column == 1;
        let delimiter = self.plan.delimiter;
        let evidence = self.evidence()?;
        // Programs write points, and 1,500 bytes beside 64 bytes are no fraction. All else is left
        // open.
        let localised = mark == ',' || delimiter == Delimiter::Mark(b';');
        let whole = counts && evidence.has_plain_integers;
        let likely = (localised == whole).then_some(!whole);
        Ok(evidence.marks[column]
            .or(evidence.marks[1 - column])
            .map(|known| known == mark)
            .or(likely))
    }

    /// The nanoseconds of a date-time.
    pub(super) fn moment(
        &mut self,
        moment: &Moment,
        field: &str,
        line: u64,
    ) -> Result<i128, TraceError> {
        if let [Some(day_first), Some(month_first)] = moment.readings
            && day_first == month_first
        {
            return Ok(day_first);
        }
        let Evidence {
            ruled_out,
            order_matters,
            ..
        } = *self.evidence()?;
        let reading = match ruled_out {
            [false, false] if order_matters => None,
            [false, _] => moment.readings[0],
            [true, false] => moment.readings[1],
            [true, true] => None,
        };
        let reason = || {
            format!(
                "{} may have the day or the month first, and the other rows do not settle it; \
                 write dates as 2024-02-01",
                quoted(field)
            )
        };
        reading.ok_or_else(|| TraceError::at(line, reason()))
    }

    fn evidence(&mut self) -> Result<&Evidence, TraceError> {
        if self.evidence.is_none() {
            let mut found = Evidence::default();
            let mut first_gap = None;
            for_each_row(self.input, self.plan, |row| {
                let Some(value) = row.value else {
                    return Ok(());
                };
                let fields = [row.time.text, value.text]
                    .map(|text| Unit::split(text).map_or(text, |parts| parts.0));
                for (mark, field) in found.marks.iter_mut().zip(fields) {
                    *mark = mark.or_else(|| Number::parse(field)?.proven_mark());
                }
                found.has_plain_integers |= fields[1].bytes().all(|byte| byte.is_ascii_digit());
                if let Some(Moment { readings, .. }) = Moment::parse(fields[0]) {
                    found.ruled_out =
                        [0, 1].map(|order| found.ruled_out[order] || readings[order].is_none());
                    let gap = readings[0].zip(readings[1]).map(|(one, other)| one - other);
                    found.order_matters |= *first_gap.get_or_insert(gap) != gap;
                }
                Ok(())
            })?;
            self.evidence = Some(found);
        }
        Ok(self.evidence.get_or_insert_default())
    }
}
