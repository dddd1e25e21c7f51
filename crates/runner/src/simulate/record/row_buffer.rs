//! A block's rows on their way to the consumer.

use crate::records::rows::{Row, Tables};
use crate::records::{Record, Sheet};

/// Rows are sent on once a sheet has this many, so that no replication holds all of its own.
const CHUNK: usize = 2048;

pub(in crate::simulate) struct RowBuffer<'a> {
    tables: Tables,
    send: &'a dyn Fn(Record),
}

impl<'a> RowBuffer<'a> {
    pub(in crate::simulate) fn new(send: &'a dyn Fn(Record)) -> Self {
        Self {
            tables: Tables::default(),
            send,
        }
    }

    #[inline]
    pub(in crate::simulate) fn push<R: Row>(&mut self, row: R) {
        let table = R::table(&mut self.tables);
        table.push(row);
        if table.len() == CHUNK {
            (self.send)(Record::Rows(self.tables.take(R::SHEET)));
            R::table(&mut self.tables).reserve(CHUNK);
        }
    }

    pub(in crate::simulate) fn close(mut self) {
        let rest = Sheet::ALL.iter().map(|&sheet| self.tables.take(sheet));
        for rows in rest.filter(|rows| rows.measure().1 > 0) {
            (self.send)(Record::Rows(rows));
        }
    }
}
