//! The page as it is written: its elements, tables and figures.

use super::markup::escaped;
use super::plot::Plot;
use crate::error::Result;
use crate::output::wording::{Entry, Extent, TextTable};

/// Plots past this size in all are only files.
const FIGURE_BYTES: usize = 4_000_000;
/// A table shows so many rows at first, as in tables.js.
const FIRST_ROWS: usize = 25;
/// The most rows of one table. Once the page has its own most, a table has only its first.
const TABLE_ROWS: usize = 20_000;
const PAGE_ROWS: usize = 40_000;

#[derive(Default)]
pub(super) struct Page {
    pub(super) body: String,
    pub(super) files: Vec<(String, String)>,
    figure_bytes: usize,
    rows: usize,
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
    pub(super) fn listing(&mut self, rows: &[Vec<(String, String)>]) {
        let entry = |(key, value): &(String, String)| (key.clone(), Entry::Text(value.clone()));
        let rows: Vec<_> = rows
            .iter()
            .map(|row| vec![row.iter().map(entry).collect()])
            .collect();
        self.body += "<div class=\"listing\">";
        self.table(&TextTable::new(&rows));
        self.body += "</div>\n";
    }

    /// The room for the next table.
    pub(super) fn extent(&self) -> Extent {
        Extent::Page(
            PAGE_ROWS
                .saturating_sub(self.rows)
                .clamp(FIRST_ROWS, TABLE_ROWS),
        )
    }

    pub(super) fn table(&mut self, table: &TextTable) {
        let cell = |tag: &str, is_text: bool, text: &str| {
            let class = if is_text { " class=\"text\"" } else { "" };
            ["<", tag, class, ">", &escaped(text), "</", tag, ">"].concat()
        };
        let titles = Vec::from_iter(table.columns.iter().take(4).map(|own| own.title.as_str()));
        let name = escaped(&titles.join(", "));
        self.body += &format!("<div class=\"table\"><table aria-label=\"{name}\">\n<thead><tr>");
        for column in &table.columns {
            self.body += &cell("th", column.is_text, &column.title);
        }
        self.body += "</tr></thead><tbody>\n";
        for row in 0..table.row_count() {
            // A browser lays out no hidden row, and the script shows them on request.
            self.body += if row < FIRST_ROWS {
                "<tr>"
            } else {
                "<tr hidden>"
            };
            for column in &table.columns {
                self.body += &cell("td", column.is_text, &column.cells[row]);
            }
            self.body += "</tr>\n";
        }
        self.body += "</tbody></table></div>\n";
        self.rows += table.row_count();
        if table.row_count() > FIRST_ROWS {
            self.body += "<noscript><p>Without scripts, only the first rows show; the CSV files have all.</p></noscript>\n";
        }
        if let Some(rest) = &table.rest {
            self.element("p", rest);
        }
    }

    /// What `fill` writes is shown on request.
    pub(super) fn folded(&mut self, title: &str, fill: impl FnOnce(&mut Self)) {
        self.body += "<details>";
        self.element("summary", title);
        fill(self);
        self.body += "</details>\n";
    }

    pub(super) fn figure(&mut self, name: String, svg: String, caption: &str) {
        self.add_figure("<figure>", name, svg, caption);
    }

    /// One that keeps its size on a narrow screen, and scrolls there.
    pub(super) fn wide_figure(&mut self, name: String, svg: String, caption: &str) {
        self.add_figure("<figure class=\"wide\" tabindex=\"0\">", name, svg, caption);
    }

    /// The page may be sent alone, so it links only to what it has no room for.
    fn add_figure(&mut self, tag: &str, name: String, svg: String, caption: &str) {
        self.figure_bytes += svg.len();
        let mut caption = escaped(caption);
        let mut inline = String::new();
        if self.figure_bytes < FIGURE_BYTES {
            let named = format!("<svg role=\"img\" aria-label=\"{caption}\"");
            inline = svg.replacen("<svg", &named, 1);
        } else {
            caption += &format!(
                " This plot is too much for the page; the result folder has it as {name}."
            );
        }
        let tag = tag.replace('>', &format!(" data-file=\"{name}\">"));
        self.body += &format!("{tag}\n{inline}<figcaption>{caption}</figcaption>\n</figure>\n");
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
