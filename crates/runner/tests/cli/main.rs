//! Tests that use the `fluidgps` binary as its users do.

mod cases;
mod checks;
mod configs;
mod folders;
mod import;
mod input;
mod layers;
mod library;
mod mixed;
mod networks;
mod packets;
mod rare;
mod refusals;
mod report;
mod sandbox;
mod scales;
mod schedulers;
mod shards;
mod sizing;
mod statistics;
mod studies;
mod theory;
mod tools;
mod traces;
mod verdicts;
