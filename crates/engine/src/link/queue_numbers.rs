//! Which queue of a link each flow waits in.

use super::buffer::Buffer;
use super::share::Share;

/// The queues of a link that are kept count of: its classes, and then the flows with a buffer of
/// their own.
#[derive(Clone)]
pub(super) struct QueueNumbers {
    /// For each flow that is in a FIFO class or has a buffer. Empty if none is.
    of_flows: Vec<Option<u32>>,
    pub(super) buffers: Vec<Option<Buffer>>,
}

impl QueueNumbers {
    pub(super) fn new(classes: &[Share], flows: &[Share]) -> Self {
        let mut buffers: Vec<_> = classes.iter().map(|class| class.buffer).collect();
        let mut number = |flow: &Share| {
            let class = flow.parent.filter(|&class| classes[class].fifo);
            let own = flow.buffer.map(|buffer| {
                buffers.push(Some(buffer));
                buffers.len() - 1
            });
            class.or(own).map(|queue| queue as u32)
        };
        let is_needed = !classes.is_empty() || flows.iter().any(|flow| flow.buffer.is_some());
        let of_flows = flows
            .iter()
            .take_while(|_| is_needed)
            .map(&mut number)
            .collect();
        Self { of_flows, buffers }
    }

    #[inline]
    pub(super) fn of_flow(&self, flow: usize) -> Option<usize> {
        Some((*self.of_flows.get(flow)?)? as usize)
    }

    /// A flow's queue and its buffer, if it has one.
    #[inline]
    pub(super) fn limit_of(&self, flow: usize) -> Option<(usize, Buffer)> {
        let queue = self.of_flow(flow)?;
        Some((queue, self.buffers[queue]?))
    }

    pub(super) fn has_buffer(&self) -> bool {
        self.buffers.iter().any(Option::is_some)
    }
}
