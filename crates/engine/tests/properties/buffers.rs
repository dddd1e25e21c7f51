//! The check that a lossless buffer drops nothing, and what the library refuses.

use fluidgps_engine::{
    Breakpoint, Buffer, Discipline, Envelope, Hop, LinkSpec, Network, NetworkAnalysis,
    NetworkChecks, NetworkServer, RateLatency, Route, Server, ServiceCurve, Share, TokenBucket,
    Traffic,
};

fn network(
    buffer: Buffer,
    disciplines: &[Option<Discipline>],
) -> Result<Network, fluidgps_engine::Invalid> {
    let link = |&discipline: &Option<Discipline>| {
        let mut link = LinkSpec::default();
        link.discipline = discipline;
        link
    };
    let hops =
        (0..disciplines.len()).map(|link| Hop::new(link, Share::of_link(1.0).with_buffer(buffer)));
    Network::new(
        disciplines.iter().map(link).collect(),
        vec![Route::new(hops.collect(), 1)],
    )
}

#[test]
fn a_lossless_buffer_fails_its_check_on_a_link_that_stalls() {
    let server =
        NetworkServer::new(network(Buffer::Bits(3.0), &[None]).unwrap(), 9.0, 0.0).unwrap();
    let curve = ServiceCurve::new([RateLatency {
        rate: 2.0,
        latency: 1.0,
    }])
    .unwrap();
    let traffic = Traffic::new(
        Envelope::new([TokenBucket {
            burst: 2.0,
            rate: 1.0,
        }])
        .ok(),
        0.0,
    );
    let analysis =
        NetworkAnalysis::new(server.network().clone(), vec![curve], vec![traffic]).unwrap();
    assert_eq!(analysis.first_lossy_place(0), None);
    let checks = NetworkChecks::new(&server, analysis, &[]);
    let loss = |stall: f64| {
        let arrivals = [Breakpoint {
            time: 0.0,
            jump: 2.0,
            rate: 1.0,
        }];
        let capacity = [Breakpoint::rate(stall, 2.0)];
        let mut checker = checks.exact();
        let outcome = server.run(
            [arrivals.iter()],
            [capacity.iter()],
            Some(&mut checker),
            None,
            &|| false,
        );
        checker.finish(&outcome.unwrap()).unwrap().links[0].flows[0].loss
    };
    assert_eq!(loss(1.0), None);
    let breach = loss(3.0).unwrap();
    assert!((breach.amount - 2.0).abs() < 1e-12 && (breach.start - 1.0).abs() < 1e-12);
}

#[test]
fn senseless_buffers_are_refused() {
    let wfq = Some(Discipline::Wfq);
    assert!(network(Buffer::Packets(1), &[wfq, wfq]).is_ok());
    assert!(network(Buffer::Bits(1.0), &[wfq, None]).is_ok());
    assert!(network(Buffer::Bits(1.0), &[None, wfq]).is_err());
    assert!(network(Buffer::Packets(1), &[None]).is_err());
    assert!(network(Buffer::Bits(-1.0), &[None]).is_err());
    let class = Share::of_link(1.0).with_buffer(Buffer::Bits(1.0));
    assert!(Server::new(vec![class], vec![Share::of_class(0, 1.0)], 1.0).is_err());
}
