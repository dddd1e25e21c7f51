//! Descriptions of processes, from which any number of paths can be drawn.

mod adversary;
mod branch;
mod conflicts;
mod description;
mod markov;
mod on_off;
mod periodic;
mod redraw;
mod renewal;
mod stream;
mod table;
mod traits;

pub use branch::Branch;
pub use stream::Stream;

pub(crate) use conflicts::Sequel;
pub use description::Model;
use description::ModelKind;
