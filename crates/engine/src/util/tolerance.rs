//! Every tolerance of the engine. All are relative, so results do not depend on the units.

/// Two times that differ by less than this share of their value are one instant (16 ulps).
pub const INSTANT: f64 = 16.0 * f64::EPSILON;

/// Two rates that differ by less than this share of the link's rate are equal.
pub(crate) const RATE: f64 = 16.0 * f64::EPSILON;

/// What rounding can do to a time or an amount that came from the input, as a share of it.
pub(crate) const ROUNDING: f64 = 2.0 * f64::EPSILON;

/// The most that is ever written off as a rounding residue, as a share of the bits that it is the
/// rest of. A running estimate of the rounding decides, and is nearly always far below this cap.
pub const RESIDUE: f64 = 1e-6;

/// The share by which an input may pass its curve, beyond rounding, and still comply.
pub(crate) const ASSUMPTION: f64 = 1e-13;

/// The share by which a result may pass its bound, beyond rounding, and still hold. It is well
/// above [`ASSUMPTION`], so that an input that barely complies cannot fail a theorem.
pub(crate) const GUARANTEE: f64 = 1e-11;

/// The last time that still belongs to the instant `time`.
#[inline]
pub fn instant_end(time: f64) -> f64 {
    time * (1.0 + INSTANT)
}

/// The first time that counts as the `horizon`, and so is no longer part of the run.
#[inline]
pub fn cutoff(horizon: f64) -> f64 {
    horizon * (1.0 - INSTANT)
}

/// Whether rates that add up to `demand` pass `supply` by more than rounding.
#[inline]
pub fn exceeds(demand: f64, supply: f64) -> bool {
    demand > supply * (1.0 + RATE)
}

/// What `demand` leaves of `supply`. `None` if that is no more than rounding.
pub(crate) fn spare(supply: f64, demand: f64) -> Option<f64> {
    exceeds(supply, demand).then_some(supply - demand)
}

/// Whether something that is `ready` at some time may start `now`.
#[inline]
pub(crate) fn is_due(ready: f64, now: f64) -> bool {
    ready <= now * (1.0 + 2.0 * INSTANT)
}
