//! The benchmark's floor: it draws the breakpoints of scripts/bench/fluid.toml and merges them
//! through a binary heap, with no server. Arguments: the number of flows, and the horizon.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fluidgps_engine::Process;
use fluidgps_traffic::{Distribution, Model, StreamKey};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let flows: usize = arguments.next().map_or(Ok(1000), |text| text.parse())?;
    let horizon: f64 = arguments.next().map_or(Ok(8000.0), |text| text.parse())?;

    let kind = |peak| {
        Model::on_off(
            peak,
            Distribution::exponential(1.0)?,
            Distribution::exponential(3.0)?,
        )
    };
    let kinds = [kind(3.0)?, kind(3.66667)?, kind(4.33333)?, kind(5.0)?];
    let stream = |flow: usize| {
        kinds[flow % 4].stream(StreamKey::new(&format!("k{}/{}", flow % 4, flow / 4 + 1)).of(1, 0))
    };
    let mut streams: Vec<_> = (0..flows).map(stream).collect();

    // Times are not negative, so their bits order as they do.
    let mut next = |flow: usize| Reverse((streams[flow].next_breakpoint().time.to_bits(), flow));
    let mut heap: BinaryHeap<_> = (0..flows).map(&mut next).collect();
    let mut breakpoints = 0_u64;
    while let Some(mut first) = heap
        .peek_mut()
        .filter(|first| f64::from_bits(first.0.0) < horizon)
    {
        *first = next(first.0.1);
        breakpoints += 1;
    }
    println!("{breakpoints}");
    Ok(())
}
