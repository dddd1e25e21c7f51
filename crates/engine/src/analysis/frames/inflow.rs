//! What comes to a link, flow by flow and line by line.

use super::workload::{Workload, changes_of};
use crate::analysis::shaped::promises::ClassOutput;
use crate::curve::envelope::Envelope;
use crate::curve::frames::FramePromise;
use crate::curve::piece::Piece;
use crate::network::indices::{LinkIndex, Seat};

/// What one flow may bring to a link.
#[derive(Clone, PartialEq)]
pub(in crate::analysis) enum ArrivalLimit {
    Frames(FramePromise),
    /// In a box, since a large network has mostly frames, and those take half the room.
    Bits(Box<Envelope>),
    None,
}

impl ArrivalLimit {
    pub(super) fn of_envelope(envelope: Option<Envelope>) -> Self {
        envelope.map_or(Self::None, |own| Self::Bits(Box::new(own)))
    }
}

/// The link that flows come from, if its rate has a limit.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::analysis) struct InputLine {
    pub(in crate::analysis) link: LinkIndex,
    pub(in crate::analysis) rate: f64,
    /// Whether it sends one frame after another. A fluid link can finish one of each flow at once.
    pub(in crate::analysis) is_serial: bool,
    /// Whether the flow's frames can be cut there, so that an express one can be under way as well.
    pub(in crate::analysis) is_preemptable: bool,
}

/// What the shapers of a network tell of a flow at one link.
#[derive(Clone, Copy, Default, PartialEq)]
pub(in crate::analysis) struct ShapedInflow {
    /// The limit that the credit at the link before sets on all flows of its priority.
    pub(in crate::analysis) class: Option<ClassOutput>,
    /// At a link with regulators: the bucket that it keeps to, once it has passed any.
    pub(in crate::analysis) bucket: Option<Piece>,
    /// No frame has fewer bits.
    pub(in crate::analysis) least_frame: f64,
}

/// The flows of one route at one link.
#[derive(Clone, PartialEq)]
pub(in crate::analysis) struct Inflow {
    pub(in crate::analysis) route: usize,
    pub(in crate::analysis) count: f64,
    pub(in crate::analysis) limit: ArrivalLimit,
    pub(in crate::analysis) from: Option<Seat>,
    pub(in crate::analysis) line: Option<InputLine>,
    /// At the link itself: that of its outermost class, if it is in one.
    pub(in crate::analysis) priority: i64,
    /// Whether all flows of that priority wait in one FIFO queue.
    pub(in crate::analysis) is_in_order: bool,
    /// The most bits that come as one, which is 0 between fluid links.
    pub(in crate::analysis) largest: f64,
    /// Only in a network with shapers.
    pub(in crate::analysis) shaped: Option<Box<ShapedInflow>>,
}

impl Inflow {
    /// The most that one of its flows brings in a closed window of this `length`.
    pub(in crate::analysis) fn bits_in(&self, length: f64) -> f64 {
        match &self.limit {
            ArrivalLimit::Frames(promise) => promise.bits_in(length),
            ArrivalLimit::Bits(envelope) if length.is_finite() => envelope.at(length),
            ArrivalLimit::Bits(_) | ArrivalLimit::None => f64::INFINITY,
        }
    }

    /// An envelope of one of its flows, and the size that turns that into a number of frames.
    pub(super) fn envelope(&self) -> Option<(Envelope, f64)> {
        let shaped = self.shaped.as_deref().copied().unwrap_or_default();
        match &self.limit {
            ArrivalLimit::Frames(promise) => {
                let rate = promise.message_bits() / promise.period;
                let line = (promise.message_bits() + rate * promise.jitter, rate);
                Some((Envelope::from_lines([line]), promise.size))
            }
            ArrivalLimit::Bits(envelope) => Some(((**envelope).clone(), shaped.least_frame)),
            ArrivalLimit::None => None,
        }
    }

    /// The same, whatever comes this `delay` late.
    pub(super) fn jittered(&self, delay: f64) -> Self {
        let limit = match &self.limit {
            ArrivalLimit::Frames(promise) => ArrivalLimit::Frames(promise.jittered(delay)),
            ArrivalLimit::Bits(own) => ArrivalLimit::of_envelope(own.jittered(delay)),
            ArrivalLimit::None => ArrivalLimit::None,
        };
        Self {
            limit,
            ..self.clone()
        }
    }

    /// What its frames bring in a second, in the long run; 0 if they are not counted.
    pub(super) fn frame_rate(&self) -> f64 {
        match &self.limit {
            ArrivalLimit::Frames(promise) => self.count * promise.message_bits() / promise.period,
            ArrivalLimit::Bits(_) | ArrivalLimit::None => 0.0,
        }
    }

    /// How many pieces its workload has up to the `horizon`.
    pub(super) fn piece_count(&self, horizon: f64) -> f64 {
        match &self.limit {
            ArrivalLimit::Frames(promise) => 2.0 + horizon / promise.period,
            ArrivalLimit::Bits(envelope) => envelope.pieces().len() as f64,
            ArrivalLimit::None => 1.0,
        }
    }

    /// The workload of these `flows` up to the `horizon`, by their own limits alone.
    pub(super) fn total<'a>(flows: impl Iterator<Item = &'a Self>, horizon: f64) -> Workload {
        let mut changes = Vec::with_capacity(2 * flows.size_hint().0);
        for flow in flows {
            flow.for_each_change(horizon, |change| changes.push(change));
        }
        Workload::sum(changes)
    }

    /// Gives to `take` what adds up to its workload, up to the `horizon`.
    pub(super) fn for_each_change(&self, horizon: f64, mut take: impl FnMut(Piece)) {
        let times = self.count;
        match &self.limit {
            ArrivalLimit::Frames(promise) => {
                let step = |start, messages: f64| Piece {
                    start,
                    intercept: times * messages * promise.message_bits(),
                    slope: 0.0,
                };
                let at_once = promise.messages_in(0.0);
                let first = at_once * promise.period - promise.jitter;
                let later = (0_u32..).map(|more| first + f64::from(more) * promise.period);
                take(step(0.0, at_once));
                for time in later.take_while(|&time| time <= horizon) {
                    take(step(time.max(0.0), 1.0));
                }
            }
            ArrivalLimit::Bits(envelope) => changes_of(envelope.pieces(), times).for_each(take),
            ArrivalLimit::None => take(Piece {
                intercept: f64::INFINITY,
                ..Piece::ZERO
            }),
        }
    }
}

/// The flows that come over one line, or all those without one.
pub(super) struct LineInput {
    pub(super) link: Option<LinkIndex>,
    /// By their own limits alone.
    counted: Workload,
    /// What the line can hand over.
    carried: Option<Piece>,
    /// What their credit lets out, if they have one and the same.
    class: Option<ClassOutput>,
    /// The least of those.
    pub(super) arriving: Workload,
}

impl LineInput {
    /// Sorts these `flows` by their lines. `None` if some have no limit at all.
    pub(super) fn all<'a>(
        flows: impl Iterator<Item = &'a Inflow>,
        horizon: f64,
    ) -> Option<Vec<Self>> {
        let mut flows: Vec<_> = flows.collect();
        let link = |flow: &Inflow| flow.line.map(|line| line.link);
        flows.sort_by_key(|flow| link(flow));
        let lines = flows.chunk_by(|one, other| link(one) == link(other));
        lines.map(|flows| Self::new(flows, horizon)).collect()
    }

    /// Of `flows` that come from one link. There is at least one.
    pub(super) fn new(flows: &[&Inflow], horizon: f64) -> Option<Self> {
        let counted = Inflow::total(flows.iter().copied(), horizon);

        // A frame comes with its last bit, so it may have been sent before the window.
        let line = flows[0].line;
        let carried = line.map(|line| Piece {
            start: 0.0,
            intercept: match line.is_serial {
                true => largest_under_way(flows),
                false => flows.iter().map(|flow| flow.count * flow.largest).sum(),
            },
            slope: line.rate,
        });
        let carried = carried.or_else(|| buckets(flows));
        let carried = carried.filter(|line| line.intercept.is_finite());
        let class_of = |flow: &Inflow| flow.shaped.as_ref()?.class;
        let class = class_of(flows[0]).filter(|&class| {
            line.is_some() && flows.iter().all(|flow| class_of(flow) == Some(class))
        });

        let mut arriving = carried.map_or_else(|| counted.clone(), |line| counted.below(line));
        if let Some(class) = class {
            arriving = arriving.below(class.all);
        }
        arriving.at(0.0).is_finite().then_some(Self {
            link: line.map(|line| line.link),
            counted,
            carried,
            class,
            arriving,
        })
    }

    /// What can come ahead of a frame that counts as this `size`. The frame itself may be tiny, and
    /// then leaves the whole line to the others.
    pub(super) fn ahead_of(&self, size: f64) -> Workload {
        let own = Piece {
            intercept: -size,
            ..Piece::ZERO
        };
        let ahead = match self.carried {
            Some(_) if self.counted.at(0.0).is_infinite() => self.arriving.clone(),
            carried => {
                let others = Workload::sum(self.counted.changes(1.0).chain([own]).collect());
                carried.map_or_else(|| others.clone(), |line| others.below(line))
            }
        };
        match self.class {
            Some(class) => ahead.below(Piece {
                intercept: class.burst_ahead,
                ..class.all
            }),
            None => ahead,
        }
    }

    /// All that comes over these `lines`.
    pub(super) fn total<'a>(lines: impl IntoIterator<Item = &'a Self>) -> Workload {
        let changes = lines.into_iter().flat_map(|own| own.arriving.changes(1.0));
        Workload::sum(changes.collect())
    }
}

/// The bits that a line which sends one frame after another may have sent before those of these
/// `flows` end: one frame, or with preemption a cut one and an express one.
fn largest_under_way(flows: &[&Inflow]) -> f64 {
    let mut largest = [0.0_f64; 2];
    for flow in flows {
        let own = &mut largest[usize::from(flow.line.is_some_and(|line| line.is_preemptable))];
        *own = own.max(flow.largest);
    }
    largest[0] + largest[1]
}

/// The sum of the buckets that regulators hold these `flows` to, if each has one.
fn buckets(flows: &[&Inflow]) -> Option<Piece> {
    flows.iter().try_fold(Piece::ZERO, |sum, flow| {
        let bucket = flow.shaped.as_ref()?.bucket?;
        Some(Piece {
            start: 0.0,
            intercept: sum.intercept + flow.count * bucket.intercept,
            slope: sum.slope + flow.count * bucket.slope,
        })
    })
}
