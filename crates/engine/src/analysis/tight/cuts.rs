//! The times that the linear program of a tree looks at, and their order.
//!
//! A *cut* parts the bits that enter a queue into earlier and later ones. The first is at the bit
//! of interest. FIFO carries each cut upstream. And a queue's service curve, taken when a cut
//! leaves, names an older one. Doing that at queue after queue makes a *chain* of cuts.
//!
//! Bouillard's program has one chain, which starts at the last queue. The exact one has a chain for
//! every choice of queues. This one starts a few along the path, and comes near the exact one.

use super::tree::QueueTree;

/// Made by the service curves of the nodes with the depths from `start` to before `end`. It is the
/// older for each further one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cut {
    pub(super) start: usize,
    pub(super) end: usize,
}

impl Cut {
    /// At the bit of interest.
    pub(super) const BIT: Self = Self { start: 0, end: 0 };

    fn new(start: usize, end: usize) -> Self {
        if end > start {
            Self { start, end }
        } else {
            Self::BIT
        }
    }

    /// The cut that it was made from.
    pub(super) fn younger(self) -> Self {
        Self::new(self.start, self.end - 1)
    }
}

/// The cuts of one node.
pub(super) struct NodeCuts {
    depth: usize,
    /// The depths at which its chains start, rising.
    starts: Vec<usize>,
}

impl NodeCuts {
    /// For each node of a `tree`, with so many `chains` spread evenly along its run.
    pub(super) fn of_tree(tree: &QueueTree, chains: usize) -> Vec<Self> {
        let run = tree.start + 1;
        let starts_chain =
            |depth| (0..chains).any(|own| (own * run + chains / 2) / chains == depth);
        let mut all = Vec::<Self>::new();
        for (index, node) in tree.nodes.iter().enumerate() {
            let mut starts = node
                .next
                .map_or(Vec::new(), |next| all[next].starts.clone());
            starts.extend((index < run && starts_chain(index)).then_some(index));
            all.push(Self {
                depth: node.depth,
                starts,
            });
        }
        all
    }

    /// The bit, and the cuts that end at the depth `from` or later. A flow that leaves the tree at
    /// that depth has no need of the others.
    pub(super) fn since(&self, from: usize) -> impl Iterator<Item = Cut> {
        let chain = move |&start: &usize| {
            (from.max(start + 1)..=self.depth + 1).map(move |end| Cut { start, end })
        };
        [Cut::BIT]
            .into_iter()
            .chain(self.starts.iter().flat_map(chain))
    }

    /// Whether the node's own curve has made this `cut`.
    pub(super) fn is_new(&self, cut: Cut) -> bool {
        cut.end == self.depth + 1
    }

    /// Pairs of the cuts [since](Self::since) a depth, the younger first, from which all that is
    /// known of their order follows.
    pub(super) fn steps(&self, from: usize) -> Vec<[Cut; 2]> {
        let mut steps = Vec::new();
        for cut in self.since(from).skip(1) {
            let later_start = self.starts.iter().find(|&&start| start > cut.start);
            let across = later_start.filter(|&&start| start < cut.end);
            let across = across.map(|&start| Cut::new(start, cut.end));
            let along = Some(cut.younger()).filter(|younger| younger.end >= from.max(1));
            let neither = (across.is_none() && along.is_none()).then_some(Cut::BIT);
            let younger = across.into_iter().chain(along).chain(neither);
            steps.extend(younger.map(|younger| [younger, cut]));
        }
        steps
    }
}
