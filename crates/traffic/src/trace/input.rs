//! The one place where files become bytes and lines: packing, encodings, line ends and limits.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::TraceError;
use super::unpack::{Packing, Unpacked};

/// The most bytes of a file, after unpacking.
const MAX_BYTES: u64 = 4 << 30;
/// The most that may have been packed into one byte. Real traces reach about 20, and a bomb 1,000.
const MAX_PACKING: u64 = 400;
/// Up to this size, packing is not limited.
const SMALL: u64 = 256 << 20;
const MAX_LINE: usize = 1 << 20;

/// A file that may be packed, and can be read more than once.
pub(super) struct Input<'a> {
    path: &'a Path,
    packing: Option<Packing>,
}

impl<'a> Input<'a> {
    /// For a file of any size, of which little is kept in memory.
    pub(super) fn open_streamed(path: &'a Path) -> Result<Self, TraceError> {
        if !path.metadata()?.is_file() {
            return Err(TraceError::new(
                "is not a plain file; save the trace to one, and name that",
            ));
        }
        Ok(Self {
            path,
            packing: Packing::of(BufReader::new(File::open(path)?).fill_buf()?),
        })
    }

    /// Checks the size before anything is kept in memory.
    pub(super) fn open(path: &'a Path) -> Result<Self, TraceError> {
        let input = Self::open_streamed(path)?;
        let mut size = path.metadata()?.len();
        if input.packing.is_some() {
            let limit = size.saturating_mul(MAX_PACKING).clamp(SMALL, MAX_BYTES);
            // A damaged stream is reported, with its place, by whoever reads up to the damage.
            size = io::copy(&mut input.bytes()?.take(limit + 1), &mut io::sink()).unwrap_or(0);
            if size > limit && limit < MAX_BYTES {
                let reason = format!(
                    "unpacks to more than {MAX_PACKING} times its size, which is the limit; \
                     unpack it first"
                );
                return Err(TraceError::new(reason));
            }
        }
        if size > MAX_BYTES {
            return Err(TraceError::new(
                "holds more than 4 GiB, which is the limit; cut it to the part that you need",
            ));
        }
        Ok(input)
    }

    pub(super) fn bytes(&self) -> io::Result<Box<dyn BufRead + Send>> {
        self.bytes_of(File::open(self.path)?)
    }

    /// The same from its own `file`, which the caller has opened.
    pub(super) fn bytes_of(&self, file: File) -> io::Result<Box<dyn BufRead + Send>> {
        let file = BufReader::with_capacity(1 << 16, file);
        Ok(match self.packing {
            Some(packing) => Box::new(BufReader::with_capacity(
                1 << 16,
                Unpacked::new(packing, file)?,
            )),
            None => Box::new(file),
        })
    }

    pub(super) fn lines(&self) -> Result<LineReader, TraceError> {
        let mut reader = self.bytes()?;
        let head = reader.fill_buf()?;
        if let Some(other) = other_format(head) {
            return Err(TraceError::new(format!(
                "is not a text table: it looks like {other}"
            )));
        }
        if let Some(encoding) = utf_16(head) {
            reader = Box::new(BufReader::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .build(reader),
            ));
        }
        Ok(LineReader {
            reader,
            buffer: Vec::new(),
            number: 0,
            after_return: false,
        })
    }
}

pub(super) fn is_capture(head: &[u8]) -> bool {
    const MAGIC: [u32; 4] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34, 0x0a0d_0d0a];
    let starts_with = |magic: &u32| {
        head.starts_with(&magic.to_le_bytes()) || head.starts_with(&magic.to_be_bytes())
    };
    // The mark of pcapng is also four line ends, so its byte-order field must follow.
    MAGIC.iter().any(starts_with) && (head[0] != b'\n' || matches!(head.get(8), Some(0x1a | 0x4d)))
}

fn other_format(head: &[u8]) -> Option<&'static str> {
    match head {
        _ if is_capture(head) => Some("a packet capture; use format = \"pcap\""),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Some("a workbook or an archive; save the table as CSV")
        }
        _ if Packing::of(head).is_some() => Some("a file that was packed twice; unpack it once"),
        _ if head.get(257..262) == Some(b"ustar") => {
            Some("a tar archive; take the table out of it")
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Some("UTF-32; save it as UTF-8"),
        _ => None,
    }
}

/// By its byte-order mark, or else by the zero half of its first two letters.
fn utf_16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The text in `bytes`, if it is UTF-8 or UTF-16, with or without a byte-order mark; or else the
/// number of the first line that is neither.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    decode_as(bytes, None)
}

/// The same for `bytes` that may have given the `label` of another encoding.
#[doc(hidden)]
pub fn decode_as(bytes: &[u8], label: Option<&[u8]>) -> Result<String, usize> {
    // A label that could be read as ASCII is not in UTF-16, whatever it says.
    let declared = label.and_then(encoding_rs::Encoding::for_label);
    let declared = declared.map(encoding_rs::Encoding::output_encoding);
    let encoding = utf_16(bytes).or(declared).unwrap_or(encoding_rs::UTF_8);
    let (text, _, malformed) = encoding.decode(bytes);
    match text.find('\u{fffd}').filter(|_| malformed) {
        Some(at) => Err(1 + text[..at].matches('\n').count()),
        None => Ok(text.into_owned()),
    }
}

/// Lines that end in LF, CRLF or CR.
pub(super) struct LineReader {
    reader: Box<dyn BufRead + Send>,
    buffer: Vec<u8>,
    number: u64,
    after_return: bool,
}

impl LineReader {
    /// The next line and its number. One that is not UTF-8 is taken as Windows-1252: in every
    /// legacy code page numbers are the same, so only a header's name can suffer.
    pub(super) fn next(&mut self) -> Result<Option<(u64, Cow<'_, str>)>, TraceError> {
        self.buffer.clear();
        self.number += 1;
        loop {
            let unreadable = |error| {
                TraceError::at(self.number, format!("cannot be read from here on: {error}"))
            };
            let chunk = self.reader.fill_buf().map_err(unreadable)?;
            if chunk.is_empty() {
                if self.buffer.is_empty() {
                    return Ok(None);
                }
                break;
            }
            let start = usize::from(std::mem::take(&mut self.after_return) && chunk[0] == b'\n');
            let end = memchr::memchr2(b'\n', b'\r', &chunk[start..]).map(|length| start + length);
            self.buffer
                .extend_from_slice(&chunk[start..end.unwrap_or(chunk.len())]);
            self.after_return = end.is_some_and(|end| chunk[end] == b'\r');
            let used = end.map_or(chunk.len(), |end| end + 1);
            self.reader.consume(used);
            if self.buffer.len() > MAX_LINE {
                return Err(TraceError::at(
                    self.number,
                    "is longer than 1 MiB, which is the limit; is this a table?",
                ));
            }
            if end.is_some() {
                break;
            }
        }
        let line = self
            .buffer
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&self.buffer);
        let text = str::from_utf8(line).map_or_else(
            |_| WINDOWS_1252.decode_without_bom_handling(line).0,
            Cow::Borrowed,
        );
        Ok(Some((self.number, text)))
    }
}
