//! The observers that record a replication, and the rows that they make.

pub(super) mod close_up;
pub(super) mod packets;
pub(super) mod path;
pub(super) mod recorder;
pub(super) mod records_so_far;
pub(super) mod row_buffer;
