//! Typed reading of a config's values. Every refusal names the file, the line and the key.

use std::fmt::Display;

use fluidgps_engine::Invalid;

use super::document::{ConfigNode, ConfigSource, Interpretation, Value};
use crate::error::{Error, Result};
use crate::limits;
use crate::text::suggestion;
use crate::units::{Dimension, parse_quantity};

/// A value, with the keys that lead to it.
#[derive(Clone)]
pub(super) struct Field<'a> {
    pub(super) node: &'a ConfigNode,
    pub(super) path: String,
    pub(super) source: &'a ConfigSource,
}

impl<'a> Field<'a> {
    pub(super) fn root(node: &'a ConfigNode, source: &'a ConfigSource) -> Self {
        Self {
            node,
            path: String::new(),
            source,
        }
    }

    pub(super) fn error(&self, message: impl Display) -> Error {
        self.source.error(self.node.place, &self.path, message)
    }

    /// Gives a refusal of the engine this value's place.
    pub(super) fn accept<T>(&self, built: std::result::Result<T, Invalid>) -> Result<T> {
        built.map_err(|invalid| self.error(invalid))
    }

    fn child(&self, key: &str, node: &'a ConfigNode) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        Self {
            node,
            path: [&self.path, dot, key].concat(),
            source: self.source,
        }
    }

    pub(super) fn is_table(&self) -> bool {
        matches!(self.node.value, Value::Table(_))
    }

    pub(super) fn entries(&self) -> Result<impl Iterator<Item = (&'a str, Self)>> {
        let Value::Table(entries) = &self.node.value else {
            return Err(self.error("must be a table, such as { key = value }"));
        };
        Ok(entries
            .iter()
            .map(|(key, node)| (key.as_str(), self.child(key, node))))
    }

    /// Makes sure that this is a table with no other than these `keys`.
    pub(super) fn allow(&self, keys: &[&str]) -> Result<()> {
        // Each row of a long table comes here, and naming all its keys would take longer.
        if let Value::Table(entries) = &self.node.value
            && entries.iter().all(|(key, _)| keys.contains(&key.as_str()))
        {
            return Ok(());
        }
        match self.entries()?.find(|(key, _)| !keys.contains(key)) {
            Some((key, field)) => Err(field.error(format!(
                "unknown key; {}",
                suggestion(key, keys.iter().copied())
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<Self> {
        self.node.get(key).map(|node| self.child(key, node))
    }

    pub(super) fn require(&self, key: &str) -> Result<Self> {
        self.get(key)
            .ok_or_else(|| self.error(format!("the key `{key}` is missing; add it")))
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// The items of a list of at most `limit`. A lone value is a list of one.
    pub(super) fn items(&self, limit: usize) -> Result<Vec<Self>> {
        match &self.node.value {
            Value::List(items) if items.len() > limit => Err(self.error(format!(
                "has {} entries, and the limit is {limit}; use fewer",
                items.len()
            ))),
            Value::List(items) => Ok(items
                .iter()
                .enumerate()
                .map(|(index, node)| self.child(itoa::Buffer::new().format(index), node))
                .collect()),
            _ => Ok(vec![self.clone()]),
        }
    }

    pub(super) fn list<T>(
        &self,
        limit: usize,
        read: impl FnMut(&Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.items(limit)?.iter().map(read).collect()
    }

    pub(super) fn text(&self) -> Result<&'a str> {
        self.node
            .as_text()
            .ok_or_else(|| self.error("must be text in quotes"))
    }

    pub(super) fn flag(&self) -> Result<bool> {
        match self.node.value {
            Value::Flag(flag) => Ok(flag),
            _ => Err(self.error("must be true or false, without quotes")),
        }
    }

    /// Whether this is the text `word`, in any letter case.
    pub(super) fn is_word(&self, word: &'static str) -> bool {
        let same = self
            .node
            .as_text()
            .is_some_and(|text| text.trim().replace('-', "_").eq_ignore_ascii_case(word));
        if same {
            self.node
                .meaning
                .get_or_init(|| Interpretation::Keyword(word));
        }
        same
    }

    /// Which of the `options` this names.
    pub(super) fn keyword<T: Copy>(
        &self,
        options: &[(&'static str, T)],
    ) -> Result<(&'static str, T)> {
        let text = self.text()?;
        let words = options.iter().map(|option| option.0);
        let unknown = || {
            self.error(format!(
                "{text:?} is not known; {}",
                suggestion(text, words)
            ))
        };
        options
            .iter()
            .find(|option| self.is_word(option.0))
            .copied()
            .ok_or_else(unknown)
    }

    /// A whole number from `least` to `most`.
    pub(super) fn whole(&self, least: u64, most: u64) -> Result<u64> {
        let number = match self.node.value {
            Value::Integer(integer) => integer,
            Value::Float(float) if float.fract() == 0.0 => float as i128,
            _ => return Err(self.error("must be a whole number, without quotes")),
        };
        match u64::try_from(number) {
            Ok(number) if (least..=most).contains(&number) => Ok(number),
            _ if number < least.into() => Err(self.error(format!("must be at least {least}"))),
            _ => Err(self.error(format!("is over the limit of {most}; lower it"))),
        }
    }

    /// A finite quantity of either sign.
    pub(super) fn signed(&self, dimension: Dimension) -> Result<f64> {
        let number = match &self.node.value {
            Value::Integer(integer) => *integer as f64,
            Value::Float(float) => *float + 0.0,
            Value::Text(text) => {
                parse_quantity(text, dimension).map_err(|reason| self.error(reason))? + 0.0
            }
            _ => return Err(self.error(format!("must be {}", dimension.describe()))),
        };
        if number != 0.0 && !limits::MAGNITUDE.contains(&number.abs()) {
            return Err(self.error(
                "must be a finite number, and its size within the limits of 1e-30 and 1e30",
            ));
        }
        self.node
            .meaning
            .get_or_init(|| Interpretation::Quantity(number, dimension));
        Ok(number)
    }

    /// A quantity from 0 up.
    pub(super) fn amount(&self, dimension: Dimension) -> Result<f64> {
        Some(self.signed(dimension)?)
            .filter(|&number| number >= 0.0)
            .ok_or_else(|| self.error("may not be negative"))
    }

    /// A number from 0 up, which may be written as a percentage.
    pub(super) fn share(&self) -> Result<f64> {
        let text = self.node.as_text().unwrap_or_default();
        let Some(percent) = text.trim().strip_suffix('%') else {
            return self.amount(Dimension::Number);
        };
        let percent = parse_quantity(percent, Dimension::Number).map_err(|why| self.error(why))?;
        if percent < 0.0 {
            return Err(self.error("may not be negative"));
        }
        let meaning = Interpretation::Quantity(percent / 100.0, Dimension::Number);
        self.node.meaning.get_or_init(|| meaning);
        Ok(percent / 100.0)
    }

    pub(super) fn positive(&self, dimension: Dimension) -> Result<f64> {
        Some(self.signed(dimension)?)
            .filter(|&number| number > 0.0)
            .ok_or_else(|| self.error("must be above 0"))
    }

    pub(super) fn ensure_amounts(&self, rows: &[(f64, f64)]) -> Result<()> {
        limits::ensure_amounts(rows).map_err(|reason| self.error(reason))
    }

    /// The quantity under `key`, or 0.
    pub(super) fn amount_or_zero(&self, key: &str, dimension: Dimension) -> Result<f64> {
        Ok(self
            .optional(key, |field| field.amount(dimension))?
            .unwrap_or(0.0))
    }
}
