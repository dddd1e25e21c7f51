//! Shapes a random source, serves it beside a saturated rival, and compares its delay with the
//! bound.
//!
//! Run it with `cargo run -p fluidgps-traffic --example monte_carlo`.

use fluidgps_engine::{
    Analysis, Envelope, Group, Guarantee, Invalid, RateLatency, Server, ServiceCurve, Share,
    TokenBucket,
};
use fluidgps_traffic::{Distribution, Model, StreamKey};

fn main() -> Result<(), Invalid> {
    let curve = ServiceCurve::new([RateLatency {
        rate: 10e6,
        latency: 0.002,
    }])?;
    let envelope = Envelope::new([TokenBucket {
        burst: 100e3,
        rate: 3e6,
    }])?;
    let on = Distribution::pareto(0.05, 1.5)?;
    let off = Distribution::exponential(0.2)?;
    let sources = [
        ("video", Model::on_off(12e6, on, off)?.shaped(&envelope)),
        ("bulk", Model::saturated()),
    ];
    let link = Model::lazy(&curve);
    let share = Share::of_link(1.0);

    let server = Server::new(vec![], vec![share; 2], 10.0)?;
    let delays = (0..100).map(|replication| {
        let arrivals = sources
            .iter()
            .map(|(name, model)| model.stream(StreamKey::new(name).of(1, replication)));
        server
            .run(
                arrivals,
                link.stream(StreamKey::link().of(1, replication)),
                &mut (),
            )
            .flows[0]
            .max_delay
    });
    let greatest = delays.fold(0.0, f64::max);

    let groups = [Some(envelope), None].map(|envelope| Group {
        share,
        count: 1,
        envelope,
    });
    let bound = Analysis::new(curve, &[], groups.into())?
        .bounds(0, Guarantee::Leftover)
        .delay;
    println!("greatest delay in 100 replications {greatest:.6} s, bound {bound:.6} s");
    Ok(())
}
