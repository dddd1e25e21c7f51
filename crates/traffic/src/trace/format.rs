//! Tells a file's format from its start.

use std::path::Path;

use super::tools::Tool;
use super::{input, table};

/// `"pcap"`, `"mahimahi"` or `"rates"`, if the start of the file leaves no doubt. Without a header
/// or units, a table of packets and one of rates look alike.
pub fn evident_format(path: &Path) -> Option<&'static str> {
    let input = input::Input::open(path).ok()?;
    if input::is_capture(input.bytes().ok()?.fill_buf().ok()?) {
        return Some("pcap");
    }
    if Tool::of(&input).map_or_else(|| table::holds_rates(&input), Tool::writes_rates) {
        return Some("rates");
    }
    let mut lines = input.lines().ok()?;
    let mut stamps = 0;
    while let Some((_, line)) = lines.next().ok()?.filter(|_| stamps < 100) {
        if !table::is_blank_or_comment(&line) {
            line.trim().parse::<u64>().ok()?;
            stamps += 1;
        }
    }
    (stamps > 0).then_some("mahimahi")
}
