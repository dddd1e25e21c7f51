//! Builds the tree that a network's JSON would be.

use crate::config::document::{ConfigNode, ConfigPlace, Value};
use crate::config::field::Field;
use crate::error::Result;

/// Keys for what only the XML can say. Their values are in seconds, or plain numbers.
pub(super) const DELAY: &str = "xml:delay";
pub(super) const HEEDS_PRIORITIES: &str = "xml:priorities";
pub(super) const DEADLINE: &str = "xml:deadline";
pub(super) const PRIORITY: &str = "xml:priority";

pub(super) fn table<const N: usize>(
    place: ConfigPlace,
    entries: [(&str, Option<ConfigNode>); N],
) -> ConfigNode {
    let entries = entries
        .into_iter()
        .filter_map(|(key, node)| Some((key.to_owned(), node?)));
    ConfigNode::new(Value::Table(entries.collect()), place)
}

pub(super) fn text(place: ConfigPlace, text: &str) -> ConfigNode {
    ConfigNode::new(Value::Text(text.to_owned()), place)
}

/// `None` for 0.
pub(super) fn float(place: ConfigPlace, number: f64) -> Option<ConfigNode> {
    (number != 0.0).then(|| ConfigNode::new(Value::Float(number), place))
}

pub(super) fn list(place: ConfigPlace, items: Vec<ConfigNode>) -> Option<ConfigNode> {
    Some(ConfigNode::new(Value::List(items), place))
}

/// Saihu's own tools disagree on what a bare time or size means.
pub(super) fn with_unit(field: &Field) -> Result<ConfigNode> {
    if field
        .text()?
        .parse::<f64>()
        .is_ok_and(|number| number != 0.0)
    {
        return Err(field.error("has no unit, and Saihu's tools read that in different ways; add one, as in \"10us\" or \"50B\""));
    }
    Ok(field.node.clone())
}
