//! OMNeT++'s output vectors (.vec). A row is a vector's number, perhaps an event's number, the time
//! and the value.

use std::collections::BTreeMap;

use fluidgps_engine::Breakpoint;

use super::series::{self, Label, Series};
use crate::Decimal;
use crate::trace::error::TraceError;
use crate::trace::input::Input;
use crate::trace::table::unit::{Unit, UnitKind};
use crate::trace::table::{Column, Content, Layout, MAX_ROWS, TraceRemarks, TraceRows, quoted};

pub(super) fn has_marks(head: &[String]) -> bool {
    let mut lines = head.iter().filter(|line| !line.starts_with('#'));
    let is_version = |line: &String| {
        line.strip_prefix("version ")
            .is_some_and(|number| number.parse::<u8>().is_ok())
    };
    lines.next().is_some_and(is_version)
        && lines.next().is_some_and(|line| line.starts_with("run "))
}

/// Whether the keys ask for no other columns than the time and the value.
pub(super) fn suits(layout: &Layout) -> bool {
    let is_own = |given: &Option<Column>, own: [usize; 2]| {
        given
            .as_ref()
            .is_none_or(|given| own.map(Column::Number).contains(given))
    };
    is_own(&layout.time_column, [2, 3]) && is_own(&layout.value_column, [3, 4])
}

#[derive(Default)]
struct Vector {
    /// Its number, module and name.
    labels: Series,
    has_events: bool,
    unit: Option<String>,
    /// Whether a value is that of the time before it.
    holds_backward: bool,
    rows: usize,
}

pub(super) fn read(
    input: &Input,
    layout: &Layout,
    content: Content,
) -> Result<TraceRows, TraceError> {
    let vectors = declarations(input)?;
    let chosen = choose(&vectors, layout, content)?;
    let mut remarks = TraceRemarks::default();
    let mut units = BTreeMap::new();
    for vector in &chosen {
        units.insert(
            vector.labels[0].as_str(),
            (
                vector.has_events,
                unit(vector, layout, content, &mut remarks)?,
            ),
        );
        remarks
            .taken
            .push(format!("the vector {}", describe(vector)));
    }
    let mut points = Vec::new();
    let mut lines = input.lines()?;
    while let Some((number, line)) = lines.next()? {
        let mut words = line.split_whitespace();
        let Some(&(has_events, unit)) = words.next().and_then(|first| units.get(first)) else {
            continue;
        };
        let mut numbers = words.skip(usize::from(has_events)).map(Decimal::parse);
        let mut next = |unit| {
            Some(numbers.next()??.times(unit).to_f64() + 0.0)
                .filter(|value| (0.0..1e30).contains(value))
        };
        let Some((time, value)) = next(Decimal::ONE).zip(next(unit)) else {
            return Err(TraceError::at(
                number,
                format!(
                    "has no time and value from 0 up: {}; mend or remove the line",
                    quoted(&line)
                ),
            ));
        };
        if content == Content::Rates
            && points
                .last()
                .is_some_and(|last: &Breakpoint| time < last.time)
        {
            return Err(TraceError::at(
                number,
                "is before the row above; sort the rows",
            ));
        }
        points.push(if content == Content::Rates {
            Breakpoint::rate(time, value)
        } else {
            Breakpoint::packet(time, value)
        });
    }
    let mut period = None;
    if content == Content::Rates && chosen[0].holds_backward {
        let mut start = 0.0;
        for point in &mut points {
            std::mem::swap(&mut point.time, &mut start);
        }
        period = Some(start);
        remarks
            .taken
            .push("each value as that of the time before it".to_owned());
    }
    if layout.from_first_row == Some(true) {
        let origin = points
            .iter()
            .map(|point| point.time)
            .fold(f64::INFINITY, f64::min);
        for point in &mut points {
            point.time = Decimal::difference(point.time, origin);
        }
    }
    Ok(TraceRows {
        points,
        period,
        remarks,
    })
}

/// The vectors that have rows, in the order of their numbers.
fn declarations(input: &Input) -> Result<Vec<Vector>, TraceError> {
    let mut vectors = BTreeMap::<u64, Vector>::new();
    let mut lines = input.lines()?;
    let mut declared = None;
    let mut runs = 0;
    while let Some((number, line)) = lines.next()? {
        let unknown = || {
            TraceError::at(
                number,
                "belongs to no vector that is declared above it; mend or remove the line",
            )
        };
        if let Some(vector) = line
            .split_whitespace()
            .next()
            .and_then(|first| first.parse().ok())
        {
            vectors.get_mut(&vector).ok_or_else(unknown)?.rows += 1;
            continue;
        }
        match (
            &words(&line)[..],
            declared.and_then(|number| vectors.get_mut(&number)),
        ) {
            (["run", ..], _) if runs > 0 => {
                return Err(TraceError::at(
                    number,
                    "starts a second run; keep the lines of one",
                ));
            }
            (["run", ..], _) => runs += 1,
            (["vector", id, module, name, columns @ ..], _) => {
                let labels = [id, module, name].map(|label| (*label).to_owned()).into();
                let has_events = columns.first().is_some_and(|columns| columns.contains('E'));
                let id = id.parse().map_err(|_| unknown())?;
                vectors.insert(
                    id,
                    Vector {
                        labels,
                        has_events,
                        ..Vector::default()
                    },
                );
                declared = Some(id);
            }
            (["attr", "unit", unit], Some(vector)) => vector.unit = Some((*unit).to_owned()),
            (["attr", "interpolationmode", mode], Some(vector)) => {
                vector.holds_backward = *mode == "backward-sample-hold"
            }
            _ => {}
        }
    }
    Ok(vectors
        .into_values()
        .filter(|vector| vector.rows > 0)
        .collect())
}

/// The words of a line. One with spaces is in quotes.
fn words(line: &str) -> Vec<&str> {
    let parts = line.split('"').enumerate();
    parts
        .flat_map(|(place, part)| {
            if place % 2 == 1 {
                vec![part]
            } else {
                part.split_whitespace().collect()
            }
        })
        .collect()
}

fn describe(vector: &Vector) -> String {
    format!(
        "{} ({} of {})",
        vector.labels[0],
        quoted(&vector.labels[2]),
        quoted(&vector.labels[1])
    )
}

/// One vector, or the vectors of packets that `where` has listed by their numbers.
fn choose<'a>(
    vectors: &'a [Vector],
    layout: &Layout,
    content: Content,
) -> Result<Vec<&'a Vector>, TraceError> {
    if vectors.is_empty() {
        return Err(TraceError::new(
            "is OMNeT++'s, but has no vector with rows; name the .vec file of a run that \
             records one",
        ));
    }
    let labels = [
        Label::new("vector", Some(1)),
        Label::new("module", None),
        Label::new("name", None),
    ];
    let all: Vec<Series> = vectors.iter().map(|vector| vector.labels.clone()).collect();
    let is_chosen = series::selected(&labels, &all, layout)?;
    let chosen: Vec<&Vector> = vectors
        .iter()
        .zip(is_chosen)
        .filter_map(|(vector, is_chosen)| is_chosen.then_some(vector))
        .collect();
    if chosen.len() > 1 && (content == Content::Rates || !series::is_given(&labels[0], layout)) {
        let listed: Vec<String> = chosen
            .iter()
            .take(12)
            .map(|vector| describe(vector))
            .collect();
        return Err(TraceError::new(format!(
            "holds {} vectors, such as {}; pick one, as with where = {{ vector = {} }}, or by \
             its module and name",
            chosen.len(),
            listed.join(", "),
            chosen[0].labels[0]
        )));
    }
    if chosen.iter().map(|vector| vector.rows).sum::<usize>() > MAX_ROWS {
        return Err(TraceError::new(format!(
            "is past the limit of {MAX_ROWS} rows; cut the trace"
        )));
    }
    Ok(chosen)
}

/// By the vector's attribute, or else by the filter in its name. A unit that is given wins.
fn unit(
    vector: &Vector,
    layout: &Layout,
    content: Content,
    remarks: &mut TraceRemarks,
) -> Result<Decimal, TraceError> {
    let filters = [
        ("vector(packetBytes)", "B"),
        ("vector(packetBits)", "b"),
        ("vector(throughput)", "bps"),
    ];
    let by_name = filters
        .into_iter()
        .find_map(|(filter, unit)| vector.labels[2].ends_with(filter).then_some(unit));
    let text = vector.unit.as_deref().or(by_name);
    let own = text.and_then(|text| Unit::parse(if text == "b" { "bit" } else { text }));
    let wanted = if content == Content::Rates {
        UnitKind::Rate
    } else {
        UnitKind::Data
    };
    let size = own
        .filter(|own| own.measure == wanted)
        .and_then(|own| own.size);
    let key = content.value_name();
    if !layout.default_units[1] {
        if text.is_some() && size.map(Decimal::to_f64) != Some(layout.value_unit.to_f64()) {
            remarks.warnings.push(format!(
                "the file gives the vector {} another unit than {key}_unit does, which wins",
                describe(vector)
            ));
        }
        return Ok(layout.value_unit);
    }
    size.ok_or_else(|| {
        let fault = match text {
            Some(text) => format!(
                "is in {}, which is no unit of a {key}; check `format` and `where`",
                quoted(text)
            ),
            None => format!("has no unit; if it holds {key}s, set {key}_unit"),
        };
        TraceError::new(format!("the vector {} {fault}", describe(vector)))
    })
}
