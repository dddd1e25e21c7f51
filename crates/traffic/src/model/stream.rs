//! One path of a model.

use fluidgps_engine::{Breakpoint, Process};

use super::on_off::OnOffStream;
use super::renewal::RenewalStream;
use super::table::PointListStream;
use super::{Model, ModelKind, adversary};
use crate::Seed;
use crate::regulate::{PacketShaper, Packetizer, Shaper, TopUp};

/// One path of a [`Model`], drawn as it is read. A clone goes on with the same path, on any thread.
#[derive(Clone)]
pub struct Stream<'a>(StreamKind<'a>);

/// The common kinds are inline, so that they cost neither an allocation nor an indirect call.
#[derive(Clone)]
enum StreamKind<'a> {
    Table(PointListStream<'a>),
    Renewal(RenewalStream<'a>),
    OnOff(OnOffStream<'a>),
    Other(Box<dyn Boxed<'a> + 'a>),
}

/// A process that can still be cloned and sent once it is in a box.
trait Boxed<'a>: Process + Send + Sync {
    fn boxed_clone(&self) -> Box<dyn Boxed<'a> + 'a>;
}

impl<'a, P: Process + Clone + Send + Sync + 'a> Boxed<'a> for P {
    fn boxed_clone(&self) -> Box<dyn Boxed<'a> + 'a> {
        Box::new(self.clone())
    }
}

impl<'a> Clone for Box<dyn Boxed<'a> + 'a> {
    fn clone(&self) -> Self {
        (**self).boxed_clone()
    }
}

/// A path that starts later.
#[derive(Clone)]
struct Delayed<'a>(Stream<'a>, f64);

impl Process for Delayed<'_> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let point = self.0.next_breakpoint();
        Breakpoint {
            time: point.time + self.1,
            ..point
        }
    }
}

/// A path whose packets are so many bits larger.
#[derive(Clone)]
struct Framed<'a>(Stream<'a>, f64);

impl Process for Framed<'_> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        framed(self.0.next_breakpoint(), self.1)
    }
}

pub(super) fn framed(mut point: Breakpoint, overhead: f64) -> Breakpoint {
    if point.jump > 0.0 {
        point.jump += overhead;
    }
    point
}

impl<'a> Stream<'a> {
    pub(super) fn boxed(process: impl Process + Clone + Send + Sync + 'a) -> Self {
        Self(StreamKind::Other(Box::new(process)))
    }
}

impl Process for Stream<'_> {
    #[inline(always)]
    fn next_breakpoint(&mut self) -> Breakpoint {
        match &mut self.0 {
            StreamKind::Table(stream) => stream.next_breakpoint(),
            StreamKind::Renewal(stream) => stream.next_breakpoint(),
            StreamKind::OnOff(stream) => stream.next_breakpoint(),
            StreamKind::Other(stream) => stream.next_breakpoint(),
        }
    }

    fn has_ended(&self) -> bool {
        matches!(&self.0, StreamKind::Table(stream) if stream.has_ended())
    }
}

impl Model {
    /// The path for `seed`. The same seed always gives the same path.
    pub fn stream(&self, seed: Seed) -> Stream<'_> {
        Stream(match &self.0 {
            ModelKind::Table(table) => StreamKind::Table(table.stream(seed)),
            ModelKind::Renewal(renewal) => StreamKind::Renewal(renewal.stream(seed)),
            ModelKind::Periodic(periodic) => StreamKind::Other(Box::new(periodic.stream(seed))),
            ModelKind::Framed(inner, overhead) => {
                StreamKind::Other(Box::new(Framed(inner.stream(seed), *overhead)))
            }
            ModelKind::OnOff(on_off) => StreamKind::OnOff(on_off.stream(seed)),
            ModelKind::Markov(markov) => StreamKind::Other(Box::new(markov.stream(seed))),
            ModelKind::AdversarySource(envelope) => {
                StreamKind::Other(Box::new(adversary::source(envelope, seed)))
            }
            ModelKind::AdversaryLink(curve, top) => {
                StreamKind::Other(Box::new(adversary::link(curve, *top, seed)))
            }
            ModelKind::Delayed(inner, start) => {
                StreamKind::Other(Box::new(Delayed(inner.stream(seed), *start)))
            }
            ModelKind::Shaped(inner, envelope) => {
                StreamKind::Other(Box::new(Shaper::new(inner.stream(seed), envelope)))
            }
            ModelKind::PacketShaped(inner, envelope) => {
                StreamKind::Other(Box::new(PacketShaper::new(inner.stream(seed), envelope)))
            }
            ModelKind::ToppedUp(inner, curve) => {
                StreamKind::Other(Box::new(TopUp::new(inner.stream(seed), curve)))
            }
            ModelKind::Cut(inner, size) => {
                StreamKind::Other(Box::new(Packetizer::new(inner.stream(seed), *size)))
            }
        })
    }
}
