//! The steps of a GPS scheduler whose members have only ever had jumps, such as packets.
//!
//! Nobody passes and all lines are horizontal, so most of a step falls away. What is left is the same
//! arithmetic in the same order, and gives the same bits.

use super::member::QueueState;
use super::node::Node;
use crate::path::events::Queued;
use crate::path::meter::Afterwards;
use crate::path::observer::Observer;
use crate::util::float::greater;
use crate::util::tolerance;
use crate::util::wide::Wide;

impl Node {
    /// As [`Node::arrive`], for a finite packet of a flow.
    #[inline(always)]
    pub(super) fn take_packet(&mut self, index: u32, size: f64, observer: &mut impl Observer) {
        let flow = self.shared.flow(index);
        let member = &mut self.members[index as usize];
        let was_empty = member.state == QueueState::Empty;
        if was_empty {
            member.meter.pass(flow, 0.0, self.shared.time, observer);
            self.begin_period(index, observer);
        } else if member.cursor as usize + 1 < self.history.corners().len() {
            member.catch_up_horizontal(
                flow,
                Afterwards::AsBefore,
                &mut self.shared,
                &mut self.history,
                observer,
            );
        }
        let member = &mut self.members[index as usize];
        let packet = Queued {
            time: self.shared.time,
            size,
            start: member.tag(),
        };
        observer.queued(flow, &packet);
        member.enqueue(size, &mut self.shared);
        self.lines.raise_horizontal(index, member.tag());
    }

    /// As [`Node::step`], again and again up to `until`.
    #[inline(always)]
    pub(super) fn serve_packets(&mut self, until: f64, observer: &mut impl Observer) {
        while let Some((tag, index)) = self.lines.lowest_flat() {
            // 1. V meets the lowest line, if it leaves no more than a residue of it by the end.
            let share = self.share;
            let left = greater(0.0, Wide::from(until).minus(self.now));
            let gap = tag.minus(self.shared.virtual_time);
            let roundoff =
                self.shared.roundoff + self.roundoff_of(left) + tolerance::INSTANT * until * share;
            let residue = self.members[index as usize].horizontal_residue(roundoff);
            if !(share > 0.0 && gap - share * left <= residue) {
                if left > 0.0 {
                    self.rise(left, until.into(), observer);
                }
                return;
            }

            // 2. V rises to that line.
            let span = greater(0.0, gap / share);
            if span >= left && left > 0.0 {
                self.rise(left, until.into(), observer);
            } else if span > 0.0 && left > 0.0 {
                self.rise(span, self.now.plus(span), observer);
            }

            // 3. Its member is empty, and the others share the link.
            self.lines.remove_horizontal(index);
            self.prefetch_next_to_empty();
            let flow = self.shared.flow(index);
            let member = &mut self.members[index as usize];
            member.catch_up_horizontal(
                flow,
                Afterwards::Empty,
                &mut self.shared,
                &mut self.history,
                observer,
            );
            observer.backlogged(flow, false);
            self.count_out(index, observer);
            self.share_among_packets();
        }
        self.set_time(until);
    }

    /// As [`Node::settle`], once the supply is set.
    #[inline]
    pub(super) fn share_among_packets(&mut self) {
        if self.backlogged > 0 {
            self.share = self.supply.rate * self.per_weight;
        }
    }
}
