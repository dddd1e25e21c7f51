//! From a scenario to the engine's terms: its network, its curves and bounds, its loads and its
//! worst case.

mod loads;
mod network;
mod partition;
mod solvers;
mod strain;
mod theory;
mod threads;
mod tight;
pub(crate) mod timing;
pub(crate) mod worst_case;

pub(crate) use loads::Loads;
pub(crate) use network::{Routes, analyse_changed, analyse_given};
pub(crate) use partition::partition;
pub(crate) use strain::{MET, has_target, must_keep_bits, strain};
pub(crate) use theory::{Assumptions, FITTED_PIECES, Theory};
pub(crate) use tight::tighten;
