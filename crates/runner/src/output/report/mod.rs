//! report.html, and each of its plots as an SVG file.
//!
//! Nothing here depends on folders, times or threads, so a merge gives the same bytes as one run.

mod columns;
mod episode;
mod flow_plots;
mod markup;
mod network;
mod page;
mod plot;
mod sweep_plots;

use super::wording::{self, TextTable};
use super::{comparison, rare};
use crate::error::Result;
use crate::records::{Brief, FAILURES_SHOWN, PLOTTED_FLOWS, StudySummary, Verdict};
use markup::{escaped, shortened};
use page::Page;

pub(crate) const PAGE: &str = "report.html";
const STYLE: &str = include_str!("style.css");

/// The page and the plots, as (name, text).
pub(crate) fn render(study: &StudySummary) -> Result<Vec<(String, String)>> {
    let mut page = Page::default();
    let brief = study
        .points
        .first()
        .and_then(|point| point.0.brief.as_ref());
    let name = brief
        .map(|brief| brief.name.as_str())
        .filter(|name| !name.is_empty())
        .unwrap_or("fluidgps report");
    page.element("h1", name);
    verdict(&mut page, study)?;
    if let Some(brief) = brief {
        scenario(&mut page, study, brief);
    }
    if !study.sweep.is_empty() {
        page.element("h2", "Across the sweep");
        for (title, table) in comparison::tables(study) {
            page.element("p", &format!("{title}:"));
            page.table(&table);
        }
        page.plots("sweep", sweep_plots::all(study))?;
    }
    (0..study.points.len()).try_for_each(|place| point(&mut page, study, place))?;
    if study.outline.points > study.points.len() {
        page.element("p", "The other points are in the CSV files.");
    }
    let html = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n{}</body>\n</html>\n",
        escaped(name),
        page.body
    );
    page.files.push((PAGE.to_owned(), html));
    Ok(page.files)
}

fn verdict(page: &mut Page, study: &StudySummary) -> Result<()> {
    let class = if study.simulated() {
        study.verdict()
    } else {
        Verdict::Unchecked
    }
    .name();
    page.body += &format!(
        "<p class=\"verdict {class}\">{}</p>\n",
        escaped(&wording::verdict(study))
    );
    for line in wording::evidence(study).iter() {
        page.element("p", line);
    }
    for (place, failure) in study.totals.failures.iter().enumerate() {
        let flag = format!("--replay {}:{}", failure.point, failure.replication);
        page.element(
            "p",
            &format!("{}. To see it, run with {flag}", wording::failure(failure)),
        );
        if let Some(plot) = episode::failing(failure).filter(|_| place < FAILURES_SHOWN) {
            page.plots(&format!("failure{place}"), vec![plot])?;
        }
    }
    if study.totals.failure_count > study.totals.failures.len() as u64 {
        page.element(
            "p",
            &format!(
                "violations.csv lists all {} failures.",
                study.totals.failure_count
            ),
        );
    }
    Ok(())
}

fn scenario(page: &mut Page, study: &StudySummary, brief: &Brief) {
    page.element("h2", "Scenario");
    page.definitions(
        brief
            .settings
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str())),
    );
    if study.outline.points > 1 {
        page.element("p", "At the first point of the sweep:");
    }
    for rows in &brief.tables {
        page.listing(&TextTable::new(rows.clone()));
    }
    if !brief.command.is_empty() {
        page.element("p", "In the config's folder, this command reproduces it:");
        page.element("pre", &brief.command);
    }
}

/// One point: its tables, and a section for each flow that is plotted.
fn point(page: &mut Page, study: &StudySummary, place: usize) -> Result<()> {
    let (analysed, measured) = &study.points[place];
    page.element(
        "h2",
        &wording::point_title(study, analysed)
            .map_or("Results".to_owned(), |title| shortened(&title, 400)),
    );
    let tables: Vec<TextTable> = [wording::table(study, analysed, measured)]
        .into_iter()
        .chain(wording::links(analysed, measured))
        .collect();
    for table in &tables {
        page.table(table);
    }
    if place == 0 {
        page.definitions(columns::explained(&tables));
    }
    if !analysed.links.is_empty() {
        let (svg, caption) = network::drawing(analysed, measured);
        page.figure(
            format!("plots/point{}-network.svg", analysed.point),
            svg,
            &caption,
        );
    }
    for line in wording::remarks(analysed, measured).iter() {
        page.element("p", line);
    }
    if let Some((title, table)) =
        rare::title(analysed, measured).zip(rare::table(analysed, measured))
    {
        page.element("p", &title);
        page.table(&table);
        page.definitions(columns::explained(&[table]));
    }
    let plotted = if place < study.outline.plotted_points {
        PLOTTED_FLOWS
    } else {
        0
    };
    let sections = || analysed.shown.iter().enumerate().take(plotted);
    let links: Vec<String> = sections()
        .map(|(index, shown)| {
            format!(
                "<a href=\"#flow-{place}-{index}\">{}</a>",
                escaped(&shown.name)
            )
        })
        .collect();
    if !links.is_empty() {
        page.body += &format!("<nav>Flows: {}</nav>\n", links.join(" · "));
    }
    for (index, shown) in sections() {
        page.body += &format!(
            "<h3 id=\"flow-{place}-{index}\">{}</h3>\n",
            escaped(&shown.name)
        );
        // The number keeps file names apart, and only plain letters come from the config.
        let stem: String = shown
            .name
            .chars()
            .take(32)
            .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
            .collect();
        page.plots(
            &format!("point{}-{index}-{stem}", analysed.point),
            flow_plots::all(analysed, measured, index),
        )?;
    }
    if analysed.shown.len() > plotted {
        page.element(
            "p",
            &format!(
                "Only the first {PLOTTED_FLOWS} flows of a study are plotted; output.flows \
                 chooses them."
            ),
        );
    }
    Ok(())
}
