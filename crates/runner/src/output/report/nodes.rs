//! A network with named nodes as a drawing. Each link is the half of its cable next to its sender.

use std::collections::{BTreeMap, BTreeSet};

use fluidgps_engine::SharedSort;

use super::markup::{escaped, shortened};
use super::network::{ROUTE_COLOUR, caption, loads};
use super::placement::place;
use crate::output::wording::percent;
use crate::records::{FlowAnalysis, PointAnalysis, Statistics};

/// Of a larger network, the tightest route and the most loaded links are drawn, up to so many nodes.
const NODES: usize = 150;
/// So many links have their load written on them. All have it as a colour, and under the pointer.
const LABELS: usize = 24;
/// In pixels: an edge to a leaf, and the margin.
const UNIT: f64 = 120.0;
const MARGIN: f64 = 70.0;
/// (the load up to which it is used, colour, words)
const BANDS: [(f64, &str, &str); 4] = [
    (0.25, "#a9b8c2", "to 25%"),
    (0.5, "#56b4e9", "to 50%"),
    (0.9, "#0060a0", "to 90%"),
    (f64::INFINITY, "#d55e00", "above"),
];

/// The SVG and its caption; `None` if a link has no nodes.
pub(super) fn drawing(
    analysed: &PointAnalysis,
    measured: &Statistics,
    tightest: Option<&FlowAnalysis>,
) -> Option<(String, String)> {
    let ends = analysed.links.iter().map(|link| link.ends.as_ref());
    let ends: Vec<&[String; 2]> = ends.collect::<Option<_>>()?;
    let loads = loads(analysed, measured);
    let route: BTreeSet<usize> = tightest
        .iter()
        .flat_map(|flow| &flow.hops)
        .map(|hop| hop.link)
        .collect();

    let mut links: Vec<usize> = (0..ends.len()).collect();
    links.shared_sort_by(|&a, &b| loads[b].max(0.0).total_cmp(&loads[a].max(0.0)));
    links.shared_sort_by_key(|link| !route.contains(link));
    let mut nodes = BTreeMap::<&str, usize>::new();
    let mut drawn = Vec::new();
    for link in links {
        let new = ends[link]
            .iter()
            .filter(|name| !nodes.contains_key(name.as_str()));
        if nodes.len() + new.count() <= NODES {
            let pair = ends[link].each_ref().map(|name| {
                let next = nodes.len();
                *nodes.entry(name).or_insert(next)
            });
            drawn.push((link, pair));
        }
    }
    let cables: BTreeSet<[usize; 2]> = drawn
        .iter()
        .map(|&(_, [a, b])| [a.min(b), a.max(b)])
        .collect();
    let (places, [width, height]) = on_page(place(nodes.len(), &Vec::from_iter(cables)));

    // In layers, so that no line covers a word.
    let [mut under, mut lines, mut words] = [const { String::new() }; 3];
    for (rank, &(link, [from, to])) in drawn.iter().enumerate() {
        let along = |share: f64| {
            [0, 1].map(|axis| places[from][axis] + share * (places[to][axis] - places[from][axis]))
        };
        let path = |share: f64| {
            let [[x0, y0], [x1, y1]] = [places[from], along(share)];
            format!("M{x0:.0} {y0:.0}L{x1:.0} {y1:.0}")
        };
        if route.contains(&link) {
            under.insert_str(
                0,
                &format!(
                    "<path d=\"{}\" stroke=\"{ROUTE_COLOUR}\" stroke-width=\"18\"/>\n",
                    path(1.0)
                ),
            );
        }
        under += &format!("<path d=\"{}\" stroke=\"#ccc\"/>\n", path(1.0));
        let load = percent(loads[link]);
        let colour = BANDS
            .iter()
            .find(|band| loads[link].max(0.0) <= band.0)
            .map_or("", |band| band.1);
        let name = escaped(&analysed.links[link].name);
        lines += &format!(
            "<path d=\"{}\" stroke=\"{colour}\" stroke-width=\"5\"><title>{name}: {load}</title></path>\n",
            path(0.49)
        );
        if rank < LABELS {
            words += &text(along(0.33), &load, "font-size=\"11\"");
        }
    }
    for (name, &node) in &nodes {
        let [x, y] = places[node];
        lines += &format!(
            "<circle cx=\"{x:.0}\" cy=\"{y:.0}\" r=\"9\" fill=\"#fff\" stroke=\"#555\"/>\n"
        );
        words += &text(
            [x, y],
            &shortened(name, 14),
            "font-size=\"12\" font-weight=\"bold\"",
        );
    }
    for ((_, colour, range), x) in BANDS.into_iter().zip([12.0, 102.0, 192.0, 282.0]) {
        lines += &format!("<path d=\"M{x} 16h20\" stroke=\"{colour}\" stroke-width=\"5\"/>\n");
        words += &text([x + 48.0, 16.0], range, "font-size=\"12\"");
    }
    let svg = format!(
        "<svg width=\"{width:.0}\" height=\"{height:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\" xmlns=\"http://www.w3.org/2000/svg\" \
         font-family=\"sans-serif\" text-anchor=\"middle\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{under}{lines}{words}</svg>\n"
    );
    let mut caption =
        caption(tightest) + " Each half of a cable has the load that leaves the node next to it.";
    if drawn.len() < ends.len() {
        caption += &format!(
            " Only the {} most loaded of {} links are drawn.",
            drawn.len(),
            ends.len()
        );
    }
    Some((svg, caption))
}

/// The `places` in pixels, and the size of the page.
fn on_page(mut places: Vec<[f64; 2]>) -> (Vec<[f64; 2]>, [f64; 2]) {
    // The legend needs this width.
    let mut size = [380.0, 0.0_f64];
    for axis in [0, 1] {
        let least = places
            .iter()
            .map(|place| place[axis])
            .fold(f64::INFINITY, f64::min);
        for place in &mut places {
            place[axis] = MARGIN + UNIT * (place[axis] - least);
            size[axis] = size[axis].max(place[axis] + MARGIN);
        }
    }
    (places, size)
}

/// With a white rim, so that it can be read over a line.
fn text([x, y]: [f64; 2], words: &str, style: &str) -> String {
    format!(
        "<text x=\"{x:.0}\" y=\"{:.0}\" {style} stroke=\"#fff\" stroke-width=\"3\" paint-order=\"stroke\">{}</text>\n",
        y + 4.0,
        escaped(words)
    )
}
