//! pcap and pcapng files.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use fluidgps_engine::Breakpoint;
use pcap_parser::{Block, InterfaceDescriptionBlock, OptionCode, PcapBlockOwned, PcapError};

use super::filter::Filter;
use super::headers::Headers;
use super::input::{Input, is_capture};
use super::table::{TraceRemarks, TraceRows};
use super::{MAX_ROWS, Trace, TraceError};
use crate::Decimal;

/// No packet or block may be larger.
const BUFFER: usize = 16 << 20;
const ATTOSECONDS: i128 = 10_i128.pow(18);
/// The packet block that the enhanced one has replaced.
const OBSOLETE_PACKET_BLOCK: u32 = 2;

struct CapturedPacket {
    /// In attoseconds, which is finer than any clock.
    time: i128,
    bytes: u32,
    headers: u32,
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: i32,
    ticks_per_second: i128,
    offset_seconds: i64,
}

/// A packet capture, read once for any number of filters.
#[derive(Default)]
pub struct Capture {
    packets: Vec<CapturedPacket>,
    /// Each distinct set of headers, with its number.
    headers: HashMap<Headers, u32>,
    interfaces: Vec<Interface>,
    big_endian: bool,
    cut_short: bool,
}

/// Ends a packed stream where it was cut, as a plain file would end.
struct UpToTheCut<R>(R);

impl<R: Read> Read for UpToTheCut<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).or_else(|error| {
            if error.kind() == std::io::ErrorKind::UnexpectedEof {
                Ok(0)
            } else {
                Err(error)
            }
        })
    }
}

impl Capture {
    /// Reads a pcap or pcapng file, which may be packed. One that is cut short is read up to the
    /// cut.
    ///
    /// # Errors
    /// If it is no capture, is damaged, has no packets, or has packets without timestamps.
    pub fn read(path: &Path) -> Result<Self, TraceError> {
        let input = Input::open(path)?;
        let mut head = Vec::new();
        let mut rest = UpToTheCut(input.bytes()?);
        (&mut rest).take(1 << 16).read_to_end(&mut head)?;
        if !is_capture(&head) {
            return Err(TraceError::new(
                "is not a pcap or pcapng file; for a table, use the format packets, rates or \
                 mahimahi",
            ));
        }
        let unreadable = |_| TraceError::new("has a damaged or incomplete file header");
        let mut reader =
            pcap_parser::create_reader(BUFFER, head.chain(rest)).map_err(unreadable)?;
        let mut capture = Self::default();
        loop {
            let damaged = |capture: &Self| {
                let reason = format!(
                    "is damaged after packet {}; keep the good part with editcap",
                    capture.packets.len()
                );
                TraceError::new(reason)
            };
            match reader.next() {
                Ok((length, block)) => {
                    capture.take(&block)?.ok_or_else(|| damaged(&capture))?;
                    reader.consume_noshift(length);
                }
                Err(PcapError::Eof) => break,
                Err(PcapError::Incomplete(_)) => reader.refill().map_err(|_| damaged(&capture))?,
                Err(PcapError::UnexpectedEof) => {
                    capture.cut_short = !reader.data().is_empty();
                    break;
                }
                Err(_) => return Err(damaged(&capture)),
            }
        }
        if capture.packets.is_empty() {
            return Err(TraceError::new(
                "holds no packets; capture again, or name another file",
            ));
        }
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

    /// `None` if the block makes no sense.
    fn take(&mut self, block: &PcapBlockOwned) -> Result<Option<()>, TraceError> {
        if self.packets.len() > MAX_ROWS {
            return Err(TraceError::new(format!(
                "has more than {MAX_ROWS} packets, which is the limit; cut it with editcap"
            )));
        }
        Ok(match block {
            PcapBlockOwned::LegacyHeader(header) => {
                let nanoseconds = header.is_nanosecond_precision();
                let ticks_per_second = if nanoseconds {
                    1_000_000_000
                } else {
                    1_000_000
                };
                self.interfaces = vec![Interface {
                    link_type: header.network.0,
                    ticks_per_second,
                    offset_seconds: 0,
                }];
                Some(())
            }
            PcapBlockOwned::Legacy(packet) => {
                let ticks = i128::from(packet.ts_sec) * self.interfaces[0].ticks_per_second
                    + i128::from(packet.ts_usec);
                self.push(0, ticks, packet.origlen, packet.data)
            }
            PcapBlockOwned::NG(Block::SectionHeader(section)) => {
                self.interfaces = Vec::new();
                self.big_endian = section.big_endian();
                Some(())
            }
            PcapBlockOwned::NG(Block::InterfaceDescription(description)) => self
                .interface(description)
                .map(|interface| self.interfaces.push(interface)),
            PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
                let data = packet
                    .data
                    .get(..packet.caplen as usize)
                    .unwrap_or(packet.data);
                self.push(
                    packet.if_id,
                    i128::from(packet.ts_high) << 32 | i128::from(packet.ts_low),
                    packet.origlen,
                    data,
                )
            }
            PcapBlockOwned::NG(Block::SimplePacket(_)) => {
                return Err(TraceError::new(
                    "has packets without timestamps (simple packet blocks); capture again with \
                     them",
                ));
            }
            PcapBlockOwned::NG(Block::Unknown(block)) => {
                let obsolete = [OBSOLETE_PACKET_BLOCK, OBSOLETE_PACKET_BLOCK.swap_bytes()]
                    .contains(&block.block_type);
                if obsolete {
                    self.push_obsolete(block.data)
                } else {
                    Some(())
                }
            }
            PcapBlockOwned::NG(_) => Some(()),
        })
    }

    fn interface(&self, description: &InterfaceDescriptionBlock) -> Option<Interface> {
        let base: i128 = if description.if_tsresol & 0x80 == 0 {
            10
        } else {
            2
        };
        let ticks_per_second = base.checked_pow(u32::from(description.if_tsresol & 0x7f))?;
        // Read here, since the parser takes the offset as little-endian in every section.
        let offset = description
            .options
            .iter()
            .find(|option| option.code == OptionCode::IfTsoffset);
        let offset_seconds = match offset {
            Some(option) if self.big_endian => i64::from_be_bytes(*option.value().first_chunk()?),
            Some(option) => i64::from_le_bytes(*option.value().first_chunk()?),
            None => 0,
        };
        Some(Interface {
            link_type: description.linktype.0,
            ticks_per_second,
            offset_seconds,
        })
    }

    fn push_obsolete(&mut self, body: &[u8]) -> Option<()> {
        let read = if self.big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        };
        let word = |index: usize| Some(read(*body.get(4 * index..)?.first_chunk()?));
        let interface = if self.big_endian {
            word(0)? >> 16
        } else {
            word(0)? & 0xffff
        };
        let data = body.get(20..)?.get(..word(3)? as usize)?;
        self.push(
            interface,
            i128::from(word(1)?) << 32 | i128::from(word(2)?),
            word(4)?,
            data,
        )
    }

    fn push(&mut self, interface: u32, ticks: i128, bytes: u32, data: &[u8]) -> Option<()> {
        let Interface {
            link_type,
            ticks_per_second,
            offset_seconds,
        } = *self.interfaces.get(interface as usize)?;
        let time =
            ticks * ATTOSECONDS / ticks_per_second + i128::from(offset_seconds) * ATTOSECONDS;
        let next = self.headers.len() as u32;
        let headers = *self
            .headers
            .entry(Headers::of(link_type, data))
            .or_insert(next);
        self.packets.push(CapturedPacket {
            time,
            bytes,
            headers,
        });
        Some(())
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
