//! Any bytes as a config.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fluidgps_fuzz::validate(bytes));
