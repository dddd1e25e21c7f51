//! `[sweep]`: every combination of its values is a point.

use serde_json::Value as Json;

use super::document::{ConfigNode, ConfigSource, Interpretation, Value};
use crate::config::document::FilesBy;
use crate::error::Result;
use crate::limits;
use crate::scenario::Swept;
use crate::units::Dimension;

/// The value that a swept key has, once it has been read.
pub(super) fn swept(node: &ConfigNode) -> Swept {
    match (node.meaning.get(), node.resolved(FilesBy::Name)) {
        (Some(&Interpretation::Quantity(number, dimension)), _) => {
            Swept::Quantity(number, dimension)
        }
        (_, Json::String(text)) => Swept::Text(text),
        (_, json) => match json.as_f64().filter(|number| number.abs() < 2_f64.powi(53)) {
            Some(number) => Swept::Quantity(number, Dimension::Number),
            None => Swept::Text(json.to_string()),
        },
    }
}

#[derive(Default)]
pub(super) struct Sweep {
    /// Paths with their values, in the order of the file. The last varies fastest.
    pub(super) axes: Vec<(String, Vec<ConfigNode>)>,
}

impl Sweep {
    /// Adds the list `node` under `path`, or the lists in it if it is a table.
    pub(super) fn add(
        &mut self,
        path: &str,
        node: ConfigNode,
        source: &ConfigSource,
    ) -> Result<()> {
        let refuse = |message: &str| {
            Err(source.error(
                node.place,
                format!("sweep.{path}").trim_end_matches('.'),
                message,
            ))
        };
        match node.value {
            Value::Table(entries) => entries.into_iter().try_for_each(|(key, node)| {
                self.add(
                    &if path.is_empty() {
                        key
                    } else {
                        format!("{path}.{key}")
                    },
                    node,
                    source,
                )
            }),
            Value::List(values) if !values.is_empty() && !path.is_empty() => {
                if self.axes.iter().any(|axis| axis.0 == path) {
                    return refuse("is swept twice; keep one list");
                }
                if self.points().saturating_mul(values.len()) > limits::SWEEP_POINTS {
                    return refuse(&format!(
                        "takes the sweep over the limit of {} points; split it",
                        limits::SWEEP_POINTS
                    ));
                }
                self.axes.push((path.to_owned(), values));
                Ok(())
            }
            _ => refuse(
                "needs a list of at least one value, as in \"link.capacity\" = [\"1 Mbps\", \"2 \
                 Mbps\"]",
            ),
        }
    }

    pub(super) fn points(&self) -> usize {
        self.axes.iter().map(|axis| axis.1.len()).product()
    }

    /// Each path with its value at `point`.
    pub(super) fn at(&self, point: usize) -> impl Iterator<Item = (&str, &ConfigNode)> {
        self.axes
            .iter()
            .scan(self.points(), move |stride, (path, values)| {
                *stride /= values.len();
                Some((path.as_str(), &values[point / *stride % values.len()]))
            })
    }
}
