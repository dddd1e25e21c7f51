//! From what a replication has measured and found to verdicts and rows.

pub(super) mod failures;
pub(super) mod run;
pub(super) mod verdicts;
