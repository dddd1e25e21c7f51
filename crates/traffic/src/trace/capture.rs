//! A capture as the source of flows.

use std::collections::HashMap;
use std::path::Path;

use fluidgps_engine::Breakpoint;

use super::filter::Filter;
use super::frames::{CapturedFrame, FrameReader};
use super::headers::{HeaderReader, Headers};
use super::input::Input;
use super::table::{TraceRemarks, TraceRows};
use super::{MAX_ROWS, Trace, TraceError};
use crate::Decimal;

struct CapturedPacket {
    /// In attoseconds, which is finer than any clock.
    time: i128,
    bytes: u32,
    headers: u32,
}

/// A packet capture, read once for any number of filters.
#[derive(Default)]
pub struct Capture {
    packets: Vec<CapturedPacket>,
    /// Each distinct set of headers, with its number.
    headers: HashMap<Headers, u32>,
    cut_short: bool,
}

impl Capture {
    /// Reads a pcap or pcapng file, which may be packed. One that is cut short is read up to the
    /// cut.
    ///
    /// # Errors
    /// If it is no capture, is damaged, has no packets, or has packets without timestamps.
    pub fn read(path: &Path) -> Result<Self, TraceError> {
        let mut frames = FrameReader::new(Input::open(path)?.bytes()?)?;
        let mut capture = Self::default();
        let mut reader = HeaderReader::default();
        while let Some(()) = frames.next(|frame| capture.push(&frame, &mut reader))? {
            if capture.packets.len() > MAX_ROWS {
                return Err(TraceError::new(format!(
                    "has more than {MAX_ROWS} packets, which is the limit; cut it with editcap"
                )));
            }
        }
        capture.cut_short = frames.is_cut_short;
        Ok(capture)
    }

    /// The packets that pass `filter`, with their lengths on the wire. Time counts from the
    /// earliest packet of the whole capture, so that flows from one capture stay aligned.
    ///
    /// # Errors
    /// If no packet passes.
    pub fn select(&self, filter: &Filter) -> Result<Trace, TraceError> {
        let mut passes = vec![false; self.headers.len()];
        let mut undecided = vec![false; self.headers.len()];
        for (headers, &number) in &self.headers {
            let verdict = filter.judge(headers);
            passes[number as usize] = verdict == Some(true);
            undecided[number as usize] = verdict.is_none();
        }
        let origin = self
            .packets
            .iter()
            .map(|packet| packet.time)
            .min()
            .unwrap_or(0);
        let point = |p: &CapturedPacket| {
            Breakpoint::packet(
                Decimal::from_parts(p.time - origin, -18).to_f64(),
                8.0 * f64::from(p.bytes),
            )
        };
        let points: Vec<_> = self
            .packets
            .iter()
            .filter(|packet| passes[packet.headers as usize])
            .map(point)
            .collect();
        let unread = self
            .packets
            .iter()
            .filter(|packet| undecided[packet.headers as usize])
            .count();
        let unread = (unread > 0).then(|| {
            format!(
                "{unread} packets do not show what the filter asks for (fragments, a short \
                 snap length or an unknown kind of frame), and are left out"
            )
        });
        if points.is_empty() {
            let reason = format!(
                "none of its {} packets passes the filter; loosen it",
                self.packets.len()
            );
            return Err(TraceError::new(
                [Some(reason), unread]
                    .into_iter()
                    .flatten()
                    .collect::<Vec<_>>()
                    .join(". "),
            ));
        }
        let offloaded = offload_warning(&points);
        let mut trace = Trace::of_packets(TraceRows {
            points,
            period: None,
            remarks: TraceRemarks::default(),
        });
        if *filter != Filter::default() {
            // All flows of a capture repeat together.
            let end = self
                .packets
                .iter()
                .max_by_key(|packet| packet.time)
                .map_or(0.0, |last| point(last).time);
            let period = end + end / (self.packets.len() - 1).max(1) as f64;
            trace.mean_rate = if period > 0.0 {
                trace.model.bits(end) / period
            } else {
                0.0
            };
            trace.period = period;
        }
        let cut = self.cut_short.then(|| {
            format!(
                "it is cut short after packet {}, and was read up to there",
                self.packets.len()
            )
        });
        trace
            .warnings
            .extend(cut.into_iter().chain(unread).chain(offloaded));
        Ok(trace)
    }

    fn push(&mut self, frame: &CapturedFrame, reader: &mut HeaderReader) {
        let next = self.headers.len() as u32;
        let headers = self.headers.entry(reader.read(frame).0);
        self.packets.push(CapturedPacket {
            time: frame.time,
            bytes: frame.bytes,
            headers: *headers.or_insert(next),
        });
    }
}

/// A host that leaves segmentation to its card captures frames that were never on the wire.
fn offload_warning(packets: &[Breakpoint]) -> Option<String> {
    /// No frame of plain Ethernet or Wi-Fi is longer, in bytes.
    const PLAIN: f64 = 2400.0;
    const JUMBO: std::ops::RangeInclusive<f64> = 8900.0..=9300.0;
    let sizes = || packets.iter().map(|packet| packet.jump / 8.0);
    let largest =
        Some(sizes().fold(0.0, f64::max)).filter(|size| *size > PLAIN && !JUMBO.contains(size))?;
    Some(format!(
        "{} of its frames are far above a usual MTU, with up to {largest} B. If segmentation \
         offload (TSO, GSO, GRO) made them, they were never on the wire, yet they set the \
         largest packet and the bursts; capture with offload off, or set the flow's packet_size",
        sizes().filter(|&size| size > PLAIN).count()
    ))
}
