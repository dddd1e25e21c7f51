//! Links: they take arrivals and capacity, decide when bits leave, and tell the meters of their
//! flows.

pub(crate) mod bands;
pub(crate) mod buffer;
pub(crate) mod discipline;
pub(crate) mod drops;
pub(crate) mod fluid;
pub(crate) mod fluid_outlet;
pub(crate) mod gps;
pub(crate) mod interface;
pub(crate) mod lag;
pub(crate) mod merge;
pub(crate) mod packet;
pub(crate) mod queue_numbers;
pub(crate) mod share;
pub(crate) mod simulation;
pub(crate) mod supply;
