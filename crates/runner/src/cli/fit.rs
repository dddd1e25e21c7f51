//! `fluidgps fit`

use fluidgps_engine::{RateLatency, TokenBucket};
use fluidgps_traffic::StreamKey;
use fluidgps_traffic::fit::Fit as Fitter;
use fluidgps_traffic::trace::Trace;

use super::flags::Fit;
use super::terminal;
use crate::config::{read_trace_from_flags, write};
use crate::error::Remark;
use crate::error::{Error, Result};
use crate::limits;
use crate::units::Dimension::Time;
use crate::units::{parse_quantity, round_towards};

/// Each printed number is rounded to the side on which the trace still complies.
const DIGITS: usize = 7;

pub(crate) fn fit(flags: &Fit) -> Result<()> {
    let (format, (trace, remarks)) = read(flags)?;
    terminal::remarks(remarks);
    let refuse = |reason: &dyn std::fmt::Display| Error::at(&flags.trace, reason);
    let horizon = flags.horizon.as_deref().map(|text| parse_quantity(text, Time)).transpose();
    let horizon = horizon.map_err(|reason| Error::new(format!("--horizon: {reason}")))?;
    if horizon.is_some_and(|horizon| !limits::MAGNITUDE.contains(&horizon)) {
        return Err(Error::new("--horizon must be a time above 0, such as \"60 s\""));
    }
    let (pieces, repeats) = (flags.pieces.into(), flags.repeat || format.eq_ignore_ascii_case("mahimahi"));
    let (model, fitter, validity) = if repeats {
        // A line that is no faster than the mean has its worst interval within two periods.
        let model = trace.model.repeating(trace.period, false).map_err(|invalid| refuse(&invalid))?;
        (
            model,
            Fitter::new(3.0 * trace.period, pieces).with_long_run_rate(trace.mean_rate),
            "at any horizon, repeating".to_owned(),
        )
    } else {
        // The last row must be inside, even where no time follows it.
        let end = horizon.unwrap_or(trace.period.max(trace.duration * (1.0 + 1e-9)));
        if end == 0.0 {
            return Err(refuse(&"all its rows are at time 0, so it has no rate; give --horizon"));
        }
        let lasts = !flags.service && !format.eq_ignore_ascii_case("rates") && end > trace.duration;
        let validity = if lasts {
            "at any horizon".to_owned()
        } else {
            format!("up to a horizon of {} s", round_towards(end, DIGITS, false))
        };
        (trace.model, Fitter::new(end, pieces), validity)
    };
    let path = || model.stream(StreamKey::link().of(0, 0));
    let (up, down) = (|value| round_towards(value, DIGITS, true), |value| round_towards(value, DIGITS, false));
    let curve = if flags.service {
        let curve = fitter.service_curve(path)?;
        write::service_curve(
            write::rate_latencies(&curve).map(|p| RateLatency { rate: down(p.rate), latency: up(p.latency) }),
        )
    } else {
        let envelope = fitter.envelope(path)?;
        write::envelope(write::buckets(&envelope).map(|b| TokenBucket { burst: up(b.burst), rate: up(b.rate) }))
    };
    terminal::print(format!("# In bits and seconds. The trace complies {validity}.\n{}", curve.trim_end()))
}

/// The trace, with the format that it was read in.
fn read(flags: &Fit) -> Result<(String, (Trace, Vec<Remark>))> {
    let file = flags.trace.to_str().ok_or_else(|| Error::at(&flags.trace, "its name is not UTF-8; rename it"))?;
    let selection = (!flags.selection.is_empty()).then(|| selection(&flags.selection)).transpose()?;
    let named = [
        ("time_column", &flags.time_column),
        ("size_column", &flags.size_column),
        ("rate_column", &flags.rate_column),
        ("time_unit", &flags.time_unit),
        ("size_unit", &flags.size_unit),
        ("rate_unit", &flags.rate_unit),
        ("time_origin", &flags.time_origin),
        ("time_is", &flags.time_is),
        ("size_is", &flags.size_is),
        ("interval", &flags.interval),
        ("where", &selection),
        ("address", &flags.address),
        ("port", &flags.port),
        ("protocol", &flags.protocol),
        ("format", &flags.format),
    ];
    let mut keys: Vec<(&str, &str)> = named.iter().filter_map(|(key, value)| Some((*key, value.as_deref()?))).collect();
    for setting in &flags.set {
        keys.push(setting.split_once('=').ok_or_else(|| Error::new(format!("--set {setting}: write KEY=VALUE")))?);
    }
    let given = keys.iter().find(|key| key.0 == "format").map(|key| key.1);
    let has = |start: &str| keys.iter().any(|key| key.0.starts_with(start));
    // Keys of a table outweigh the look of the file.
    let fits_keys = |format: &&str| *format == "pcap" || !(has("size_") || (*format == "mahimahi" && has("interval")));
    let format = match given.or_else(|| fluidgps_traffic::trace::evident_format(&flags.trace).filter(fits_keys)) {
        Some(format) => format,
        None if has("rate_") || (flags.service && !has("size_")) => "rates",
        None => "packets",
    };
    if given.is_none() {
        terminal::note(format!("reading it in the format {format}; --format names another"));
        keys.push(("format", format));
    }
    keys.push(("file", file));
    Ok((format.to_owned(), read_trace_from_flags(&keys)?))
}

/// The `--where` flags as the TOML table of `where`. Values for one column are alternatives.
fn selection(conditions: &[String]) -> Result<String> {
    if let [table] = conditions
        && table.starts_with('{')
    {
        return Ok(table.clone());
    }
    let mut columns = std::collections::BTreeMap::<&str, Vec<&str>>::new();
    for condition in conditions {
        let parts = condition.split_once('=');
        let (column, value) = parts.ok_or_else(|| Error::new(format!("--where {condition}: write COLUMN=VALUE")))?;
        columns.entry(column.trim()).or_default().push(value);
    }
    Ok(toml::Value::from(columns).to_string())
}
