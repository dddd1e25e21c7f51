//! What a file says beyond that which its import reads. It is known to be harmless, or it stops the
//! import, since a bound that leaves out a delay or a burst would be wrong.

use crate::config::field::Field;
use crate::error::{Error, Result};

/// For drawing, for people, or for another tool's own use, in lower case and without marks.
const HARMLESS: [&str; 33] = [
    "x",
    "y",
    "z",
    "posx",
    "posy",
    "position",
    "width",
    "height",
    "color",
    "colour",
    "icon",
    "name",
    "pathname",
    "id",
    "label",
    "title",
    "description",
    "comment",
    "comments",
    "note",
    "notes",
    "author",
    "date",
    "version",
    "metadata",
    "converted",
    "analysisoption",
    "analysisoptions",
    "utility",
    // The bounds hold for smaller frames too.
    "minpayload",
    "minpacketlength",
    "minframesize",
    // It lowers the bounds of some tools, and a line rate does so here.
    "inputshaping",
];

pub(super) fn is_harmless(key: &str) -> bool {
    let plain = key.to_lowercase().replace(['-', '_', ' '], "");
    HARMLESS.contains(&plain.as_str()) || key.starts_with("xmlns") || key.starts_with("xsi:")
}

/// For something at this `place` that is neither read nor harmless.
pub(super) fn refusal<'a>(
    place: &Field,
    key: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Error {
    let hint = crate::text::suggestion(key, known);
    place.error(format!(
        "{key:?} is not known here, and may change a bound. Remove it, and add what it means to the \
         imported config; or else {hint}"
    ))
}

/// Makes sure that each key of a `table` is `used`, or harmless.
pub(super) fn ensure_known(table: &Field, used: &[&str]) -> Result<()> {
    let mut keys = table.entries()?.map(|entry| entry.0);
    match keys.find(|key| !used.contains(key) && !is_harmless(key)) {
        Some(key) => Err(refusal(table, key, used.iter().copied())),
        None => Ok(()),
    }
}
