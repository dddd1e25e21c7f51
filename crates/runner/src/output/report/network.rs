//! A network without nodes as a drawing: a box for each link, and an arrow wherever a path goes from one to the
//! next.

use fluidgps_engine::SharedSort;
use std::collections::{BTreeMap, BTreeSet};

use super::markup::{escaped, shortened};
use crate::output::wording::percent;
use crate::records::rows::LinkRow;
use crate::records::{FlowAnalysis, LinkAnalysis, PointAnalysis, Statistics};
use crate::units::Dimension::{Rate, Time};

/// Of a larger network, this many of the most loaded links are drawn.
const LINKS: usize = 60;
const BOX: (usize, usize) = (190, 78);
const GAP: (usize, usize) = (64, 26);

/// Under the links of the tightest flow.
pub(super) const ROUTE_COLOUR: &str = "#f0e442";

/// Each link's load: by the envelopes if all its flows have one, and else as it was measured.
pub(super) fn loads(analysed: &PointAnalysis, measured: &Statistics) -> Vec<f64> {
    let links = analysed.links.iter().zip(analysed.link_rows(measured));
    let load = |(link, row): (&LinkAnalysis, LinkRow)| {
        let by_envelopes = Some(link.load()).filter(|load| load.is_finite());
        by_envelopes.unwrap_or(row.throughput_bps / row.mean_capacity_bps)
    };
    links.map(load).collect()
}

/// What both drawings of a network say of its loads and of the `tightest` flow.
pub(super) fn caption(tightest: Option<&FlowAnalysis>) -> String {
    let route =
        tightest.map(|flow| format!(" The route of the tightest flow, {}, is yellow.", flow.name));
    "The network. A link's load is what its flows' envelopes allow, or else what was measured, over its rate.".to_owned() + &route.unwrap_or_default()
}

/// The SVG, and its caption.
pub(super) fn drawing(
    analysed: &PointAnalysis,
    measured: &Statistics,
    tightest: Option<&FlowAnalysis>,
) -> (String, String) {
    let links = analysed.link_rows(measured);
    let loads = loads(analysed, measured);
    let is_on_route =
        |link: usize| tightest.is_some_and(|flow| flow.hops.iter().any(|hop| hop.link == link));
    let mut drawn: Vec<usize> = (0..links.len()).collect();
    drawn.shared_sort_by(|&a, &b| loads[b].max(0.0).total_cmp(&loads[a].max(0.0)));
    drawn.shared_sort_by_key(|&link| !is_on_route(link));
    let drawn: BTreeSet<usize> = drawn.into_iter().take(LINKS).collect();
    let steps = analysed
        .flows
        .iter()
        .filter(|flow| flow.count > 0)
        .flat_map(|flow| flow.hops.windows(2))
        .map(|pair| (pair[0].link, pair[1].link));
    let arrows: BTreeSet<(usize, usize)> = steps
        .filter(|(from, to)| drawn.contains(from) && drawn.contains(to))
        .collect();
    let corners = layout(&drawn, &arrows);
    let (width, height) = corners.values().fold((0, 0), |(width, height), (x, y)| {
        (
            width.max(x + BOX.0 + GAP.0 / 2),
            height.max(y + BOX.1 + GAP.1),
        )
    });
    let mut svg = format!(
        "<svg width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         xmlns=\"http://www.w3.org/2000/svg\" font-family=\"sans-serif\" \
         font-size=\"13\">\n<rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n"
    );
    svg.extend(
        arrows
            .iter()
            .map(|(from, to)| arrow(corners[from], corners[to])),
    );
    svg.extend(
        corners
            .iter()
            .map(|(&link, &corner)| link_box(&links[link], loads[link], is_on_route(link), corner)),
    );
    let part = if links.len() > LINKS {
        format!(
            " With it come the most loaded, {LINKS} of {} links in all.",
            links.len()
        )
    } else {
        String::new()
    };
    (svg + "</svg>\n", caption(tightest) + &part)
}

/// Each link's top left corner. It stands to the right of those that feed it, unless that closes a
/// cycle.
fn layout(
    links: &BTreeSet<usize>,
    arrows: &BTreeSet<(usize, usize)>,
) -> BTreeMap<usize, (usize, usize)> {
    let mut columns = BTreeMap::<usize, usize>::new();
    let mut waiting = links.clone();
    let feeders = |link: usize| {
        arrows
            .iter()
            .filter(move |arrow| arrow.1 == link)
            .map(|arrow| arrow.0)
    };
    while let Some(&link) = waiting
        .iter()
        .min_by_key(|&&link| feeders(link).any(|feeder| waiting.contains(&feeder)))
    {
        waiting.remove(&link);
        columns.insert(
            link,
            feeders(link)
                .filter_map(|feeder| Some(columns.get(&feeder)? + 1))
                .max()
                .unwrap_or(0),
        );
    }
    let mut rows = BTreeMap::<usize, usize>::new();
    let mut corner = |column: usize| {
        let row = rows.entry(column).and_modify(|row| *row += 1).or_default();
        (
            GAP.0 / 2 + column * (BOX.0 + GAP.0),
            GAP.1 + *row * (BOX.1 + GAP.1),
        )
    };
    columns
        .into_iter()
        .map(|(link, column)| (link, corner(column)))
        .collect()
}

/// An arrow to the next column is a plain curve. Any other runs in the gap above its target, past
/// the boxes between.
fn arrow(from: (usize, usize), to: (usize, usize)) -> String {
    let (x0, y0) = (from.0 + BOX.0, from.1 + BOX.1 / 2);
    let (x1, y1) = (to.0 - 8, to.1 + BOX.1 / 2);
    let out = x0 + GAP.0 / 3;
    let back = to.0 - GAP.0 / 3;
    let lane = to.1
        - if to.0 > from.0 {
            GAP.1 / 3
        } else {
            2 * GAP.1 / 3
        };
    let way = if to.0 == x0 + GAP.0 {
        format!("C{out} {y0} {back} {y1} {x1} {y1}")
    } else {
        format!("H{out} V{lane} H{back} V{y1} H{x1}")
    };
    format!(
        "<path d=\"M{x0} {y0} {way}\" fill=\"none\" stroke=\"#555\" stroke-width=\"1.5\"/><path \
         d=\"M{x1} {y1} v-4 l8 4 l-8 4 z\" fill=\"#555\"/>\n"
    )
}

fn link_box(link: &LinkRow, load: f64, is_on_route: bool, (x, y): (usize, usize)) -> String {
    let name = escaped(&shortened(&link.link, 20));
    let (width, height) = BOX;
    let delay = if link.delay_s > 0.0 {
        format!(", {}", Time.show_to(link.delay_s, 3))
    } else {
        String::new()
    };
    let details = escaped(&format!(
        "{}, {}{delay}",
        link.scheduler,
        Rate.show_to(link.rate_bps, 3)
    ));
    let filled = if load.is_nan() {
        0.0
    } else {
        90.0 * load.min(1.0)
    };
    let paper = if is_on_route { ROUTE_COLOUR } else { "#f7f7f7" };
    let colour = if load > 0.95 { "#d55e00" } else { "#0072b2" };
    format!(
        "<g transform=\"translate({x} {y})\"><rect width=\"{width}\" height=\"{height}\" \
         rx=\"6\" fill=\"{paper}\" stroke=\"#555\"/><text x=\"10\" y=\"21\" \
         font-weight=\"bold\">{name}</text><text x=\"10\" y=\"42\">{details}</text><rect \
         x=\"10\" y=\"54\" width=\"90\" height=\"12\" fill=\"#ddd\"/><rect x=\"10\" y=\"54\" \
         width=\"{filled:.1}\" height=\"12\" fill=\"{colour}\"/><text x=\"107\" y=\"65\">load \
         {}</text></g>\n",
        percent(load)
    )
}
