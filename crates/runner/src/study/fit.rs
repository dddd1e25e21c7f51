//! A curve for a trace, as lines of a config.

use std::path::Path;

use fluidgps_engine::{RateLatency, TokenBucket};
use fluidgps_traffic::StreamKey;
use fluidgps_traffic::fit::Fit as Fitter;
use fluidgps_traffic::trace::Trace;

use crate::config::{read_trace_from_flags, write};
use crate::error::{Error, Remark, Result};
use crate::limits;
use crate::units::Dimension::Time;
use crate::units::Towards;
use crate::units::{parse_quantity, round_towards};

/// Each printed number is rounded to the side on which the trace still complies.
const DIGITS: usize = 7;

pub(crate) struct Wish<'a> {
    /// A link's service curve, and not a flow's envelope.
    pub(crate) service: bool,
    pub(crate) pieces: usize,
    pub(crate) repeat: bool,
    pub(crate) horizon: Option<&'a str>,
}

/// Errors call the trace by its `name`.
pub(crate) fn curve(name: &Path, trace: Trace, format: &str, wish: &Wish) -> Result<String> {
    let refuse = |reason: &dyn std::fmt::Display| Error::at(name, reason);
    let horizon = wish
        .horizon
        .map(|text| parse_quantity(text, Time))
        .transpose();
    let horizon = horizon.map_err(|reason| Error::new(format!("--horizon: {reason}")))?;
    if horizon.is_some_and(|horizon| !limits::MAGNITUDE.contains(&horizon)) {
        return Err(Error::new(
            "--horizon must be a time above 0, such as \"60 s\"",
        ));
    }
    let pieces = wish.pieces;
    let repeats = wish.repeat || format.eq_ignore_ascii_case("mahimahi");
    let (model, fitter, validity) = if repeats {
        // A line that is no faster than the mean has its worst interval within two periods.
        let model = trace
            .model
            .repeating(trace.period, false)
            .map_err(|invalid| refuse(&invalid))?;
        (
            model,
            Fitter::new(3.0 * trace.period, pieces).with_long_run_rate(trace.mean_rate),
            "at any horizon, repeating".to_owned(),
        )
    } else {
        // The last row must be inside, even where no time follows it.
        let end = horizon.unwrap_or(trace.period.max(trace.duration * (1.0 + 1e-9)));
        if end == 0.0 {
            return Err(refuse(
                &"all its rows are at time 0, so it has no rate; give --horizon",
            ));
        }
        let lasts = !wish.service && !format.eq_ignore_ascii_case("rates") && end > trace.duration;
        let validity = if lasts {
            "at any horizon".to_owned()
        } else {
            format!(
                "up to a horizon of {} s",
                round_towards(end, DIGITS, Towards::Below)
            )
        };
        (trace.model, Fitter::new(end, pieces), validity)
    };
    let path = || model.stream(StreamKey::link().of(0, 0));
    let up = |value| round_towards(value, DIGITS, Towards::Above);
    let down = |value| round_towards(value, DIGITS, Towards::Below);
    let mut keys = write::Keys::default();
    if wish.service {
        let curve = fitter.service_curve(path)?;
        let pieces = write::rate_latencies(&curve).map(|p| RateLatency {
            rate: down(p.rate),
            latency: up(p.latency),
        });
        keys.set("service_curve", write::service_curve(pieces));
    } else {
        let envelope = fitter.envelope(path)?;
        let buckets = write::buckets(&envelope).map(|b| TokenBucket {
            burst: up(b.burst),
            rate: up(b.rate),
        });
        keys.set("envelope", write::envelope(buckets));
    }
    Ok(format!(
        "# In bits and seconds. The trace complies {validity}.\n{}",
        keys.text().trim_end()
    ))
}

/// Reads a trace with the `keys` of a config's trace, and tells its format.
pub(crate) fn read<'a>(
    path: &'a Path,
    mut keys: Vec<(&'a str, &'a str)>,
    service: bool,
) -> Result<(String, Trace, Vec<Remark>)> {
    let file = path
        .to_str()
        .ok_or_else(|| Error::at(path, "its name is not UTF-8; rename it"))?;
    let given = keys.iter().find(|key| key.0 == "format").map(|key| key.1);
    let has = |start: &str| keys.iter().any(|key| key.0.starts_with(start));
    // Keys of a table outweigh the look of the file.
    let fits_keys = |format: &&str| {
        *format == "pcap" || !(has("size_") || (*format == "mahimahi" && has("interval")))
    };
    let format =
        match given.or_else(|| fluidgps_traffic::trace::evident_format(path).filter(fits_keys)) {
            Some(format) => format,
            None if has("rate_") || (service && !has("size_")) => "rates",
            None => "packets",
        };
    let mut remarks = Vec::new();
    if given.is_none() {
        remarks.push(Remark::Note(format!(
            "reading it in the format {format}; --format names another"
        )));
        keys.push(("format", format));
    }
    keys.push(("file", file));
    let guessed = |error: Error| {
        if given.is_none() {
            error.followed_by(format!(
                "\n  it was read in the format {format}; --format names another"
            ))
        } else {
            error
        }
    };
    let (trace, more) = read_trace_from_flags(&keys).map_err(guessed)?;
    Ok((format.to_owned(), trace, [remarks, more].concat()))
}
