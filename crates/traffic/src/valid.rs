//! What a parameter may be.

pub(crate) fn is_amount(value: f64) -> bool {
    value.is_finite() && value >= 0.0
}

pub(crate) fn is_positive(value: f64) -> bool {
    value.is_finite() && value > 0.0
}
