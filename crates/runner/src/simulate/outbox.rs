//! A block's rows on their way to the collector.

use crate::results::record::Record;
use crate::results::{Row, Sheet};

/// Rows are sent on once there are this many bytes, so that no replication holds all of its own.
const CHUNK: usize = 1 << 17;

pub(super) struct Outbox<'a> {
    texts: [String; Sheet::ALL.len()],
    send: &'a dyn Fn(Record),
    point: usize,
}

impl<'a> Outbox<'a> {
    pub(super) fn new(point: usize, send: &'a dyn Fn(Record)) -> Self {
        Self { texts: Default::default(), send, point }
    }

    /// Starts a row with its point and `replication`.
    pub(super) fn row(&mut self, sheet: Sheet, replication: u64) -> Row<'_> {
        if self.texts[sheet as usize].len() > CHUNK {
            self.flush(sheet);
        }
        Row::new(&mut self.texts[sheet as usize]).integer(self.point).integer(replication)
    }

    fn flush(&mut self, sheet: Sheet) {
        if !self.texts[sheet as usize].is_empty() {
            (self.send)(Record::Rows(sheet, std::mem::take(&mut self.texts[sheet as usize])));
        }
    }

    pub(super) fn close(mut self) {
        Sheet::ALL.into_iter().for_each(|sheet| self.flush(sheet));
    }
}
