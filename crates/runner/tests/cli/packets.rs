//! WFQ, WF²Q and packets.csv.

use crate::sandbox::{Sandbox, example, repository};

#[test]
fn the_example_of_parekh_and_gallager_departs_as_published() {
    let examples = [
        ("equal", "3 5 9 13 5 9 11", "4 5 7 13 3 9 11"),
        ("double", "4 5 9 13 4 8 11", "4 5 9 13 3 7 11"),
    ];
    for (name, gps, wfq) in examples {
        let case = repository(&format!(
            "crates/runner/tests/cases/parekh-gallager-{name}.toml"
        ));
        let sandbox = Sandbox::new(&std::fs::read_to_string(case).unwrap());
        for (scheduler, departures) in [("gps", gps), ("wfq", wfq)] {
            sandbox
                .run(&format!(
                    "--set output.packets=true --set link.scheduler={scheduler}"
                ))
                .exits(0);
            let rows = sandbox.table("out/packets.csv");
            let column = |name: &str| {
                rows.iter()
                    .map(|row| &row[name])
                    .collect::<Vec<_>>()
                    .join(" ")
            };
            assert_eq!(
                [column("departure_s"), column("gps_departure_s")],
                [departures, gps]
            );
        }
    }
}

#[test]
fn packets_lag_by_at_most_the_largest_and_bounds_carry_the_correction() {
    let sandbox = Sandbox::new(&example("wfq"));
    sandbox.run("--set link.scheduler=gps").exits(0);
    let fluid = sandbox.row("out/bounds.csv", "video");
    for scheduler in ["wfq", "WF2Q"] {
        sandbox
            .run(&format!("--set link.scheduler={scheduler}"))
            .exits(0)
            .prints("packet correction");
        let rows = sandbox.table("out/packets.csv");
        let finished = rows.iter().filter(|row| !row["gps_departure_s"].is_empty());
        let lag = finished
            .map(|row| row.number("departure_s") - row.number("gps_departure_s"))
            .fold(0.0, f64::max);
        assert!(lag > 0.0 && lag <= 12e3 / 10e6 + 1e-12);
        assert!(
            rows.iter()
                .filter(|row| &row["flow"] == "video")
                .all(|row| &row["size_bits"] == "9600")
        );
        let bounds = sandbox.row("out/bounds.csv", "video");
        assert_eq!(
            bounds.number("delay_bound_s"),
            fluid.number("delay_bound_s") + 12e3 / 10e6
        );
        assert_eq!(
            bounds.number("backlog_bound_bits"),
            fluid.number("backlog_bound_bits") + 12e3
        );
    }
}

#[test]
fn what_a_packet_scheduler_cannot_take_is_refused() {
    let sandbox = Sandbox::new(&example("wfq"));
    sandbox
        .run("--set flow.web.source=1Mbps")
        .refuses("add packet_size");
    sandbox
        .run("--set flow.video.packet_size=31kB")
        .refuses("could never leave the shaper");
    Sandbox::new(&example("hierarchy"))
        .run("--set link.scheduler=wfq")
        .refuses("take no classes");
}
