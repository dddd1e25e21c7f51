//! What a link with buffers was offered, and what it has dropped of that.

use crate::path::events::Dropped;
use crate::path::losses::LossMark;
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;
use crate::util::wide::Wide;

/// One flow's totals at its last change.
#[derive(Clone, Copy, Default)]
struct DropAccount {
    time: f64,
    offered: Wide,
    dropped: Wide,
    offered_rate: f64,
    admitted_rate: f64,
    jumps: u64,
    first_drop_time: Option<f64>,
    /// Whether its losses are followed from end to end.
    is_handed_on: bool,
}

impl DropAccount {
    fn is_losing(&self) -> bool {
        self.admitted_rate < self.offered_rate
    }

    fn move_to(&mut self, time: f64) {
        let span = time - self.time;
        self.offered += self.offered_rate * span;
        if self.is_losing() && span > 0.0 {
            self.dropped += (self.offered_rate - self.admitted_rate) * span;
            self.first_drop_time.get_or_insert(self.time);
        }
        self.time = time;
    }
}

#[derive(Clone)]
pub(super) struct DropLedger {
    accounts: Vec<DropAccount>,
    /// Of the flows that are handed on, until the network takes them.
    pub(super) marks: Vec<LossMark>,
}

impl DropLedger {
    pub(super) fn new(flows: usize) -> Self {
        Self {
            accounts: vec![DropAccount::default(); flows],
            marks: Vec::new(),
        }
    }

    pub(super) fn hand_on(&mut self, flow: usize) {
        self.accounts[flow].is_handed_on = true;
    }

    /// The rates at which a flow's bits are offered and admitted.
    pub(super) fn rates(&self, flow: usize) -> [f64; 2] {
        let own = &self.accounts[flow];
        [own.offered_rate, own.admitted_rate]
    }

    /// All that was admitted of a flow up to its last change.
    pub(super) fn admitted(&self, flow: usize) -> Wide {
        let own = &self.accounts[flow];
        own.offered.less(own.dropped)
    }

    /// Takes the `total` that the link before says it has handed on by `time`. What rounding has
    /// made that differ by is no bit of its own, so it goes where the flow's last bits went.
    pub(super) fn set_offered(&mut self, flow: usize, time: f64, total: Wide) {
        let own = &mut self.accounts[flow];
        if own.is_handed_on {
            own.move_to(time);
            if own.is_losing() {
                own.dropped += total.minus(own.offered);
            }
            own.offered = total;
        }
    }

    pub(super) fn set_rates(&mut self, flow: usize, time: f64, [offered, admitted]: [f64; 2]) {
        let own = &mut self.accounts[flow];
        own.move_to(time);
        let was_losing = own.is_losing();
        let faster = own.offered_rate.max(offered);
        own.offered_rate = offered;
        own.admitted_rate = admitted;
        if was_losing || own.is_losing() {
            self.mark(flow, 0.0, faster);
        }
    }

    /// Of a `jump`, the first so many bits are `kept`. No fluid of the flow is being dropped.
    pub(super) fn take_jump(
        &mut self,
        flow: usize,
        time: f64,
        [jump, kept]: [f64; 2],
        observer: &mut (impl Observer + ?Sized),
    ) {
        let own = &mut self.accounts[flow];
        own.move_to(time);
        own.offered += kept;
        own.jumps += 1;
        if kept < jump {
            let packet = Dropped {
                time,
                packet: own.jumps - 1,
                place: 0,
                is_cut: kept > 0.0,
            };
            own.first_drop_time.get_or_insert(time);
            // The rest of an endless jump is not counted.
            let lost = if jump.is_finite() { jump - kept } else { 0.0 };
            self.mark(flow, lost, self.accounts[flow].offered_rate);
            let own = &mut self.accounts[flow];
            own.offered += lost;
            own.dropped += lost;
            observer.dropped(flow, &packet);
        }
    }

    /// Notes that a `jump` is about to be dropped, and the flow's rates from then on. Its bits have
    /// come at up to the rate `fastest`.
    fn mark(&mut self, flow: usize, jump: f64, fastest: f64) {
        let own = &self.accounts[flow];
        if own.is_handed_on {
            self.marks.push(LossMark {
                flow,
                time: own.time,
                offered: own.offered,
                dropped: own.dropped,
                jump,
                rate: own.offered_rate - own.admitted_rate,
                kept: if own.is_losing() {
                    own.admitted_rate / own.offered_rate
                } else {
                    1.0
                },
                fastest,
            });
        }
    }

    /// Adds the drops up to `time` to each flow's `stats`.
    pub(super) fn complete(&mut self, time: f64, stats: &mut [FlowStats]) {
        for (flow, stats) in stats.iter_mut().enumerate() {
            self.set_rates(flow, time, self.rates(flow));
            let own = &self.accounts[flow];
            stats.dropped = own.dropped.value().max(0.0);
            stats.first_drop_time = own.first_drop_time.unwrap_or(0.0);
        }
    }
}
