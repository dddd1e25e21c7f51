//! One capture as a stream of sightings in order of time.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Seek;
use std::path::Path;

use super::fingerprint::{FAMILIES, Invariants};
use super::measurement::{CapturePair, MeasuredError};
use crate::trace::TraceError;
use crate::trace::frames::{CapturedFrame, FrameReader};
use crate::trace::headers::{HeaderReader, Headers};
use crate::trace::input::Input;

/// A frame may stand so many places after where its time belongs, as with several queues.
pub(super) const SORTED: usize = 4096;
/// So many headers are remembered with their flows.
const REMEMBERED: usize = 1 << 12;

/// A frame in one capture.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub(super) time: f64,
    pub(super) number: u32,
    pub(super) bytes: u32,
    /// The place of its flow among the filters, and its fingerprint.
    pub(super) identity: Option<(usize, u64)>,
    /// As [`Membership::is_presumed`].
    pub(super) is_presumed: bool,
}

/// The flow of a frame.
#[derive(Clone, Copy)]
pub(super) struct Membership {
    /// Its place among the filters.
    pub(super) flow: usize,
    /// Whether the frame is a departure that passes the filter only if its tags or its MAC
    /// addresses were changed on the way. It is then the flow's only if it has arrived so.
    is_presumed: bool,
}

/// What both captures must agree on.
#[derive(Clone)]
pub(super) struct Convention {
    /// Time 0, in attoseconds.
    pub(super) origin: i128,
    /// For each flow and family, the most bytes of a payload that both captures always show.
    pub(super) compared: Vec<[usize; FAMILIES]>,
}

pub(super) struct CaptureReader<'a> {
    pair: &'a CapturePair,
    path: &'a Path,
    offset: f64,
    has_departures: bool,
    headers: HeaderReader,
    /// A second handle, whose position shows the progress.
    file: File,
    pub(super) frames: FrameReader,
    /// Headers that were seen last, each in the place that its hash gives.
    flows: Vec<Option<(Headers, Option<Membership>)>>,
    /// The next sightings, sorted.
    ahead: VecDeque<Sighting>,
    has_ended: bool,
    last_time: f64,
    /// Whether a frame has shown less than is compared.
    pub(super) is_too_short: bool,
}

impl<'a> CaptureReader<'a> {
    /// Of the arrivals (0) or the departures (1).
    pub(super) fn open(pair: &'a CapturePair, side: usize) -> Result<Self, MeasuredError> {
        let path = &pair.files[side];
        let open = || -> Result<_, TraceError> {
            let input = Input::open_streamed(path)?;
            let file = File::open(path)?;
            Ok((FrameReader::new(input.bytes_of(file.try_clone()?)?)?, file))
        };
        let (frames, file) = open().map_err(|error| {
            let reason = error.to_string();
            let for_traces = "use the format packets, rates or mahimahi";
            MeasuredError::in_file(path, reason.replace(for_traces, "use the key `packets`"))
        })?;
        Ok(Self {
            pair,
            path,
            offset: [0.0, pair.offset][side],
            has_departures: side == 1,
            headers: HeaderReader::default(),
            file,
            frames,
            flows: vec![None; REMEMBERED],
            ahead: VecDeque::new(),
            has_ended: false,
            last_time: f64::NEG_INFINITY,
            is_too_short: false,
        })
    }

    /// The share of the file that has been read.
    pub(super) fn progress(&mut self) -> f64 {
        let length = self.file.metadata().map_or(0, |own| own.len());
        self.file.stream_position().unwrap_or(0) as f64 / length.max(1) as f64
    }

    /// What `take` makes of the next frame in the file, its flow, and its invariants.
    pub(super) fn next_frame<T>(
        &mut self,
        take: impl FnOnce(&CapturedFrame, Option<Membership>, &Invariants) -> T,
    ) -> Result<Option<T>, MeasuredError> {
        let filters = &self.pair.flows;
        let known = &mut self.flows;
        let taken = self.frames.next(|frame| {
            let (headers, layer) = self.headers.read(&frame);
            let first = || {
                let by = |is_presumed| {
                    let flow = filters.iter().position(|flow| match is_presumed {
                        false => flow.1.judge(&headers) == Some(true),
                        true => flow.1.judge_ip(&headers) == Some(true),
                    })?;
                    Some(Membership { flow, is_presumed })
                };
                by(false).or_else(|| by(true).filter(|_| self.has_departures))
            };
            let known = &mut known[headers.rough_hash() % REMEMBERED];
            let flow = match known {
                Some((seen, flow)) if *seen == headers => *flow,
                _ => known.insert((headers, first())).1,
            };
            take(&frame, flow, &Invariants::of(&frame, layer))
        });
        taken.map_err(|error| MeasuredError::in_file(self.path, error))
    }

    /// The next sighting in the order of the file.
    pub(super) fn read(&mut self, by: &Convention) -> Result<Option<Sighting>, MeasuredError> {
        let number = u32::try_from(self.frames.count + 1).map_err(|_| {
            let reason = format!("has more than {} packets; cut it with editcap", u32::MAX);
            MeasuredError::in_file(self.path, reason)
        })?;
        let offset = self.offset;
        let mut is_too_short = false;
        let sighting = self.next_frame(|frame, flow, invariants| Sighting {
            time: seconds(frame.time.saturating_sub(by.origin)) - offset,
            number,
            bytes: frame.bytes,
            is_presumed: flow.is_some_and(|own| own.is_presumed),
            identity: flow.map(|Membership { flow, .. }| {
                let compared = by.compared[flow][invariants.family];
                is_too_short = invariants.shown().is_some_and(|shown| shown < compared);
                (flow, invariants.fingerprint(compared))
            }),
        });
        self.is_too_short |= is_too_short;
        sighting
    }

    /// The next in order of time.
    pub(super) fn next(&mut self, by: &Convention) -> Result<Option<Sighting>, MeasuredError> {
        while !self.has_ended && self.ahead.len() < SORTED {
            match self.read(by)? {
                None => self.has_ended = true,
                Some(next) if self.ahead.back().is_none_or(|last| last.time <= next.time) => {
                    self.ahead.push_back(next);
                }
                Some(next) if next.time < self.last_time => {
                    let reason = format!(
                        "is far out of the order of time at packet {}; sort it with reordercap",
                        next.number
                    );
                    return Err(MeasuredError::in_file(self.path, reason));
                }
                Some(next) => {
                    let place = self.ahead.partition_point(|other| other.time <= next.time);
                    self.ahead.insert(place, next);
                }
            }
        }
        let next = self.ahead.pop_front();
        self.last_time = next.map_or(self.last_time, |next| next.time);
        Ok(next)
    }
}

/// Whole nanoseconds are rounded only once.
fn seconds(attoseconds: i128) -> f64 {
    const BILLION: i128 = 1_000_000_000;
    let nanoseconds = attoseconds / BILLION;
    let rest = (attoseconds - nanoseconds * BILLION) as i64;
    let whole = i64::try_from(nanoseconds).map_or_else(|_| nanoseconds as f64, |own| own as f64);
    whole / 1e9 + rest as f64 / 1e18
}
