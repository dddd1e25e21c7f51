//! The columns of a table that is no file, such as a data frame, by their names alone.

use super::meaning::{ColumnMeaning, ColumnRole};
use crate::trace::error::TraceError;
use crate::trace::table::quoted;
use crate::trace::table::unit::{Unit, UnitKind};

/// Which of the columns with these `names` holds the times of packets, and which their sizes, as a
/// file's header would tell. Each comes with its unit in seconds or bits, which is 1 unless its
/// name has one.
///
/// # Errors
/// If the names leave a column or a unit open. Two names that say nothing are the time and the
/// size.
pub fn packet_columns(names: &[&str]) -> Result<[(usize, f64); 2], TraceError> {
    let meanings: Vec<ColumnMeaning> = names.iter().map(|name| ColumnMeaning::of(name)).collect();
    let with_role = |role: ColumnRole| {
        (0..names.len())
            .filter(|&column| meanings[column].role == role)
            .collect::<Vec<_>>()
    };
    let mut unnamed = with_role(ColumnRole::Unknown);
    let mut columns = [(0, 1.0); 2];
    let wanted = [
        (ColumnRole::Time, UnitKind::Time, "time"),
        (ColumnRole::Size, UnitKind::Data, "size"),
    ];
    let missing = wanted
        .iter()
        .filter(|own| with_role(own.0).is_empty())
        .count();
    let takes_unnamed = unnamed.len() == missing && names.len() == 2;
    for (found, (role, measure, what)) in columns.iter_mut().zip(wanted) {
        let mut own = with_role(role);
        let best = own.iter().map(|&column| meanings[column].rank).max();
        own.retain(|&column| Some(meanings[column].rank) == best);
        let column = match own[..] {
            [only] => only,
            [] if takes_unnamed => unnamed.remove(0),
            _ => {
                let names = quoted(&names.join(", "));
                return Err(TraceError::new(format!(
                    "none of the columns {names} is clearly the {what}; keep two, and call them \
                     time_s and size_bits"
                )));
            }
        };
        let unit = match meanings[column].unit {
            None => 1.0,
            Some(Unit {
                measure: own,
                size: Some(size),
            }) if own == measure => size.to_f64(),
            Some(_) => {
                return Err(TraceError::new(format!(
                    "the unit of the column {} is not clear; spell it out, as in time_ms or \
                     size_bytes",
                    quoted(names[column])
                )));
            }
        };
        *found = (column, unit);
    }
    Ok(columns)
}
