//! The frames of a pcap or pcapng file, one after another.

use std::io::{Cursor, Read};

use pcap_parser::traits::PcapReaderIterator;
use pcap_parser::{Block, InterfaceDescriptionBlock, OptionCode, PcapBlockOwned, PcapError};

use super::TraceError;
use super::input::is_capture;
use super::link_layer::cooked_header;

/// No packet or block may be larger.
const BUFFER: usize = 16 << 20;
const ATTOSECONDS: i128 = 10_i128.pow(18);
/// The packet block that the enhanced one has replaced.
const OBSOLETE_PACKET_BLOCK: u32 = 2;
/// An interface's option `if_fcslen`.
const CHECKSUM_LENGTH: OptionCode = OptionCode(13);

pub(super) struct CapturedFrame<'a> {
    /// In attoseconds, which is finer than any clock.
    pub(super) time: i128,
    /// Its length on the wire, of which `data` may be only the start.
    pub(super) bytes: u32,
    pub(super) link_type: u16,
    /// Without a checksum that the capture declares.
    pub(super) data: &'a [u8],
    /// Whether a snap length has cut the `data`.
    pub(super) is_cut: bool,
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    /// The bytes of the checksum at the end of each frame.
    checksum: u32,
    ticks_per_second: i128,
    /// In attoseconds, if that is a whole number.
    tick: Option<i128>,
    offset_seconds: i64,
}

impl Interface {
    fn new(link_type: i32, ticks_per_second: i128, offset_seconds: i64) -> Self {
        let is_whole = ATTOSECONDS % ticks_per_second == 0;
        // The upper half of a pcap header's link type may give the checksum's length, in words.
        let has_checksum = link_type & 1 << 26 != 0;
        Self {
            link_type: link_type as u16,
            checksum: u32::from(has_checksum) * 2 * (link_type as u32 >> 28),
            ticks_per_second,
            tick: is_whole.then(|| ATTOSECONDS / ticks_per_second),
            offset_seconds,
        }
    }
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

pub(super) struct FrameReader {
    blocks: Box<dyn PcapReaderIterator>,
    section: Section,
    /// The frames so far.
    pub(super) count: u64,
    /// Whether the file has ended in the middle of a block.
    pub(super) is_cut_short: bool,
}

/// What the blocks so far have said of those to come.
#[derive(Default)]
struct Section {
    interfaces: Vec<Interface>,
    big_endian: bool,
}

enum BlockMeaning<'a> {
    Frame(CapturedFrame<'a>),
    Other,
    Untimed,
}

impl FrameReader {
    pub(super) fn new(bytes: impl Read + Send + 'static) -> Result<Self, TraceError> {
        let mut head = Vec::new();
        let mut rest = UpToTheCut(bytes);
        (&mut rest).take(1 << 16).read_to_end(&mut head)?;
        if !is_capture(&head) {
            return Err(TraceError::new(
                "is not a pcap or pcapng file; for a table, use the format packets, rates or mahimahi",
            ));
        }
        let blocks = pcap_parser::create_reader(BUFFER, Cursor::new(head).chain(rest));
        let unreadable = |_| TraceError::new("has a damaged or incomplete file header");
        Ok(Self {
            blocks: blocks.map_err(unreadable)?,
            section: Section::default(),
            count: 0,
            is_cut_short: false,
        })
    }

    /// What `take` makes of the next frame; `None` at the end.
    pub(super) fn next<T>(
        &mut self,
        take: impl FnOnce(CapturedFrame) -> T,
    ) -> Result<Option<T>, TraceError> {
        let count = self.count;
        let damaged = || {
            TraceError::new(format!(
                "is damaged after packet {count}; keep the good part with editcap"
            ))
        };
        loop {
            match self.blocks.next() {
                Ok((length, block)) => match self.section.read(&block).ok_or_else(damaged)? {
                    BlockMeaning::Frame(frame) => {
                        let taken = take(frame);
                        self.blocks.consume_noshift(length);
                        self.count += 1;
                        return Ok(Some(taken));
                    }
                    BlockMeaning::Other => self.blocks.consume_noshift(length),
                    BlockMeaning::Untimed => {
                        return Err(TraceError::new(
                            "has packets without timestamps (simple packet blocks); capture again with them",
                        ));
                    }
                },
                Err(PcapError::Eof) => break,
                Err(PcapError::Incomplete(_)) => self.blocks.refill().map_err(|_| damaged())?,
                Err(PcapError::UnexpectedEof) => {
                    self.is_cut_short = !self.blocks.data().is_empty();
                    break;
                }
                Err(_) => return Err(damaged()),
            }
        }
        match count {
            0 => Err(TraceError::new(
                "holds no packets; capture again, or name another file",
            )),
            _ => Ok(None),
        }
    }
}

impl Section {
    /// `None` if the block makes no sense.
    fn read<'a>(&mut self, block: &PcapBlockOwned<'a>) -> Option<BlockMeaning<'a>> {
        match block {
            PcapBlockOwned::LegacyHeader(header) => {
                let digits = if header.is_nanosecond_precision() {
                    9
                } else {
                    6
                };
                self.interfaces = vec![Interface::new(header.network.0, 10_i128.pow(digits), 0)];
            }
            PcapBlockOwned::Legacy(packet) => {
                let ticks = i128::from(packet.ts_sec) * self.interfaces.first()?.ticks_per_second
                    + i128::from(packet.ts_usec);
                return self.frame(0, ticks, packet.origlen, packet.data);
            }
            PcapBlockOwned::NG(Block::SectionHeader(section)) => {
                self.interfaces = Vec::new();
                self.big_endian = section.big_endian();
            }
            PcapBlockOwned::NG(Block::InterfaceDescription(description)) => {
                self.interfaces.push(self.interface(description)?);
            }
            PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
                let data = packet.data.get(..packet.caplen as usize);
                let ticks = i128::from(packet.ts_high) << 32 | i128::from(packet.ts_low);
                return self.frame(
                    packet.if_id,
                    ticks,
                    packet.origlen,
                    data.unwrap_or(packet.data),
                );
            }
            PcapBlockOwned::NG(Block::SimplePacket(_)) => return Some(BlockMeaning::Untimed),
            PcapBlockOwned::NG(Block::Unknown(block))
                if [OBSOLETE_PACKET_BLOCK, OBSOLETE_PACKET_BLOCK.swap_bytes()]
                    .contains(&block.block_type) =>
            {
                return self.obsolete_frame(block.data);
            }
            PcapBlockOwned::NG(_) => {}
        }
        Some(BlockMeaning::Other)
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
        // Writers disagree on whether this is in bits or in bytes.
        let mut options = description.options.iter();
        let checksum = options.find(|option| option.code == CHECKSUM_LENGTH);
        let checksum = checksum.and_then(|option| option.value().first().copied());
        let checksum = checksum.map_or(0, |own| if own < 8 { own } else { own / 8 });
        Some(Interface {
            checksum: checksum.into(),
            ..Interface::new(description.linktype.0, ticks_per_second, offset_seconds)
        })
    }

    fn obsolete_frame<'a>(&self, body: &'a [u8]) -> Option<BlockMeaning<'a>> {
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
        self.frame(
            interface,
            i128::from(word(1)?) << 32 | i128::from(word(2)?),
            word(4)?,
            data,
        )
    }

    fn frame<'a>(
        &self,
        interface: u32,
        ticks: i128,
        bytes: u32,
        data: &'a [u8],
    ) -> Option<BlockMeaning<'a>> {
        let interface = self.interfaces.get(interface as usize)?;
        let since_offset = match interface.tick {
            Some(tick) => ticks * tick,
            None => ticks * ATTOSECONDS / interface.ticks_per_second,
        };
        let before_checksum = bytes.saturating_sub(interface.checksum) as usize;
        let [cooked, real] = cooked_header(interface.link_type, data).unwrap_or_default();
        Some(BlockMeaning::Frame(CapturedFrame {
            time: since_offset + i128::from(interface.offset_seconds) * ATTOSECONDS,
            bytes: bytes.saturating_sub(cooked) + real,
            link_type: interface.link_type,
            data: match interface.checksum {
                0 => data,
                _ => data.get(..before_checksum).unwrap_or(data),
            },
            is_cut: data.len() < before_checksum,
        }))
    }
}
