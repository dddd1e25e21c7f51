//! Everything that makes a process for `fluidgps-engine`: deterministic, random, shaped, or read
//! from a trace. Arrivals and capacity are the same kind of thing, so every [`Model`] serves as
//! both.
//!
//! ```
//! use fluidgps_engine::Process;
//! use fluidgps_traffic::{Distribution, Model, StreamKey};
//!
//! let model = Model::renewal(Distribution::fixed(0.25)?, Distribution::exponential(12_000.0)?)?;
//! assert_eq!(model.stream(StreamKey::new("web").of(1, 0)).until(1.0).count(), 4);
//! # Ok::<(), fluidgps_engine::Invalid>(())
//! ```

mod conflicts;
mod decimal;
mod distribution;
pub mod fit;
mod model;
mod regulate;
mod seed;
pub mod smooth;
mod sum;
pub mod trace;
mod valid;

pub use decimal::Decimal;
pub use distribution::Distribution;
pub use model::{Branch, Model, Stream};
pub use seed::{GENERATOR, Seed, StreamKey};
