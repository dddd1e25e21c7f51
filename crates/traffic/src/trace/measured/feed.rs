//! A capture's sightings in batches, which another thread may read ahead.

use std::sync::mpsc::sync_channel;
use std::thread::Scope;

use super::measurement::{CapturePair, MeasuredError};
use super::sightings::{CaptureReader, Convention, Sighting};

const BATCH: usize = 4096;

/// How the reading stood after a batch.
#[derive(Clone, Copy, Default)]
pub(super) struct FeedStatus {
    pub(super) progress: f64,
    pub(super) is_too_short: bool,
    /// The frames that were read, if the file has ended in the middle of one.
    pub(super) cut_after: Option<u64>,
}

type SightingBatch = Result<(Vec<Sighting>, FeedStatus), MeasuredError>;

pub(super) struct SightingFeed<'a> {
    batches: Box<dyn Iterator<Item = SightingBatch> + 'a>,
    batch: std::vec::IntoIter<Sighting>,
    pub(super) status: FeedStatus,
}

/// They go on after the end, and are then empty.
fn batches(
    pair: &CapturePair,
    side: usize,
    by: &Convention,
) -> impl Iterator<Item = SightingBatch> {
    let mut opened = None;
    std::iter::repeat_with(move || {
        let reader = match &mut opened {
            Some(reader) => reader,
            none => none.insert(CaptureReader::open(pair, side)?),
        };
        let mut batch = Vec::with_capacity(BATCH);
        while batch.len() < BATCH
            && let Some(sighting) = reader.next(by)?
        {
            batch.push(sighting);
        }
        let status = FeedStatus {
            progress: reader.progress(),
            is_too_short: reader.is_too_short,
            cut_after: reader.frames.is_cut_short.then_some(reader.frames.count),
        };
        Ok((batch, status))
    })
}

impl<'a> SightingFeed<'a> {
    /// Of one `side` of a `pair`. Given a `scope`, it reads on a thread of that.
    pub(super) fn new(
        pair: &'a CapturePair,
        side: usize,
        by: &'a Convention,
        scope: Option<&'a Scope<'a, '_>>,
    ) -> Self {
        let batches: Box<dyn Iterator<Item = _>> = match scope {
            None => Box::new(batches(pair, side, by)),
            Some(scope) => {
                let (sender, receiver) = sync_channel(4);
                scope
                    .spawn(move || batches(pair, side, by).all(|batch| sender.send(batch).is_ok()));
                Box::new(receiver.into_iter())
            }
        };
        Self {
            batches,
            batch: Vec::new().into_iter(),
            status: FeedStatus::default(),
        }
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<Sighting>, MeasuredError> {
        if self.batch.len() == 0
            && let Some((batch, status)) = self.batches.next().transpose()?
        {
            self.batch = batch.into_iter();
            self.status = status;
        }
        Ok(self.batch.next())
    }
}
