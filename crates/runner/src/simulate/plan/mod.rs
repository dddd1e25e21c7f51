//! Cuts a study into blocks, and runs those side by side.

pub(super) mod blocks;
pub(super) mod pool;
