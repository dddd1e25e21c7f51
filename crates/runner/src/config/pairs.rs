//! Long lists of (time, bits) that a program hands over as they are, with no node for each number.

use std::sync::Arc;

use super::document::{ConfigNode, Pairs, Value};

/// In a config, this and a number stand for one of the arrays that come with it. No key allows such
/// text.
const PLACEHOLDER: &str = "\0array ";

/// Puts `arrays` in the place of their placeholders in these `nodes`. Each holds its rows as
/// little-endian floats.
pub(super) fn attach_all<'a>(nodes: impl Iterator<Item = &'a mut ConfigNode>, arrays: &[&[u8]]) {
    let pairs = |bytes: &&[u8]| {
        Arc::new(Pairs {
            rows: rows_of(bytes),
            hash: xxhash_rust::xxh3::xxh3_128(bytes),
            models: Default::default(),
        })
    };
    let arrays: Vec<_> = arrays.iter().map(pairs).collect();
    for node in nodes {
        attach(node, &arrays);
    }
}

pub(crate) fn rows_of(bytes: &[u8]) -> Vec<(f64, f64)> {
    let (numbers, _) = bytes.as_chunks::<8>();
    numbers
        .chunks_exact(2)
        .map(|row| {
            (
                f64::from_le_bytes(row[0]) + 0.0,
                f64::from_le_bytes(row[1]) + 0.0,
            )
        })
        .collect()
}

fn attach(node: &mut ConfigNode, arrays: &[Arc<Pairs>]) {
    match &mut node.value {
        Value::Text(text) => {
            let number = text
                .strip_prefix(PLACEHOLDER)
                .and_then(|number| number.parse::<usize>().ok());
            if let Some(pairs) = number.and_then(|number| arrays.get(number)) {
                node.value = Value::Pairs(pairs.clone());
            }
        }
        Value::List(items) => items.iter_mut().for_each(|item| attach(item, arrays)),
        Value::Table(entries) => entries
            .iter_mut()
            .for_each(|entry| attach(&mut entry.1, arrays)),
        _ => {}
    }
}
