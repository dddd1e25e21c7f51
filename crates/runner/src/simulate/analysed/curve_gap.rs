//! How far a saturated flow's departures get from its leftover curve, in the worst case on one
//! link.

use fluidgps_engine::{Guarantee, Observer, ServiceCurve, Stretch};
use fluidgps_traffic::Model;

use crate::analysis::timing::Starts;
use crate::error::Result;
use crate::scenario::MemberId;
use crate::simulate::point::ready::{Draw, Point};
use crate::simulate::record::recorder::watch_link;

/// For the first member of `flow`. Only on one plain link is the curve one path, so that there is a
/// gap to tell.
pub(in crate::simulate) fn curve_gap(point: &Point, flow: usize) -> Result<f64> {
    if point.scenario.needs_witness() {
        return Ok(f64::NAN);
    }
    // The curve is attained when all start at once, whatever timing delays a packet most.
    let at_once;
    let point = if point.witness.is_some() {
        let scenario = Starts::at_once(&point.scenario).apply(&point.scenario, flow)?;
        at_once = Point::new(point.index, scenario, Vec::new(), point.task.clone())?;
        &at_once
    } else {
        point
    };
    let curve = point
        .theory
        .analysis()
        .service_curve(point.route(MemberId::new(flow, 0)), Guarantee::Leftover);
    let mut gap = CurveGap {
        flow: point.number(MemberId::new(flow, 0)),
        curve,
        greatest: 0.0,
    };
    watch_link(
        point,
        Some((gap.flow, &Model::saturated())),
        Draw::FIRST,
        &mut gap,
        &|| false,
    )?;
    Ok(gap.greatest)
}

struct CurveGap {
    flow: usize,
    curve: ServiceCurve,
    greatest: f64,
}

impl Observer for CurveGap {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if flow != self.flow {
            return;
        }
        let pieces = self.curve.pieces();
        for (from, to) in stretch.samples().zip(stretch.samples().skip(1)) {
            let within = pieces[pieces.partition_point(|piece| piece.start <= from.time)..].iter();
            let corners = within
                .map(|piece| piece.start)
                .take_while(|&time| time < to.time);
            let rate = (to.departed - from.departed) / (to.time - from.time);
            let path = corners
                .map(|time| (time, from.departed + rate * (time - from.time)))
                .chain([(to.time, to.departed)]);
            self.greatest = path
                .map(|(time, departed)| (departed - self.curve.at(time)).abs())
                .fold(self.greatest, f64::max);
        }
    }
}
