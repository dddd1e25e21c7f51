//! From a table of packets to a measurement. Its rows may be in any order, so all are in memory.

use std::collections::{BTreeSet, HashMap};

use super::causes::show;
use super::measurement::{MeasuredError, Measurement, PacketTable};
use super::spool::{NO_FLOW, PacketRecord, Spool};
use super::table_header::{ARRIVAL, DEPARTURE, PacketHeader, SIZE};
use crate::Decimal;
use crate::trace::TraceError;
use crate::trace::grid::{self, UnitKind};
use crate::trace::input::Input;
use crate::trace::table::split::Delimiter;
use crate::trace::table::split::Fields;
use crate::trace::table::{MAX_ROWS, is_blank_or_comment};

/// A departure that never happened.
const LOST: [&str; 6] = ["", "nan", "na", "-", "null", "none"];
/// A time from here on is a date, in seconds since 1970.
const EPOCH: f64 = 1e8;

struct RowReader<'a> {
    table: &'a PacketTable,
    header: PacketHeader,
    flows: HashMap<&'a str, u32>,
    unknown_flows: BTreeSet<String>,
    /// What the columns of the point and of the replication hold in the first row.
    first_run: Option<Vec<String>>,
    /// What is taken off all times before they are rounded, in attoseconds.
    origin: Option<Option<i128>>,
}

/// Reads a table of packets. `stops` is asked now and then.
///
/// # Errors
/// If it cannot be read, or a packet leaves before it arrives.
pub fn read_packet_table(
    table: &PacketTable,
    stops: &dyn Fn(f64) -> bool,
) -> Result<Measurement, MeasuredError> {
    read(table, stops).map_err(|error| MeasuredError::in_file(&table.file, error))
}

fn read(table: &PacketTable, stops: &dyn Fn(f64) -> bool) -> Result<Measurement, TraceError> {
    let input = Input::open(&table.file)?;
    let names = table.names.iter().map(String::as_str);
    let mut reader = RowReader {
        table,
        header: PacketHeader::find(&input, table)?,
        flows: names.zip(0..).collect(),
        unknown_flows: BTreeSet::new(),
        first_run: None,
        origin: None,
    };
    let mut records = Vec::new();
    let mut lines = input.lines()?;
    let mut fields = Fields::default();
    while let Some((number, line)) = lines.next()? {
        if !reader.header.is_above(number, &line) || is_blank_or_comment(&line) {
            continue;
        }
        if records.len() == MAX_ROWS || (number % 65_536 == 0 && stops(0.0)) {
            let reason = format!("has more than {MAX_ROWS} rows, which is the limit; cut it");
            return Err(TraceError::new(reason));
        }
        fields.split(&line, reader.header.delimiter);
        let record = reader.record(&fields, &line, number as u32);
        records.extend(record.map_err(|reason| TraceError::at(number, reason))?);
    }
    let of_no_flow = records.iter().filter(|record| record.flow == NO_FLOW);
    let of_no_flow = of_no_flow.count() as u64;
    let unknown = Vec::from_iter(reader.unknown_flows.iter().map(|name| format!("{name:?}")));
    if of_no_flow == records.len() as u64 {
        return Err(TraceError::new(match unknown.is_empty() {
            true => "has no packets; check the file, and any `where`".to_owned(),
            false => format!(
                "has no packet of any flow of the config, but of {}; rename those or these",
                unknown.join(", ")
            ),
        }));
    }
    records.retain(|record| !(record.is_stray() && record.departure.is_nan()));
    records.sort_by(|a, b| a.arrival.total_cmp(&b.arrival));
    reader.move_to_origin(&mut records)?;
    let warning = (!unknown.is_empty()).then(|| {
        format!(
            "{} has flows that the config lacks, such as {}",
            table.file.display(),
            unknown.join(", ")
        )
    });
    Ok(Measurement {
        spool: Spool::in_memory(records),
        spans: None,
        of_no_flow: [of_no_flow, 0],
        warnings: warning.into_iter().collect(),
    })
}

impl RowReader<'_> {
    /// `None` if the row is not selected.
    fn record(
        &mut self,
        fields: &Fields,
        line: &str,
        number: u32,
    ) -> Result<Option<PacketRecord>, String> {
        let cell = |column: usize| fields.get(line, column).unwrap_or("");
        if fields.unclosed || fields.len() > self.header.width {
            return Err(format!(
                "has {} cells, and the header {}; put quotes round a cell that holds the separator, and close them",
                fields.len(),
                self.header.width
            ));
        }
        if !self.header.selects(&cell) {
            return Ok(None);
        }
        self.ensure_one_run(&cell)?;
        let [flow, size, arrival, departure] = self.header.columns.map(|column| column.map(cell));
        let bits = self.amount(size.unwrap_or(""), SIZE)?.to_f64();
        if !(bits > 0.0 && bits < 1e30) {
            return Err("the size must be above 0, and that of a packet; mend it".to_owned());
        }
        let arrival = self.time(arrival.unwrap_or(""), ARRIVAL)?;
        let departure =
            departure.filter(|text| !LOST.iter().any(|lost| lost.eq_ignore_ascii_case(text)));
        let departure = departure
            .map(|text| self.time(text, DEPARTURE))
            .transpose()?;
        let departure = departure.map_or(f64::NAN, |time| time - self.table.offset);
        if departure + 2.0 * self.table.tolerance < arrival {
            return Err(format!(
                "this packet leaves {} before it arrives. If the columns are swapped, or the clocks differ by \
                 an `offset`, mend that; if it was lost, leave its departure empty",
                show(arrival - departure)
            ));
        }
        let flow = flow.map_or(0, |name| self.flow(name));
        let seen = |is_seen: bool| if is_seen { number } else { 0 };
        Ok(Some(PacketRecord {
            arrival,
            departure,
            size: bits,
            numbers: [seen(flow != NO_FLOW), seen(!departure.is_nan())],
            flow,
        }))
    }

    fn ensure_one_run<'a>(&mut self, cell: &dyn Fn(usize) -> &'a str) -> Result<(), String> {
        let runs = &self.header.runs;
        let own = || runs.iter().map(|run| cell(run.1).to_owned()).collect();
        let first = self.first_run.get_or_insert_with(own);
        match runs
            .iter()
            .zip(first)
            .find(|(run, first)| cell(run.1) != *first)
        {
            Some(((title, _), first)) => Err(format!(
                "another {title} starts here, and a measurement is one run; choose one with where = {{ {title} = {first} }}"
            )),
            None => Ok(()),
        }
    }

    fn flow(&mut self, cell: &str) -> u32 {
        if let Some(&flow) = self.flows.get(cell) {
            return flow;
        }
        // Our own files double quotes, and guard against formulas.
        let name = cell
            .strip_prefix('\'')
            .unwrap_or(cell)
            .replace("\"\"", "\"");
        let flow = self.flows.get(name.as_str()).copied();
        if flow.is_none() && self.unknown_flows.len() < 3 {
            self.unknown_flows.insert(name);
        }
        flow.unwrap_or(NO_FLOW)
    }

    /// The seconds or bits in a `cell` of this `column`.
    fn amount(&self, cell: &str, column: usize) -> Result<Decimal, String> {
        let (what, kind) = match column {
            SIZE => ("size", UnitKind::Data),
            ARRIVAL => ("arrival", UnitKind::Time),
            _ => ("departure", UnitKind::Time),
        };
        if cell.is_empty() {
            return Err(format!(
                "the {what} is missing; fill it in, or remove the row"
            ));
        }
        let (number, unit) = grid::split_unit(cell);
        let unit = match grid::unit(unit).filter(|_| !unit.is_empty()) {
            None => self.header.units[column],
            Some((own, Some(size))) if own == kind => size,
            Some(_) => return Err(format!("{cell:?} has no clear unit of the {what}; mend it")),
        };
        let counts_bytes = column == SIZE && unit.to_f64() <= 8.0;
        let value = if counts_bytes || matches!(self.header.delimiter, Delimiter::Mark(b';')) {
            grid::doubted_number(number, self.header.decimal_mark)
        } else {
            grid::number(number, self.header.decimal_mark)
        };
        let value = value.map_err(|reason| reason.replace(", or leave the cell empty", ""))?;
        Ok(value.times(unit))
    }

    fn time(&mut self, cell: &str, column: usize) -> Result<f64, String> {
        let is_plain = self.origin == Some(None)
            && self.header.units[column] == Decimal::ONE
            && self.header.decimal_mark == Some('.');
        let seconds = match cell.parse().ok().filter(|_| is_plain) {
            Some(seconds) => seconds,
            None => {
                let time = self.amount(cell, column)?;
                let first = || time.in_units_of(-18).filter(|_| time.to_f64() >= EPOCH);
                let origin = *self.origin.get_or_insert_with(first);
                let since = origin.and_then(|origin| time.in_units_of(-18)?.checked_sub(origin));
                since
                    .map_or(time, |since| Decimal::from_parts(since, -18))
                    .to_f64()
            }
        };
        let is_sound = f64::abs(seconds) < 1e15;
        is_sound
            .then_some(seconds + 0.0)
            .ok_or_else(|| format!("{cell:?} is no time of a packet; mend it"))
    }

    /// Lets the sorted `records` count from the first arrival, if they are dates or that is asked.
    fn move_to_origin(&self, records: &mut [PacketRecord]) -> Result<(), TraceError> {
        let first = records.iter().find(|record| !record.is_stray());
        let first = first.map_or(0.0, |record| record.arrival);
        let is_needed = first < 0.0 || self.origin.flatten().is_some();
        if is_needed && self.table.layout.from_first_row == Some(false) {
            return Err(TraceError::new(
                "has dates or negative times, which cannot count from zero; remove `time_origin`",
            ));
        }
        if is_needed || self.table.layout.from_first_row == Some(true) {
            for record in records {
                record.arrival -= first;
                record.departure -= first;
            }
        }
        Ok(())
    }
}
