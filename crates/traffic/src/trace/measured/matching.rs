//! Gives each departure its arrival. Both come in one order of time.
//!
//! A packet's record is written when it arrives, and its departure is filled in later. So only
//! the fingerprints of the packets in flight are kept, and for a while those of lost ones.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasherDefault, Hasher};
use std::io;

use super::measurement::CapturePair;
use super::sightings::Sighting;
use super::spool::{NO_FLOW, PacketRecord, Spool};

/// A packet is given up after so many later records, if one of its own flow has overtaken it, and
/// else after the second number.
const PATIENCE: [u64; 2] = [1 << 19, 1 << 23];
/// So many unmatched departures are remembered, in case they arrive later.
const REMEMBERED: usize = 1 << 16;

/// A fingerprint is a hash already.
#[derive(Default)]
struct Unhashed(u64);

impl Hasher for Unhashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, _: &[u8]) {
        unreachable!("only fingerprints are keys");
    }

    fn write_u64(&mut self, fingerprint: u64) {
        self.0 = fingerprint;
    }
}

type ByFingerprint<T> = HashMap<u64, T, BuildHasherDefault<Unhashed>>;

#[derive(Clone, Copy)]
struct InFlight {
    index: u64,
    flow: u32,
    number: u32,
    bytes: u32,
    /// By how much an identical packet left before this one came; 0 if none did.
    lead: f32,
}

/// Identical packets that have not left, the oldest first.
struct Twins {
    first: InFlight,
    #[expect(
        clippy::box_collection,
        reason = "nearly all have none, and the map should be small"
    )]
    others: Option<Box<VecDeque<InFlight>>>,
    /// How many of them had been overtaken when a later one came. Those are most likely lost.
    stale: usize,
}

impl Twins {
    fn get(&self, place: usize) -> Option<&InFlight> {
        match place.checked_sub(1) {
            None => Some(&self.first),
            Some(place) => self.others.as_ref()?.get(place),
        }
    }

    /// Takes out the one in this `place`, and tells whether it was the last.
    fn remove(&mut self, place: usize) -> (InFlight, bool) {
        self.stale -= usize::from(place < self.stale);
        let others = self.others.as_mut();
        match (
            place,
            others.and_then(|own| own.remove(place.saturating_sub(1))),
        ) {
            (_, None) => (self.first, true),
            (0, Some(second)) => (std::mem::replace(&mut self.first, second), false),
            (_, Some(packet)) => (packet, false),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct FlowOrder {
    /// The greatest index that has left.
    latest: u64,
    is_reordered: bool,
}

#[derive(Default)]
pub(super) struct MatchCounts {
    pub(super) matched: u64,
    /// Arrivals that were identical to one in flight.
    pub(super) twins: u64,
    /// Packets that left longer than they came, and the most bytes by which one did.
    pub(super) grown: (u64, u32),
    /// Packets that left only before they came, and the greatest lead with its packet's number.
    pub(super) early: (u64, f32, u32),
}

pub(super) struct Matcher<'a> {
    pair: &'a CapturePair,
    spool: Spool,
    in_flight: ByFingerprint<Twins>,
    left_over: ByFingerprint<f64>,
    flows: Vec<FlowOrder>,
    now: f64,
    next_sweep: u64,
    counts: MatchCounts,
}

impl<'a> Matcher<'a> {
    pub(super) fn new(pair: &'a CapturePair) -> Self {
        Self {
            pair,
            spool: Spool::default(),
            in_flight: ByFingerprint::default(),
            left_over: ByFingerprint::default(),
            flows: vec![FlowOrder::default(); pair.flows.len()],
            now: 0.0,
            next_sweep: PATIENCE[0],
            counts: MatchCounts::default(),
        }
    }

    pub(super) fn arrive(&mut self, seen: Sighting) -> io::Result<()> {
        let Some((flow, fingerprint)) = seen.identity else {
            return Ok(());
        };
        self.now = seen.time;
        let (number, _, overhead) = self.pair.flows[flow];
        let index = self.spool.push(PacketRecord {
            arrival: seen.time,
            departure: f64::NAN,
            size: 8.0 * f64::from(seen.bytes) + overhead,
            numbers: [seen.number, 0],
            flow: number as u32,
        })?;
        let left_at = self.left_over.remove(&fingerprint);
        let packet = InFlight {
            index,
            flow: flow as u32,
            number: seen.number,
            bytes: seen.bytes,
            lead: left_at.map_or(0.0, |time| (seen.time - time) as f32),
        };
        match self.in_flight.entry(fingerprint) {
            Entry::Vacant(vacant) => {
                vacant.insert(Twins {
                    first: packet,
                    others: None,
                    stale: 0,
                });
            }
            Entry::Occupied(known) => {
                let twins = known.into_mut();
                let order = self.flows[flow];
                let is_stale = |twin: &InFlight| twin.index < order.latest && !order.is_reordered;
                while twins.get(twins.stale).is_some_and(is_stale) {
                    twins.stale += 1;
                }
                self.counts.twins += u64::from(twins.get(twins.stale).is_some());
                twins.others.get_or_insert_default().push_back(packet);
            }
        }
        if index >= self.next_sweep {
            self.next_sweep = index + PATIENCE[0] / 4;
            self.give_up(index);
        }
        Ok(())
    }

    pub(super) fn depart(&mut self, seen: Sighting) -> io::Result<()> {
        let bits = 8.0 * f64::from(seen.bytes);
        let Some((flow, fingerprint)) = seen.identity else {
            return self.push_stray(seen, NO_FLOW, bits);
        };
        let Some(packet) = self.take_in_flight(fingerprint) else {
            if self.left_over.len() > REMEMBERED {
                self.left_over.clear();
            }
            self.left_over.insert(fingerprint, seen.time);
            let (number, _, overhead) = self.pair.flows[flow];
            return self.push_stray(seen, number as u32, bits + overhead);
        };
        self.spool
            .set_departure(packet.index, seen.time, seen.number)?;
        self.counts.matched += 1;
        let order = &mut self.flows[packet.flow as usize];
        order.is_reordered |= packet.index < order.latest;
        order.latest = order.latest.max(packet.index);
        // A tag that was added on the way has taken the link's time too.
        let growth = seen.bytes.saturating_sub(packet.bytes);
        let undeclared = 8.0 * f64::from(growth) - self.pair.flows[flow].2;
        if undeclared > 0.0 {
            let grown = &mut self.counts.grown;
            *grown = (grown.0 + 1, grown.1.max(growth));
            self.push_stray(seen, NO_FLOW, undeclared)?;
        }
        Ok(())
    }

    pub(super) fn is_in_flight(&self, fingerprint: u64) -> bool {
        self.in_flight.contains_key(&fingerprint)
    }

    /// The oldest that is not stale, or else the youngest.
    fn take_in_flight(&mut self, fingerprint: u64) -> Option<InFlight> {
        let Entry::Occupied(mut known) = self.in_flight.entry(fingerprint) else {
            return None;
        };
        let twins = known.get_mut();
        let place = twins.stale - usize::from(twins.get(twins.stale).is_none());
        let (packet, was_last) = twins.remove(place);
        if was_last {
            known.remove();
        }
        Some(packet)
    }

    fn push_stray(&mut self, seen: Sighting, flow: u32, size: f64) -> io::Result<()> {
        self.now = self.now.max(seen.time);
        let record = PacketRecord {
            arrival: self.now,
            departure: seen.time,
            size,
            numbers: [0, seen.number],
            flow,
        };
        self.spool.push(record).map(drop)
    }

    /// Forgets the packets that have waited for too long before the record with this `index`.
    fn give_up(&mut self, index: u64) {
        let early = &mut self.counts.early;
        self.in_flight.retain(|_, twins| {
            loop {
                let oldest = twins.first;
                let is_overtaken = oldest.index < self.flows[oldest.flow as usize].latest;
                if index - oldest.index < PATIENCE[usize::from(!is_overtaken)] {
                    return true;
                }
                early.0 += u64::from(oldest.lead > 0.0);
                // Of equals the first counts, whatever the order of the map.
                if oldest.lead > early.1 || (oldest.lead == early.1 && oldest.number < early.2) {
                    *early = (early.0, oldest.lead, oldest.number);
                }
                if twins.remove(0).1 {
                    return false;
                }
            }
        });
    }

    pub(super) fn finish(mut self) -> (Spool, MatchCounts) {
        self.give_up(u64::MAX);
        (self.spool, self.counts)
    }
}
