//! Any scheduler of one priority, behind a pointer, so that the wire need not be compiled again for
//! it.

use std::panic::{RefUnwindSafe, UnwindSafe};

use super::scheduler::{Choice, Packet, PacketScheduler, Position, Service};
use crate::link::lag::Lag;
use crate::path::observer::Observer;

/// A [`PacketScheduler`] without its type parameters. No observer sees into one priority.
trait DynScheduler: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn enqueue(&mut self, packet: Packet, endless: bool);
    fn choose(&mut self, position: Position) -> Choice;
    fn finish(&mut self, packet: Packet, position: Position);
    fn serve(&mut self, service: Service);
    fn queued(&self) -> Vec<Packet>;
    fn lag(&self) -> Option<Lag>;
    fn boxed_clone(&self) -> Box<dyn DynScheduler>;
}

impl<S: PacketScheduler + Clone + Send + Sync + UnwindSafe + RefUnwindSafe + 'static> DynScheduler
    for S
{
    fn enqueue(&mut self, packet: Packet, endless: bool) {
        PacketScheduler::enqueue(self, packet, endless, &mut ());
    }

    fn choose(&mut self, position: Position) -> Choice {
        PacketScheduler::choose(self, position)
    }

    fn finish(&mut self, packet: Packet, position: Position) {
        PacketScheduler::finish(self, packet, position);
    }

    fn serve(&mut self, service: Service) {
        PacketScheduler::serve(self, service, &mut ());
    }

    fn queued(&self) -> Vec<Packet> {
        PacketScheduler::queued(self).collect()
    }

    fn lag(&self) -> Option<Lag> {
        PacketScheduler::lag(self)
    }

    fn boxed_clone(&self) -> Box<dyn DynScheduler> {
        Box::new(self.clone())
    }
}

pub(crate) struct BoxedScheduler(Box<dyn DynScheduler>);

impl BoxedScheduler {
    pub(crate) fn new(
        scheduler: impl PacketScheduler + Clone + Send + Sync + UnwindSafe + RefUnwindSafe + 'static,
    ) -> Self {
        Self(Box::new(scheduler))
    }
}

impl Clone for BoxedScheduler {
    fn clone(&self) -> Self {
        Self(self.0.boxed_clone())
    }
}

impl PacketScheduler for BoxedScheduler {
    fn enqueue(&mut self, packet: Packet, endless: bool, _: &mut impl Observer) {
        self.0.enqueue(packet, endless);
    }

    fn choose(&mut self, position: Position) -> Choice {
        self.0.choose(position)
    }

    fn finish(&mut self, packet: Packet, position: Position) {
        self.0.finish(packet, position);
    }

    fn serve(&mut self, service: Service, _: &mut impl Observer) {
        self.0.serve(service);
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.0.queued().into_iter()
    }

    fn lag(&self) -> Option<Lag> {
        self.0.lag()
    }
}
