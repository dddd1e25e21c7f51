//! The floor of the benchmark against SimGrid: GPS for the packets of scripts/bench/packets.toml as
//! a finish tag for each flow, and nothing else. It measures nothing, and its plain doubles lose
//! digits as the run goes on. Arguments: the number of flows, the load, and the number of packets.

use std::hint::{black_box, select_unpredictable};

use fluidgps_engine::Process;
use fluidgps_traffic::{Distribution, Model, StreamKey};

/// Packets are drawn so many at a time.
const WINDOW: usize = 256;
const VACANT: u64 = u64::MAX;

/// The flow with the least key. The last bits of a key give way to its flow's number.
struct Tournament(Vec<u64>);

impl Tournament {
    fn new(flows: usize) -> Self {
        Self(vec![VACANT; 2 * flows.next_power_of_two()])
    }

    fn leaves(&self) -> usize {
        self.0.len() / 2
    }

    fn first(&self) -> Option<usize> {
        (self.0[1] != VACANT).then_some(self.0[1] as usize & (self.leaves() - 1))
    }

    fn has(&self, flow: usize) -> bool {
        self.0[self.leaves() + flow] != VACANT
    }

    fn set(&mut self, flow: usize, key: Option<f64>) {
        let kept = !(self.leaves() as u64 - 1);
        let mut winner = key.map_or(VACANT, |key| key.to_bits() & kept | flow as u64);
        let mut node = self.leaves() + flow;
        self.0[node] = winner;
        while node > 1 {
            winner = winner.min(self.0[node ^ 1]);
            node /= 2;
            self.0[node] = winner;
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let flows: usize = arguments.next().map_or(Ok(8), |text| text.parse())?;
    let load: f64 = arguments.next().map_or(Ok(0.95), |text| text.parse())?;
    let packets: usize = arguments.next().map_or(Ok(WINDOW), |text| text.parse())?;

    let interval = Distribution::exponential(flows as f64 / load)?;
    let model = Model::renewal(interval, Distribution::exponential(1.0)?)?;
    let weights = Vec::from_iter((0..flows).map(|flow| (1 + 4 * flow / flows) as f64));
    let mut arrivals = Tournament::new(flows);
    let mut sources = Vec::new();
    for flow in 0..flows {
        let mut stream = model.stream(StreamKey::new(&flow.to_string()).of(1, 0));
        let next = stream.next_breakpoint();
        arrivals.set(flow, Some(next.time));
        sources.push((stream, next));
    }

    let mut backlogged = Tournament::new(flows);
    let mut tags = vec![0.0; flows];
    let (mut now, mut virtual_time, mut busy_weight) = (0.0, 0.0, 0.0);
    let mut window = [(0, 0.0, 0.0); WINDOW];
    for _ in 0..packets / WINDOW {
        // 1. The next packets, in order of time.
        for packet in &mut window {
            let flow = arrivals.first().unwrap_or(0);
            let (stream, next) = &mut sources[flow];
            *packet = (flow, next.time, next.jump);
            *next = stream.next_breakpoint();
            arrivals.set(flow, Some(next.time));
        }

        for &(flow, time, size) in &window {
            // 2. The flows that are done before a packet comes leave, the lowest tag first.
            while let Some(first) = backlogged.first() {
                let end = now + (tags[first] - virtual_time) * busy_weight;
                if end > time {
                    virtual_time += (time - now) / busy_weight;
                    break;
                }
                (now, virtual_time) = (end, tags[first]);
                busy_weight -= weights[first];
                backlogged.set(first, None);
            }

            // 3. The packet raises its flow's tag.
            now = time;
            let is_busy = backlogged.has(flow);
            busy_weight += select_unpredictable(is_busy, 0.0, weights[flow]);
            let start = select_unpredictable(is_busy, tags[flow], virtual_time);
            tags[flow] = start + size / weights[flow];
            backlogged.set(flow, Some(tags[flow]));
        }
    }
    black_box(virtual_time);
    println!("{}", packets / WINDOW * WINDOW);
    Ok(())
}
