//! Where flows and classes sit in the scheduler.

use super::buffer::Buffer;
use crate::util::error::Invalid;

/// The weight φ and the priority of a flow or class, and whose service it shares in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    pub(crate) weight: f64,
    pub(crate) parent: Option<usize>,
    pub(crate) priority: i64,
    pub(crate) fifo: bool,
    pub(crate) buffer: Option<Buffer>,
}

impl Share {
    /// A share of the link itself.
    pub fn of_link(weight: f64) -> Self {
        Self {
            weight,
            parent: None,
            priority: 0,
            fifo: false,
            buffer: None,
        }
    }

    /// A share of the class with the index `class`. A class must come after its parent.
    pub fn of_class(class: usize, weight: f64) -> Self {
        Self {
            parent: Some(class),
            ..Self::of_link(weight)
        }
    }

    /// The same with this `priority` in place of 0. Among siblings, a higher one is served first.
    #[must_use]
    pub fn with_priority(self, priority: i64) -> Self {
        Self { priority, ..self }
    }

    /// The same for a class that is one FIFO queue. It holds only flows, and their weights and
    /// priorities are not used. The jumps of one instant leave in the order of the flows.
    #[must_use]
    pub fn with_fifo(self) -> Self {
        Self { fifo: true, ..self }
    }

    /// The same for a queue that holds no more than this `buffer`: a flow's own, or a FIFO class.
    #[must_use]
    pub fn with_buffer(self, buffer: Buffer) -> Self {
        Self {
            buffer: Some(buffer),
            ..self
        }
    }

    /// The weight φ.
    pub fn weight(self) -> f64 {
        self.weight
    }

    /// The index of the class that this is a share of, if any.
    pub fn parent(self) -> Option<usize> {
        self.parent
    }

    /// The scheduler that serves this share: 0 is the link, and c + 1 is the class c.
    pub(crate) fn scheduler(self) -> usize {
        self.parent.map_or(0, |class| class + 1)
    }
}

pub(crate) fn validate(
    classes: &[Share],
    flows: impl Iterator<Item = Share>,
) -> Result<(), Invalid> {
    let known = classes
        .iter()
        .copied()
        .enumerate()
        .chain(flows.map(|flow| (classes.len(), flow)));
    for (classes_before, share) in known {
        Invalid::unless(
            share.weight.is_finite() && share.weight > 0.0,
            "a weight must be positive and finite",
        )?;
        Invalid::unless(
            share.scheduler() <= classes_before,
            "a parent must be a class that is listed earlier",
        )?;
        let is_class = classes_before < classes.len();
        let in_fifo = share.parent.is_some_and(|class| classes[class].fifo);
        Invalid::unless(
            if is_class { !in_fifo } else { !share.fifo },
            "a FIFO queue must be a class of flows",
        )?;
        let is_queue = if is_class { share.fifo } else { !in_fifo };
        Invalid::unless(
            share
                .buffer
                .is_none_or(|buffer| is_queue && buffer.is_sound()),
            "a buffer must be finite, not negative, and that of a flow's own queue or a FIFO class",
        )?;
    }
    Ok(())
}

/// Whether any of these `shares` has a buffer that counts packets.
pub(crate) fn counts_packets(mut shares: impl Iterator<Item = Share>) -> bool {
    shares.any(|share| matches!(share.buffer, Some(Buffer::Packets(_))))
}
