//! blocks.bin: a study's records as they are finished, for resuming and for merging.
//!
//! The file is a row of frames: a length (8 bytes), the XXH3-64 of what follows (8 bytes), both
//! little-endian, one byte that is 1 if a block ends here, and CBOR. The first frame is the
//! outline.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::records::{Outline, PointAnalysis, Shard, Sheet, Statistics};

pub(crate) const FILE: &str = "blocks.bin";
const HEAD: usize = 16;

/// A record as it is stored, with its rows as lines of CSV.
#[derive(Serialize, Deserialize)]
pub(crate) enum Stored {
    Point(Box<PointAnalysis>),
    Lines(Sheet, String),
    /// The same from before runs.csv and hops.csv ended in `dropped_bits`. It is only ever read.
    Rows(Sheet, String),
    Block(Box<Statistics>),
}

/// A record, ready to be appended.
pub(crate) struct Frame(Vec<u8>);

impl Frame {
    pub(crate) fn of(record: &Stored) -> Self {
        Self::new(record, matches!(record, Stored::Block(_)))
    }

    fn new(value: &impl Serialize, ends_block: bool) -> Self {
        let mut bytes = vec![0; HEAD];
        bytes.push(u8::from(ends_block));
        ciborium::into_writer(value, &mut bytes).expect("plain data can be written to memory");
        let head = [(bytes.len() - HEAD) as u64, xxh3_64(&bytes[HEAD..])].map(u64::to_le_bytes);
        bytes[..HEAD].copy_from_slice(head.as_flattened());
        Self(bytes)
    }

    pub(crate) fn size(&self) -> usize {
        self.0.len()
    }
}

/// The next frame's contents, unless it is cut short or damaged.
fn read_frame(reader: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut head = Vec::new();
    let mut body = Vec::new();
    reader.take(HEAD as u64).read_to_end(&mut head)?;
    let (&[length, hash], _) = head.as_chunks() else {
        return Ok(None);
    };
    reader
        .take(u64::from_le_bytes(length))
        .read_to_end(&mut body)?;
    Ok((!body.is_empty() && xxh3_64(&body) == u64::from_le_bytes(hash)).then_some(body))
}

/// The whole blocks at the start of a journal.
pub(crate) struct Reader {
    path: PathBuf,
    pub(crate) outline: Outline,
    pub(crate) shard: Shard,
    pub(crate) blocks: u64,
    next: u64,
    end: u64,
}

impl Reader {
    /// `None` if there is no journal at `path`, or not even its start.
    pub(crate) fn open(path: &Path) -> Result<Option<Self>> {
        let scan = || {
            let mut file = BufReader::new(File::open(path)?);
            let Some(first) = read_frame(&mut file)? else {
                return Ok(None);
            };
            let Ok((outline, shard)) = ciborium::from_reader(&first[1..]) else {
                return Ok(None);
            };
            let mut position = (HEAD + first.len()) as u64;
            let mut reader = Self {
                path: path.to_owned(),
                outline,
                shard,
                blocks: 0,
                next: position,
                end: position,
            };
            while let Some(frame) = read_frame(&mut file)? {
                position += (HEAD + frame.len()) as u64;
                if frame[0] == 1 {
                    reader.blocks += 1;
                    reader.end = position;
                }
            }
            io::Result::Ok(Some(reader))
        };
        if path.is_file() {
            scan().map_err(|error| Error::reading(path, error))
        } else {
            Ok(None)
        }
    }

    /// Hands on the records of the next block. The file is open only meanwhile, since a merge may
    /// have more shards than a process may have open files.
    pub(crate) fn next_block(&mut self, mut take: impl FnMut(Stored) -> Result<()>) -> Result<()> {
        let unreadable = |error: &dyn std::fmt::Display| Error::reading(&self.path, error);
        let mut file = BufReader::new(File::open(&self.path).map_err(|error| unreadable(&error))?);
        file.seek(SeekFrom::Start(self.next))
            .map_err(|error| unreadable(&error))?;
        loop {
            let frame = read_frame(&mut file)
                .map_err(|error| unreadable(&error))?
                .ok_or_else(|| unreadable(&"it has changed"))?;
            self.next += (HEAD + frame.len()) as u64;
            take(ciborium::from_reader(&frame[1..]).map_err(|error| unreadable(&error))?)?;
            if frame[0] == 1 {
                return Ok(());
            }
        }
    }
}

pub(crate) struct Writer {
    path: PathBuf,
    file: File,
}

impl Writer {
    /// Goes on after the whole blocks of `earlier`, or else starts anew.
    pub(crate) fn open(
        path: &Path,
        outline: &Outline,
        shard: Shard,
        earlier: Option<&Reader>,
    ) -> Result<Self> {
        // Windows cannot cut a file that is only open to append.
        let file = File::options()
            .create(true)
            .write(true)
            .truncate(false)
            .open(path)
            .and_then(|mut file| {
                file.set_len(earlier.map_or(0, |earlier| earlier.end))?;
                file.seek(SeekFrom::End(0))?;
                Ok(file)
            });
        let mut writer = Self {
            path: path.to_owned(),
            file: file.map_err(|error| Error::writing(path, error))?,
        };
        if earlier.is_none() {
            writer.append(&Frame::new(&(outline, shard), false))?;
        }
        Ok(writer)
    }

    pub(crate) fn append(&mut self, frame: &Frame) -> Result<()> {
        self.file
            .write_all(&frame.0)
            .map_err(|error| Error::writing(&self.path, error))
    }

    /// Makes sure that all has reached the disk.
    pub(crate) fn sync(self) -> Result<()> {
        self.file
            .sync_data()
            .map_err(|error| Error::writing(&self.path, error))
    }
}
