//! Envelopes and service curves, the distances between them, and max-min fairness.

pub(crate) mod bounds;
pub(crate) mod convex;
pub(crate) mod envelope;
pub mod fairness;
pub(crate) mod frames;
pub(crate) mod piece;
pub(crate) mod scaled;
pub(crate) mod service;
