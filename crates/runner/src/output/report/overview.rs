//! The first plot of the report: each flow's measured delay, bound and target, worst first.

use super::markup::{escaped, shortened};
use super::page::Page;
use super::plot::{Plot, PlotSeries, Scale, Stroke};
use crate::error::Result;
use crate::output::wording::{point_title, worst_first};
use crate::records::{PointAnalysis, Statistics, StudySummary};
use crate::text::label;
use crate::units::Dimension::{Number, Time};

/// So many flows get a row with their name. A second plot has all.
const ROWS: usize = 20;
/// In pixels. The names are above the bars, so that a phone has room for both.
const WIDTH: f64 = 560.0;
const LEFT: f64 = 30.0;
const SPAN: f64 = 490.0;
const TOP: f64 = 36.0;
const ROW: f64 = 36.0;
const MEASURED: &str = "#0072b2";
const BOUND: &str = "#b5d8ee";
const TARGET: &str = "#d55e00";

/// A flow's name, and its measured delay, bound and target.
type Delays = (String, [f64; 3]);

pub(super) fn add(
    page: &mut Page,
    study: &StudySummary,
    analysed: &PointAnalysis,
    measured: &Statistics,
) -> Result<()> {
    let delays = |index: usize| {
        let flow = &analysed.flows[index];
        let seen = measured.flows.get(index);
        let greatest = seen.map_or(f64::NAN, |seen| seen.greatest.delay);
        let bound = seen.map_or(flow.bounds, |seen| seen.bounds).delay;
        (
            label(&flow.name, flow.count),
            [greatest, bound, flow.targets.delay],
        )
    };
    let flows: Vec<Delays> = worst_first(study, analysed, measured)
        .into_iter()
        .map(delays)
        .collect();
    let first = &flows[..flows.len().min(ROWS)];
    let Some(scale) = DelayScale::of(first) else {
        return Ok(());
    };
    let mut caption =
        "The delay of each flow, worst first. A target is guaranteed if the bound ends before it."
            .to_owned();
    if flows.len() > ROWS {
        caption += &format!(" These are the first {ROWS}, of {}.", flows.len());
    }
    if scale.is_logarithmic {
        caption += " The scale is logarithmic.";
    }
    if let Some(title) = point_title(study, analysed) {
        caption += &format!(" This is {}.", shortened(&title, 400));
    }
    page.figure("plots/delays.svg".to_owned(), rows(first, &scale), &caption);
    if flows.len() > ROWS {
        page.plots("delays", vec![by_rank(&flows)])?;
    }
    Ok(())
}

struct DelayScale {
    /// Round delays, from the left end to the right.
    ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl DelayScale {
    /// `None` if there is nothing to draw.
    fn of(flows: &[Delays]) -> Option<Self> {
        let values = flows
            .iter()
            .flat_map(|flow| flow.1)
            .filter(|value| value.is_normal());
        let most = values.clone().reduce(f64::max)?;
        let least = values.fold(most, f64::min).max(1e-6 * most);
        let is_logarithmic = most > 200.0 * least;
        let ticks = if is_logarithmic {
            let powers = (0.5 * least).log10().floor() as i32..=most.log10().ceil() as i32;
            powers.map(|power| 10_f64.powi(power)).collect()
        } else {
            let decade = 10_f64.powf((most / 5.0).log10().floor());
            let step = [1.0, 2.0, 5.0, 10.0]
                .map(|factor| factor * decade)
                .into_iter()
                .find(|step| 5.0 * step >= most)
                .unwrap_or(most);
            (0..=(most / step).ceil() as u32)
                .map(|count| f64::from(count) * step)
                .collect()
        };
        Some(Self {
            ticks,
            is_logarithmic,
        })
    }

    /// Pixels from the left end.
    fn at(&self, delay: f64) -> f64 {
        let [first, last] = [self.ticks[0], self.ticks[self.ticks.len() - 1]];
        let share = if self.is_logarithmic {
            (delay / first).ln() / (last / first).ln()
        } else {
            delay / last
        };
        SPAN * share.clamp(0.0, 1.0)
    }
}

fn rows(flows: &[Delays], scale: &DelayScale) -> String {
    let bottom = TOP + ROW * flows.len() as f64;
    let height = bottom + 26.0;
    let mut svg = format!(
        "<svg width=\"{}\" viewBox=\"0 0 {WIDTH} {height}\" xmlns=\"http://www.w3.org/2000/svg\" font-family=\"sans-serif\" \
         font-size=\"14\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n",
        1.2 * WIDTH
    );
    let bar = |x: f64, y: f64, width: f64, height: f64, colour: &str| {
        format!(
            "<rect x=\"{x:.1}\" y=\"{y}\" width=\"{width:.1}\" height=\"{height}\" fill=\"{colour}\"/>\n"
        )
    };
    let text = |x: f64, y: f64, anchor: &str, words: &str| {
        format!(
            "<text x=\"{x:.1}\" y=\"{y}\" text-anchor=\"{anchor}\">{}</text>\n",
            escaped(words)
        )
    };
    let legend = [
        ("max delay", MEASURED),
        ("bound", BOUND),
        ("target", TARGET),
    ]
    .into_iter()
    .enumerate();
    let used = legend.filter(|&(kind, _)| flows.iter().any(|flow| flow.1[kind].is_finite()));
    for ((_, (words, colour)), x) in used.zip([LEFT, LEFT + 120.0, LEFT + 240.0]) {
        svg += &(bar(x, 8.0, 12.0, 12.0, colour) + &text(x + 18.0, 19.0, "start", words));
    }
    for &tick in &scale.ticks {
        let x = LEFT + scale.at(tick);
        svg += &(bar(x, TOP, 1.0, bottom - TOP, "#e4e4e4")
            + &text(x, bottom + 18.0, "middle", &Time.show(tick)));
    }
    for (row, (name, [measured, bound, target])) in flows.iter().enumerate() {
        let y = TOP + ROW * row as f64;
        let note = if bound.is_infinite() {
            " (no bound)"
        } else {
            ""
        };
        svg += &text(LEFT, y + 12.0, "start", &(shortened(name, 30) + note));
        if bound.is_finite() {
            svg += &bar(LEFT, y + 17.0, scale.at(*bound), 14.0, BOUND);
        }
        if measured.is_finite() {
            svg += &bar(LEFT, y + 21.0, scale.at(*measured), 6.0, MEASURED);
        }
        if target.is_finite() {
            svg += &bar(LEFT + scale.at(*target) - 1.5, y + 14.0, 3.0, 20.0, TARGET);
        }
    }
    svg + "</svg>\n"
}

/// All flows. Of very many it takes an even sample, since a page has only so many pixels.
fn by_rank(flows: &[Delays]) -> Plot {
    let series = |(kind, name, colour)| {
        let ranked = flows.iter().zip(1..).step_by(flows.len().div_ceil(400));
        let points = ranked
            .map(|(flow, rank): (&Delays, u32)| [rank.into(), flow.1[kind as usize], f64::NAN]);
        PlotSeries::new(name, colour, Stroke::Marks, points)
    };
    let kinds = [(2_u8, "target", 1), (1, "bound", 2), (0, "max delay", 0)];
    Plot {
        name: "all".to_owned(),
        caption: "The same for all flows.".to_owned(),
        x: ("flows, worst first".to_owned(), Scale::Linear(Number)),
        y: ("delay".to_owned(), Scale::Linear(Time)),
        series: kinds.map(series).into(),
    }
}
