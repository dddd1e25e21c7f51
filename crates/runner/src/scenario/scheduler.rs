//! A link's scheduler.

use fluidgps_engine::Discipline;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheduler {
    Gps,
    Wfq,
    Wf2q,
    Drr,
    LinuxDrr,
    Fifo,
    PacketFifo,
}

impl Scheduler {
    pub(crate) const NAMED: [(&'static str, Self); 6] = [
        ("gps", Self::Gps),
        ("wfq", Self::Wfq),
        ("wf2q", Self::Wf2q),
        ("drr", Self::Drr),
        ("linux_drr", Self::LinuxDrr),
        ("fifo", Self::Fifo),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMED.iter().find(|known| known.1 == self).map_or("fifo", |known| known.0)
    }

    /// `None` if it serves fluid.
    pub(crate) fn discipline(self) -> Option<Discipline> {
        match self {
            Self::Gps | Self::Fifo => None,
            Self::Wfq => Some(Discipline::Wfq),
            Self::Wf2q => Some(Discipline::Wf2q),
            Self::Drr => Some(Discipline::Drr),
            Self::LinuxDrr => Some(Discipline::LinuxDrr),
            Self::PacketFifo => Some(Discipline::Fifo),
        }
    }

    pub(crate) fn sends_packets(self) -> bool {
        self.discipline().is_some()
    }

    pub(crate) fn has_quantum(self) -> bool {
        matches!(self, Self::Drr | Self::LinuxDrr)
    }

    pub(crate) fn is_fifo(self) -> bool {
        matches!(self, Self::Fifo | Self::PacketFifo)
    }

    /// Whether its results are those of GPS with the packet correction.
    pub(crate) fn follows_gps(self) -> bool {
        matches!(self, Self::Wfq | Self::Wf2q)
    }
}
