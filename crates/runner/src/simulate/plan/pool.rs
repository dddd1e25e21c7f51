//! Runs a plan's blocks on a rayon pool, and delivers their records in order.
//!
//! There is no writer thread: a worker whose block is first in line writes as it goes, and then
//! writes what the others have finished meanwhile. Those wait if too much has piled up.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

use super::blocks::StudyPlan;
use crate::cancel::Step;
use crate::config::Config;
use crate::error::{Error, ErrorKind, Result};
use crate::records::{Consumer, Record, Shard, Sheet};
use crate::simulate::point::ready::Point;
use crate::simulate::replicate::block::{self, Wanted};

/// The bytes of finished work that may wait, for each thread.
const WAITING_BYTES: usize = 4 << 20;
/// A replication of fewer breakpoints is over too soon for a second thread to help.
const WORTH_A_THREAD: f64 = 50_000.0;
/// A hierarchy is served by recursion.
const STACK_BYTES: usize = 16 << 20;

/// Who runs which blocks.
pub(crate) struct Workers<'a> {
    pub(crate) shard: Shard,
    /// How many of the shard's blocks are done already.
    pub(crate) done: u64,
    pub(crate) threads: usize,
    /// Hears how many are done, whenever that grows.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

type SharedPoint = Arc<OnceLock<Result<Point>>>;

/// A record that is packed, with its bytes and whether a block ends with it.
struct Waiting<P> {
    parcel: P,
    bytes: usize,
    ends_block: bool,
}

/// Positions count the blocks of this shard.
struct BlockQueue<'a, C: Consumer> {
    consumer: &'a mut C,
    /// The positions that no worker has taken.
    open: Range<u64>,
    /// The point of the last block that was taken. It is freed when its blocks are done.
    point: Option<(usize, SharedPoint)>,
    /// The position that is being written.
    first: u64,
    waiting: BTreeMap<u64, Vec<Waiting<C::Parcel>>>,
    waiting_bytes: usize,
    error: Option<Error>,
}

struct BlockPool<'a, C: Consumer> {
    config: &'a Config,
    plan: &'a StudyPlan,
    workers: &'a Workers<'a>,
    pack: Box<dyn Fn(Record) -> (C::Parcel, usize) + Sync>,
    line: Mutex<BlockQueue<'a, C>>,
    moved: Condvar,
}

/// Runs the blocks that are still to do, and gives their records to the `consumer`.
pub(crate) fn execute<C: Consumer>(
    config: &Config,
    plan: &StudyPlan,
    workers: &Workers,
    consumer: &mut C,
) -> Result<()> {
    let open = workers.done..workers.shard.share_of(plan.outline.blocks);
    let pack = consumer.packer();
    let threads = workers
        .threads
        .min(usize::try_from(open.end - open.start).unwrap_or(usize::MAX))
        .max(1);
    let line = BlockQueue {
        consumer,
        first: open.start,
        open,
        point: None,
        waiting: BTreeMap::new(),
        waiting_bytes: 0,
        error: None,
    };
    let pool = BlockPool {
        config,
        plan,
        workers,
        pack,
        line: Mutex::new(line),
        moved: Condvar::new(),
    };
    let crew = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .stack_size(STACK_BYTES)
        .build();
    let crew = crew.map_err(|error| {
        Error::new(format!(
            "cannot start {threads} threads: {error}; lower --threads"
        ))
    })?;
    crew.broadcast(|_| {
        let work = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| pool.work()));
        // The others may be waiting for this worker's block.
        if let Err(error) = work.unwrap_or_else(|_| {
            Err(Error::of_kind(
                ErrorKind::Internal,
                "a worker failed, which is a bug; report it",
            ))
        }) {
            pool.line().error.get_or_insert(error);
            pool.moved.notify_all();
        }
    });
    pool.line().error.take().map_or(Ok(()), Err)
}

impl<'a, C: Consumer> BlockPool<'a, C> {
    fn line(&self) -> MutexGuard<'_, BlockQueue<'a, C>> {
        self.line.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn block_at(&self, position: u64) -> (usize, usize, Range<u64>) {
        self.plan
            .block(self.workers.shard.index + position * self.workers.shard.count)
    }

    fn point(&self, index: usize) -> Result<Point> {
        let mut point = self.plan.point(self.config, index)?;
        let blocks = self.workers.shard.share_of(self.plan.outline.blocks) - self.workers.done;
        point.has_spare_thread =
            self.workers.threads as u64 >= 2 * blocks && point.scenario.events() > WORTH_A_THREAD;
        Ok(point)
    }

    fn work(&self) -> Result<()> {
        while let Some((position, shared, trajectory)) = self.take() {
            let (index, place, replications) = self.block_at(position);
            let point = shared
                .get_or_init(|| self.point(index))
                .as_ref()
                .map_err(Error::clone)?;
            let send = |record| self.deliver(position, record);
            if position == 0 || self.block_at(position - 1).0 != index {
                send(Record::Point(Box::new(point.analysed()?)));
            }
            self.plan.task.cancel.gauge.set(Step::Simulating, 0.0);
            let outline = &self.plan.outline;
            let wanted = Wanted {
                row_limit: outline.row_limit,
                trajectory,
                sketches: place < outline.plotted_points,
            };
            let located = |error: Error| {
                self.config
                    .at_point(index, error.in_file(self.config.path()))
            };
            send(Record::Block(Box::new(
                block::run(point, point, replications, wanted, &send).map_err(located)?,
            )));
        }
        Ok(())
    }

    /// The next position, its point, and whether its trajectory could still be written.
    fn take(&self) -> Option<(u64, SharedPoint, bool)> {
        let mut line = self.line();
        let position = line.open.next().filter(|_| line.error.is_none())?;
        let index = self.block_at(position).0;
        line.point.take_if(|known| known.0 != index);
        let shared = Arc::clone(
            &line
                .point
                .get_or_insert_with(|| (index, SharedPoint::default()))
                .1,
        );
        Some((
            position,
            shared,
            !line
                .consumer
                .summary()
                .truncated
                .contains(&Sheet::Trajectory.file()),
        ))
    }

    fn deliver(&self, position: u64, record: Record) {
        let ends_block = matches!(record, Record::Block(_));
        let (parcel, bytes) = (self.pack)(record);
        let room = self.workers.threads * WAITING_BYTES;
        let blocked = |line: &mut BlockQueue<C>| {
            line.error.is_none() && line.first != position && line.waiting_bytes > room
        };
        let mut line = self
            .moved
            .wait_while(self.line(), blocked)
            .unwrap_or_else(PoisonError::into_inner);
        if line.error.is_none() {
            line.waiting_bytes += bytes;
            line.waiting.entry(position).or_default().push(Waiting {
                parcel,
                bytes,
                ends_block,
            });
            if line.first == position {
                line.error = line.write_waiting().err();
                self.moved.notify_all();
                if line.first > position {
                    (self.workers.progress)(line.first);
                }
            }
        }
    }
}

impl<C: Consumer> BlockQueue<'_, C> {
    fn write_waiting(&mut self) -> Result<()> {
        while let Some(records) = self.waiting.remove(&self.first) {
            for Waiting {
                parcel,
                bytes,
                ends_block,
            } in records
            {
                self.waiting_bytes -= bytes;
                self.consumer.take(parcel)?;
                self.first += u64::from(ends_block);
            }
        }
        Ok(())
    }
}
