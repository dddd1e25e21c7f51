//! Deficit round robin (Shreedhar and Varghese, "Efficient fair queuing using deficit round-robin").
//!
//! The active queues take turns. A turn adds the queue's quantum to its deficit, and sends packets while
//! they fit into that. Turns that could send nothing are never taken here: a queue gets all their quanta at
//! once, and the [`Rota`] wakes it for the turn in which its packet fits. So a small quantum costs no time.

use super::rota::Rota;
use super::scheduler::{Packet, Position, Scheduler};
use crate::fifo::{Fifo, Pool};
use crate::{Observer, Share, tolerance};

#[derive(Clone)]
struct Queue {
    packets: Fifo,
    quantum: f64,
    deficit: f64,
    /// What rounding may have done to the deficit.
    noise: f64,
    is_active: bool,
}

impl Queue {
    /// How much more deficit a packet of this `size` needs, unless that is only rounding.
    #[inline]
    fn lack(&self, size: f64) -> f64 {
        size - self.deficit - (self.noise + tolerance::RATE * size).min(tolerance::RESIDUE * size.min(self.quantum))
    }

    /// Adds the quanta of as many turns as its first packet needs, and tells how many those are.
    #[inline]
    fn save_for(&mut self, size: f64) -> f64 {
        let lack = self.lack(size);
        let turns = if lack <= self.quantum { 1.0 } else { (lack / self.quantum).ceil() };
        self.deficit += turns * self.quantum;
        self.noise += tolerance::ROUNDING * self.deficit;
        turns
    }
}

#[derive(Clone)]
pub(super) struct Drr {
    queues: Vec<Queue>,
    /// Each packet with whether it is endless.
    packets: Pool<(Packet, bool)>,
    rota: Rota,
    /// The queue whose turn it is, and when its last packet left.
    turn: Option<usize>,
    finished: f64,
}

impl Drr {
    /// Each queue's weight is its quantum.
    pub(super) fn new(shares: &[Share]) -> Self {
        let queue = |share: &Share| Queue {
            packets: Fifo::EMPTY,
            quantum: share.weight,
            deficit: 0.0,
            noise: 0.0,
            is_active: false,
        };
        let (queues, rota) = (shares.iter().map(queue).collect(), Rota::new(shares.len()));
        Self { queues, packets: Pool::new(), rota, turn: None, finished: 0.0 }
    }

    /// If the queue whose turn it is has run empty, it leaves the list and loses its deficit.
    #[inline]
    pub(super) fn retire(&mut self) {
        if let Some(index) = self.turn.take_if(|index| self.queues[*index].packets.is_empty()) {
            let queue = &mut self.queues[index];
            (queue.deficit, queue.noise, queue.is_active) = (0.0, 0.0, false);
            self.rota.leave(index);
        }
    }
}

impl Scheduler for Drr {
    #[inline]
    fn enqueue(&mut self, packet: Packet, endless: bool, _: &mut impl Observer) {
        // A packet that comes just as the last one leaves keeps its queue's turn going.
        if packet.arrival > self.finished * (1.0 + 4.0 * tolerance::INSTANT) {
            self.retire();
        }
        let queue = &mut self.queues[packet.queue];
        self.packets.push(&mut queue.packets, (packet, endless));
        if !std::mem::replace(&mut queue.is_active, true) {
            self.rota.join(packet.queue, queue.save_for(packet.size));
        }
    }

    #[inline]
    fn choose(&mut self, _: Position) -> Option<Packet> {
        self.retire();
        if let Some(index) = self.turn {
            let queue = &mut self.queues[index];
            let (packet, _) = self.packets.front(queue.packets)?;
            if queue.lack(packet.size) <= 0.0 {
                return Some(packet);
            }
            self.rota.wait(index, queue.save_for(packet.size));
        }
        self.turn = self.rota.next();
        Some(self.packets.front(self.queues[self.turn?].packets)?.0)
    }

    #[inline]
    fn finish(&mut self, packet: Packet, position: Position) {
        let queue = &mut self.queues[packet.queue];
        queue.noise += tolerance::ROUNDING * queue.deficit.abs();
        (queue.deficit, self.finished) = (queue.deficit - packet.size, position.time);
        if self.packets.front(queue.packets).is_some_and(|first| !first.1) {
            self.packets.pop(&mut queue.packets);
        }
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.queues.iter().flat_map(|queue| self.packets.iter(queue.packets)).map(|queued| queued.0)
    }
}
