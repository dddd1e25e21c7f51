//! Service curves and bounds, at one link and along a path.
//!
//! Nothing here simulates, because the simulation and the analysis check each other.

pub(crate) mod along_path;
pub(crate) mod bands;
pub(crate) mod blind;
mod buffers;
pub(crate) mod chain;
mod contest;
pub(crate) mod cycles;
pub(crate) mod descent;
mod earlier;
mod explain;
mod frames;
pub(crate) mod group;
mod legs;
pub(crate) mod link;
pub(crate) mod load;
pub(crate) mod network;
pub(crate) mod passes;
mod queue;
pub(crate) mod schedulers;
pub(crate) mod shaped;
mod shaper_limits;
pub(crate) mod terms;
pub(crate) mod tight;
