//! Reading a table's rows by its plan.

use fluidgps_engine::Breakpoint;

use super::cells::Cells;
use super::clock::Clock;
use super::plan::TablePlan;
use super::walk::{TableRow, for_each_row};
use super::{Content, Layout, TraceRows, quoted};
use crate::Decimal;
use crate::trace::input::Input;
use crate::trace::{MAX_ROWS, TraceError};

/// What may leave at each stamp of a Mahimahi trace.
const MAHIMAHI_BITS: f64 = 1500.0 * 8.0;

pub(super) fn read(
    input: &Input,
    plan: &TablePlan,
    layout: &Layout,
) -> Result<TraceRows, TraceError> {
    let mut cells = Cells::new(input, plan, layout);
    let mut clock = Clock::new(plan, layout);
    let mut points = Vec::<Breakpoint>::new();
    let mut counter = Counter::default();
    let content = plan.content;
    let totals = layout.totals == Some(true);
    let skipped = for_each_row(
        input,
        plan,
        |TableRow {
             line,
             time: time_cell,
             value,
         }| {
            let Some(cell) = value else {
                return clock.pass(time_cell, line, &mut cells);
            };
            let time = clock.read(time_cell, line, &mut cells)?;
            let bad = |cause: &str| {
                TraceError::at(
                    line,
                    format!("the {} {} {cause}", content.value_name(), quoted(cell.text)),
                )
            };
            let exact = cells
                .quantity(1, cell, line)?
                .ok_or_else(|| bad("is not a number; mend the row, or put # before it"))?;
            let mut value = exact.to_f64() + 0.0;
            if !(0.0..1e30).contains(&value) {
                return Err(bad("is negative or too large; mend the row"));
            }
            if content == Content::Mahimahi && value.fract() != 0.0 {
                return Err(bad(
                    "is not a whole number of milliseconds; is this a Mahimahi trace?",
                ));
            }
            if (content != Content::Packets || totals)
                && points.last().is_some_and(|last| time < last.time)
            {
                let reason = format!(
                    "the time {} is before that of the row above; sort the rows",
                    quoted(time_cell.text)
                );
                return Err(TraceError::at(line, reason));
            }
            if totals {
                let fell = "is below the total above it, as when a counter wraps or is reset; cut \
                     the trace there";
                value = counter.rise(exact).ok_or_else(|| bad(fell))?;
            }
            if points.len() == MAX_ROWS || points.try_reserve(1).is_err() {
                let reason = format!(
                    "this is past the limit of {MAX_ROWS} rows, or of the memory; cut the trace"
                );
                return Err(TraceError::at(line, reason));
            }
            points.push(match content {
                Content::Packets => Breakpoint::packet(time, value),
                Content::Rates => Breakpoint::rate(time, value),
                Content::Mahimahi => Breakpoint::packet(time, MAHIMAHI_BITS),
            });
            Ok(())
        },
    )?;
    if points.is_empty() {
        return Err(TraceError::new(match plan.selection.0.is_empty() {
            true => "changed while it was being read; try again",
            false => "has no row that `where` selects; check its values, whose letter case counts",
        }));
    }
    points.shrink_to_fit();
    let mut remarks = plan.remarks.clone();
    remarks.notes.extend(skipped);
    let period = clock.finish(&mut points, &mut remarks);
    if content == Content::Packets && layout.totals.is_none() && looks_like_counter(&points, plan) {
        remarks.warnings.push(
            "its sizes keep rising, like a counter, but each is read as a packet. If they are a \
             running total, set size_is = \"total\"; if they are sizes, size_is = \"size\"; if \
             they are neither, size_column"
                .into(),
        );
    }
    // A counter's first row brings nothing, so that it may fall on the last when the trace repeats.
    let period = if totals {
        Some(points[points.len() - 1].time)
    } else {
        period
    };
    Ok(TraceRows {
        points,
        period,
        remarks,
    })
}

/// The last total, exactly: a 64-bit counter has more digits than a double.
#[derive(Default)]
struct Counter(Option<i128>);

impl Counter {
    /// `None` if it has fallen.
    fn rise(&mut self, total: Decimal) -> Option<f64> {
        let microbits = total.in_units_of(-6)?;
        let rise = microbits - self.0.replace(microbits).unwrap_or(microbits);
        (rise >= 0).then(|| Decimal::from_parts(rise, -6).to_f64())
    }
}

fn looks_like_counter(points: &[Breakpoint], plan: &TablePlan) -> bool {
    let count =
        |moved: fn(&[Breakpoint]) -> bool| points.windows(2).filter(|pair| moved(pair)).count();
    let rises = count(|pair| pair[1].jump > pair[0].jump);
    let falls = count(|pair| pair[1].jump < pair[0].jump);
    // A few sizes may rise by chance. More is needed, unless the header says so or they are huge.
    let needed = if plan.value_is_named_total {
        1
    } else if points[0].jump > 8e6 {
        2
    } else {
        5
    };
    rises >= needed && 20 * falls <= rises
}
