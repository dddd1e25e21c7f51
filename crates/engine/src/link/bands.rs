//! The bands of a link and of its classes. Each band is one *node*, which its members
//! share.

use super::share::Share;
use crate::util::sort::SharedSort;

/// The server and the analysis number their nodes by this, so that the one can be checked against
/// the other.
///
/// A scheduler's lowest band has the scheduler's own number: 0 for the link, and c + 1 for the
/// class c. All higher bands come after those.
#[derive(Clone)]
pub(crate) struct BandNumbers {
    /// For each scheduler: (priority, node), from the highest priority down.
    bands: Vec<Vec<(i64, usize)>>,
    nodes: usize,
}

impl BandNumbers {
    pub(crate) fn new(classes: &[Share], flows: impl Iterator<Item = Share>) -> Self {
        let mut bands = vec![Vec::<(i64, usize)>::new(); classes.len() + 1];
        for share in flows.chain(classes.iter().copied()) {
            let own = &mut bands[share.scheduler()];
            let in_fifo = share.parent.is_some_and(|class| classes[class].fifo);
            if !in_fifo && own.last().is_none_or(|last| last.0 != share.priority) {
                own.push((share.priority, 0));
            }
        }
        let mut nodes = bands.len();
        for (scheduler, own) in bands.iter_mut().enumerate() {
            own.shared_sort_by_key(|band| std::cmp::Reverse(band.0));
            own.dedup();
            let lowest = own.pop().map_or(0, |band| band.0);
            for (band, node) in own.iter_mut().zip(nodes..) {
                band.1 = node;
            }
            nodes += own.len();
            own.push((lowest, scheduler));
        }
        Self { bands, nodes }
    }

    pub(crate) fn nodes(&self) -> usize {
        self.nodes
    }

    /// The node that serves a `share`.
    #[inline]
    pub(crate) fn node(&self, share: Share) -> usize {
        let own = &self.bands[share.scheduler()];
        own[own[..own.len() - 1].partition_point(|band| band.0 > share.priority)].1
    }

    /// A scheduler's nodes, from the highest priority down.
    pub(crate) fn bands(&self, scheduler: usize) -> Vec<usize> {
        self.bands[scheduler].iter().map(|band| band.1).collect()
    }
}
