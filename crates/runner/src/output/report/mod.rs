//! report.html, and each of its plots as an SVG file.
//!
//! Nothing here depends on file names, times or threads, so a merge gives the same bytes as one run.

mod flow_plots;
mod markup;
mod network;
mod plot;
mod sweep_plots;

use super::comparison;
use super::wording::{self, Table};
use crate::error::Result;
use crate::records::{PLOTTED_FLOWS, StudySummary, Verdict};
use markup::{escaped, shortened};
use plot::Plot;

pub(crate) const PAGE: &str = "report.html";
/// Plots that would take the page past this size are only linked.
const PAGE_BYTES: usize = 4_000_000;
const STYLE: &str = include_str!("style.css");

/// The page and the plots, as (name, text).
pub(crate) fn render(study: &StudySummary) -> Result<Vec<(String, String)>> {
    let mut page = Page::default();
    page.verdict(study);
    if !study.sweep.is_empty() {
        page.element("h2", "Across the sweep");
        for (title, table) in comparison::tables(study) {
            page.element("p", &format!("{title}:"));
            page.table(&table);
        }
        page.plots("sweep", sweep_plots::all(study))?;
    }
    for (place, (analysed, measured)) in study.points.iter().enumerate() {
        page.element(
            "h2",
            &wording::point_title(study, analysed).map_or("Flows".to_owned(), |title| shortened(&title, 400)),
        );
        page.table(&wording::table(study, analysed, measured));
        if let Some(links) = wording::links(analysed, measured) {
            page.table(&links);
            let (name, (svg, caption)) =
                (format!("plots/point{}-network.svg", analysed.point), network::drawing(analysed, measured));
            page.figure(name, svg, &caption);
        }
        wording::remarks(analysed, measured).iter().for_each(|line| page.element("p", line));
        let plotted = if place < study.outline.plotted_points { PLOTTED_FLOWS } else { 0 };
        for (index, shown) in analysed.shown.iter().enumerate().take(plotted) {
            page.element("h3", &shown.name);
            // The number keeps file names apart, and only plain letters come from the config.
            let stem: String =
                shown.name.chars().take(32).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
            page.plots(&format!("point{}-{index}-{stem}", analysed.point), flow_plots::all(analysed, measured, index))?;
        }
        if analysed.shown.len() > plotted {
            page.element(
                "p",
                &format!("Only the first {PLOTTED_FLOWS} flows of a study are plotted; output.flows chooses them."),
            );
        }
    }
    if study.outline.points > study.points.len() {
        page.element("p", "The other points are in the CSV files.");
    }
    let html = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>fluidgps report</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n{}</body>\n</html>\n",
        page.body
    );
    page.files.push((PAGE.to_owned(), html));
    Ok(page.files)
}

#[derive(Default)]
struct Page {
    body: String,
    files: Vec<(String, String)>,
}

impl Page {
    fn element(&mut self, tag: &str, text: &str) {
        self.body += &format!("<{tag}>{}</{tag}>\n", escaped(text));
    }

    fn verdict(&mut self, study: &StudySummary) {
        let class = if study.simulated() { study.verdict() } else { Verdict::Unchecked }.name();
        self.body += &format!("<h1 class=\"{class}\">{}</h1>\n", escaped(&wording::verdict(study)));
        wording::evidence(study).iter().for_each(|line| self.element("p", line));
        for failure in &study.totals.failures {
            let flag = format!("--replay {}:{}", failure.point, failure.replication);
            self.element("p", &format!("{}. To see it, run with {flag}", wording::failure(failure)));
        }
        if study.totals.failure_count > study.totals.failures.len() as u64 {
            self.element("p", &format!("violations.csv lists all {} failures.", study.totals.failure_count));
        }
    }

    fn table(&mut self, table: &Table) {
        let row = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            let class = |title: &str| if Table::is_text(title) { " class=\"text\"" } else { "" };
            let cells = cells
                .zip(&table.header)
                .map(|(cell, title)| format!("<{tag}{}>{}</{tag}>", class(title), escaped(cell)));
            format!("<tr>{}</tr>\n", cells.collect::<String>())
        };
        let rows: String = table.rows.iter().map(|cells| row("td", &mut cells.iter().map(String::as_str))).collect();
        self.body += &format!(
            "<div class=\"table\"><table>\n{}{rows}</table></div>\n",
            row("th", &mut table.header.iter().map(String::as_str))
        );
    }

    fn figure(&mut self, name: String, svg: String, caption: &str) {
        let inline = if self.body.len() + svg.len() < PAGE_BYTES { svg.as_str() } else { "" };
        let caption = format!("{} <a href=\"{name}\">SVG</a>", escaped(caption));
        self.body += &format!("<figure>\n{inline}<figcaption>{caption}</figcaption>\n</figure>\n");
        self.files.push((name, svg));
    }

    fn plots(&mut self, stem: &str, plots: Vec<Plot>) -> Result<()> {
        self.body += "<div class=\"plots\">\n";
        for plot in plots.iter().filter(|plot| !plot.is_empty()) {
            self.figure(format!("plots/{stem}-{}.svg", plot.name), plot.draw()?, &plot.caption);
        }
        self.body += "</div>\n";
        Ok(())
    }
}
