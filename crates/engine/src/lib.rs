//! Generalized Processor Sharing as mathematics: no I/O and no randomness.
//!
//! - [`Server`] simulates fluid GPS exactly from any [`Process`]es: flat or hierarchical, with priorities and FIFO queues.
//! - [`Analysis`] computes the leftover service curves of Burchard and Liebeherr, "A General
//!   Per-Flow Service Curve for GPS", and their [`Bounds`]. Theorem and lemma numbers are that paper's.
//! - [`Checks`] holds a run of the one to the other.
//! - A [`Link`] is a server in the middle of a run, and a [`Simulation`] steps one. Both can be cloned.
//! - [`NetworkServer`], [`NetworkAnalysis`] and [`NetworkChecks`] do the same for a [`Network`] of links.
//! - [`PacketServer`] runs WFQ, WF²Q, DRR and FIFO, and [`fairness`] has max-min fairness.
//!
//! All values are in seconds, bits and bits per second.
//!
//! ```
//! use fluidgps_engine::{Breakpoint, Server, Share};
//!
//! // Two packets of 6 bits share a link of 3 bits a second, with weights 1 and 2.
//! let server = Server::new(vec![], vec![Share::of_link(1.0), Share::of_link(2.0)], 10.0)?;
//! let packet = [Breakpoint::packet(0.0, 6.0)];
//! let link = [Breakpoint::rate(0.0, 3.0)];
//! let outcome = server.run([packet.iter(), packet.iter()], link.iter(), &mut ());
//! assert_eq!([outcome.flows[0].max_delay, outcome.flows[1].max_delay], [4.0, 3.0]);
//! # Ok::<(), fluidgps_engine::Invalid>(())
//! ```

mod analysis;
mod cache;
mod check;
mod curve;
mod error;
pub mod fairness;
mod fifo;
mod heap;
mod kinetic;
mod layout;
mod link;
mod measure;
mod network;
mod packet;
mod process;
mod search;
mod server;
mod share;
pub mod tolerance;
mod tournament;
mod wide;

pub use analysis::{
    Analysis, Group, Guarantee, Leg, Load, NetworkAnalysis, Offer, PacketCorrection, Traffic, classify_load,
};
pub use check::{
    Breach, Checker, Checks, Findings, FlowFindings, NetworkChecker, NetworkChecks, NetworkFindings, SubsetCheck,
    SubsetFindings, SubsetSample,
};
pub use curve::{Bounds, Envelope, Piece, RateLatency, ServiceCurve, TokenBucket};
pub use error::Invalid;
pub use link::{Link, Outflow, Simulation};
pub use measure::{LeastService, Levels, Tail};
pub use network::{ClassSpec, Hop, LinkSpec, Network, NetworkOutcome, NetworkServer, Route, Stepper, Stopped};
pub use packet::{Discipline, Lag, PacketLink, PacketServer};
pub use process::{Breakpoint, Process};
pub use server::{
    Departure, FlowStats, FluidLink, LateProgress, Observer, Outcome, Progress, Queued, Sample, Server, Stretch,
};
pub use share::Share;
pub use wide::Wide;
