//! The flows of one FIFO queue. docs/theory/schedulers.md has the proofs.
//!
//! The queue's delay bound is that of each flow: total flow analysis. A flow also has a service
//! curve of its own, [β(t) − E_others(t − θ)]⁺ after any latency θ: separated flow analysis. That
//! curve is not strict.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use ordered_float::OrderedFloat;

use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::envelope::{Envelope, TokenBucket};
use crate::curve::piece::{Lines, Piece, piece_at};
use crate::curve::service::ServiceCurve;
use crate::network::indices::LinkIndex;
use crate::util::search;
use crate::util::sort::SharedSort;
use crate::util::wide::Wide;

/// The most pieces of the other flows' envelope that a flow's curve is built from.
const PIECES: usize = 64;

/// The link that a flow comes from, and what it keeps to together with the others from there.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Feed {
    pub(crate) link: LinkIndex,
    /// Infinite if it has none.
    pub(crate) line_rate: f64,
    /// The bucket of all that comes from there into the same queue.
    pub(crate) set: Option<TokenBucket>,
    /// By how much its whole packets may be ahead of its bits on that line.
    pub(crate) overhang: f64,
    /// Whether that link sends one packet at a time, so that only one overhangs.
    pub(crate) is_serial: bool,
    /// Whether its packets can be cut there, so that an express one overhangs as well.
    pub(crate) is_preemptable: bool,
}

/// The envelope of some flows together, each given with its count and where it comes from.
pub(crate) fn aggregate<'a>(
    flows: impl Iterator<Item = (&'a Envelope, f64, Option<Feed>)>,
) -> Envelope {
    let mut terms = Vec::new();
    let mut by_link = BTreeMap::<LinkIndex, (Vec<_>, [f64; 2], Feed)>::new();
    for (envelope, count, feed) in flows {
        let Some(feed) = feed else {
            terms.push((envelope, count));
            continue;
        };
        let (own, overhangs, _) = by_link
            .entry(feed.link)
            .or_insert((Vec::new(), [0.0; 2], feed));
        let overhang = &mut overhangs[usize::from(feed.is_preemptable)];
        *overhang = if feed.is_serial {
            overhang.max(feed.overhang)
        } else {
            *overhang + count * feed.overhang
        };
        own.push((envelope, count));
    }
    let shaped = by_link.into_values().map(|(own, overhangs, feed)| {
        let overhang = overhangs[0] + overhangs[1];
        let sum = Envelope::sum(own.into_iter());
        let lines = sum
            .pieces()
            .iter()
            .map(|bucket| (bucket.intercept, bucket.slope));
        let line = Some((overhang, feed.line_rate)).filter(|line| (line.0 + line.1).is_finite());
        let set = feed.set.map(|set| (set.burst, set.rate));
        Envelope::from_lines(lines.chain(line).chain(set))
    });
    let shaped: Vec<Envelope> = shaped.collect();
    Envelope::sum(
        terms
            .into_iter()
            .chain(shaped.iter().map(|envelope| (envelope, 1.0))),
    )
}

/// A token bucket of the sum of all flows' envelopes, with enough digits to take one flow out
/// again.
#[derive(Clone, Copy, Default)]
struct BucketSum {
    start: f64,
    burst: Wide,
    rate: Wide,
}

impl BucketSum {
    fn add(&mut self, bucket: &Piece, count: f64) {
        self.burst = self.burst.plus(count * bucket.intercept);
        self.rate = self.rate.plus(count * bucket.slope);
    }

    fn without(&self, own: Option<&Envelope>) -> (f64, f64) {
        let own = own.map_or(&Piece::ZERO, |own| piece_at(own.pieces(), self.start));
        (
            self.burst.plus(-own.intercept).value().max(0.0),
            self.rate.plus(-own.slope).value().max(0.0),
        )
    }
}

/// Which of the other flows' token buckets a flow's curve is built from. Neither curve is always
/// the better.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BucketChoice {
    All,
    Last,
}

pub(crate) struct FifoCurves {
    /// Of all its flows together.
    pub(crate) bounds: Bounds,
    pub(crate) flows: usize,
    flows_without_envelope: usize,
    last: BucketSum,
    totals: OnceLock<Box<[BucketSum]>>,
}

/// The envelopes of a queue's flows, each with its count.
pub(crate) trait Flows<'a>: Iterator<Item = (Option<&'a Envelope>, usize)> {}
impl<'a, T: Iterator<Item = (Option<&'a Envelope>, usize)>> Flows<'a> for T {}

impl FifoCurves {
    /// For these `flows`, which together keep to `envelope` and are offered `service`.
    pub(crate) fn new<'a>(
        service: &ServiceCurve,
        envelope: Option<&Envelope>,
        flows: impl Flows<'a>,
    ) -> Self {
        let bounds = envelope.map_or(Bounds::NONE, |envelope| service.bounds(envelope));
        let last = BucketSum::default();
        let mut this = Self {
            bounds,
            flows: 0,
            flows_without_envelope: 0,
            last,
            totals: OnceLock::new(),
        };
        for (envelope, count) in flows {
            match envelope.and_then(|envelope| envelope.pieces().last()) {
                Some(bucket) => this.last.add(bucket, count as f64),
                None => {
                    this.flows_without_envelope = this.flows_without_envelope.saturating_add(count)
                }
            }
            this.flows = this.flows.saturating_add(count);
        }
        this.last.start = f64::INFINITY;
        this
    }

    /// The curve of the flow with the envelope `own`, among all these `flows`. With
    /// [`BucketChoice::All`] it is nowhere below the blind curve.
    pub(crate) fn curve<'a>(
        &self,
        service: &ServiceCurve,
        own: Option<&Envelope>,
        buckets: BucketChoice,
        flows: impl Flows<'a>,
    ) -> ServiceCurve {
        if self.flows_without_envelope > usize::from(own.is_none()) {
            return service.scaled(0.0);
        }
        let mut lines = Lines::from_iter([self.last.without(own)]);
        if buckets == BucketChoice::All {
            let totals = self.totals.get_or_init(|| totals(flows));
            // In a network nearly all buckets but the last are line rates.
            let last = totals.len().saturating_sub(1);
            let first = search::first_index_near(0..totals.len(), last, |k| {
                totals[k].without(own).1 < service.long_run_rate()
            });
            let stride = (totals.len() - first).div_ceil(PIECES).max(1);
            lines.extend(
                totals[first..]
                    .iter()
                    .step_by(stride)
                    .map(|total| total.without(own)),
            );
        }
        // The best θ is the others' own delay bound. Buckets that end before their slowest bit only
        // lower it.
        let mut others = Envelope::from_lines(lines);
        if others.pieces().len() > 1 {
            let from = piece_at(others.pieces(), service.deviations(&others).1).start;
            let later = others.pieces().iter().filter(|bucket| bucket.start >= from);
            others = Envelope::from_lines(later.map(|bucket| (bucket.intercept, bucket.slope)));
        }
        service.minus(&others, service.bounds(&others).delay)
    }
}

/// The sum of the flows' envelopes, with a piece from each corner of any.
fn totals<'a>(flows: impl Flows<'a>) -> Box<[BucketSum]> {
    let mut changes = Vec::new();
    for (envelope, count) in flows.filter_map(|(envelope, count)| Some((envelope?, count as f64))) {
        let before = [&Piece::ZERO].into_iter().chain(envelope.pieces());
        changes.extend(
            envelope
                .pieces()
                .iter()
                .zip(before)
                .map(|(new, old)| (new, old, count)),
        );
    }
    changes.shared_sort_by_key(|change| OrderedFloat(change.0.start));
    let mut total = BucketSum::default();
    let totals = changes
        .chunk_by(|a, b| a.0.start == b.0.start)
        .map(|changes| {
            for &(new, old, count) in changes {
                total.add(new, count);
                total.add(old, -count);
            }
            BucketSum {
                start: changes[0].0.start,
                ..total
            }
        });
    totals.collect()
}
