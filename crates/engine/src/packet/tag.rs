//! The order in which a packet scheduler takes its packets.

use crate::Wide;

/// A packet's virtual start or finish time.
///
/// Tags that are equal in exact arithmetic differ here by rounding. Such ties go to the earlier
/// arrival, and then to the flow that is listed first.
#[derive(Clone, Copy, Default)]
pub(super) struct Tag {
    pub(super) value: Wide,
    /// The most that can count as a tie.
    pub(super) cap: f64,
    /// The scheduler's noise before and after all that the value was computed from.
    pub(super) noise: (f64, f64),
    pub(super) arrival: f64,
}

impl Tag {
    /// Whether V, at `level` and with the noise `noise`, has reached this tag.
    #[inline]
    pub(super) fn is_reached(&self, level: Wide, noise: f64) -> bool {
        self.value.minus(level) <= (noise.max(self.noise.1) - self.noise.0).min(self.cap)
    }
}

/// What decides nearly every comparison, in a quarter of a cache line.
#[derive(Clone, Copy)]
struct Entry {
    value: f64,
    /// At least the tag's cap, and the rounding of the value.
    doubt: f32,
    flow: u32,
}

/// A min-heap of at most one tag for each flow.
///
/// Unlike `BinaryHeap` it can look up the whole tags, so it moves small entries, and without branches.
pub(super) struct Tags {
    entries: Vec<Entry>,
    tags: Vec<Tag>,
}

impl Tags {
    pub(super) fn new(flows: usize) -> Self {
        Self { entries: Vec::new(), tags: vec![Tag::default(); flows] }
    }

    #[inline]
    pub(super) fn first(&self) -> Option<&Tag> {
        self.entries.first().map(|entry| &self.tags[entry.flow as usize])
    }

    #[inline(always)]
    pub(super) fn push(&mut self, flow: usize, tag: Tag) {
        self.tags[flow] = tag;
        let value = tag.value.value();
        let doubt = (2.0 * (tag.cap + f64::EPSILON * value)) as f32 + f32::MIN_POSITIVE;
        let entry = Entry { value, doubt, flow: flow as u32 };
        self.entries.push(entry);
        self.lift(self.entries.len() - 1, entry);
    }

    /// Takes the first tag, and gives its flow.
    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<usize> {
        let (first, last) = (*self.entries.first()?, self.entries.pop()?);
        if let Some(end) = self.entries.len().checked_sub(1) {
            let mut hole = 0;
            while 2 * hole < end {
                let (left, right) = (2 * hole + 1, 2 * hole + 2);
                let child = left + usize::from(right <= end && self.precedes(self.entries[right], self.entries[left]));
                (self.entries[hole], hole) = (self.entries[child], child);
            }
            self.lift(hole, last);
        }
        Some(first.flow as usize)
    }

    #[inline(always)]
    fn lift(&mut self, mut hole: usize, entry: Entry) {
        while hole > 0 && self.precedes(entry, self.entries[(hole - 1) / 2]) {
            (self.entries[hole], hole) = (self.entries[(hole - 1) / 2], (hole - 1) / 2);
        }
        self.entries[hole] = entry;
    }

    #[inline(always)]
    fn precedes(&self, one: Entry, other: Entry) -> bool {
        if (one.value - other.value).abs() <= f64::from(one.doubt + other.doubt) {
            return self.precedes_narrowly(one.flow, other.flow);
        }
        one.value < other.value
    }

    #[cold]
    fn precedes_narrowly(&self, flow: u32, other_flow: u32) -> bool {
        let (one, other) = (&self.tags[flow as usize], &self.tags[other_flow as usize]);
        let (lead, noise) =
            (other.value.minus(one.value), one.noise.1.max(other.noise.1) - one.noise.0.min(other.noise.0));
        if lead.abs() > noise.min(one.cap + other.cap) {
            lead > 0.0
        } else {
            (one.arrival, flow) < (other.arrival, other_flow)
        }
    }
}
