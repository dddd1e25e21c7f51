//! From two captures to a measurement.
//!
//! 1. A look at their starts gives time 0, and how much of a packet both show.
//! 2. Both are read side by side, in order of time, and matched.
//! 3. If that has gone badly, the cause is sought.

use super::causes;
use super::feed::SightingFeed;
use super::fingerprint::FAMILIES;
use super::matching::{MatchCounts, Matcher};
use super::measurement::{CapturePair, MeasuredError, Measurement};
use super::sightings::{CaptureReader, Convention, SORTED, Sighting};

/// Progress is told after so many frames.
const BETWEEN_LOOKS: u64 = 1 << 14;

/// Hears the share that is done, and tells whether to stop.
type Stops<'a> = &'a dyn Fn(f64) -> bool;

/// What one capture holds.
#[derive(Clone, Copy, Default)]
struct CaptureTally {
    span: Option<[f64; 2]>,
    of_flows: u64,
    of_no_flow: u64,
    /// While the other capture was running: the flows' packets, and of departures also all others.
    overlapping: [u64; 2],
    /// Of the flows' packets, in bytes.
    largest: u32,
}

impl CaptureTally {
    fn add(&mut self, seen: &Sighting, overlaps: bool) {
        self.span.get_or_insert([seen.time; 2])[1] = seen.time;
        self.overlapping[usize::from(seen.identity.is_none())] += u64::from(overlaps);
        if seen.identity.is_some() {
            self.of_flows += 1;
            self.largest = self.largest.max(seen.bytes);
        } else {
            self.of_no_flow += 1;
        }
    }
}

/// Matches the packets of two captures, on one or more `threads`. `stops` hears the share that is done.
///
/// # Errors
/// If a file cannot be read, hardly any packets match, or some leave before they arrive.
pub fn match_captures(
    pair: &CapturePair,
    threads: usize,
    stops: Stops,
) -> Result<Measurement, MeasuredError> {
    for packets in [SORTED, usize::MAX] {
        let convention = convention(pair, packets, stops)?;
        let measurement = std::thread::scope(|scope| {
            let feed =
                |side| SightingFeed::new(pair, side, &convention, (threads > 1).then_some(scope));
            attempt(pair, &convention, [feed(0), feed(1)], stops)
        });
        if let Some(measurement) = measurement? {
            return Ok(measurement);
        }
    }
    Err(MeasuredError::new(
        "a capture is still being written; stop it first",
    ))
}

/// After some of each `count` of frames, tells the `progress`, and fails if that is to stop.
fn look(count: u64, progress: impl FnOnce() -> f64, stops: Stops) -> Result<(), MeasuredError> {
    match count.is_multiple_of(BETWEEN_LOOKS) && stops(progress()) {
        true => Err(MeasuredError::new("stopped")),
        false => Ok(()),
    }
}

/// From so many of the flows' `packets` in each capture.
fn convention(
    pair: &CapturePair,
    packets: usize,
    stops: Stops,
) -> Result<Convention, MeasuredError> {
    let mut compared = vec![[usize::MAX; FAMILIES]; pair.flows.len()];
    let mut origin = i128::MAX;
    for side in 0..2 {
        let mut reader = CaptureReader::open(pair, side)?;
        let mut seen = 0;
        while seen < packets {
            let next = reader.next_frame(|frame, flow, invariants| {
                let Some(flow) = flow else { return };
                seen += 1;
                let least = &mut compared[flow.flow][invariants.family];
                *least = invariants.shown().map_or(*least, |shown| shown.min(*least));
                if side == 0 {
                    origin = origin.min(frame.time);
                }
            })?;
            if next.is_none() {
                break;
            }
            look(reader.frames.count, || reader.progress(), stops)?;
        }
        if origin == i128::MAX {
            let reason = format!(
                "none of its {} packets passes the `match` of any flow; mend those",
                reader.frames.count
            );
            return Err(MeasuredError::in_file(&pair.files[0], reason));
        }
    }

    // A packet whose tags are changed may leave as one of another flow.
    if pair.flows.iter().any(|flow| flow.1.may_be_rewritten()) {
        let least = |family: usize| compared.iter().map(|own| own[family]).min().unwrap_or(0);
        let common = std::array::from_fn(least);
        compared.fill(common);
    }
    Ok(Convention { origin, compared })
}

/// `None` if a frame shows less than the `convention` compares.
fn attempt(
    pair: &CapturePair,
    convention: &Convention,
    mut feeds: [SightingFeed; 2],
    stops: Stops,
) -> Result<Option<Measurement>, MeasuredError> {
    let mut next = [feeds[0].next()?, feeds[1].next()?];
    let mut tallies = [CaptureTally::default(); 2];
    let mut matcher = Matcher::new(pair);
    for count in 1.. {
        // By the stamps, a packet may leave twice the tolerance before it arrives.
        let (side, mut seen) = match next {
            [Some(arrival), Some(departure)]
                if departure.time + 2.0 * pair.tolerance < arrival.time =>
            {
                (1, departure)
            }
            [Some(arrival), _] => (0, arrival),
            [None, Some(departure)] => (1, departure),
            [None, None] => break,
        };
        let is_presumed = seen.is_presumed;
        seen.identity
            .take_if(|own| is_presumed && !matcher.is_in_flight(own.1));
        let overlaps = tallies[1 - side].span.is_some() && next[1 - side].is_some();
        tallies[side].add(&seen, overlaps);
        let taken = match side {
            0 => matcher.arrive(seen),
            _ => matcher.depart(seen),
        };
        taken.map_err(|error| MeasuredError::of_spool(&error))?;
        next[side] = feeds[side].next()?;
        if feeds[side].status.is_too_short {
            return Ok(None);
        }
        look(count, || feeds[side].status.progress, stops)?;
    }
    let (spool, counts) = matcher.finish();
    ensure_matched(pair, convention, &tallies, &counts)?;
    let mut warnings = warnings(&tallies, &counts);
    for (feed, file) in feeds.iter().zip(&pair.files) {
        warnings.extend(feed.status.cut_after.map(|count| {
            format!(
                "{} is cut short after packet {count}, and was read up to there",
                file.display()
            )
        }));
    }
    Ok(Some(Measurement {
        spool,
        spans: Some(tallies.map(|tally| tally.span.unwrap_or_default())),
        of_no_flow: tallies.map(|tally| tally.of_no_flow),
        warnings,
    }))
}

/// How many of the flows' packets at least were in one capture only, in each of the two, while
/// both were running.
fn unmatched(tallies: &[CaptureTally; 2], counts: &MatchCounts) -> u64 {
    let least = tallies[0].overlapping[0].min(tallies[1].overlapping[0]);
    least.saturating_sub(counts.matched)
}

fn ensure_matched(
    pair: &CapturePair,
    convention: &Convention,
    tallies: &[CaptureTally; 2],
    counts: &MatchCounts,
) -> Result<(), MeasuredError> {
    let largest = tallies.map(|tally| tally.largest);
    let could_match = tallies[0].overlapping[0].min(tallies[1].overlapping.iter().sum());
    let is_hardly_any = 10 * counts.matched <= could_match;
    let is_segmented = causes::shows_offload(largest) && counts.matched < tallies[1].overlapping[0];
    let (early, lead, number) = counts.early;
    if is_hardly_any || is_segmented || early > counts.matched {
        return Err(MeasuredError::new(format!(
            "only {} of the {} packets that arrive match one that leaves. {}",
            counts.matched,
            tallies[0].of_flows,
            causes::of_mismatch(pair, convention, largest)?
        )));
    }
    if early > 0 {
        let lead = f64::from(lead);
        return Err(MeasuredError::new(format!(
            "{early} of the packets leave before they arrive, packet {number} of the arrivals by {}. \
             If the clocks differ, set `offset` to about \"{}\"; if the stamps are that coarse, raise `tolerance`",
            causes::show(lead),
            causes::show(pair.offset - lead)
        )));
    }
    Ok(())
}

fn warnings(tallies: &[CaptureTally; 2], counts: &MatchCounts) -> Vec<String> {
    let mut warnings = Vec::new();
    let unmatched = unmatched(tallies, counts);
    if 100 * unmatched > counts.matched {
        warnings.push(format!(
            "at least {unmatched} packets of the flows are in each capture and not in the other. Either \
             the captures have missed packets, or something between them rewrites, fragments or segments those"
        ));
    }
    if counts.twins > 0 && counts.matched < tallies[0].overlapping[0] {
        warnings.push(format!(
            "{} packets were identical to one in flight, and some never left. Identical packets match in \
             order, so a loss among them adds to the later ones' delays. If the capture has seen packets \
             twice, mend it with editcap -d",
            counts.twins
        ));
    }
    if let (grown @ 1.., bytes) = counts.grown {
        warnings.push(format!(
            "{grown} packets are up to {bytes} B longer when they leave, as with a VLAN tag. The bounds \
             allow for that only if it is in the flows' `overhead`"
        ));
    }
    warnings
}
