//! A sleeping class's virtual time, read from the history of an ancestor.

use crate::path::corner::Corner;
use crate::path::history::{History, Past};
use crate::path::late_progress::Mapping;
use crate::util::search::first_index;
use crate::util::wide::Wide;

/// Those corners, searched where they are. An affine map keeps convex hulls, so the ancestor's
/// serve.
pub(super) struct View<'a> {
    history: &'a mut History,
    mapping: Mapping,
    /// Where they are written out, if an observer asks for them.
    copy: &'a mut History,
    is_copied: bool,
}

impl<'a> View<'a> {
    pub(super) fn new(history: &'a mut History, mapping: Mapping, copy: &'a mut History) -> Self {
        Self {
            history,
            mapping,
            copy,
            is_copied: false,
        }
    }
}

impl Past for View<'_> {
    fn last(&self) -> usize {
        self.history.last() - self.mapping.first
    }

    #[inline]
    fn corner(&self, index: usize) -> Corner {
        if index == self.last() {
            return self.mapping.end;
        }
        let corners = &self.history.corners()[self.mapping.first..];
        Corner::new(
            corners[index].time,
            self.mapping
                .start
                .plus(self.mapping.gain(&corners[0], &corners[index])),
        )
    }

    fn slopes(&self) -> (f64, f64) {
        self.mapping.slopes
    }

    fn reaching(&self, first: usize, virtual_time: Wide, slack: f64) -> usize {
        first_index(first..self.last() + 1, |index| {
            virtual_time.minus(self.corner(index).virtual_time) <= slack
        })
    }

    fn search_peak(&mut self, first: usize, last: usize, slope: f64) -> Corner {
        let Mapping {
            first: origin, map, ..
        } = self.mapping;
        let peak =
            self.history
                .find_peak(origin + first, origin + last, map.ancestors_slope(slope));
        self.corner(peak - origin)
    }

    fn is_written_out(&self) -> bool {
        false
    }

    fn written_out(&mut self) -> &mut History {
        if !std::mem::replace(&mut self.is_copied, true) {
            self.copy.restart(self.corner(0));
            self.copy
                .append(self.mapping.corners(self.history), self.mapping.slopes);
        }
        self.copy
    }
}
