//! Which of a source's bits get past the buffers on its path, and when those were sent.
//!
//! The source's bits are cut into *runs*, which go through one *sieve* for each link with a buffer.
//! A sieve knows only the share that its link keeps at present. So runs are moved on when that
//! share changes, and when deliveries ask for them. What is dropped is forgotten at once.

use std::collections::VecDeque;

use super::events::Dropped;
use super::process::Breakpoint;
use crate::util::wide::Wide;

/// Bits that were sent together or at one rate, by their places in the total of their link.
#[derive(Clone, Copy)]
pub(super) struct BitRun {
    pub(super) from: Wide,
    pub(super) to: Wide,
    /// When the bit at `origin` was sent, and how much later each further one.
    origin: Wide,
    time: f64,
    seconds_per_bit: f64,
    /// The number of the jump that they are of, while that is whole, and whether they are its end.
    packet: Option<u64>,
    is_end: bool,
}

impl BitRun {
    /// The end of a rate that still lasts.
    const OPEN: f64 = 1e300;

    pub(super) fn size(&self) -> f64 {
        self.to.minus(self.from)
    }

    pub(super) fn sent_at(&self, place: Wide) -> f64 {
        self.time + place.minus(self.origin) * self.seconds_per_bit
    }

    pub(super) fn ends_packet(&self) -> bool {
        self.is_end && self.packet.is_some()
    }
}

#[derive(Clone, Copy)]
struct LossSieve {
    place: usize,
    /// The link's totals at its last change, and the share that it has kept since.
    offered: Wide,
    dropped: Wide,
    kept: f64,
    /// The last packet that has lost bits here.
    damaged: Option<u64>,
}

impl LossSieve {
    /// From a place among the bits that were offered to one among those that were admitted.
    fn admitted(&self, offered: Wide) -> Wide {
        let lost_since = offered.minus(self.offered) * (1.0 - self.kept);
        offered.less(self.dropped).plus(-lost_since)
    }

    /// The other way round.
    fn offered(&self, admitted: Wide) -> Wide {
        let since = admitted.minus(self.admitted(self.offered));
        match self.kept {
            0.0 => self.offered,
            1.0 => admitted.less(Wide::ZERO.less(self.dropped)),
            kept => self.offered.plus(since / kept),
        }
    }
}

/// What a step of the sieves needs to know.
pub(super) struct Sifting<'a> {
    pub(super) time: f64,
    /// Fewer bits than this are only rounding.
    pub(super) slack: f64,
    pub(super) report: &'a mut dyn FnMut(&Dropped),
}

#[derive(Clone)]
pub(super) struct Survivors {
    sieves: Vec<LossSieve>,
    /// The runs before each sieve, and then those after the last.
    runs: Vec<VecDeque<BitRun>>,
    jumps: u64,
}

impl Survivors {
    /// For buffers in these `places` of the path.
    pub(super) fn new(places: &[usize]) -> Self {
        let sieve = |&place: &usize| LossSieve {
            place,
            offered: Wide::ZERO,
            dropped: Wide::ZERO,
            kept: 1.0,
            damaged: None,
        };
        Self {
            sieves: places.iter().map(sieve).collect(),
            runs: vec![VecDeque::new(); places.len() + 1],
            jumps: 0,
        }
    }

    /// Takes a breakpoint of the source, which has sent so much `before` it.
    pub(super) fn send(&mut self, point: Breakpoint, before: Wide) {
        let runs = &mut self.runs[0];
        if let Some(open) = runs.back_mut().filter(|run| run.to.value() == BitRun::OPEN) {
            open.to = before;
        }
        let mut run = BitRun {
            from: before,
            to: before,
            origin: before,
            time: point.time,
            seconds_per_bit: 0.0,
            packet: None,
            is_end: true,
        };
        if point.jump > 0.0 && point.jump.is_finite() {
            run.to = before.plus(point.jump);
            runs.push_back(BitRun {
                packet: Some(self.jumps),
                ..run
            });
            self.jumps += 1;
        }
        if point.rate > 0.0 && point.jump.is_finite() {
            runs.push_back(BitRun {
                from: run.to,
                to: BitRun::OPEN.into(),
                origin: run.to,
                seconds_per_bit: 1.0 / point.rate,
                ..run
            });
        }
    }

    /// From these totals of its link on, a `sieve` keeps this share.
    pub(super) fn set_share(
        &mut self,
        sieve: usize,
        [offered, dropped]: [Wide; 2],
        kept: f64,
        sifting: &mut Sifting,
    ) {
        self.sift(sieve, offered, sifting);
        let own = &mut self.sieves[sieve];
        own.offered = offered;
        own.dropped = dropped;
        own.kept = kept;
    }

    /// Makes the runs ready up to this total of the deliveries.
    pub(super) fn prepare(&mut self, delivered: Wide, sifting: &mut Sifting) {
        let last = self.sieves.len() - 1;
        self.sift(last, self.sieves[last].offered(delivered), sifting);
    }

    /// The next of those.
    pub(super) fn next_delivered(&mut self, delivered: Wide, slack: f64) -> Option<BitRun> {
        take(self.runs.last_mut()?, delivered, slack)
    }

    /// When the oldest bit was sent that is still on its way.
    pub(super) fn oldest(&self, slack: f64) -> Option<f64> {
        let mut runs = self.runs.iter().rev().flatten();
        let first = runs.find(|run| run.size() > slack)?;
        Some(first.sent_at(first.from))
    }

    /// Sends the runs through a `sieve`, up to this total of what its link was `offered`.
    fn sift(&mut self, sieve: usize, offered: Wide, sifting: &mut Sifting) {
        if let Some(before) = sieve.checked_sub(1) {
            self.sift(before, self.sieves[before].offered(offered), sifting);
        }
        let own = &mut self.sieves[sieve];
        while let Some(run) = take(&mut self.runs[sieve], offered, sifting.slack) {
            if let Some(packet) = run.packet.filter(|_| own.kept < 1.0)
                && own.damaged.replace(packet) != Some(packet)
            {
                (sifting.report)(&Dropped {
                    time: sifting.time,
                    packet,
                    place: own.place,
                    is_cut: false,
                });
            }
            if own.kept > 0.0 {
                let from = own.admitted(run.from);
                self.runs[sieve + 1].push_back(BitRun {
                    from,
                    to: own.admitted(run.to),
                    origin: from,
                    time: run.sent_at(run.from),
                    seconds_per_bit: run.seconds_per_bit / own.kept,
                    packet: run.packet.filter(|_| run.packet != own.damaged),
                    is_end: run.is_end,
                });
            }
        }
    }
}

/// The first of the `runs`, or its part up to `end`. No crumb within the `slack` is left or taken.
fn take(runs: &mut VecDeque<BitRun>, end: Wide, slack: f64) -> Option<BitRun> {
    let first = runs.front_mut()?;
    if first.to.minus(end) <= slack {
        return runs.pop_front();
    }
    (end.minus(first.from) > slack).then(|| BitRun {
        from: std::mem::replace(&mut first.from, end),
        to: end,
        is_end: false,
        ..*first
    })
}
