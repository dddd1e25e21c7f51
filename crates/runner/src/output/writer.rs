//! Writes a study's records to its folder as they come.

use super::folder::{Draft, Folder};
use super::journal::{self, Frame, Stored};
use super::{csv, report};
use crate::error::Result;
use crate::records::{Consumer, EndOfPoint, Outline, Record, Sheet, StudySummary};

pub(crate) struct FolderWriter {
    folder: Folder,
    sheets: Vec<(Sheet, Draft)>,
    /// Where records are stored too, if a later run could go on from them.
    pub(crate) journal: Option<journal::Writer>,
    summary: StudySummary,
    /// The configs that the study has given: witnesses, by the names of their files.
    configs: Vec<(String, String)>,
}

impl FolderWriter {
    /// The files that a study is known to write before it runs.
    pub(crate) fn files(outline: &Outline) -> Vec<&'static str> {
        outline
            .written()
            .map(Sheet::file)
            .chain(outline.report.then_some(report::PAGE))
            .collect()
    }

    pub(crate) fn new(folder: Folder, outline: Outline) -> Result<Self> {
        let open = |sheet: Sheet| {
            let mut draft = folder.draft(sheet.file())?;
            draft.write(&csv::header(sheet, &outline.swept_paths, outline.extras()))?;
            Ok((sheet, draft))
        };
        let sheets = outline.written().map(open).collect::<Result<_>>()?;
        Ok(Self {
            folder,
            sheets,
            journal: None,
            summary: StudySummary::new(outline),
            configs: Vec::new(),
        })
    }

    /// For a study that has read further files since the folder was opened.
    pub(crate) fn set_inputs(&mut self, inputs: serde_json::Value) {
        self.folder.manifest.set_inputs(inputs);
    }

    /// Takes a record that is in a journal already.
    pub(crate) fn take_stored(&mut self, record: Stored) -> Result<()> {
        match record {
            Stored::Point(analysed) => {
                let end = self.summary.start_point(*analysed);
                self.write_end(end)
            }
            Stored::Rows(sheet @ (Sheet::Runs | Sheet::Hops), text) => {
                self.write(sheet, &text.replace('\n', ",0\n"))
            }
            Stored::Lines(sheet, text) | Stored::Rows(sheet, text) => self.write(sheet, &text),
            Stored::Block(block) => {
                self.summary.add_block(*block);
                Ok(())
            }
        }
    }

    fn write(&mut self, sheet: Sheet, mut text: &str) -> Result<()> {
        let Some((_, draft)) = self.sheets.iter_mut().find(|open| open.0 == sheet) else {
            return Ok(());
        };
        if sheet.is_limited() {
            let rows = memchr::memchr_iter(b'\n', text.as_bytes()).count();
            if let Some(room) = Some(self.summary.admit(sheet, rows)).filter(|&room| room < rows) {
                text = &text[..text.split_inclusive('\n').take(room).map(str::len).sum()];
            }
        }
        draft.write(text)
    }

    fn write_end(&mut self, end: EndOfPoint) -> Result<()> {
        self.configs.extend(end.witnesses);
        end.rows.iter().try_for_each(|rows| {
            self.write(
                rows.measure().0,
                &csv::lines(rows, self.summary.outline.extras()),
            )
        })
    }

    /// Writes the report, and marks the folder complete.
    pub(crate) fn finish(mut self) -> Result<(StudySummary, Vec<(String, String)>)> {
        let end = self.summary.end_point();
        self.write_end(end)?;
        self.sheets
            .into_iter()
            .try_for_each(|(_, draft)| draft.close())?;
        self.journal
            .filter(|_| self.folder.manifest.shard.is_some())
            .map_or(Ok(()), journal::Writer::sync)?;
        if !self.configs.is_empty() {
            self.folder.write_all(&self.configs)?;
        }
        if self.summary.outline.report {
            self.folder.write_all(&report::render(&self.summary)?)?;
        }
        self.folder.manifest.sum_up(&self.summary);
        self.folder.finish()?;
        Ok((self.summary, self.configs))
    }
}

impl Consumer for FolderWriter {
    type Parcel = (Stored, Option<Frame>);

    fn packer(&self) -> Box<dyn Fn(Record) -> (Self::Parcel, usize) + Sync> {
        let extras = self.summary.outline.extras();
        let stores = self.journal.is_some();
        Box::new(move |record| {
            let stored = match record {
                Record::Point(analysed) => Stored::Point(analysed),
                Record::Rows(rows) => Stored::Lines(rows.measure().0, csv::lines(&rows, extras)),
                Record::Block(block) => Stored::Block(block),
            };
            // Without a journal there is one block, and nothing waits.
            let frame = stores.then(|| Frame::of(&stored));
            let bytes = frame.as_ref().map_or(0, Frame::size);
            ((stored, frame), bytes)
        })
    }

    fn take(&mut self, (stored, frame): Self::Parcel) -> Result<()> {
        if let (Some(journal), Some(frame)) = (&mut self.journal, frame) {
            journal.append(&frame)?;
        }
        self.take_stored(stored)
    }

    fn summary(&self) -> &StudySummary {
        &self.summary
    }
}
