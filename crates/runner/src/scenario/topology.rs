//! One link is a network of one. It differs in the files that it gets, and in having a fast path.

use super::parts::Scenario;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topology {
    /// One link with no delay after it, and no multicast. What leaves the link has left the network.
    SingleLink,
    Network,
}

impl Topology {
    /// What a message calls it.
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::SingleLink => "link",
            Self::Network => "network",
        }
    }
}

impl Scenario {
    pub(crate) fn topology(&self) -> Topology {
        match &self.links[..] {
            [only] if only.delay == 0.0 && !self.has_multicast => Topology::SingleLink,
            _ => Topology::Network,
        }
    }

    /// Roughly how long a replication takes, in breakpoints of a single link.
    pub(crate) fn work(&self) -> f64 {
        match self.topology() {
            Topology::SingleLink => self.breakpoints(),
            Topology::Network => 4.0 * self.events(),
        }
    }

    /// The name of a link in rows, configs and messages. A single link needs none.
    pub(crate) fn link_label(&self, link: usize) -> Option<&str> {
        match self.topology() {
            Topology::SingleLink => None,
            Topology::Network => Some(&self.links[link].name),
        }
    }
}
