//! One test of iperf, whatever it was printed as.

use std::collections::BTreeMap;

/// The name of the rows that add up all streams.
pub(super) const SUM: &str = "SUM";

/// As the host that wrote the file sees it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Sent,
    Received,
}

impl Direction {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Sent => "sent",
            Self::Received => "received",
        }
    }

    pub(super) fn reversed(self) -> Self {
        match self {
            Self::Sent => Self::Received,
            Self::Received => Self::Sent,
        }
    }

    /// For iperf 2's connections, as [local port, remote port]. Data goes to the server, whose port
    /// is the one that all have in common, or else the lower one.
    pub(super) fn of_connection([local, remote]: [u16; 2], all: &[[u16; 2]]) -> Self {
        let is_shared =
            |end: usize| all.len() > 1 && all.iter().all(|ports| ports[end] == all[0][end]);
        let is_server = match [is_shared(0), is_shared(1)] {
            [true, false] => true,
            [false, true] => false,
            _ => local < remote || remote == 0,
        };
        if is_server {
            Self::Received
        } else {
            Self::Sent
        }
    }
}

/// What one stream moved in one interval.
#[derive(Clone, serde::Deserialize)]
pub(super) struct Report {
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) bytes: Option<f64>,
    pub(super) bits_per_second: Option<f64>,
    #[serde(default)]
    pub(super) omitted: bool,
    #[serde(skip)]
    pub(super) line: u64,
}

#[derive(Default)]
pub(super) struct Test {
    /// When it began, in seconds on some clock, if the file tells.
    pub(super) began: Option<f64>,
    /// Its first line.
    pub(super) line: u64,
    /// In iperf3's JSON of both directions, the one that is read by default.
    pub(super) from_client: Option<Direction>,
    /// By direction and name. None is omitted, or a summary.
    pub(super) streams: BTreeMap<(Direction, String), Vec<Report>>,
    warming_up: Vec<(Direction, String)>,
    /// The streams that have had their summary.
    summed_up: Vec<(Direction, String)>,
}

impl Test {
    pub(super) fn new(began: Option<f64>, line: u64) -> Self {
        Self {
            began,
            line,
            ..Self::default()
        }
    }

    pub(super) fn has_reports(&self) -> bool {
        !self.streams.is_empty()
    }

    /// Takes a stream's next report. It is refused if it can only belong to another test.
    pub(super) fn take(
        &mut self,
        direction: Direction,
        stream: &str,
        mut report: Report,
    ) -> Result<(), Report> {
        let key = (direction, stream.to_owned());
        if report.omitted {
            if self.streams.contains_key(&key) {
                return Err(report);
            }
            self.warming_up.retain(|own| *own != key);
            self.warming_up.push(key);
            return Ok(());
        }
        let reports = self.streams.entry(key.clone()).or_default();
        // After its warm-up, iperf3 may give the first interval a wrong start, and so a wrong rate.
        // Its bytes are right.
        if reports.is_empty()
            && self.warming_up.contains(&key)
            && report.start > 0.0
            && report.bytes.is_some()
        {
            report.start = 0.0;
            report.bits_per_second = None;
        }
        // Times are printed rounded, so half the last interval is the margin.
        let middle = reports
            .last()
            .map_or(f64::NEG_INFINITY, |last| last.start.midpoint(last.end));
        if report.start >= middle && !self.summed_up.contains(&key) {
            reports.extend(Some(report).filter(|report| report.end > report.start));
        } else if report.start < middle && report.end >= middle {
            self.summed_up.push(key);
        } else {
            return Err(report);
        }
        Ok(())
    }

    pub(super) fn duration(&self) -> f64 {
        self.streams
            .values()
            .flatten()
            .map(|report| report.end)
            .fold(0.0, f64::max)
    }

    /// The reports of each stream in one `direction`, so that every bit counts once.
    pub(super) fn parts(&self, direction: Direction) -> Vec<&[Report]> {
        let own = self
            .streams
            .iter()
            .filter(|((own, _), reports)| *own == direction && !reports.is_empty());
        let (sums, streams): (Vec<_>, Vec<_>) = own.partition(|((_, name), _)| name == SUM);
        let longest = streams
            .iter()
            .map(|(_, reports)| reports.len())
            .max()
            .unwrap_or(0);
        let has_every_sum = sums
            .first()
            .is_some_and(|(_, reports)| reports.len() >= longest);
        let parts = if has_every_sum { sums } else { streams };
        parts
            .into_iter()
            .map(|(_, reports)| reports.as_slice())
            .collect()
    }
}
