//! The service of links in a row: the min-plus convolution of their curves.
//!
//! For convex curves that is their segments, put in order of rising slope. Each segment remembers
//! its link, so a bound can be taken apart again.

use ordered_float::OrderedFloat;
use smallvec::SmallVec;

use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::piece::Lines;
use crate::curve::service::ServiceCurve;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone, Copy)]
struct CurveSegment {
    /// Infinite for a curve's last.
    length: f64,
    slope: f64,
    /// The place of its link on the path.
    place: usize,
}

#[derive(Clone, Default)]
pub(super) struct Chain {
    /// One link has few, and needs no allocation for them.
    segments: SmallVec<[CurveSegment; 4]>,
    /// The slope after the last segment, if all are finite. Any would be valid there.
    last_slope: f64,
    /// The highest long-run rate that every link serves, each to within its own rounding. `None`
    /// if all segments are finite.
    top_rate: Option<f64>,
}

impl Chain {
    /// The strict curve of the link in this `place`, whose own rate is `link_rate`.
    ///
    /// With the `envelope` that enters the link, the curve ends where it meets that: no backlogged
    /// period lasts longer, so nothing after it can hold a bit back.
    pub(super) fn of_link(
        curve: &impl Convex,
        envelope: Option<&Envelope>,
        place: usize,
        link_rate: f64,
    ) -> Self {
        let count = curve.piece_count();
        let rate_slack = curve.rate_slack();
        let mut segments = SmallVec::<[CurveSegment; 4]>::new();

        for index in 0..count {
            let piece = curve.piece(index);
            let end = if index + 1 < count {
                curve.piece(index + 1).start
            } else {
                f64::INFINITY
            };

            // 1. The piece ends early if it overtakes the envelope: the queue is then empty.
            let meets =
                envelope.filter(|envelope| end.is_infinite() || piece.at(end) > envelope.at(end));
            let slower = meets
                .iter()
                .flat_map(|envelope| envelope.pieces())
                .filter(|bucket| bucket.slope + rate_slack < piece.slope);
            let meeting = slower.map(|bucket| {
                (bucket.intercept - piece.intercept) / (piece.slope - bucket.slope - rate_slack)
            });
            let meeting = meeting.fold(f64::INFINITY, f64::min).max(piece.start);

            segments.push(CurveSegment {
                length: end.min(meeting) - piece.start,
                slope: piece.slope,
                place,
            });
            if meeting <= end {
                break;
            }
        }

        // 2. After a finite chain, any slope that keeps it convex is valid.
        let last_slope = segments
            .iter()
            .map(|segment| segment.slope)
            .fold(link_rate, f64::max);
        let endless = segments.last().filter(|last| last.length.is_infinite());
        Self {
            top_rate: endless.map(|last| last.slope + rate_slack),
            segments,
            last_slope,
        }
    }

    /// A link that holds no bit for longer than `length`, and promises nothing more.
    pub(super) fn of_delay(length: f64, place: usize) -> Self {
        let mut chain = Self::default();
        chain.delay(length, place);
        chain
    }

    pub(super) fn append(&mut self, other: Self) {
        self.segments.extend_from_slice(&other.segments);
        self.last_slope = self.last_slope.max(other.last_slope);
        let top_rates = self.top_rate.into_iter().chain(other.top_rate);
        self.top_rate = top_rates.reduce(f64::min);
    }

    /// Adds a pure delay, which counts for the link in this `place`.
    pub(super) fn delay(&mut self, length: f64, place: usize) {
        self.segments.extend((length > 0.0).then_some(CurveSegment {
            length,
            slope: 0.0,
            place,
        }));
    }

    /// Puts the segments in order, and drops those that are never reached.
    fn sort(&mut self) {
        self.segments
            .sort_by_key(|segment| OrderedFloat(segment.slope));
        let reached = self
            .segments
            .iter()
            .position(|segment| segment.length.is_infinite());
        self.segments
            .truncate(reached.map_or(usize::MAX, |last| last + 1));
    }

    /// [S − `bits`]⁺: what it takes to wait for a packet's last bit.
    pub(super) fn withhold(&mut self, mut bits: f64) {
        self.sort();
        let mut rest = None;
        for segment in self
            .segments
            .iter_mut()
            .filter(|segment| segment.slope > 0.0)
        {
            let length = bits / segment.slope;
            if length < segment.length {
                rest = Some(CurveSegment {
                    length: segment.length - length,
                    ..*segment
                });
                segment.length = length;
                segment.slope = 0.0;
                break;
            }
            bits = (bits - segment.slope * segment.length).max(0.0);
            segment.slope = 0.0;
        }
        self.segments.extend(rest);
    }

    pub(super) fn curve(&mut self) -> ServiceCurve {
        self.sort();
        let mut time = Wide::ZERO;
        let mut value = Wide::ZERO;
        let mut lines = Lines::new();
        for segment in self.segments.iter().chain([&CurveSegment {
            length: f64::INFINITY,
            slope: self.last_slope,
            place: 0,
        }]) {
            // Slopes that differ by rounding alone would cross anywhere, so the earlier one stands
            // for both.
            if segment.slope
                > lines
                    .last()
                    .map_or(0.0, |last: &(f64, f64)| last.1 * (1.0 + tolerance::RATE))
            {
                lines.push((
                    value.plus(-segment.slope * time.value()).value().min(0.0),
                    segment.slope,
                ));
            }
            if segment.length.is_infinite() {
                break;
            }
            time = time.plus(segment.length);
            value = value.plus(segment.slope * segment.length);
        }
        let rate = lines.last().map_or(0.0, |last| last.1);
        let top_rate = self.top_rate.unwrap_or(rate * (1.0 + tolerance::RATE));
        ServiceCurve::from_lines(lines, (top_rate - rate).max(0.0))
    }

    /// The part of the curve's first `time` seconds that is each of so many `places`', and the bits
    /// served in it.
    pub(super) fn parts(&mut self, mut time: f64, places: usize) -> Vec<(f64, f64)> {
        self.sort();
        let mut parts = vec![(0.0, 0.0); places];
        for segment in self.segments.iter().chain([&CurveSegment {
            length: f64::INFINITY,
            slope: self.last_slope,
            place: 0,
        }]) {
            let length = segment.length.min(time);
            let part = &mut parts[segment.place];
            *part = (part.0 + length, part.1 + length * segment.slope);
            time -= length;
        }
        parts
    }
}
