//! Date-times, as nanoseconds on some common scale.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

/// A date-time as far as it can be told by itself.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Moment {
    /// If the day comes first, and if the month does. One that cannot be is `None`.
    pub(super) readings: [Option<i128>; 2],
    /// Times can be compared only if this is the same: an offset, a zone's name, or what is missing.
    pub(super) zone: String,
}

pub(super) const NO_DATE: &str = "no date";

impl Moment {
    pub(super) fn parse(text: &str) -> Option<Self> {
        if !text.contains(':') {
            return None;
        }
        let certain = |nanoseconds, zone: &str| Some(Self { readings: [Some(nanoseconds); 2], zone: zone.into() });
        if let Ok(timestamp) = text.parse::<Timestamp>() {
            return certain(timestamp.as_nanosecond(), "an offset");
        }
        // The time of day is the word with the colons. The date is before it, and the zone after.
        let clock_start = text[..text.find(':')?].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let (date, rest) = text.split_at(clock_start);
        let (clock, suffix) = rest.split_once([' ', '\u{202f}']).unwrap_or((rest, ""));
        let (time, zone) = time_of_day(clock, suffix.trim())?;
        let date = date.trim_end_matches([' ', 'T', ',', '_']);
        let on = |date: Date| Some(Offset::UTC.to_timestamp(DateTime::from_parts(date, time)).ok()?.as_nanosecond());
        if date.is_empty() {
            return certain(on(Date::default())?, NO_DATE);
        }
        let reading = |format: &&str| on(Date::strptime(format, date).ok().filter(|date| date.year() >= 1000)?);
        let zone = if zone.is_empty() { "no zone" } else { zone };
        let forms = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%b %e, %Y", "%B %e, %Y", "%e %b %Y", "%d-%b-%Y"];
        if let Some(nanoseconds) = forms.iter().find_map(reading) {
            return certain(nanoseconds, zone);
        }
        let orders = [["%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y"], ["%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y"]];
        let readings = orders.map(|forms| forms.iter().find_map(reading));
        readings.iter().any(Option::is_some).then(|| Self { readings, zone: zone.into() })
    }
}

/// The time, and what follows it other than AM or PM.
fn time_of_day<'a>(clock: &str, suffix: &'a str) -> Option<(Time, &'a str)> {
    let padded = if clock.find(':') == Some(1) { format!("0{clock}") } else { clock.to_owned() };
    // Parsing a time would drop an offset in silence.
    let time: Time = padded.parse().ok().filter(|_| !clock.contains(['+', '-']))?;
    let (first, rest) = suffix.split_once(' ').unwrap_or((suffix, ""));
    let afternoon = match first.to_ascii_uppercase().as_str() {
        "AM" => 0,
        "PM" => 12,
        _ => return Some((time, suffix)).filter(|_| !suffix.starts_with(|c: char| c.is_ascii_digit())),
    };
    let shift = SignedDuration::from_hours(afternoon - 12 * i64::from(time.hour() == 12));
    Some((time.checked_add(shift).ok().filter(|_| (1..=12).contains(&time.hour()))?, rest))
}
