//! Reading a table's rows by its plan.

use fluidgps_engine::Breakpoint;

use super::cells::Cells;
use super::clock::Clock;
use super::plan::{Plan, Source, Times, is_total, total_label};
use super::split::{Fields, is_blank_or_comment};
use super::{Content, Layout, Rows, quoted};
use crate::Decimal;
use crate::trace::input::Input;
use crate::trace::{MAX_ROWS, TraceError};

/// What may leave at each stamp of a Mahimahi trace.
const MAHIMAHI_BITS: f64 = 1500.0 * 8.0;

/// A cell, and the unit that stands in the next one.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell<'a> {
    pub(super) text: &'a str,
    pub(super) unit: Option<&'a str>,
}

pub(super) struct Row<'a> {
    pub(super) line: u64,
    pub(super) time: Cell<'a>,
    /// `None` in a row that `where` leaves out. Its time still counts for the clock.
    pub(super) value: Option<Cell<'a>>,
}

pub(super) fn read(input: &Input, plan: &Plan, layout: &Layout) -> Result<Rows, TraceError> {
    let (mut cells, mut clock) = (Cells::new(input, plan, layout), Clock::new(plan, layout));
    let (mut points, mut counter) = (Vec::<Breakpoint>::new(), Counter::default());
    let (content, totals) = (plan.content, layout.totals == Some(true));
    let skipped = for_each_row(input, plan, |Row { line, time: time_cell, value }| {
        let Some(cell) = value else { return clock.pass(time_cell, line, &mut cells) };
        let time = clock.read(time_cell, line, &mut cells)?;
        let bad =
            |cause: &str| TraceError::at(line, format!("the {} {} {cause}", content.value_name(), quoted(cell.text)));
        let exact =
            cells.quantity(1, cell, line)?.ok_or_else(|| bad("is not a number; mend the row, or put # before it"))?;
        let mut value = exact.to_f64() + 0.0;
        if !(0.0..1e30).contains(&value) {
            return Err(bad("is negative or too large; mend the row"));
        }
        if content == Content::Mahimahi && value.fract() != 0.0 {
            return Err(bad("is not a whole number of milliseconds; is this a Mahimahi trace?"));
        }
        if (content != Content::Packets || totals) && points.last().is_some_and(|last| time < last.time) {
            let reason = format!("the time {} is before that of the row above; sort the rows", quoted(time_cell.text));
            return Err(TraceError::at(line, reason));
        }
        if totals {
            let fell = "is below the total above it, as when a counter wraps or is reset; cut the trace there";
            value = counter.rise(exact).ok_or_else(|| bad(fell))?;
        }
        if points.len() == MAX_ROWS || points.try_reserve(1).is_err() {
            let reason = format!("this is past the limit of {MAX_ROWS} rows, or of the memory; cut the trace");
            return Err(TraceError::at(line, reason));
        }
        points.push(match content {
            Content::Packets => Breakpoint::packet(time, value),
            Content::Rates => Breakpoint::rate(time, value),
            Content::Mahimahi => Breakpoint::packet(time, MAHIMAHI_BITS),
        });
        Ok(())
    })?;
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
            "its sizes keep rising, like a counter, but each is read as a packet. If they are a running total, \
             set size_is = \"total\"; if they are sizes, size_is = \"size\"; if they are neither, size_column"
                .into(),
        );
    }
    // A counter's first row brings nothing, so that it may fall on the last when the trace repeats.
    let period = if totals { Some(points[points.len() - 1].time) } else { period };
    Ok(Rows { points, period, remarks })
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

fn looks_like_counter(points: &[Breakpoint], plan: &Plan) -> bool {
    let count = |moved: fn(&[Breakpoint]) -> bool| points.windows(2).filter(|pair| moved(pair)).count();
    let (rises, falls) = (count(|pair| pair[1].jump > pair[0].jump), count(|pair| pair[1].jump < pair[0].jump));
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

/// Calls `visit` with each row, and returns a note on those that are totals.
pub(super) fn for_each_row(
    input: &Input,
    plan: &Plan,
    mut visit: impl FnMut(Row) -> Result<(), TraceError>,
) -> Result<Option<String>, TraceError> {
    let (mut lines, mut fields, mut widths) = (input.lines()?, Fields::default(), Widths::new(plan));
    let (mut totals, mut first_total, mut joined) = (0, String::new(), String::new());
    while let Some((number, line)) = lines.next()? {
        if number < plan.first_row || is_blank_or_comment(&line) {
            continue;
        }
        fields.split(&line, plan.delimiter);
        if fields.unclosed {
            return Err(TraceError::at(number, "a quote is not closed; keep each row on one line"));
        }
        let text = |column: usize| fields.get(&line, column).unwrap_or("");
        let cell = |source: Source| Cell {
            text: text(source.column),
            unit: source.unit_follows.then(|| text(source.column + 1)),
        };
        let (mut time, value) = (plan.time.map(cell).unwrap_or_default(), cell(plan.value));
        let is_figure = |cell: Cell| cell.text.starts_with(|c: char| c.is_ascii_digit());
        if !(is_figure(time) && is_figure(value))
            && let Some(label) = total_label(&fields, &line).or(Some(time.text).filter(|text| is_total(text)))
        {
            if totals == 0 {
                first_total = format!("line {number} sums up other rows ({}), and is skipped", quoted(label));
            }
            totals += 1;
            continue;
        }
        if let Some(source) = plan.time.filter(|_| plan.times == Times::AfterDate) {
            joined.clear();
            joined.extend([text(source.column - 1), " ", time.text]);
            time.text = &joined;
        }
        if !plan.selection.takes(|column| fields.get(&line, column)) {
            visit(Row { line: number, time, value: None })?;
            continue;
        }
        if let Some(source) = plan.time.into_iter().chain([plan.value]).find(|source| text(source.column).is_empty()) {
            let (column, line) = (source.column + 1, quoted(&line));
            return Err(TraceError::at(
                number,
                format!("has nothing in column {column}: {line}; mend the row, or put # before it"),
            ));
        }
        widths.check(&fields, &line).map_err(|reason| TraceError::at(number, reason))?;
        visit(Row { line: number, time, value: Some(value) })?;
    }
    Ok(match totals {
        0 => None,
        1 => Some(first_total),
        _ => Some(format!("{first_total}; so are {} more like it", totals - 1)),
    })
}

/// An unquoted 1,500 or a blank cell shifts the columns, and then shows only in their count.
struct Widths {
    /// The width of the header or first row, and whether that row was all numbers.
    model: Option<(usize, bool)>,
    first_column: usize,
    applies: bool,
    started: bool,
}

impl Widths {
    fn new(plan: &Plan) -> Self {
        Self {
            model: plan.header_width.map(|width| (width, false)),
            first_column: plan.time.map_or(usize::MAX, |time| time.column).min(plan.value.column),
            applies: plan.delimiter.can_split_numbers(),
            started: false,
        }
    }

    #[inline]
    fn check(&mut self, fields: &Fields, line: &str) -> Result<(), String> {
        if !self.applies || (self.started && self.model.is_some_and(|(width, _)| width == fields.len())) {
            return Ok(());
        }
        let numeric =
            fields.iter(line).skip(self.first_column).all(|field| field.starts_with(|c: char| c.is_ascii_digit()));
        let (count, (width, all_numbers)) = (fields.len(), *self.model.get_or_insert((fields.len(), numeric)));
        self.started = true;
        if (count > width && numeric) || (count < width && all_numbers) {
            let line = quoted(line);
            return Err(format!(
                "has {count} columns, but the table has {width}: {line}. Fill empty cells, and quote numbers with separators"
            ));
        }
        Ok(())
    }
}
