//! Date-times, as nanoseconds on some common scale.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

/// A date-time as far as it can be told by itself.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Moment {
    /// If the day comes first, and if the month does. One that cannot be is `None`.
    pub(super) readings: [Option<i128>; 2],
    /// Times can be compared only if this is the same: an offset, a zone's name, or what is
    /// missing.
    pub(super) zone: String,
}

pub(super) const NO_DATE: &str = "no date";

impl Moment {
    pub(super) fn parse(text: &str) -> Option<Self> {
        if !text.contains(':') {
            return Self::parse(&with_colons(text)?);
        }
        let certain = |nanoseconds, zone: &str| {
            Some(Self {
                readings: [Some(nanoseconds); 2],
                zone: zone.into(),
            })
        };
        if let Ok(timestamp) = text.parse::<Timestamp>() {
            return certain(timestamp.as_nanosecond(), "an offset");
        }
        // The time of day is the word with the colons. The date is before it, and the zone after.
        let clock_start = text[..text.find(':')?]
            .trim_end_matches(|c: char| c.is_ascii_digit())
            .len();
        let (date, rest) = text.split_at(clock_start);
        let (clock, suffix) = rest.split_once([' ', '\u{202f}']).unwrap_or((rest, ""));
        let (time, zone) = time_of_day(clock, suffix.trim())?;
        let date = date.trim_end_matches([' ', 'T', ',', '_']);
        let on = |date: Date| {
            Some(
                Offset::UTC
                    .to_timestamp(DateTime::from_parts(date, time))
                    .ok()?
                    .as_nanosecond(),
            )
        };
        if date.is_empty() {
            return certain(on(Date::default())?, NO_DATE);
        }
        let reading = |format: &&str| {
            on(Date::strptime(format, date)
                .ok()
                .filter(|date| date.year() >= 1000)?)
        };
        let zone = if zone.is_empty() { "no zone" } else { zone };
        let forms = [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y.%m.%d",
            "%d.%m.%Y",
            "%d.%m.%y",
            "%b %e, %Y",
            "%B %e, %Y",
            "%e %b %Y",
            "%d-%b-%Y",
        ];
        if let Some(nanoseconds) = forms.iter().find_map(reading) {
            return certain(nanoseconds, zone);
        }
        let orders = [
            ["%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y"],
            ["%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y"],
        ];
        let readings = orders.map(|forms| forms.iter().find_map(reading));
        readings.iter().any(Option::is_some).then(|| Self {
            readings,
            zone: zone.into(),
        })
    }

    /// Digits alone, from the year down to the day, minute, second or millisecond, in a likely
    /// year.
    pub(super) fn parse_compact(text: &str) -> Option<Self> {
        let (digits, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let known = matches!((digits.len(), fraction), (8 | 12 | 17, "0") | (14, _));
        if !(known
            && digits.bytes().all(|byte| byte.is_ascii_digit())
            && ("1990".."2100").contains(&&digits[..4]))
        {
            return None;
        }
        let all = format!("{digits:0<14}");
        let fraction = if all.len() > 14 { &all[14..] } else { fraction };
        let [year, month, day, hour, minute, second] =
            [0..4, 4..6, 6..8, 8..10, 10..12, 12..14].map(|part| &all[part]);
        Self::parse(&format!(
            "{year}-{month}-{day} {hour}:{minute}:{second}.{fraction}"
        ))
    }

    /// Whether `text` is a date without a time of day.
    pub(super) fn is_date(text: &str) -> bool {
        !text.contains(':')
            && Self::parse(&format!("{text} 00:00")).is_some_and(|moment| moment.zone != NO_DATE)
    }
}

/// Rewrites a date-time that has no colons, as in file names: `2024.03.01_10.00.00`,
/// `20240301T100000Z`. A date alone is its midnight.
fn with_colons(text: &str) -> Option<String> {
    let is_compact = text
        .get(..8)
        .is_some_and(|date| date.bytes().all(|byte| byte.is_ascii_digit()));
    let (date, rest) = text.split_at_checked(if is_compact { 8 } else { 10 })?;
    let clock = match rest.strip_prefix(['_', 'T', ' ', '-', '.']) {
        None if rest.is_empty() && !is_compact => "000000",
        clock => clock?,
    };
    let date = if is_compact {
        format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..])
    } else {
        date.to_owned()
    };
    let step = if clock.get(2..3)?.starts_with(['.', '-', '_']) {
        3
    } else {
        2
    };
    let hour = clock.get(..2)?;
    let minute = clock.get(step..step + 2)?;
    Some(format!("{date} {hour}:{minute}:{}", clock.get(2 * step..)?))
}

/// The time, and what follows it other than AM or PM.
fn time_of_day<'a>(clock: &str, suffix: &'a str) -> Option<(Time, &'a str)> {
    let padded = if clock.find(':') == Some(1) {
        format!("0{clock}")
    } else {
        clock.to_owned()
    };
    // Parsing a time would drop an offset in silence.
    let time: Time = padded
        .parse()
        .ok()
        .filter(|_| !clock.contains(['+', '-']))?;
    let (first, rest) = suffix.split_once(' ').unwrap_or((suffix, ""));
    let afternoon = match first.to_ascii_uppercase().as_str() {
        "AM" => 0,
        "PM" => 12,
        _ => {
            return Some((time, suffix))
                .filter(|_| !suffix.starts_with(|c: char| c.is_ascii_digit()));
        }
    };
    let shift = SignedDuration::from_hours(afternoon - 12 * i64::from(time.hour() == 12));
    Some((
        time.checked_add(shift)
            .ok()
            .filter(|_| (1..=12).contains(&time.hour()))?,
        rest,
    ))
}
