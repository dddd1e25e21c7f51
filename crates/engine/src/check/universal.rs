//! One check that clears the leftover curves of all of a scheduler's flows at once.
//!
//! A backlogged flow gets φ·(V(t) − V(s)), and its leftover curve is at most φ times the universal
//! curve. So if V keeps above the universal curve within every busy period, no flow falls short.
//! Under the theorem's assumptions it does, being the service of a flow of vanishing weight.

use crate::curve::service::ServiceCurve;
use crate::path::late_progress::LateProgress;
use crate::util::tolerance;

/// Stricter than the check of a single flow, so that the universal check never clears what that
/// would not.
const MARGIN: f64 = tolerance::GUARANTEE / 10.0;

/// The universal curve as columns, so that the loop over its lines compiles to vector instructions.
#[derive(Default)]
pub(super) struct UniversalCheck {
    rates: Vec<f64>,
    allowances: Vec<f64>,
    longest_busy_period: f64,
}

#[derive(Clone, Default)]
pub(super) struct UniversalState {
    deficits: Vec<f64>,
    busy_for: f64,
    pub(super) failed: bool,
}

impl UniversalState {
    pub(super) fn reset(&mut self) {
        self.deficits.fill(0.0);
        self.busy_for = 0.0;
    }
}

impl UniversalCheck {
    pub(super) fn new(universal: &ServiceCurve, end: f64, horizon: f64) -> Self {
        let lines = || {
            universal
                .pieces()
                .iter()
                .filter(|piece| piece.slope > 0.0 && piece.start < horizon)
        };
        Self {
            rates: lines().map(|piece| piece.slope * (1.0 - MARGIN)).collect(),
            allowances: lines()
                .map(|piece| -piece.intercept * (1.0 + MARGIN))
                .collect(),
            longest_busy_period: end * (1.0 + MARGIN),
        }
    }

    pub(super) fn start(&self) -> UniversalState {
        UniversalState {
            deficits: vec![0.0; self.rates.len()],
            ..UniversalState::default()
        }
    }

    /// Steps whose slopes are all on one side of each line move its deficit one way, and so count
    /// as one.
    pub(super) fn follow_late(&self, state: &mut UniversalState, steps: &LateProgress) {
        let (least, greatest) = steps.slopes();
        let whole = steps.whole;
        if self
            .rates
            .iter()
            .all(|&rate| rate <= least || rate >= greatest)
        {
            return self.follow(state, (whole.time, whole.span, whole.gain));
        }
        let mut before = (whole.time - whole.span, 0.0);
        for (time, rise) in steps.rises() {
            self.follow(state, (time, time - before.0, rise - before.1));
            before = (time, rise);
        }
    }

    /// Takes a step that ends at `time`.
    #[inline]
    pub(super) fn follow(&self, state: &mut UniversalState, (time, span, gain): (f64, f64, f64)) {
        let resolution = tolerance::INSTANT * time;
        state.busy_for += span;
        let mut failed = state.busy_for > self.longest_busy_period + resolution;
        for ((deficit, rate), allowance) in state
            .deficits
            .iter_mut()
            .zip(&self.rates)
            .zip(&self.allowances)
        {
            let next = *deficit + rate * span - gain;
            *deficit = if next > 0.0 { next } else { 0.0 };
            failed |= next > allowance + rate * resolution;
        }
        state.failed |= failed;
    }
}
