//! Finding a table's delimiter, header and columns from its first lines.

use super::date::Moment;
use super::number::Number;
use super::split::{Delimiter, Fields, comment, is_blank_or_comment};
use super::{Column, Content, Layout, quoted};
use crate::trace::TraceError;
use crate::trace::input::Input;

/// How many rows are looked at.
const SAMPLE: usize = 500;

/// The (time, size) columns that Wireshark and tshark export.
const EXPORTED: [&[&str]; 2] = [
    &["frame.time_epoch", "frame.time_relative", "frame.time", "_ws.col.Time", "Time"],
    &["frame.len", "_ws.col.Length", "Length"],
];

pub(super) struct Dialect {
    pub(super) delimiter: Delimiter,
    /// The indices of the time and of the value.
    pub(super) columns: [usize; 2],
    /// The number of the first line with data.
    pub(super) first_row: u64,
    pub(super) header_width: Option<usize>,
    pub(super) notes: Vec<String>,
    /// Of the sampled rows: how many can be read, and whether all have as many fields.
    readable: usize,
    regular: bool,
}

type Line = (u64, String);

fn fields_of(line: &str, delimiter: Delimiter) -> Vec<&str> {
    let mut fields = Fields::default();
    fields.split(line, delimiter);
    fields.iter(line).collect()
}

fn is_number(field: &&str) -> bool {
    Number::parse(field).is_some()
}

fn is_time(field: &&str) -> bool {
    is_number(field) || Moment::parse(field).is_some()
}

/// Whether a field that is no time was probably meant to be one.
fn is_spoilt(field: &&str) -> bool {
    const MISSING: [&str; 9] = ["", "nan", "inf", "infinity", "na", "n/a", "null", "none", "?"];
    let word = field.trim_start_matches(['+', '-']);
    word.starts_with('#') || word.contains(char::is_numeric) || MISSING.iter().any(|m| m.eq_ignore_ascii_case(word))
}

/// A header's names. Between aligned columns a name may hold single spaces.
fn names_of(line: &str, delimiter: Delimiter) -> Vec<&str> {
    let line = comment(line).unwrap_or(line).trim_end();
    if delimiter == Delimiter::Blanks && line.trim_start().contains("  ") && line.contains(" (") {
        return line.split("  ").map(str::trim).filter(|name| !name.is_empty()).collect();
    }
    fields_of(line, delimiter)
}

fn find(names: &[&str], wanted: &str) -> Vec<usize> {
    let wanted = wanted.trim().to_lowercase();
    (0..names.len()).filter(|&index| names[index].to_lowercase() == wanted).collect()
}

impl Dialect {
    pub(super) fn detect(input: &Input, layout: &Layout, content: Content) -> Result<Self, TraceError> {
        let (mut lines, mut sample, mut rows) = (input.lines()?, Vec::<Line>::new(), 0);
        while let Some((number, line)) = lines.next()?.filter(|_| rows < SAMPLE) {
            // Only the comment just before the rows can be a header.
            if rows == 0 && comment(&line).is_some() && sample.len() == SAMPLE {
                sample.remove(0);
            }
            if !is_blank_or_comment(&line) || (rows == 0 && comment(&line).is_some()) {
                rows += usize::from(comment(&line).is_none());
                sample.push((number, line.chars().take(4096).collect()));
            }
        }
        if rows == 0 {
            return Err(TraceError::new("has no rows; name a file that holds the trace"));
        }
        check_shape(&sample, content)?;
        let mut best: Result<Self, TraceError> = Err(TraceError::new(""));
        for delimiter in Delimiter::ALL {
            let candidate = Self::with(delimiter, &sample, layout, content);
            // A table with clear marks is not read again by its blanks: that would skip an empty cell.
            let better = match (&best, &candidate) {
                (Ok(best), Ok(candidate)) => {
                    candidate.readable > best.readable && !(best.regular && delimiter == Delimiter::Blanks)
                }
                (Err(_), _) => candidate.is_ok() || delimiter == widest(&sample),
                (Ok(_), Err(_)) => false,
            };
            if better {
                best = candidate;
            }
        }
        best
    }

    fn with(delimiter: Delimiter, sample: &[Line], layout: &Layout, content: Content) -> Result<Self, TraceError> {
        let mut notes = Vec::new();
        let (columns, named_by) = choose_columns(delimiter, sample, layout, content, &mut notes)?;
        let after_header = sample.iter().filter(|(number, line)| *number > named_by && comment(line).is_none());
        let rows: Vec<(&Line, Vec<&str>)> = after_header.map(|line| (line, fields_of(&line.1, delimiter))).collect();
        let readable = |fields: &[&str]| {
            fields.get(columns[0]).is_some_and(is_time) && fields.get(columns[1]).is_some_and(is_number)
        };
        let Some(good) = rows.iter().position(|(_, fields)| readable(fields)) else {
            let ((number, line), fields) =
                rows.get(1).or(rows.first()).ok_or_else(|| TraceError::new("has a header, but no rows"))?;
            let [time, value] = columns.map(|column| column + 1);
            let reason = format!(
                "no row has a time in column {time} and a number in column {value}; this one has {} columns: {}. Set time_column and {}_column",
                fields.len(),
                quoted(line),
                content.value_name()
            );
            return Err(TraceError::at(*number, reason));
        };
        // A row that is half data is a bad row, and the reader must get to complain of it.
        let width = rows[good].1.len();
        let is_header = |fields: &[&str]| fields.len() == width && !fields.iter().any(is_time);
        let is_data = |row: usize| {
            let (fields, time) = (&rows[row].1, rows[row].1.get(columns[0]));
            let value = fields.get(columns[1]).is_some_and(is_number) && fields.len() == width;
            // A title such as "Trace 1" has a number too, but does not stand between the header and the data.
            let below_header = named_by > 0 || (row > 0 && row + 1 == good && is_header(&rows[row - 1].1));
            (time.is_some_and(is_time) && fields.len() <= width)
                || (value && (below_header || time.is_none_or(is_spoilt)))
        };
        let first = (0..good).find(|&row| is_data(row)).unwrap_or(good);
        let first_row = rows[first].0.0;
        let leading: Vec<&Line> =
            sample.iter().filter(|(number, line)| *number < first_row && comment(line).is_none()).collect();
        if let Some((number, line)) = leading.first().filter(|(number, _)| leading.len() > 1 || *number != named_by) {
            let lines = if leading.len() == 1 {
                format!("line {number} is")
            } else {
                format!("{} lines from line {number} are", leading.len())
            };
            notes.push(format!("{lines} taken as a heading: {}", quoted(line)));
        }
        let header = leading
            .iter()
            .map(|(_, line)| fields_of(line, delimiter).len())
            .filter(|&width| width > columns[1].max(columns[0]));
        Ok(Self {
            delimiter,
            columns,
            first_row,
            header_width: header.max().filter(|_| delimiter != Delimiter::Blanks),
            notes,
            readable: rows.iter().filter(|(_, fields)| readable(fields)).count(),
            regular: rows[good..].iter().all(|(_, fields)| fields.len() == rows[good].1.len()),
        })
    }
}

/// The delimiter that a person would see, whose complaint is therefore the one to show.
fn widest(sample: &[Line]) -> Delimiter {
    let last = sample.last().map_or("", |line| &line.1);
    let marks = [b'\t', b';', b'|', b','].map(Delimiter::Mark);
    marks.into_iter().find(|&mark| fields_of(last, mark).len() > 1).unwrap_or(Delimiter::Blanks)
}

/// The columns' indices, and the line of the header that named them, or 0.
fn choose_columns(
    delimiter: Delimiter,
    sample: &[Line],
    layout: &Layout,
    content: Content,
    notes: &mut Vec<String>,
) -> Result<([usize; 2], u64), TraceError> {
    let headers = || sample.iter().map(|(number, line)| (*number, names_of(line, delimiter)));
    let mut wanted = [layout.time_column.clone(), layout.value_column.clone()];
    if content == Content::Packets && wanted == [None, None] {
        let is_export = |names: &[&str]| {
            names.iter().any(|name| name.eq_ignore_ascii_case("No.") || name.eq_ignore_ascii_case("frame.len"))
        };
        if let Some((_, names)) = headers().take(5).find(|(_, names)| is_export(names))
            && let [Some(time), Some(size)] =
                EXPORTED.map(|known| known.iter().find(|name| !find(&names, name).is_empty()))
        {
            notes.push(format!("it is a Wireshark export, so the columns {time} and {size} are read"));
            wanted = [time, size].map(|name| Some(Column::Name((*name).into())));
        }
    }
    let [time, value] = wanted;
    let wanted = [time.unwrap_or(Column::Number(1)), value.unwrap_or(Column::Number(2))];
    let places = |names: &[&str]| {
        wanted.each_ref().map(|column| match column {
            Column::Number(number) => vec![number.saturating_sub(1)],
            Column::Name(name) => find(names, name),
        })
    };
    let mut candidates = [(0, Vec::new())].into_iter().chain(headers());
    let Some((line, [time, value])) = candidates
        .find_map(|(line, names)| Some((line, places(&names))).filter(|(_, p)| p.iter().all(|p| !p.is_empty())))
    else {
        let before_data = headers().take_while(|(_, names)| !names.iter().any(is_time));
        let (line, names) = before_data.last().or_else(|| headers().next()).unwrap_or_default();
        let missing = wanted
            .iter()
            .zip(places(&names))
            .filter(|(_, found)| found.is_empty())
            .map(|(column, _)| column.to_string());
        let reason = format!(
            "no header names the column {}; this line has {}. Use one of those names, or a column's number",
            missing.collect::<Vec<_>>().join(" or "),
            quoted(&names.join(", "))
        );
        return Err(TraceError::at(line, reason));
    };
    match (&time[..], &value[..]) {
        (&[time], &[value]) if time != value || content == Content::Mahimahi => Ok(([time, value], line)),
        ([_], [_]) => Err(TraceError::new(format!(
            "the time and the {} are the same column; set one of them to another",
            content.value_name()
        ))),
        _ => {
            Err(TraceError::at(line, "two columns have the name that was asked for; give the column's number instead"))
        }
    }
}

/// People confuse Mahimahi's one column with a table of rates.
fn check_shape(sample: &[Line], content: Content) -> Result<(), TraceError> {
    let rows: Vec<&Line> = sample
        .iter()
        .filter(|(_, line)| line.trim_start_matches(['"', ' ', '\t']).starts_with(|c: char| c.is_ascii_digit()))
        .collect();
    let Some((number, _)) = rows.first() else { return Ok(()) };
    let is_stamp = |line: &str| line.trim().trim_matches(['"', ',', ';']).bytes().all(|byte| byte.is_ascii_digit());
    // Thousands separators alone do not make a second column.
    let is_grouped_stamp = |line: &str| {
        !line.contains([' ', '\t'])
            && Number::parse(line.trim_matches('"')).is_some_and(|n| n.proven_mark() != Some(','))
    };
    let is_pair = |line: &str| {
        !is_grouped_stamp(line)
            && Delimiter::ALL.iter().any(|&d| fields_of(line, d).into_iter().filter(is_time).count() > 1)
    };
    match content {
        Content::Mahimahi if 2 * rows.iter().filter(|(_, line)| is_pair(line)).count() > rows.len() => {
            Err(TraceError::at(
                *number,
                "has more than one column, but a Mahimahi trace has one. It looks like a table of times and rates: use format = \"rates\", with rate_unit",
            ))
        }
        Content::Packets | Content::Rates if rows.iter().all(|(_, line)| is_stamp(line)) => Err(TraceError::at(
            *number,
            "has only one column, of whole numbers. It looks like a Mahimahi trace: use format = \"mahimahi\"",
        )),
        _ => Ok(()),
    }
}
