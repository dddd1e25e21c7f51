//! What workers hand to the collector, and what a shard stores.
//!
//! These types are a file format. A field may be added with `#[serde(default)]`; any other change
//! needs a new format version and a migration. NaN stands for "not applicable".

use fluidgps_engine::Piece;
use serde::{Deserialize, Serialize};

use super::Sheet;
use super::tally::Tally;
use crate::config::Swept;

/// What is known of a study before it runs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outline {
    /// The hash of all that the results depend on; empty if nothing is simulated.
    pub(crate) study: String,
    pub(crate) points: usize,
    pub(crate) blocks: u64,
    pub(crate) swept_paths: Vec<String>,
    pub(crate) sheets: Vec<Sheet>,
    pub(crate) row_limit: u64,
    pub(crate) checked: bool,
    pub(crate) report: bool,
    /// How many points, from the first, get plots for each flow.
    pub(crate) plotted_points: usize,
}

/// One of `count` shares of a study's blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub(crate) index: u64,
    pub(crate) count: u64,
}

impl Shard {
    pub(crate) const WHOLE: Self = Self { index: 0, count: 1 };

    /// How many of a study's `blocks` are this shard's.
    pub(crate) fn share_of(self, blocks: u64) -> u64 {
        blocks.saturating_sub(self.index).div_ceil(self.count)
    }
}

/// A block of replications is its point's facts if they are new, any rows, and then its tally.
#[derive(Serialize, Deserialize)]
pub(crate) enum Record {
    Point(Box<Facts>),
    Rows(Sheet, String),
    Block(Box<Tally>),
}

/// What the analysis says of one point.
#[derive(Serialize, Deserialize)]
pub(crate) struct Facts {
    pub(crate) point: usize,
    pub(crate) swept: Vec<Swept>,
    pub(crate) horizon: f64,
    /// Whether the curves differ between replications. These are then the first one's.
    pub(crate) varies: bool,
    pub(crate) in_packets: bool,
    pub(crate) approximation_error: f64,
    pub(crate) flows: Vec<FlowFacts>,
    pub(crate) link_curves: Vec<NamedCurve>,
    pub(crate) shown: Vec<ShownFacts>,
    pub(crate) backlog_levels: Vec<f64>,
    pub(crate) delay_levels: Vec<f64>,
    pub(crate) delay_quantiles: Vec<f64>,
    /// The flow whose worst case this is, and the most that it gets beyond its curve when saturated.
    pub(crate) worst_case: Option<(usize, f64)>,
    /// The sheets that this point writes to.
    pub(crate) sheets: Vec<Sheet>,
}

/// One value for the backlog and one for the delay.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Pair {
    pub(crate) backlog: f64,
    pub(crate) delay: f64,
}

impl Pair {
    pub(crate) const NONE: Self = Self { backlog: f64::NAN, delay: f64::NAN };

    pub(crate) fn max(self, other: Self) -> Self {
        Self { backlog: self.backlog.max(other.backlog), delay: self.delay.max(other.delay) }
    }

    pub(crate) fn both(self) -> [f64; 2] {
        [self.backlog, self.delay]
    }
}

impl From<fluidgps_engine::Bounds> for Pair {
    fn from(bounds: fluidgps_engine::Bounds) -> Self {
        Self { backlog: bounds.backlog, delay: bounds.delay }
    }
}

/// Of one member of a declared flow; where members differ, the worst.
#[derive(Serialize, Deserialize)]
pub(crate) struct FlowFacts {
    pub(crate) name: String,
    pub(crate) count: usize,
    pub(crate) bounds: Pair,
    pub(crate) guaranteed_rate_bounds: Pair,
    pub(crate) blind_bounds: Pair,
    pub(crate) targets: Pair,
    pub(crate) long_run_rate: f64,
    pub(crate) offered: f64,
    pub(crate) load: Option<Load>,
    pub(crate) predicted_growth: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Load {
    Underloaded,
    Critical,
    Overloaded,
}

impl Load {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Underloaded => "underloaded",
            Self::Critical => "critical",
            Self::Overloaded => "overloaded",
        }
    }
}

/// A member in `output.flows`.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShownFacts {
    pub(crate) name: String,
    pub(crate) flow: usize,
    pub(crate) bounds: Pair,
    pub(crate) curves: Vec<NamedCurve>,
    /// The interval lengths of service.csv.
    pub(crate) lengths: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct NamedCurve {
    pub(crate) name: String,
    /// [time, value, slope], at least one.
    pub(crate) segments: Vec<[f64; 3]>,
}

impl NamedCurve {
    pub(crate) fn new(name: &str, pieces: &[Piece]) -> Self {
        // The earlier piece has the smaller terms, and is exactly 0 at the end of a latency.
        let value = |k: usize| pieces[k.saturating_sub(1)].at(pieces[k].start).max(0.0);
        Self {
            name: name.to_owned(),
            segments: (0..pieces.len()).map(|k| [pieces[k].start, value(k), pieces[k].slope]).collect(),
        }
    }

    pub(crate) fn at(&self, time: f64) -> f64 {
        let [start, value, slope] =
            self.segments[self.segments.partition_point(|segment| segment[0] <= time).max(1) - 1];
        value + slope * (time - start)
    }
}
