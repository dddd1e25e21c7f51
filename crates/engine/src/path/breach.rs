//! Where a path passes a limit.

/// Where a check fails worst.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Breach {
    /// By how much: seconds for a delay, and otherwise bits.
    pub amount: f64,
    /// The start s of the interval.
    pub start: f64,
    /// Its end t.
    pub end: f64,
}
