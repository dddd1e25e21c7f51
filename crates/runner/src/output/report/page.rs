//! The page as it is written: its elements, tables and figures.

use super::markup::escaped;
use super::plot::Plot;
use crate::error::Result;
use crate::output::wording::TextTable;

/// Plots that would take the page past this size are only linked.
const PAGE_BYTES: usize = 4_000_000;

#[derive(Default)]
pub(super) struct Page {
    pub(super) body: String,
    pub(super) files: Vec<(String, String)>,
}

impl Page {
    pub(super) fn element(&mut self, tag: &str, text: &str) {
        self.body += &format!("<{tag}>{}</{tag}>\n", escaped(text));
    }

    /// Terms, each with a line of text.
    pub(super) fn definitions<'a>(&mut self, entries: impl Iterator<Item = (&'a str, &'a str)>) {
        let entries: String = entries
            .map(|(term, text)| format!("<dt>{}</dt><dd>{}</dd>\n", escaped(term), escaped(text)))
            .collect();
        self.body += &format!("<dl>\n{entries}</dl>\n");
    }

    /// A table of words, whose cells may wrap.
    pub(super) fn listing(&mut self, table: &TextTable) {
        self.body += "<div class=\"listing\">";
        self.table(table);
        self.body += "</div>\n";
    }

    pub(super) fn table(&mut self, table: &TextTable) {
        let row = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            let class = |title: &str| {
                if TextTable::is_text(title) {
                    " class=\"text\""
                } else {
                    ""
                }
            };
            let cells = cells
                .zip(&table.header)
                .map(|(cell, title)| format!("<{tag}{}>{}</{tag}>", class(title), escaped(cell)));
            format!("<tr>{}</tr>\n", cells.collect::<String>())
        };
        let rows: String = table
            .rows
            .iter()
            .map(|cells| row("td", &mut cells.iter().map(String::as_str)))
            .collect();
        self.body += &format!(
            "<div class=\"table\"><table>\n{}{rows}</table></div>\n",
            row("th", &mut table.header.iter().map(String::as_str))
        );
    }

    pub(super) fn figure(&mut self, name: String, svg: String, caption: &str) {
        let inline = if self.body.len() + svg.len() < PAGE_BYTES {
            svg.as_str()
        } else {
            ""
        };
        let caption = format!("{} <a href=\"{name}\">SVG</a>", escaped(caption));
        self.body += &format!("<figure>\n{inline}<figcaption>{caption}</figcaption>\n</figure>\n");
        self.files.push((name, svg));
    }

    pub(super) fn plots(&mut self, stem: &str, plots: Vec<Plot>) -> Result<()> {
        self.body += "<div class=\"plots\">\n";
        for plot in plots.iter().filter(|plot| !plot.is_empty()) {
            self.figure(
                format!("plots/{stem}-{}.svg", plot.name),
                plot.draw()?,
                &plot.caption,
            );
        }
        self.body += "</div>\n";
        Ok(())
    }
}
