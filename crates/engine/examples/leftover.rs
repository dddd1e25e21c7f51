//! Computes two flows' bounds, and attains them with greedy flows on a lazy link.
//!
//! Run it with `cargo run -p fluidgps-engine --example leftover`.

use fluidgps_engine::{
    Analysis, Breakpoint, Envelope, Group, Guarantee, Invalid, RateLatency, Server, ServiceCurve,
    Share, TokenBucket,
};

fn main() -> Result<(), Invalid> {
    let link = RateLatency {
        rate: 10e6,
        latency: 0.002,
    };
    let shares = vec![Share::of_link(2.0), Share::of_link(1.0)];
    let buckets = [
        TokenBucket {
            burst: 40e3,
            rate: 2e6,
        },
        TokenBucket {
            burst: 300e3,
            rate: 5e6,
        },
    ];

    let mut groups = Vec::new();
    for (&share, bucket) in shares.iter().zip(buckets) {
        groups.push(Group {
            share,
            count: 1,
            envelope: Some(Envelope::new([bucket])?),
        });
    }
    let analysis = Analysis::new(ServiceCurve::new([link])?, &[], groups)?;

    let greedy = buckets.map(|bucket| {
        [Breakpoint {
            time: 0.0,
            jump: bucket.burst,
            rate: bucket.rate,
        }]
    });
    let lazy = [Breakpoint::rate(link.latency, link.rate)];
    let outcome = Server::new(vec![], shares, 1.0)?.run(
        greedy.iter().map(|flow| flow.iter()),
        lazy.iter(),
        &mut (),
    );

    for (flow, measured) in outcome.flows.iter().enumerate() {
        let bound = analysis.bounds(flow, Guarantee::Leftover).delay;
        println!(
            "flow {flow}: delay {:.6} s, bound {bound:.6} s",
            measured.max_delay
        );
    }
    Ok(())
}
