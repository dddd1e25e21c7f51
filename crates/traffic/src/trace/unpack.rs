//! Packed files, told by their first bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

/// The most memory that an xz stream may ask for, in KiB. The highest preset takes a quarter of it.
const XZ_MEMORY: u32 = 256 << 10;

type Packed = BufReader<File>;

#[derive(Clone, Copy)]
pub(super) enum Packing {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Lz4,
}

impl Packing {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Self::Zstd,
            _ if is_skippable(head) => Self::Zstd,
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Self::Xz,
            [b'B', b'Z', b'h', _, 0x31, 0x41, ..] | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => {
                Self::Bzip2
            }
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => Self::Lz4,
            _ => return None,
        })
    }

    /// The part that starts here.
    fn part(self, file: Packed) -> io::Result<Box<dyn PackedPart>> {
        Ok(match self {
            Self::Gzip => Box::new(GzDecoder::new(file)),
            Self::Zstd => Box::new(StreamingDecoder::new(file).map_err(io::Error::other)?),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(file, true, XZ_MEMORY)),
            Self::Bzip2 => Box::new(bzip2::bufread::BzDecoder::new(file)),
            Self::Lz4 => {
                // The legacy format has no end mark.
                let has_end_mark = file.buffer().first() == Some(&0x04);
                Box::new(lz4_flex::frame::FrameDecoder::new(Unending {
                    file,
                    has_end_mark,
                }))
            }
        })
    }
}

/// Whether this is a frame of zstd or lz4 that holds no data.
fn is_skippable(head: &[u8]) -> bool {
    matches!(head, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

/// One of the packed streams that follow each other in a file.
trait PackedPart: Read + Send {
    /// The file, from where this part has stopped.
    fn rest(self: Box<Self>) -> Packed;

    /// Whether its checksum is right, where reading does not check that.
    fn is_sound(&self) -> bool {
        true
    }
}

macro_rules! parts {
    ($($decoder:ty),*) => {$(
        impl PackedPart for $decoder {
            fn rest(self: Box<Self>) -> Packed {
                self.into_inner()
            }
        }
    )*};
}

parts!(
    GzDecoder<Packed>,
    lzma_rust2::XzReader<Packed>,
    bzip2::bufread::BzDecoder<Packed>
);

/// A file whose end is an error. The lz4 decoder would take a cut between two blocks for the
/// frame's end.
struct Unending {
    file: Packed,
    has_end_mark: bool,
}

impl Read for Unending {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.file.read(buffer)? {
            0 if self.has_end_mark && !buffer.is_empty() => {
                Err(io::Error::other("it is cut short"))
            }
            length => Ok(length),
        }
    }
}

impl PackedPart for lz4_flex::frame::FrameDecoder<Unending> {
    fn rest(self: Box<Self>) -> Packed {
        self.into_inner().file
    }
}

impl PackedPart for StreamingDecoder<Packed, FrameDecoder> {
    fn rest(self: Box<Self>) -> Packed {
        self.into_inner()
    }

    fn is_sound(&self) -> bool {
        self.decoder
            .get_checksum_from_data()
            .is_none_or(|sum| Some(sum) == self.decoder.get_calculated_checksum())
    }
}

/// All parts of a packed file. Zeros between and after them, as tapes and some loggers leave, are
/// no data.
pub(super) struct Unpacked {
    packing: Packing,
    part: Option<Box<dyn PackedPart>>,
}

impl Unpacked {
    pub(super) fn new(packing: Packing, file: Packed) -> io::Result<Self> {
        let mut this = Self {
            packing,
            part: None,
        };
        this.start_part(file)?;
        Ok(this)
    }

    fn start_part(&mut self, mut file: Packed) -> io::Result<()> {
        loop {
            let head = file.fill_buf()?;
            match head.iter().take_while(|&&byte| byte == 0).count() {
                _ if head.is_empty() => return Ok(()),
                0 if is_skippable(head) => {
                    let mut header = [[0; 4]; 2];
                    file.read_exact(header.as_flattened_mut())?;
                    file.seek_relative(u32::from_le_bytes(header[1]).into())?;
                }
                0 => {
                    self.packing = Packing::of(head).unwrap_or(self.packing);
                    self.part = Some(self.packing.part(file)?);
                    return Ok(());
                }
                zeros => file.consume(zeros),
            }
        }
    }
}

impl Read for Unpacked {
    /// A file that stops in the middle of a part gives [`io::ErrorKind::UnexpectedEof`].
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut part) = self.part.take_if(|_| !buffer.is_empty()) {
            match part.read(buffer) {
                Ok(0) if part.is_sound() => self.start_part(part.rest())?,
                Ok(0) => return Err(io::Error::other("its checksum is wrong")),
                Ok(length) => {
                    self.part = Some(part);
                    return Ok(length);
                }
                Err(error)
                    if matches!(self.packing, Packing::Zstd | Packing::Lz4)
                        && part.rest().fill_buf()?.is_empty() =>
                {
                    return Err(io::Error::new(io::ErrorKind::UnexpectedEof, error));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(0)
    }
}
