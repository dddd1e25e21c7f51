//! The schedulers of a sweep side by side.

use super::wording::{ROWS, TextTable};
use crate::records::{PointAnalysis, Statistics, StudySummary};
use crate::scenario::is_scheduler;
use crate::text::label;
use crate::units::Dimension::Time;

/// A title and a table for each setting of the other swept keys, among the points that are kept
/// whole.
pub(crate) fn tables(study: &StudySummary) -> Vec<(String, TextTable)> {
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
                table(study, points),
            )
        })
        .collect()
}

fn table(study: &StudySummary, points: &[&(PointAnalysis, Statistics)]) -> TextTable {
    let row = |(index, flow): (usize, &crate::records::FlowAnalysis)| {
        let mut cells = vec![("flow".to_owned(), label(&flow.name, flow.count))];
        for (analysed, measured) in points {
            let swept = study
                .outline
                .swept_paths
                .iter()
                .zip(&analysed.swept)
                .filter(|(path, _)| is_scheduler(path));
            let name = swept
                .map(|(_, value)| value.to_string())
                .collect::<Vec<_>>()
                .join("/");
            let seen = measured.flows.get(index);
            let bound = seen
                .map(|seen| seen.bounds)
                .or(analysed.flows.get(index).map(|flow| flow.bounds))
                .unwrap_or_default();
            cells.push((
                name.clone(),
                Time.show(seen.map_or(f64::NAN, |seen| seen.greatest.delay)),
            ));
            cells.push((format!("{name} bound"), Time.show(bound.delay)));
        }
        cells
    };
    TextTable::new(
        points[0]
            .0
            .flows
            .iter()
            .enumerate()
            .take(ROWS)
            .map(row)
            .collect(),
    )
}
