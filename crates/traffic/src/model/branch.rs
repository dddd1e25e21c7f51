//! A path whose future can be drawn anew, for splitting.
//!
//! A [`Stream`] looks ahead: a shaper must know when its input next changes. Copies of it would
//! share that change. A [`Branch`] is only ever read up to a limit, and its regulators see nothing
//! of their input beyond it. All that has been drawn of the future is then the end of the current
//! period, and that can be drawn again given its age.

use fluidgps_engine::{Breakpoint, Process};

use super::markov::MarkovStream;
use super::on_off::OnOffStream;
use super::redraw::Redraw;
use super::renewal::RenewalStream;
use super::stream::framed;
use super::{Model, ModelKind, Stream};
use crate::Seed;
use crate::regulate::{Next, PacketShaper, Packetizer, ReadUpTo, Shaper, TopUp};

/// One path of a [`Model`] that can be copied in its middle, so that each copy has a future of its
/// own. Until it is redrawn it is the path of [`Model::stream`], to rounding.
///
/// ```
/// use fluidgps_traffic::{Distribution, Model, StreamKey};
///
/// let model = Model::renewal(Distribution::exponential(1.0)?, Distribution::fixed(8.0)?)?;
/// let seed = StreamKey::new("web").of(1, 0);
/// let mut path = model.branch(seed);
/// while path.next_before(5.0).is_ok() {}
/// let mut copy = path.clone();
/// copy.redraw(seed.of_copy(0));
/// assert_ne!(path.next_before(99.0), copy.next_before(99.0));
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone)]
pub struct Branch<'a> {
    inner: BranchKind<'a>,
    last: Option<Breakpoint>,
    /// How far it has been read.
    known: f64,
}

#[derive(Clone)]
enum BranchKind<'a> {
    Renewal(RenewalStream<'a>),
    OnOff(OnOffStream<'a>),
    Markov(MarkovStream<'a>),
    /// All copies share it. With its next breakpoint.
    Shared(Stream<'a>, Breakpoint),
    Delayed(Box<Branch<'a>>, f64),
    Framed(Box<Branch<'a>>, f64),
    Shaped(Box<Shaper<LimitedInput<'a>>>),
    /// With a packet that has arrived, and waits for its time.
    PacketShaped(Box<PacketShaper<Branch<'a>>>, Option<Breakpoint>),
    ToppedUp(Box<TopUp<LimitedInput<'a>>>),
    Cut(Box<Packetizer<LimitedInput<'a>>>),
}

impl Model {
    /// The path for `seed`, in the form that can be split.
    pub fn branch(&self, seed: Seed) -> Branch<'_> {
        let limited = |input| LimitedInput {
            input: Self::branch(input, seed),
            limit: 0.0,
            soonest: 0.0,
        };
        let inner = match &self.0 {
            ModelKind::Renewal(renewal) => BranchKind::Renewal(renewal.stream(seed)),
            ModelKind::OnOff(on_off) => BranchKind::OnOff(on_off.stream(seed)),
            ModelKind::Markov(markov) => BranchKind::Markov(markov.stream(seed)),
            ModelKind::Delayed(input, start) => {
                BranchKind::Delayed(Box::new(input.branch(seed)), *start)
            }
            ModelKind::Shaped(input, envelope) => {
                BranchKind::Shaped(Box::new(Shaper::new(limited(input), envelope)))
            }
            ModelKind::PacketShaped(input, envelope) => BranchKind::PacketShaped(
                Box::new(PacketShaper::new(input.branch(seed), envelope)),
                None,
            ),
            ModelKind::ToppedUp(input, curve) => {
                BranchKind::ToppedUp(Box::new(TopUp::new(limited(input), curve)))
            }
            ModelKind::Cut(input, size) => {
                BranchKind::Cut(Box::new(Packetizer::new(limited(input), *size)))
            }
            ModelKind::Framed(input, overhead) => {
                BranchKind::Framed(Box::new(input.branch(seed)), *overhead)
            }
            ModelKind::Table(_)
            | ModelKind::Periodic(_)
            | ModelKind::AdversarySource(_)
            | ModelKind::AdversaryLink(..) => {
                let mut stream = self.stream(seed);
                let first = stream.next_breakpoint();
                BranchKind::Shared(stream, first)
            }
        };
        Branch {
            inner,
            last: None,
            known: 0.0,
        }
    }
}

impl<'a> Branch<'a> {
    /// The next breakpoint, if it is before `limit`.
    ///
    /// # Errors
    /// Otherwise, with a time before which there is none.
    pub fn next_before(&mut self, limit: f64) -> Result<Breakpoint, f64> {
        let next = self.read(limit);
        self.last = next.ok().or(self.last);
        self.known = self.known.max(next.map_or(limit, |point| point.time));
        next
    }

    fn read(&mut self, limit: f64) -> Next {
        fn draw(process: &mut impl Redraw, limit: f64) -> Next {
            let time = process.next_time();
            if time < limit {
                Ok(process.next_breakpoint())
            } else {
                Err(time)
            }
        }
        match &mut self.inner {
            BranchKind::Renewal(stream) => draw(stream, limit),
            BranchKind::OnOff(stream) => draw(stream, limit),
            BranchKind::Markov(stream) => draw(stream, limit),
            BranchKind::Shared(stream, next) if next.time < limit => {
                Ok(std::mem::replace(next, stream.next_breakpoint()))
            }
            BranchKind::Shared(_, next) => Err(next.time),
            BranchKind::Delayed(input, start) => match input.next_before(limit - *start) {
                Ok(point) => Ok(Breakpoint {
                    time: point.time + *start,
                    ..point
                }),
                Err(time) => Err(limit.max(time + *start)),
            },
            BranchKind::Framed(input, overhead) => Ok(framed(input.next_before(limit)?, *overhead)),
            BranchKind::Shaped(shaper) => shaper.next_before(limit),
            BranchKind::PacketShaped(shaper, waiting) => {
                let packet = match waiting.take() {
                    Some(packet) => packet,
                    None => shaper
                        .input
                        .next_before(limit)
                        .map(|packet| shaper.release(packet))?,
                };
                if packet.time < limit {
                    Ok(packet)
                } else {
                    Err(waiting.insert(packet).time)
                }
            }
            BranchKind::ToppedUp(top_up) => top_up.next_before(limit),
            BranchKind::Cut(packetizer) => packetizer.next_before(limit),
        }
    }

    /// Draws anew all that has not been read, given that which has: its breakpoints, and their
    /// absence up to a limit. Lists, traces, periodic sources and adversaries keep their paths.
    pub fn redraw(&mut self, seed: Seed) {
        let since = self.last.map(|last| last.time);
        let now = self.known;
        match &mut self.inner {
            BranchKind::Renewal(stream) => stream.redraw(since, now, seed.generator()),
            BranchKind::OnOff(stream) => stream.redraw(since, now, seed.generator()),
            BranchKind::Markov(stream) => stream.redraw(since, now, seed.generator()),
            BranchKind::Shared(..) => {}
            BranchKind::Delayed(input, _) | BranchKind::Framed(input, _) => input.redraw(seed),
            BranchKind::Shaped(shaper) => shaper.input.input.redraw(seed),
            BranchKind::PacketShaped(shaper, _) => shaper.input.redraw(seed),
            BranchKind::ToppedUp(top_up) => top_up.input.input.redraw(seed),
            BranchKind::Cut(packetizer) => packetizer.input.input.redraw(seed),
        }
    }

    /// The rate at its last breakpoint. For packets that are cut from a fluid, that of the fluid.
    pub fn rate(&self) -> f64 {
        match &self.inner {
            BranchKind::Delayed(input, _) | BranchKind::Framed(input, _) => input.rate(),
            BranchKind::PacketShaped(shaper, _) => shaper.input.rate(),
            BranchKind::Cut(packetizer) => packetizer.input.input.rate(),
            _ => self.last.map_or(0.0, |last| last.rate),
        }
    }

    /// As one path up to `horizon`, which is redrawn at each of these times with its seed.
    pub fn into_stream(self, redraws: Vec<(f64, Seed)>, horizon: f64) -> Stream<'a> {
        Stream::boxed(Redrawn {
            branch: self,
            redraws: redraws.into(),
            horizon,
        })
    }
}

/// The input of a regulator.
#[derive(Clone)]
struct LimitedInput<'a> {
    input: Branch<'a>,
    limit: f64,
    soonest: f64,
}

impl Process for LimitedInput<'_> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        self.input
            .next_before(self.limit)
            .unwrap_or_else(|soonest| {
                self.soonest = soonest;
                Breakpoint::NEVER
            })
    }
}

impl ReadUpTo for LimitedInput<'_> {
    fn open(&mut self, limit: f64, pending: &mut Breakpoint) {
        self.limit = limit;
        if pending.time == f64::INFINITY {
            *pending = self.next_breakpoint();
        }
    }

    fn soonest(&self, pending: &Breakpoint) -> f64 {
        if pending.time == f64::INFINITY {
            self.soonest
        } else {
            pending.time
        }
    }
}

#[derive(Clone)]
struct Redrawn<'a> {
    branch: Branch<'a>,
    redraws: std::collections::VecDeque<(f64, Seed)>,
    horizon: f64,
}

impl Process for Redrawn<'_> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        while let Some(&(time, seed)) = self.redraws.front() {
            if let Ok(point) = self.branch.next_before(time) {
                return point;
            }
            self.branch.redraw(seed);
            self.redraws.pop_front();
        }
        self.branch
            .next_before(self.horizon)
            .unwrap_or(Breakpoint::NEVER)
    }
}
