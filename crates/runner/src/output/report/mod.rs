//! report.html, and each of its plots as an SVG file.
//!
//! Nothing here depends on folders, times or threads, so a merge gives the same bytes as one run.

mod columns;
mod episode;
mod flow_plots;
mod markup;
mod network;
mod nodes;
mod overview;
mod page;
mod placement;
mod plot;
mod sweep_plots;

use super::wording::{self, NextStep, TextTable};
use super::{comparison, rare};
use crate::error::Result;
use crate::records::{Brief, FAILURES_SHOWN, PLOTTED_FLOWS, StudySummary, Verdict};
use crate::text::command_line;
use markup::{escaped, shortened};
use page::Page;

pub(crate) const PAGE: &str = "report.html";
const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = include_str!("tables.js");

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
    answer(&mut page, study)?;
    failures(&mut page, study)?;
    if !study.sweep.is_empty() {
        page.element("h2", "Across the sweep");
        for (title, table) in comparison::tables(study, page.extent()) {
            page.element("p", &format!("{title}:"));
            page.table(&table);
        }
        page.plots("sweep", sweep_plots::all(study))?;
    }
    (0..study.points.len()).try_for_each(|place| point(&mut page, study, place))?;
    if study.outline.points > study.points.len() {
        page.element("p", "The other points are in the CSV files.");
    }
    if let Some(brief) = brief {
        scenario(&mut page, study, brief);
    }
    let html = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n{}<script>\n{SCRIPT}</script>\n</body>\n</html>\n",
        escaped(name),
        page.body
    );
    page.files.push((PAGE.to_owned(), html));
    Ok(page.files)
}

/// The answer to the targets, or else the verdict; and the plot of the point that stands worst.
fn answer(page: &mut Page, study: &StudySummary) -> Result<()> {
    let class = match study.targets.verdict() {
        Some(verdict) => verdict.name(),
        None if study.simulated() || study.contradiction.is_some() => study.verdict().name(),
        None => Verdict::Unchecked.name(),
    };
    let mut lines = wording::answer(study);
    let theory = wording::verdict(study);
    let has_targets = !lines.is_empty();
    let first = if has_targets {
        lines.remove(0)
    } else {
        theory.clone()
    };
    page.body += &format!("<p class=\"verdict {class}\">{}</p>\n", escaped(&first));
    lines.extend(wording::contradiction(study));
    lines.extend(wording::nothing_bounded(study).map(str::to_owned));
    for line in &lines {
        page.element("p", line);
    }
    for NextStep {
        purpose,
        verb,
        flags,
    } in wording::next_steps(study)
    {
        let start = ["fluidgps", verb, "CONFIG"].map(str::to_owned);
        let command = escaped(&command_line(start.into_iter().chain(flags)));
        page.body += &format!("<p>{purpose}: <code>{command}</code></p>\n");
    }
    let worst = study.worst_target.as_ref().map(|worst| worst.point);
    let of_worst = study
        .points
        .iter()
        .find(|point| Some(point.0.point) == worst);
    if let Some((analysed, measured)) = of_worst.or(study.points.first()) {
        overview::add(page, study, analysed, measured)?;
    }
    if has_targets && study.simulated() {
        page.element("p", &format!("{theory}."));
    }
    if let Some(line) = wording::evidence(study) {
        page.element("p", &line);
    }
    Ok(())
}

fn failures(page: &mut Page, study: &StudySummary) -> Result<()> {
    for (place, failure) in study.totals.failures.iter().enumerate() {
        let flag = format!("--replay {}:{}", failure.point, failure.replication);
        let mut line = wording::failure(study, failure) + ".";
        if !study.outline.measured {
            line += &format!(" To see it, run with {flag}");
        }
        page.element("p", &line);
        if let Some(plot) =
            episode::failing(failure, study.outline.measured).filter(|_| place < FAILURES_SHOWN)
        {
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
    for cause in wording::likely_causes(study) {
        page.element("p", &cause);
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
        page.listing(rows);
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
    // The first point says what the columns mean.
    let table = |page: &mut Page, table: &TextTable| {
        page.table(table);
        if place == 0 {
            page.definitions(columns::explained(table));
        }
    };
    let flows = wording::flow_table(study, &study.points[place], page.extent());
    table(page, &flows);
    for (title, asked) in wording::inquiry_tables(study, &study.points[place], page.extent()) {
        page.element("p", &title);
        page.table(&asked);
    }
    if let Some(packets) = wording::measured_table(study, &study.points[place], page.extent()) {
        table(page, &packets);
    }
    for line in wording::remarks(study, analysed, measured) {
        page.element("p", &line);
    }
    if let Some((title, tails)) =
        rare::title(analysed, measured).zip(rare::table(analysed, measured))
    {
        page.element("p", &title);
        table(page, &tails);
        for note in rare::notes(analysed, measured) {
            page.element("p", &note);
        }
    }
    if let Some(links) = wording::link_table(analysed, measured, page.extent()) {
        page.element("h3", "Links");
        let tightest = wording::worst_first(study, analysed, measured)
            .first()
            .map(|&flow| &analysed.flows[flow]);
        let (svg, caption) = nodes::drawing(analysed, measured, tightest)
            .unwrap_or_else(|| network::drawing(analysed, measured, tightest));
        page.figure(
            format!("plots/point{}-network.svg", analysed.point),
            svg,
            &caption,
        );
        table(page, &links);
    }
    if let Some(queues) = wording::queue_table(analysed, measured, page.extent()) {
        if analysed.has_buffers {
            table(page, &queues);
        } else {
            page.folded("The bounds of each queue", |page| page.table(&queues));
        }
    }
    if let Some(details) = wording::flow_details(study, &study.points[place], page.extent()) {
        page.folded("The bounds by older curves", |page| {
            table(page, &details);
            if let Some(line) = wording::detailed_remarks(measured) {
                page.element("p", &line);
            }
        });
    }
    flow_sections(page, study, place)
}

fn flow_sections(page: &mut Page, study: &StudySummary, place: usize) -> Result<()> {
    let (analysed, measured) = &study.points[place];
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
