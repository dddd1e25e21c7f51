//! Writes records to their files as they come, and sums up each point when it ends.

use super::folder::Draft;
use super::record::{Facts, Outline, Record};
use super::tally::Tally;
use super::{Digest, Folder, Sheet, tables};
use crate::error::Result;
use crate::report;

struct OpenSheet {
    sheet: Sheet,
    draft: Draft,
    rows_left: u64,
}

pub(crate) struct Collector {
    folder: Folder,
    sheets: Vec<OpenSheet>,
    current: Option<(Facts, Tally)>,
    digest: Digest,
}

impl Collector {
    /// The files that a study is known to write before it runs.
    pub(crate) fn files(outline: &Outline) -> Vec<&'static str> {
        outline.sheets.iter().map(|sheet| sheet.file()).chain(outline.report.then_some(report::PAGE)).collect()
    }

    pub(crate) fn new(folder: Folder, outline: Outline) -> Result<Self> {
        let open = |&sheet: &Sheet| {
            let mut draft = folder.draft(sheet.file())?;
            draft.write(&sheet.header(&outline.swept_paths))?;
            Ok(OpenSheet { sheet, draft, rows_left: outline.row_limit })
        };
        let sheets = outline.sheets.iter().map(open).collect::<Result<_>>()?;
        Ok(Self { folder, sheets, current: None, digest: Digest::new(outline) })
    }

    pub(crate) fn take(&mut self, record: Record) -> Result<()> {
        match record {
            // Each shard has its own copy of a point's facts.
            Record::Point(facts) if self.current.as_ref().is_some_and(|(known, _)| known.point == facts.point) => {}
            Record::Point(facts) => {
                self.end_point()?;
                self.current = Some((*facts, Tally::default()));
            }
            Record::Rows(sheet, text) => self.write(sheet, &text)?,
            Record::Block(block) => {
                self.current.iter_mut().zip([*block]).for_each(|((_, tally), block)| tally.merge(block))
            }
        }
        Ok(())
    }

    /// Whether the trajectory has reached its limit, so that further rows would be dropped.
    pub(crate) fn trajectory_is_full(&self) -> bool {
        self.digest.truncated.contains(&Sheet::Trajectory.file())
    }

    fn write(&mut self, sheet: Sheet, mut text: &str) -> Result<()> {
        let Some(open) = self.sheets.iter_mut().find(|open| open.sheet == sheet) else { return Ok(()) };
        if sheet.is_limited() {
            let room = usize::try_from(open.rows_left).unwrap_or(usize::MAX);
            let (rows, end) = text.match_indices('\n').take(room).fold((0, 0), |(rows, _), (at, _)| (rows + 1, at + 1));
            if end < text.len() && !self.digest.truncated.contains(&sheet.file()) {
                self.digest.truncated.push(sheet.file());
            }
            (open.rows_left, text) = (open.rows_left - rows, &text[..end]);
        }
        open.draft.write(text)
    }

    fn end_point(&mut self) -> Result<()> {
        let Some((facts, tally)) = self.current.take() else { return Ok(()) };
        for &sheet in &facts.sheets {
            self.write(sheet, &tables::rows(sheet, &facts, &tally, self.digest.outline.checked))?;
        }
        self.digest.add(facts, tally);
        Ok(())
    }

    /// Writes the report, and marks the folder complete.
    pub(crate) fn finish(mut self) -> Result<Digest> {
        self.end_point()?;
        self.digest.truncated.sort_unstable();
        self.sheets.into_iter().try_for_each(|open| open.draft.close())?;
        if self.digest.outline.report {
            self.folder.write_all(&report::render(&self.digest)?)?;
        }
        self.folder.manifest.sum_up(&self.digest);
        self.folder.finish()?;
        Ok(self.digest)
    }
}
