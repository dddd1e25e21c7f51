//! A fluid FIFO queue that several flows share.
//!
//! Its *head* τ(t) is the time at which the bit that leaves now arrived, so each flow has D(t) =
//! A(τ(t)). The head plays the part that virtual time has under GPS:
//!
//! 1. While the queue is busy, each change of a rate and each jump is queued as a *mark*.
//! 2. Between two marks, the head moves at the supply over the sum of the rates that arrived then.
//!    It stands still while a jump is served, and skips any time in which nothing arrived.
//! 3. A flow is touched only at its own breakpoints and marks, and where a busy period begins or
//!    ends. It then catches up from the history of the head.

pub(crate) mod content;
pub(crate) mod flow;
pub(crate) mod queue;
