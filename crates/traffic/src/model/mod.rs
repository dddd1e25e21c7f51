//! Descriptions of processes, from which any number of paths can be drawn.

mod adversary;
mod branch;
mod certainties;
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

pub use description::Model;
use description::ModelKind;
pub(crate) use table::Sequel;
