//! First in, first out: one queue of packets.

use std::collections::VecDeque;

use super::scheduler::{Choice, Packet, PacketScheduler, Position};
use crate::path::observer::Observer;

/// Each packet with whether it is endless.
#[derive(Clone, Default)]
pub(crate) struct PacketFifo(VecDeque<(Packet, bool)>);

impl PacketScheduler for PacketFifo {
    #[inline]
    fn enqueue(&mut self, packet: Packet, endless: bool, _: &mut impl Observer) {
        self.0.push_back((packet, endless));
    }

    #[inline]
    fn choose(&mut self, _: Position) -> Choice {
        self.0.front().map(|first| first.0).into()
    }

    #[inline]
    fn finish(&mut self, _: Packet, _: Position) {
        if self.0.front().is_some_and(|first| !first.1) {
            self.0.pop_front();
        }
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.0.iter().map(|queued| queued.0)
    }
}
