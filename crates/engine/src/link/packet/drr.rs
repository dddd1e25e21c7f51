//! Deficit round robin (Shreedhar and Varghese, "Efficient fair queuing using deficit
//! round-robin").
//!
//! The active queues take turns. A turn adds the queue's quantum to its deficit, and sends packets
//! while they fit into that. Turns that could send nothing are never taken here: a queue gets all
//! their quanta at once, and the [`ActiveList`] wakes it for the turn in which its packet fits. So
//! a small quantum costs no time.

use super::active_list::ActiveList;
use super::scheduler::{Choice, Packet, PacketScheduler, Position};
use crate::link::share::Share;
use crate::path::observer::Observer;
use crate::util::linked_queue::{LinkedQueue, QueuePool};
use crate::util::tolerance;

#[derive(Clone)]
struct DeficitQueue {
    packets: LinkedQueue,
    quantum: f64,
    deficit: f64,
    /// What rounding may have done to the deficit.
    roundoff: f64,
    is_active: bool,
}

impl DeficitQueue {
    /// How much more deficit a packet of this `size` needs, unless that is only rounding.
    #[inline]
    fn lack(&self, size: f64) -> f64 {
        size - self.deficit
            - (self.roundoff + tolerance::RATE * size)
                .min(tolerance::RESIDUE * size.min(self.quantum))
    }

    /// Adds the quanta of as many turns as its first packet needs, and tells how many those are.
    #[inline]
    fn save_for(&mut self, size: f64) -> f64 {
        let turns = if size - self.deficit <= self.quantum {
            1.0
        } else {
            (self.lack(size) / self.quantum).ceil().max(1.0)
        };
        self.deficit += turns * self.quantum;
        self.roundoff += tolerance::ROUNDING * self.deficit;
        turns
    }
}

#[derive(Clone)]
pub(crate) struct Drr {
    queues: Vec<DeficitQueue>,
    /// Each packet with whether it is endless.
    packets: QueuePool<(Packet, bool)>,
    active_list: ActiveList,
    /// The queue whose turn it is, and when its last packet left.
    turn: Option<usize>,
    finished: f64,
}

impl Drr {
    /// Each queue's weight is its quantum.
    pub(super) fn new(shares: &[Share]) -> Self {
        let queue = |share: &Share| DeficitQueue {
            packets: LinkedQueue::EMPTY,
            quantum: share.weight,
            deficit: 0.0,
            roundoff: 0.0,
            is_active: false,
        };
        let queues = shares.iter().map(queue).collect();
        let active_list = ActiveList::new(shares.len());
        Self {
            queues,
            packets: QueuePool::new(),
            active_list,
            turn: None,
            finished: 0.0,
        }
    }

    /// If the queue whose turn it is has run empty, it leaves the list and loses its deficit.
    #[inline]
    pub(super) fn retire(&mut self) {
        if let Some(index) = self
            .turn
            .take_if(|index| self.queues[*index].packets.is_empty())
        {
            let queue = &mut self.queues[index];
            queue.deficit = 0.0;
            queue.roundoff = 0.0;
            queue.is_active = false;
            self.active_list.leave(index);
        }
    }
}

impl PacketScheduler for Drr {
    #[inline(always)]
    fn enqueue(&mut self, packet: Packet, endless: bool, _: &mut impl Observer) {
        // A packet that comes just as the last one leaves keeps its queue's turn going.
        if packet.arrival > self.finished * (1.0 + 4.0 * tolerance::INSTANT) {
            self.retire();
        }
        let queue = &mut self.queues[packet.queue];
        self.packets.push(&mut queue.packets, (packet, endless));
        if !std::mem::replace(&mut queue.is_active, true) {
            self.active_list
                .join(packet.queue, queue.save_for(packet.size));
        }
    }

    #[inline(always)]
    fn choose(&mut self, _: Position) -> Choice {
        self.retire();
        if let Some(index) = self.turn {
            let queue = &mut self.queues[index];
            let Some((packet, _)) = self.packets.front(queue.packets) else {
                return Choice::Empty;
            };
            if packet.size <= queue.deficit || queue.lack(packet.size) <= 0.0 {
                return Choice::Send(packet);
            }
            self.active_list.wait(index, queue.save_for(packet.size));
        }
        self.turn = self.active_list.next();
        let first = |turn: usize| Some(self.packets.front(self.queues[turn].packets)?.0);
        self.turn.and_then(first).into()
    }

    #[inline]
    fn finish(&mut self, packet: Packet, position: Position) {
        let queue = &mut self.queues[packet.queue];
        queue.roundoff += tolerance::ROUNDING * queue.deficit.abs();
        queue.deficit -= packet.size;
        self.finished = position.time;
        if self
            .packets
            .front(queue.packets)
            .is_some_and(|first| !first.1)
        {
            self.packets.pop(&mut queue.packets);
        }
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.queues
            .iter()
            .flat_map(|queue| self.packets.iter(queue.packets))
            .map(|queued| queued.0)
    }
}
