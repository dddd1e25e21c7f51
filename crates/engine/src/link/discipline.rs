//! The packet schedulers that there are.

use std::collections::BTreeSet;

use super::share::Share;
use crate::util::error::Invalid;

/// How a packet scheduler chooses within the highest priority that has a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The packet that GPS would finish first if nothing more arrived.
    Wfq,
    /// The same, among the packets that GPS has started.
    Wf2q,
    /// Deficit round robin. A queue's weight is its quantum, in bits.
    Drr,
    /// The packet that came first. Each priority has one flow, or one FIFO class.
    Fifo,
    /// [`Self::Drr`] as in Linux: a queue leaves the list when its last packet is chosen, and not
    /// when that has been sent.
    LinuxDrr,
}

/// How the queues of one band share it, as far as their curves go.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BandSharing {
    /// In the order of a GPS server, which the link may be `ahead` of.
    Gps {
        ahead: LeadOverGps,
    },
    Drr,
    LinuxDrr,
    /// A band has only one queue.
    OneQueue,
}

/// How far a queue's packets may be sent ahead of the GPS server that the link follows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LeadOverGps {
    /// What its weight gets while the band's longest tag runs.
    LongestTag,
    OwnPacket,
}

impl Discipline {
    /// All that the analysis asks of it.
    pub(crate) fn sharing(self) -> BandSharing {
        let gps = |ahead| BandSharing::Gps { ahead };
        match self {
            Self::Wfq => gps(LeadOverGps::LongestTag),
            Self::Wf2q => gps(LeadOverGps::OwnPacket),
            Self::Drr => BandSharing::Drr,
            Self::LinuxDrr => BandSharing::LinuxDrr,
            Self::Fifo => BandSharing::OneQueue,
        }
    }

    /// Whether it takes its order from a GPS server.
    pub(crate) fn follows_gps(self) -> bool {
        matches!(self.sharing(), BandSharing::Gps { .. })
    }

    /// Whether it can choose among several queues of one priority.
    pub(crate) fn shares_a_priority(self) -> bool {
        self.sharing() != BandSharing::OneQueue
    }

    /// Whether it can serve these `classes` and `flows`.
    pub(crate) fn validate(
        self,
        classes: &[Share],
        flows: impl Iterator<Item = Share>,
    ) -> Result<(), Invalid> {
        let are_queues = classes
            .iter()
            .all(|class| class.fifo && class.parent.is_none());
        Invalid::unless(
            are_queues,
            "a packet scheduler has no classes but FIFO queues",
        )?;
        let mut priorities = BTreeSet::new();
        let mut queues = classes
            .iter()
            .copied()
            .chain(flows.filter(|flow| flow.parent.is_none()));
        let is_sound =
            self.shares_a_priority() || queues.all(|queue| priorities.insert(queue.priority));
        Invalid::unless(
            is_sound,
            "a FIFO link has one queue for each priority; put its flows into a FIFO class",
        )
    }
}
