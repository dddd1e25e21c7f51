//! A measurement in place of a simulation.

mod adapt;
mod check;
mod culprits;
mod delays;
mod fates;
mod gaps;
mod model;
mod point;
mod survey;
mod threads;

pub(crate) use point::MeasuredPoint;
