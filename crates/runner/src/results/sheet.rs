//! The CSV files: their names, columns and cells.

use serde::{Deserialize, Serialize};

use crate::config::Swept;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Sheet {
    Runs,
    Summary,
    Bounds,
    Curves,
    Trajectory,
    Violations,
    Service,
    Tails,
    Quantiles,
    Packets,
    Subset,
    SubsetPath,
    WorstCase,
    Size,
}

/// Stands for one column for each swept path.
const SWEPT: &str = "*";

impl Sheet {
    pub(crate) const ALL: [Self; 14] = {
        use Sheet::*;
        [
            Runs, Summary, Bounds, Curves, Trajectory, Violations, Service, Tails, Quantiles, Packets, Subset,
            SubsetPath, WorstCase, Size,
        ]
    };

    pub(crate) fn file(self) -> &'static str {
        self.layout().0
    }

    /// Whether it stops at `output.trajectory_rows`.
    pub(crate) fn is_limited(self) -> bool {
        matches!(self, Self::Trajectory | Self::SubsetPath)
    }

    pub(crate) fn header(self, swept_paths: &[String]) -> String {
        let mut text = String::new();
        let mut row = Row::new(&mut text);
        for column in self.layout().1.split(' ') {
            row = if column == SWEPT {
                swept_paths.iter().fold(row, |row, path| row.text(path))
            } else {
                row.text(column)
            };
        }
        row.end();
        text
    }

    fn layout(self) -> (&'static str, &'static str) {
        match self {
            Self::Runs => (
                "runs.csv",
                "point replication flow arrived_bits departed_bits max_backlog_bits mean_backlog_bits max_delay_s \
                 backlog_bound_bits delay_bound_s service_shortfall_bits claim_shortfall_bits envelope_excess_bits \
                 verdict backlogged_periods",
            ),
            Self::Summary => (
                "summary.csv",
                "point * flow replications throughput_bps mean_backlog_bits mean_backlog_ci95_bits max_backlog_bits \
                 max_delay_s backlog_bound_bits delay_bound_s violations verdict count throughput_ci95_bps \
                 never_backlogged offered_bps load predicted_growth_bps measured_growth_bps approximation_error_bits",
            ),
            Self::Bounds => (
                "bounds.csv",
                "point flow backlog_bound_bits delay_bound_s guaranteed_rate_backlog_bound_bits \
                 guaranteed_rate_delay_bound_s blind_backlog_bound_bits blind_delay_bound_s long_run_rate_bps \
                 backlog_target_bits delay_target_s *",
            ),
            Self::Curves => ("curves.csv", "point flow curve time_s value_bits slope_bps"),
            Self::Trajectory => {
                ("trajectory.csv", "point replication flow time_s arrived_bits departed_bits backlog_bits")
            }
            Self::Violations => {
                ("violations.csv", "point replication flow check start_s end_s amount_bits amount_s verdict")
            }
            Self::Service => ("service.csv", "point flow interval_s measured_min_bits leftover_bits"),
            Self::Tails => ("tails.csv", "point flow measure level probability ci95"),
            Self::Quantiles => ("quantiles.csv", "point flow quantile delay_s"),
            Self::Packets => {
                ("packets.csv", "point replication flow packet size_bits arrival_s departure_s gps_departure_s")
            }
            Self::Subset => ("subset.csv", "point replication max_backlog_bits max_bound_bits verdict"),
            Self::SubsetPath => ("subset_path.csv", "point replication time_s backlog_bits bound_bits"),
            Self::WorstCase => (
                "worst_case.csv",
                "point flow curve_gap_bits max_backlog_bits backlog_bound_bits backlog_gap_bits max_delay_s \
                 delay_bound_s delay_gap_s",
            ),
            Self::Size => ("size.csv", "question flow value guaranteed_rate_value point *"),
        }
    }
}

/// One line of CSV, cell by cell.
#[must_use = "a row needs its end"]
pub(crate) struct Row<'a>(&'a mut String);

impl<'a> Row<'a> {
    pub(crate) fn new(text: &'a mut String) -> Self {
        Self(text)
    }

    fn cell(self, text: &str) -> Self {
        self.0.push_str(text);
        self.0.push(',');
        self
    }

    pub(crate) fn integer(self, value: impl itoa::Integer) -> Self {
        self.cell(itoa::Buffer::new().format(value))
    }

    /// The shortest digits that read back exactly. NaN stands for "not applicable", and is left empty.
    pub(crate) fn number(self, value: f64) -> Self {
        if value.is_nan() {
            return self.cell("");
        }
        let mut buffer = ryu::Buffer::new();
        let digits = buffer.format(value + 0.0);
        self.cell(digits.strip_suffix(".0").unwrap_or(digits))
    }

    pub(crate) fn numbers(self, values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(self, Self::number)
    }

    /// Text that a spreadsheet would take for a formula gets an apostrophe first. So does text that
    /// has one already, which keeps different names different.
    pub(crate) fn text(self, text: &str) -> Self {
        let formula = text.starts_with(['=', '+', '-', '@', '\'']);
        if !formula && !text.bytes().any(|byte| b",\";\t\r\n".contains(&byte)) {
            return self.cell(text);
        }
        let text =
            format!("{}{}", if formula { "'" } else { "" }, crate::terminal::printable(text).replace('\n', "\\n"));
        let mut writer =
            csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Always).buffer_capacity(256).from_writer(Vec::new());
        let bytes = writer.write_record([text]).ok().and_then(|()| writer.into_inner().ok()).unwrap_or_default();
        self.cell(String::from_utf8_lossy(&bytes).trim_end())
    }

    pub(crate) fn swept(self, values: &[Swept]) -> Self {
        values.iter().fold(self, |row, value| match value {
            Swept::Quantity(number, _) => row.number(*number),
            Swept::Text(text) => row.text(text),
        })
    }

    pub(crate) fn end(self) {
        self.0.pop();
        self.0.push('\n');
    }
}
