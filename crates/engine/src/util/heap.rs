//! A min-heap of members that can give up any one of them.

use super::cache::prefetch;

/// A larger heap loads the entries three layers down ahead of need.
const CACHED_ENTRIES: usize = 2048;

/// A binary heap that knows where each member is, which the standard one does not. Every
/// operation is O(log n), and adding or removing a typical member is O(1).
#[derive(Clone)]
pub(crate) struct Heap {
    entries: Vec<(f64, u32)>,
    position: Vec<u32>,
}

impl Heap {
    pub(crate) fn new(members: usize) -> Self {
        Self {
            entries: Vec::new(),
            position: vec![0; members],
        }
    }

    #[inline]
    pub(crate) fn least(&self) -> Option<(f64, u32)> {
        self.entries.first().copied()
    }

    #[inline]
    pub(crate) fn prefetch_position(&self, member: u32) {
        prefetch(&self.position, member as usize);
    }

    /// Starts to load what removing a member will read.
    #[inline]
    pub(crate) fn prefetch_entry(&self, member: u32) {
        let at = self.position[member as usize] as usize;
        for index in [at.saturating_sub(1) / 2, at, 2 * at + 1, 2 * at + 2] {
            prefetch(&self.entries, index.min(self.entries.len()));
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline]
    pub(crate) fn insert(&mut self, member: u32, key: f64) {
        self.entries.push((key, member));
        self.lift(self.entries.len() - 1, (key, member));
    }

    #[inline]
    pub(crate) fn remove(&mut self, member: u32) {
        let hole = self.position[member as usize] as usize;
        if let Some(last) = self.entries.pop().filter(|_| hole < self.entries.len()) {
            self.fill(hole, last);
        }
    }

    #[inline]
    fn fill(&mut self, mut hole: usize, entry: (f64, u32)) {
        let last = self.entries.len() - 1;
        while 2 * hole < last {
            if last > CACHED_ENTRIES {
                for k in (0..8).step_by(2) {
                    prefetch(&self.entries, (8 * hole + 7 + k).min(last));
                }
            }
            let left = 2 * hole + 1;
            let right = (2 * hole + 2).min(last);
            let child = left + usize::from(self.entries[right].0 < self.entries[left].0);
            if self.entries[child].0 >= entry.0 {
                break;
            }
            self.place(hole, self.entries[child]);
            hole = child;
        }
        self.lift(hole, entry);
    }

    #[inline(always)]
    fn lift(&mut self, mut hole: usize, entry: (f64, u32)) {
        while hole > 0 && entry.0 < self.entries[(hole - 1) / 2].0 {
            self.place(hole, self.entries[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        self.place(hole, entry);
    }

    #[inline]
    fn place(&mut self, index: usize, entry: (f64, u32)) {
        self.entries[index] = entry;
        self.position[entry.1 as usize] = index as u32;
    }
}
