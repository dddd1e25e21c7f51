//! A run that is stopped and cloned goes on as if it had not been.

use fluidgps_engine::{
    Discipline, Envelope, Link, PacketServer, RateLatency, Server, ServiceCurve, Share, Simulation,
    TokenBucket,
};
use fluidgps_traffic::{Distribution, Model};

use crate::path::stream;

/// One model of each kind.
fn sources() -> Vec<Model> {
    let envelope = Envelope::new([TokenBucket {
        burst: 3.0,
        rate: 1.0,
    }])
    .unwrap();
    let random = || Distribution::exponential(1.0).unwrap();
    let on_off = Model::on_off(2.0, random(), random()).unwrap();
    vec![
        Model::renewal(random(), random())
            .unwrap()
            .delayed(3.0)
            .unwrap(),
        Model::markov(&[0.0, 2.0], &[vec![0.0, 1.0], vec![1.0, 0.0]])
            .unwrap()
            .shaped(&envelope),
        Model::piecewise(&[(1.0, 2.0)])
            .unwrap()
            .repeating(2.0, true)
            .unwrap(),
        on_off
            .clone()
            .cut_into_packets(0.7)
            .unwrap()
            .shaped_in_packets(&envelope)
            .unwrap(),
        Model::adversary_source(&envelope),
        on_off,
    ]
}

fn assert_resumes(link: impl Link, sources: &[Model]) {
    let capacity = Model::adversary_link(
        &ServiceCurve::new([RateLatency {
            rate: 5.0,
            latency: 0.5,
        }])
        .unwrap(),
    );
    let start = Simulation::new(
        link,
        sources.iter().zip(0..).map(|(model, k)| stream(model, k)),
        stream(&capacity, 9),
    );
    let unbroken = start.clone().finish(&mut ());
    assert!(unbroken.0.breakpoints > 2000);
    for breakpoints in [1, 77, 1500] {
        let mut run = start.clone();
        assert!(run.step(breakpoints, &mut ()) && run.link().time() < 500.0);
        let copy = run.clone();
        let elsewhere =
            std::thread::scope(|scope| scope.spawn(move || copy.finish(&mut ())).join().unwrap());
        assert_eq!([&run.finish(&mut ()), &elsewhere], [&unbroken; 2]);
    }
}

#[test]
fn a_run_and_its_clone_on_another_thread_both_give_the_unbroken_result() {
    let server = |classes, flows| {
        Server::new(classes, flows, 500.0)
            .unwrap()
            .with_warmup(20.0)
            .unwrap()
    };
    let nested = [Share::of_link(1.0), Share::of_class(0, 2.0)].repeat(3);
    assert_resumes(server(vec![Share::of_link(2.0)], nested).link(), &sources());
    let packets: Vec<Model> = sources()
        .into_iter()
        .map(|model| model.cut_into_packets(0.9).unwrap())
        .collect();
    for discipline in [Discipline::Wfq, Discipline::Wf2q] {
        let server = PacketServer::new(
            server(vec![], vec![Share::of_link(1.0); 6]),
            discipline,
            vec![1.0; 6],
        )
        .unwrap();
        assert_resumes(server.link(&()), &packets);
    }
}
