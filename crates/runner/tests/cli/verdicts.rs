//! Configs at the edges of rounding and of size, each with its right verdict.

use crate::sandbox::{Sandbox, assert_near, example, repository};

fn fault(name: &str) -> Sandbox {
    Sandbox::new(
        &std::fs::read_to_string(repository(&format!(
            "crates/runner/tests/faults/{name}.toml"
        )))
        .unwrap(),
    )
}

#[test]
fn a_deep_bucket_does_not_drift_in_the_shaper_the_fit_or_the_check() {
    let sandbox = fault("long-two-bucket-shaper");
    sandbox.run("--set horizon=60").exits(0);
    sandbox
        .run("--set flow.a.envelope=fit --set flow.a.shape=false --set horizon=8")
        .exits(0);
}

#[test]
fn a_steep_shaper_stops_where_the_next_bucket_runs_dry() {
    let sandbox = fault("steep-smooth-shaper");
    sandbox.run("").exits(0);
    let path = sandbox.table("out/trajectory.csv");
    let at_once = path
        .iter()
        .rfind(|row| row.number("time_s") == 0.5)
        .unwrap()
        .number("arrived_bits");
    // The envelope is 12,000 + 1e6 · t^0.2 bits, and an instant at 0.5 s is under 2e-15 s long.
    assert!((12_000.0..13_300.0).contains(&at_once), "{at_once}");
    assert_near(
        sandbox.row("out/runs.csv", "a").number("arrived_bits"),
        120_000.0,
        1e-6,
    );
    let arrived = |flags: &str| {
        sandbox
            .run(&format!(
                "--set flow.a.shape=false --set flow.a.envelope.until=1 {flags}"
            ))
            .exits(0);
        sandbox.row("out/runs.csv", "a").number("arrived_bits")
    };
    let late = arrived("--set flow.a.source={kind='greedy',start=0.5}");
    assert_near(
        late,
        arrived("--set flow.a.source=greedy --set horizon=0.5"),
        1e-6,
    );
}

#[test]
fn a_breach_is_not_excused_by_the_rounding_of_another_time() {
    let sandbox = fault("false-claim");
    for flags in [
        "",
        "--worst-case a",
        "--set horizon=8e11 --set flow.b.envelope.until=1",
    ] {
        for exponent in [0.9, 0.7] {
            sandbox
                .run(&format!(
                    "{flags} --set flow.b.envelope.exponent={exponent}"
                ))
                .exits(1)
                .prints("below the claim");
        }
    }
    // A rival that is steep for an instant, long before or after the link pauses for 10 µs.
    for start in [0.1, 0.9] {
        let config = format!(
            "horizon = 1\nlink.capacity = \
             {{ kind = 'piecewise', points = [[0.5, 5e6], [0.50001, 5e6], [1.50001, 15e6]] }}\n[[flow]]\nname \
             = 'a'\nsource = 'saturated'\nclaim = {{ rate = 5e6 }}\n[[flow]]\nname = 'b'\nshape \
             = true\nenvelope = {{ scale = 1e6, exponent = 0.2, tolerance = 80 }}\nsource = {{ \
             kind = 'packets', packets = [[{start}, 1e5]] }}"
        );
        let sandbox = Sandbox::new(&config);
        sandbox.run("").exits(1);
        assert_near(
            sandbox
                .row("out/runs.csv", "a")
                .number("claim_shortfall_bits"),
            50.0,
            1e-3,
        );
    }
}

#[test]
fn a_long_time_on_the_line_hides_no_short_breach_after_it() {
    let source = "{ kind = 'piecewise', points = [[1e6, 1e15], [1e6, 1.000000000000164e15]] }";
    let config = format!(
        "horizon = 2e6\nlink.capacity = 2e9\n[[flow]]\nname = 'a'\nsource = {source}\nenvelope \
         = {{ burst = 100, rate = 1e9 }}"
    );
    Sandbox::new(&config)
        .run("")
        .exits(3)
        .prints("exceed the envelope by 64 bit");
}

#[test]
fn a_worst_case_in_packets_keeps_to_a_budget() {
    fault("wfq-worst-case")
        .run("--worst-case a --set output.report=false --set output.trajectory=0")
        .exits(0);
    // Here `a` is fullest only once the rival's last bucket starts, after 1e7 s.
    let late = "--set flow.b.envelope=[{burst=12e3,rate=9e6},{burst=8e13,rate=1e6}] --set \
         flow.a.source=greedy --set flow.a.envelope={burst=12e3,rate=6e6} --set \
         output.report=false --set output.trajectory=0";
    let sandbox = fault("wfq-worst-case");
    sandbox
        .fluidgps(&format!("run a.toml --worst-case a {late} --shard 1/2"))
        .exits(0)
        .tells("too many events, so it ends at");
}

#[test]
fn a_confirmation_that_is_too_large_is_left_out_and_named() {
    for (name, flags, value) in [
        ("wfq-size", "", 0.000_601_321_31),
        ("wfq-count", "--count bulk", 2_700_000.0),
    ] {
        let sandbox = fault(name);
        sandbox
            .fluidgps(&format!("size a.toml --out out {flags}"))
            .exits(0)
            .prints("is left out");
        assert_eq!(sandbox.table("out/size.csv")[0].number("value"), value);
    }
    let beyond =
        fault("wfq-count").fluidgps("size a.toml --count bulk --set flow.voice.weight=3e6 --quiet");
    beyond.exits(0).prints("is left out");
}

#[test]
fn a_silent_fitted_flow_stays_silent_in_a_worst_case() {
    let sandbox = Sandbox::new(&example("wfq"));
    for scheduler in ["gps", "wfq"] {
        let silent = format!(
            "--set link.scheduler={scheduler} --set flow.web.envelope=fit --set \
             flow.web.source.start=1h"
        );
        for flow in ["video", "web"] {
            sandbox
                .run(&format!("{silent} --worst-case {flow}"))
                .exits(0);
            assert_eq!(
                sandbox.row("out/runs.csv", "web").number("arrived_bits"),
                0.0
            );
        }
        sandbox
            .fluidgps(&format!(
                "size a.toml {silent} --set flow.video.delay_target=0.1"
            ))
            .exits(0)
            .prints("confirmed");
    }
}
