//! The schedulers of a sweep side by side.

use super::wording::Entry::{Amount, Bound, Text};
use super::wording::{Extent, TextTable, worst_first};
use crate::records::{PointAnalysis, Statistics, StudySummary};
use crate::scenario::is_scheduler;
use crate::text::label;
use crate::units::Dimension::Time;

/// A title and a table for each setting of the other swept keys, among the points that are kept
/// whole.
pub(crate) fn tables(study: &StudySummary, extent: Extent) -> Vec<(String, TextTable)> {
    let mut settings: Vec<(String, Vec<&(PointAnalysis, Statistics)>)> = Vec::new();
    for point in study.points.iter().filter(|_| {
        study
            .outline
            .swept_paths
            .iter()
            .any(|path| is_scheduler(path))
    }) {
        let others = study
            .outline
            .swept_paths
            .iter()
            .zip(&point.0.swept)
            .filter(|(path, _)| !is_scheduler(path));
        let setting: String = others
            .map(|(path, value)| format!(", {path} = {value}"))
            .collect();
        match settings.iter_mut().find(|known| known.0 == setting) {
            Some(known) => known.1.push(point),
            None => settings.push((setting, vec![point])),
        }
    }
    let measure = if study.simulated() {
        "The greatest delay and its bound"
    } else {
        "The delay bound"
    };
    settings
        .iter()
        .map(|(setting, points)| {
            (
                format!("{measure}, by scheduler{setting}"),
                table(study, points, extent),
            )
        })
        .collect()
}

fn table(
    study: &StudySummary,
    points: &[&(PointAnalysis, Statistics)],
    extent: Extent,
) -> TextTable {
    let (first, first_measured) = points[0];
    let row = |index: usize| {
        let flow = &first.flows[index];
        let mut groups = vec![vec![(
            "flow".to_owned(),
            Text(label(&flow.name, flow.count)),
        )]];
        for (analysed, measured) in points {
            let swept = study.outline.swept_paths.iter().zip(&analysed.swept);
            let schedulers = swept.filter(|(path, _)| is_scheduler(path));
            let names: Vec<String> = schedulers.map(|(_, value)| value.to_string()).collect();
            let name = names.join("/");
            let seen = measured.flows.get(index);
            let analysed_bounds = analysed.flows.get(index).map(|flow| flow.bounds);
            let bounds = seen
                .map(|seen| seen.bounds)
                .or(analysed_bounds)
                .unwrap_or_default();
            let greatest = seen.map(|seen| seen.greatest).unwrap_or_default();
            groups.push(vec![
                (name.clone(), Amount(greatest.delay, Time)),
                (format!("{name} bound"), Bound(bounds.delay, Time)),
            ]);
        }
        groups
    };
    let shown = extent.choose(worst_first(study, first, first_measured));
    let rows: Vec<_> = shown.into_iter().map(row).collect();
    TextTable::new(&rows).out_of(first.flows.len(), "worst flows", "bounds.csv")
}
