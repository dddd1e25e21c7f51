//! Plain, slow models in exact rationals. They share no code with the engine.

pub(crate) mod curves;
pub(crate) mod fifo;
pub(crate) mod network;
pub(crate) mod packets;
pub(crate) mod path;
pub(crate) mod server;

use num_traits::ToPrimitive;

pub(crate) type Q = num_rational::BigRational;

pub(crate) fn ratio(numerator: i64, denominator: i64) -> Q {
    Q::new(numerator.into(), denominator.into())
}

pub(crate) fn zero() -> Q {
    ratio(0, 1)
}

pub(crate) fn float(value: &Q) -> f64 {
    value.to_f64().unwrap()
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Point {
    pub(crate) time: Q,
    pub(crate) jump: Q,
    pub(crate) rate: Q,
}

/// A weight and the index of a parent class.
pub(crate) type Seat = (Q, Option<usize>);

/// The priorities of a link's flows and classes, and which classes are FIFO queues. Empty lists say
/// that none is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ranks {
    pub(crate) flows: Vec<i64>,
    pub(crate) classes: Vec<(i64, bool)>,
}

impl Ranks {
    pub(crate) fn of_flow(&self, flow: usize) -> i64 {
        self.flows.get(flow).copied().unwrap_or(0)
    }

    pub(crate) fn of_class(&self, class: usize) -> (i64, bool) {
        self.classes.get(class).copied().unwrap_or_default()
    }
}
