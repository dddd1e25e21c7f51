//! What to tell the user whose file is not the table that was asked for.

use super::sample::{NumberedLine, fields_of, is_time};
use crate::trace::TraceError;
use crate::trace::table::number::Number;
use crate::trace::table::split::{Delimiter, comment};
use crate::trace::table::{Content, Layout, quoted};

/// Refuses text in which no choice of columns would help.
pub(super) fn check_is_table(
    sample: &[NumberedLine],
    layout: &Layout,
    content: Content,
) -> Result<(), TraceError> {
    let lines = || sample.iter().filter(|line| comment(&line.1).is_none());
    let Some(((_, first), (number, last))) = lines().next().zip(lines().nth(1).or(lines().next()))
    else {
        return Ok(());
    };
    let values = |line: &NumberedLine| {
        Delimiter::ALL
            .map(|d| fields_of(&line.1, d).into_iter().filter(is_time).count())
            .into_iter()
            .max()
    };
    let most = lines().filter_map(values).max().unwrap_or(0);
    let value = content.value_name();
    let is_tcpdump = |line: &NumberedLine| {
        (line.1.contains(" IP ") || line.1.contains(" IP6 ")) && line.1.contains(" > ")
    };
    let opening = first.trim_start();
    let needed = if layout.interval.is_some() || content == Content::Mahimahi {
        1
    } else {
        2
    };
    let is_json = opening.starts_with('{')
        || opening.trim_end() == "["
        || opening.starts_with("[{")
        || opening.starts_with("[[");
    let advice = if layout.value_column.is_some() && most >= needed {
        return Ok(());
    } else if is_json {
        format!(
            "it looks like JSON, of which only iperf3's is read. Make a table of it, as with jq \
             -r '.[] | [.time, .{value}] | @csv'"
        )
    } else if opening.starts_with('<') {
        "it looks like XML or a web page. Export its times and values as CSV".to_owned()
    } else if lines().any(is_tcpdump) {
        "it looks like tcpdump's text, which lacks the frames' lengths. Capture with tcpdump \
         -w, and use format = \"pcap\""
            .to_owned()
    } else if most >= needed
        || (lines().count() == 1
            && most == 0
            && first.len() < 200
            && first.contains([',', ';', '\t']))
    {
        return Ok(());
    } else if most == 1
        && lines()
            .skip(1)
            .all(|line| is_time(&line.1.trim().trim_matches('"')))
    {
        format!(
            "it has one column. If that is the {value} in each of equal intervals, set \
             `interval`; if it is the time, add a column with the {value}"
        )
    } else if lines().all(|line| fields_of(&line.1, Delimiter::Mark(b',')).len() == 2) {
        return Ok(());
    } else {
        format!(
            "no line has a time and a {value} that stand by themselves. Cut them out into two \
             columns, as with awk or sed. This line is {}",
            quoted(last)
        )
    };
    Err(TraceError::at(
        *number,
        format!("is not a table of times and {value}s: {advice}"),
    ))
}

/// People confuse Mahimahi's one column with a table of rates.
pub(super) fn check_shape(sample: &[NumberedLine], content: Content) -> Result<(), TraceError> {
    let rows: Vec<&NumberedLine> = sample
        .iter()
        .filter(|(_, line)| {
            line.trim_start_matches(['"', ' ', '\t'])
                .starts_with(|c: char| c.is_ascii_digit())
        })
        .collect();
    let Some((number, _)) = rows.first() else {
        return Ok(());
    };
    let is_stamp = |line: &str| {
        line.trim()
            .trim_matches(['"', ',', ';'])
            .bytes()
            .all(|byte| byte.is_ascii_digit())
    };
    // Thousands separators alone do not make a second column.
    let is_grouped_stamp = |line: &str| {
        !line.contains([' ', '\t'])
            && Number::parse(line.trim_matches('"')).is_some_and(|n| n.proven_mark() != Some(','))
    };
    let is_pair = |line: &str| {
        !is_grouped_stamp(line)
            && Delimiter::ALL
                .iter()
                .any(|&d| fields_of(line, d).into_iter().filter(is_time).count() > 1)
    };
    match content {
        Content::Mahimahi
            if 2 * rows.iter().filter(|(_, line)| is_pair(line)).count() > rows.len() =>
        {
            Err(TraceError::at(
                *number,
                "has more than one column, but a Mahimahi trace has one. It looks like a table \
                 of times and rates: use format = \"rates\", with rate_unit",
            ))
        }
        Content::Packets | Content::Rates if rows.iter().all(|(_, line)| is_stamp(line)) => {
            Err(TraceError::at(
                *number,
                "has only one column, of whole numbers. It looks like a Mahimahi trace: use \
                 format = \"mahimahi\". If they are the amounts in equal intervals, set \
                 `interval`",
            ))
        }
        _ => Ok(()),
    }
}
