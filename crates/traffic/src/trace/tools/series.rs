//! Picking one of the series that a file holds.

use crate::trace::error::TraceError;
use crate::trace::table::{Column, Layout, quoted};

/// An error names this many series.
const LISTED: usize = 12;

/// What tells a file's series apart, such as the interface.
#[derive(Clone)]
pub(super) struct Label {
    /// Its key in `where`, and its column's number if it has one.
    pub(super) name: String,
    pub(super) column: Option<usize>,
}

impl Label {
    pub(super) fn new(name: &str, column: Option<usize>) -> Self {
        Self {
            name: name.to_owned(),
            column,
        }
    }

    pub(super) fn is(&self, column: &Column) -> bool {
        match column {
            Column::Name(name) => name.trim().eq_ignore_ascii_case(&self.name),
            Column::Number(number) => self.column == Some(*number),
        }
    }
}

/// The value of each label, for one series.
pub(super) type Series = Vec<String>;

/// For each of the `series`, whether `where` selects it.
pub(super) fn selected(
    labels: &[Label],
    series: &[Series],
    layout: &Layout,
) -> Result<Vec<bool>, TraceError> {
    let mut chosen = vec![true; series.len()];
    for (column, wanted) in &layout.selection {
        let Some(label) = labels.iter().position(|label| label.is(column)) else {
            let names: Vec<&str> = labels.iter().map(|label| label.name.as_str()).collect();
            return Err(TraceError::new(format!(
                "`where` cannot pick by {column} here; use {}",
                names.join(" or ")
            )));
        };
        for (is_chosen, own) in chosen.iter_mut().zip(series) {
            *is_chosen &= wanted.contains(&own[label]);
        }
        if !chosen.contains(&true) {
            let known = list(&values(series.iter(), label));
            let name = &labels[label].name;
            return Err(TraceError::new(format!(
                "has nothing that `where` selects; its values of {name} are {known}"
            )));
        }
    }
    Ok(chosen)
}

/// Refuses to add up `chosen` series that differ in a `label`, unless `where` has listed them.
pub(super) fn ensure_one<'a>(
    labels: &[Label],
    label: usize,
    chosen: impl Iterator<Item = &'a Series>,
    layout: &Layout,
) -> Result<(), TraceError> {
    let values = values(chosen, label);
    if values.len() <= 1 || is_given(&labels[label], layout) {
        return Ok(());
    }
    let name = &labels[label].name;
    let example = if values[0].parse::<u64>().is_ok() {
        values[0].to_owned()
    } else {
        quoted(values[0])
    };
    Err(TraceError::new(format!(
        "holds several series, whose {name} is {}; pick one, as with where = {{ {name} = \
         {example} }}",
        list(&values)
    )))
}

pub(super) fn is_given(label: &Label, layout: &Layout) -> bool {
    layout.selection.iter().any(|(column, _)| label.is(column))
}

/// The different values of a label, in the order in which they come.
fn values<'a>(series: impl Iterator<Item = &'a Series>, label: usize) -> Vec<&'a str> {
    let mut seen = std::collections::HashSet::new();
    series
        .map(|own| own[label].as_str())
        .filter(|value| seen.insert(*value))
        .collect()
}

pub(super) fn list(names: &[impl AsRef<str>]) -> String {
    let shown: Vec<String> = names
        .iter()
        .take(LISTED)
        .map(|name| quoted(name.as_ref()))
        .collect();
    let more = if names.len() > LISTED {
        format!(" or {} more", names.len() - LISTED)
    } else {
        String::new()
    };
    shown.join(" or ") + &more
}
