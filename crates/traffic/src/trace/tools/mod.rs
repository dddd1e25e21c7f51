//! The files of monitoring tools and simulators, which say what they hold.
//!
//! Each is known by its own marks, and read by its own layout. Where one holds several series
//! (interfaces, runs, directions or vectors), they are named, and the user picks with `where`.

mod dstat;
mod intervals;
mod iperf;
mod omnet;
mod samples;
mod series;
mod sysstat;

use super::error::TraceError;
use super::input::Input;
use super::table::{Content, Layout, TraceRows};

/// A tool's marks come within this many lines, even after iperf's 128 streams or a simulation's
/// parameters.
const PREAMBLE: usize = 400;

#[derive(Clone, Copy)]
pub(super) enum Tool {
    Iperf(iperf::IperfStyle),
    Sysstat(sysstat::SysstatStyle),
    Dstat,
    Omnet,
    Ns3,
}

impl Tool {
    pub(super) fn of(input: &Input) -> Option<Self> {
        let mut lines = input.lines().ok()?;
        let mut head = Vec::new();
        while let Some((_, line)) = lines
            .next()
            .ok()
            .flatten()
            .filter(|_| head.len() < PREAMBLE)
        {
            head.extend(Some(line.trim().to_owned()).filter(|line| !line.is_empty()));
        }
        let is_ns3 = |line: &String| {
            line.starts_with(['+', '-', 'r', 'd', 't'])
                && (line.contains(" ns3::") || line.contains(" /NodeList/"))
        };
        (iperf::IperfStyle::of(&head).map(Self::Iperf))
            .or_else(|| sysstat::SysstatStyle::of(&head).map(Self::Sysstat))
            .or_else(|| dstat::has_marks(&head).then_some(Self::Dstat))
            .or_else(|| omnet::has_marks(&head).then_some(Self::Omnet))
            .or_else(|| head.first().is_some_and(is_ns3).then_some(Self::Ns3))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Iperf(_) => "iperf",
            Self::Sysstat(_) => "sysstat",
            Self::Dstat => "dstat",
            Self::Omnet => "OMNeT++",
            Self::Ns3 => "ns-3",
        }
    }

    pub(super) fn writes_rates(self) -> bool {
        matches!(self, Self::Iperf(_) | Self::Sysstat(_) | Self::Dstat)
    }

    /// Whether `layout` leaves the file to this tool's reader. Most are tables too, of which keys
    /// may ask anything.
    pub(super) fn suits(self, layout: &Layout, content: Content) -> bool {
        let has_own_clock =
            layout.interval.is_some() || layout.gaps == Some(true) || layout.totals == Some(true);
        match self {
            Self::Iperf(style) => style.suits(layout, content),
            Self::Sysstat(_) | Self::Dstat => !has_own_clock,
            Self::Omnet => !has_own_clock && omnet::suits(layout),
            Self::Ns3 => layout.value_column.is_none(),
        }
    }

    pub(super) fn read(
        self,
        input: &Input,
        layout: &Layout,
        content: Content,
    ) -> Result<TraceRows, TraceError> {
        let mut rows = match self {
            Self::Iperf(style) => iperf::read(input, style, layout, content),
            Self::Sysstat(style) => sysstat::read(input, style)?.into_rows(layout, content),
            Self::Dstat => dstat::read(input)?.into_rows(layout, content),
            Self::Omnet => omnet::read(input, layout, content),
            Self::Ns3 => Err(TraceError::new(
                "is an ascii trace of ns-3, which lacks the frames' sizes and has each packet \
                 several times; let the simulation write a capture with EnablePcap, and use \
                 format = \"pcap\"",
            )),
        }?;
        rows.remarks.inferred = true;
        rows.remarks.tool = Some(self.name());
        Ok(rows)
    }
}
