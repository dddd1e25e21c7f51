//! Runs a plan's blocks on a rayon pool, and delivers their records in order.
//!
//! There is no writer thread: a worker whose block is first in line writes as it goes, and then
//! writes what the others have finished meanwhile. Those wait if too much has piled up.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

use indicatif::ProgressBar;

use super::block::{self, Wanted};
use super::plan::Plan;
use super::point::Point;
use crate::config::Study;
use crate::error::{Error, Result};
use crate::results::Collector;
use crate::results::journal::{Frame, Writer};
use crate::results::record::{Record, Shard};

/// The bytes of finished work that may wait, for each thread.
const WAITING_BYTES: usize = 4 << 20;
/// A hierarchy is served by recursion.
const STACK_BYTES: usize = 16 << 20;

/// Where records go.
pub(crate) struct Sink<'a> {
    pub(crate) collector: Collector,
    pub(crate) journal: Option<&'a mut Writer>,
}

type SharedPoint = Arc<OnceLock<Result<Point>>>;

/// Positions count the blocks of this shard.
struct Line<'a> {
    sink: Sink<'a>,
    /// The positions that no worker has taken.
    open: Range<u64>,
    /// The point of the last block that was taken. It is freed when its blocks are done.
    point: Option<(usize, SharedPoint)>,
    /// The position that is being written.
    first: u64,
    /// With their frames, if there is a journal. Without one there is one block, and nothing waits.
    waiting: BTreeMap<u64, Vec<(Record, Option<Frame>)>>,
    waiting_bytes: usize,
    error: Option<Error>,
}

struct Pool<'a, 'b> {
    study: &'a Study,
    plan: &'a Plan,
    shard: Shard,
    progress: &'a ProgressBar,
    room: usize,
    keeps_journal: bool,
    line: Mutex<Line<'b>>,
    moved: Condvar,
}

/// Runs the shard's blocks but for the first `done`.
pub(crate) fn execute(
    (study, plan, shard): (&Study, &Plan, Shard),
    done: u64,
    threads: usize,
    sink: Sink,
    progress: &ProgressBar,
) -> Result<Collector> {
    let open = done..shard.share_of(plan.outline.blocks);
    let threads = threads.min(usize::try_from(open.end - done).unwrap_or(usize::MAX)).max(1);
    let keeps_journal = sink.journal.is_some();
    let line = Line { sink, open, point: None, first: done, waiting: BTreeMap::new(), waiting_bytes: 0, error: None };
    let pool = Pool {
        study,
        plan,
        shard,
        progress,
        room: threads * WAITING_BYTES,
        keeps_journal,
        line: Mutex::new(line),
        moved: Condvar::new(),
    };
    let workers = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build();
    let workers =
        workers.map_err(|error| Error::new(format!("cannot start {threads} threads: {error}; lower --threads")))?;
    workers.broadcast(|_| {
        let work = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| pool.work()));
        // The others may be waiting for this worker's block.
        if let Err(error) = work.unwrap_or_else(|_| Err(Error::new("a worker failed, which is a bug; report it"))) {
            pool.line().error.get_or_insert(error);
            pool.moved.notify_all();
        }
    });
    let line = pool.line.into_inner().unwrap_or_else(PoisonError::into_inner);
    line.error.map_or(Ok(line.sink.collector), Err)
}

impl<'b> Pool<'_, 'b> {
    fn line(&self) -> MutexGuard<'_, Line<'b>> {
        self.line.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn block_at(&self, position: u64) -> (usize, usize, Range<u64>) {
        self.plan.block(self.shard.index + position * self.shard.count)
    }

    fn work(&self) -> Result<()> {
        while let Some((position, shared, trajectory)) = self.take() {
            let (index, place, replications) = self.block_at(position);
            let prepare = || {
                let reading = self.study.read(index)?;
                Point::new(index, reading.scenario, reading.swept, self.plan.options)
            };
            let point = shared.get_or_init(prepare).as_ref().map_err(Error::clone)?;
            let send = |record| self.deliver(position, record);
            if position == 0 || self.block_at(position - 1).0 != index {
                send(Record::Point(Box::new(point.facts()?)));
            }
            let outline = &self.plan.outline;
            let wanted = Wanted { row_limit: outline.row_limit, trajectory, sketches: place < outline.plotted_points };
            send(Record::Block(Box::new(block::run(point, replications, wanted, &send)?)));
            self.progress.inc(1);
        }
        Ok(())
    }

    /// The next position, its point, and whether its trajectory could still be written.
    fn take(&self) -> Option<(u64, SharedPoint, bool)> {
        let mut line = self.line();
        let position = line.open.next().filter(|_| line.error.is_none())?;
        let index = self.block_at(position).0;
        line.point.take_if(|known| known.0 != index);
        let shared = Arc::clone(&line.point.get_or_insert_with(|| (index, SharedPoint::default())).1);
        Some((position, shared, !line.sink.collector.trajectory_is_full()))
    }

    fn deliver(&self, position: u64, record: Record) {
        let frame = self.keeps_journal.then(|| Frame::of(&record));
        let blocked =
            |line: &mut Line| line.error.is_none() && line.first != position && line.waiting_bytes > self.room;
        let mut line = self.moved.wait_while(self.line(), blocked).unwrap_or_else(PoisonError::into_inner);
        if line.error.is_none() {
            line.waiting_bytes += frame.as_ref().map_or(0, Frame::size);
            line.waiting.entry(position).or_default().push((record, frame));
            if line.first == position {
                line.error = line.write_waiting().err();
                self.moved.notify_all();
            }
        }
    }
}

impl Line<'_> {
    fn write_waiting(&mut self) -> Result<()> {
        while let Some(records) = self.waiting.remove(&self.first) {
            for (record, frame) in records {
                self.waiting_bytes -= frame.as_ref().map_or(0, Frame::size);
                self.first += u64::from(matches!(record, Record::Block(_)));
                if let (Some(journal), Some(frame)) = (&mut self.sink.journal, frame) {
                    journal.append(&frame)?;
                }
                self.sink.collector.take(record)?;
            }
        }
        Ok(())
    }
}
