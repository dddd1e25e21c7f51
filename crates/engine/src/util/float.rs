//! The minimum and the maximum in one instruction each. Those of `f64` take five, to mind NaN.

/// It is `a` if `b` is NaN.
#[inline]
pub(crate) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// It is `a` if `b` is NaN.
#[inline]
pub(crate) fn greater(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}
