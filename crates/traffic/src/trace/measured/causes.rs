//! Why two captures do not match, from a sample of each.

use std::collections::HashMap;

use super::measurement::{CapturePair, MeasuredError};
use super::sightings::{CaptureReader, Convention};

/// So many frames of each are looked at.
const SAMPLE: usize = 200_000;

pub(super) const OFFLOAD: &str = "The likely cause is segmentation offload, which shows one capture \
    frames that were never on the wire; turn it off with `ethtool -K DEVICE tso off gso off gro off \
    lro off`, and capture again";

/// Whether the `largest` frames of the two captures, in bytes, show that only one has seen packets
/// before they were segmented, or after they were joined.
pub(super) fn shows_offload(largest: [u32; 2]) -> bool {
    let less = largest[0].min(largest[1]);
    let more = largest[0].max(largest[1]);
    less > 0 && more > 1600 && more > less + less / 2
}

/// A time for people.
pub(super) fn show(seconds: f64) -> String {
    let (scale, unit) = match seconds.abs() {
        ..1e-3 => (1e6, "us"),
        ..1.0 => (1e3, "ms"),
        _ => (1.0, "s"),
    };
    let decimals = if unit == "s" { 6 } else { 3 };
    let text = format!("{:.decimals$}", seconds * scale);
    format!(
        "{} {unit}",
        text.trim_end_matches('0').trim_end_matches('.')
    )
}

/// The likely cause, and its mend.
pub(super) fn of_mismatch(
    pair: &CapturePair,
    convention: &Convention,
    largest: [u32; 2],
) -> Result<String, MeasuredError> {
    let lags = lags(pair, convention)?;
    if let (Some(&least), Some(&most)) = (lags.first(), lags.last())
        && least < 0.0
    {
        let swapped = "`arrivals` and `departures` are swapped";
        let offset = format!(
            "the clocks differ, and `offset` must be about \"{}\"",
            show(pair.offset + least)
        );
        // Swapped, the lags are the delays with a minus, and the shortest of those is near 0.
        let looks_swapped = most <= 2.0 * pair.tolerance && -most < most - least;
        let [likely, other] = if looks_swapped {
            [swapped, &offset]
        } else {
            [&offset, swapped]
        };
        return Ok(format!(
            "The same packets are in both, but leave up to {} before they arrive. Most likely \
             {likely}; or else {other}",
            show(-least)
        ));
    }
    if shows_offload(largest) {
        return Ok(OFFLOAD.to_owned());
    }
    if is_translated(pair)? {
        return Ok(
            "The same packets seem to be in both, with other addresses or ports. The likely \
                   cause is address translation (NAT); capture on one side of it"
                .to_owned(),
        );
    }
    Ok(
        "They do not hold the same packets. Check that they were taken at the same time, on the \
        flows' path, and with no tunnel, address translation or segmentation offload between them"
            .to_owned(),
    )
}

/// Departure minus arrival, sorted, whatever their order in time. Empty unless many packets match.
fn lags(pair: &CapturePair, convention: &Convention) -> Result<Vec<f64>, MeasuredError> {
    let sample = |side| {
        let mut reader = CaptureReader::open(pair, side)?;
        let mut times = HashMap::new();
        while let Some(seen) = reader.read(convention)?.filter(|_| times.len() < SAMPLE) {
            if let Some((_, fingerprint)) = seen.identity {
                times.entry(fingerprint).or_insert(seen.time);
            }
        }
        Ok(times)
    };
    let arrivals = sample(0)?;
    let departures = sample(1)?;
    let lag = |(fingerprint, time): (&u64, &f64)| Some(time - arrivals.get(fingerprint)?);
    let mut lags: Vec<f64> = departures.iter().filter_map(lag).collect();
    if 4 * lags.len() < arrivals.len().min(departures.len()) {
        lags.clear();
    }
    lags.sort_unstable_by(f64::total_cmp);
    Ok(lags)
}

/// Whether most of the flows' arrivals are among all departures, with other ends.
fn is_translated(pair: &CapturePair) -> Result<bool, MeasuredError> {
    let sample = |side| {
        let mut reader = CaptureReader::open(pair, side)?;
        let mut ends = HashMap::new();
        for _ in 0..SAMPLE {
            let next = reader.next_frame(|_, flow, own| {
                let print = own.fingerprint_without_ends();
                let print = print.filter(|_| side == 1 || flow.is_some());
                ends.extend(print.map(|print| (print, own.ends())));
            })?;
            if next.is_none() {
                break;
            }
        }
        Ok(ends)
    };
    let arrivals = sample(0)?;
    let departures = sample(1)?;
    let is_changed =
        |(print, ends): &(&u64, &u64)| departures.get(print).is_some_and(|e| e != *ends);
    Ok(2 * arrivals.iter().filter(is_changed).count() > arrivals.len())
}
