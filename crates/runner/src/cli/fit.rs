//! `fluidgps fit`

use fluidgps_traffic::trace::Trace;

use super::flags::FitFlags;
use super::progress::Bar;
use super::terminal;
use crate::cancel::{Cancel, Step};
use crate::error::{Error, Remark, Result};
use crate::study::fit::{self, Wish};

pub(crate) fn fit(flags: &FitFlags, cancel: &Cancel) -> Result<()> {
    let wish = Wish {
        service: flags.service,
        pieces: flags.pieces.into(),
        repeat: flags.repeat,
        horizon: flags.horizon.as_deref(),
    };
    let bar = Bar::new(cancel);
    let (format, trace, remarks) = read(flags)?;
    cancel.gauge.set(Step::Fitting, 0.0);
    let curve = fit::curve(&flags.trace, trace, &format, &wish);
    drop(bar);
    terminal::remarks(remarks);
    terminal::print(curve?)
}

/// The trace, with the format that it was read in.
fn read(flags: &FitFlags) -> Result<(String, Trace, Vec<Remark>)> {
    let selection = (!flags.selection.is_empty())
        .then(|| selection(&flags.selection))
        .transpose()?;
    let named = [
        ("time_column", &flags.time_column),
        ("size_column", &flags.size_column),
        ("rate_column", &flags.rate_column),
        ("time_unit", &flags.time_unit),
        ("size_unit", &flags.size_unit),
        ("rate_unit", &flags.rate_unit),
        ("time_origin", &flags.time_origin),
        ("time_is", &flags.time_is),
        ("size_is", &flags.size_is),
        ("interval", &flags.interval),
        ("where", &selection),
        ("address", &flags.address),
        ("port", &flags.port),
        ("protocol", &flags.protocol),
        ("format", &flags.format),
    ];
    let mut keys: Vec<(&str, &str)> = named
        .iter()
        .filter_map(|(key, value)| Some((*key, value.as_deref()?)))
        .collect();
    for setting in &flags.set {
        keys.push(
            setting
                .split_once('=')
                .ok_or_else(|| Error::new(format!("--set {setting}: write KEY=VALUE")))?,
        );
    }
    fit::read(&flags.trace, keys, flags.service)
}

/// The `--where` flags as the TOML table of `where`. Values for one column are alternatives.
fn selection(conditions: &[String]) -> Result<String> {
    if let [table] = conditions
        && table.starts_with('{')
    {
        return Ok(table.clone());
    }
    let mut columns = std::collections::BTreeMap::<&str, Vec<&str>>::new();
    for condition in conditions {
        let parts = condition.split_once('=');
        let (column, value) =
            parts.ok_or_else(|| Error::new(format!("--where {condition}: write COLUMN=VALUE")))?;
        columns.entry(column.trim()).or_default().push(value);
    }
    Ok(toml::Value::from(columns).to_string())
}
