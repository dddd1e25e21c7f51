//! The paper's results as a user gets at them.

use crate::sandbox::{Sandbox, assert_near, curve_at, example};

#[test]
fn greedy_flows_on_a_lazy_link_attain_their_bounds() {
    let sandbox = Sandbox::new(&example("greedy-lazy"));
    sandbox.run("").exits(0);
    for row in sandbox.table("out/runs.csv") {
        assert_near(
            row.number("max_backlog_bits") / row.number("backlog_bound_bits"),
            1.0,
            1e-12,
        );
        assert_near(
            row.number("max_delay_s") / row.number("delay_bound_s"),
            1.0,
            1e-12,
        );
    }
    let curves = sandbox.table("out/curves.csv");
    for row in sandbox.table("out/service.csv") {
        let promised = curve_at(&curves, &row["flow"], "leftover", row.number("interval_s"));
        assert_near(row.number("leftover_bits"), promised, 1e-6);
        assert_near(row.number("measured_min_bits"), promised, 1e-6);
    }
}

#[test]
fn the_worst_case_of_any_flow_leaves_no_gap() {
    for (config, flow) in [
        ("quickstart", "video/2"),
        ("varying-link", "telemetry"),
        ("overload", "voice"),
        ("smooth", "lan"),
    ] {
        let sandbox = Sandbox::new(&example(config));
        sandbox
            .run(&format!("--worst-case {flow}"))
            .exits(0)
            .prints("the backlog bound 0 bit, and to the delay bound 0 s");
        let row = &sandbox.table("out/worst_case.csv")[0];
        assert_near(row.number("curve_gap_bits"), 0.0, 1e-6);
        assert_near(
            row.number("backlog_gap_bits"),
            0.0,
            1e-9 * row.number("backlog_bound_bits"),
        );
        assert_near(
            row.number("delay_gap_s"),
            0.0,
            1e-9 * row.number("delay_bound_s"),
        );
    }
}

#[test]
fn overloaded_backlogs_grow_as_predicted() {
    let sandbox = Sandbox::new(&example("overload"));
    sandbox.run("").exits(0).prints("backup is overloaded");
    for (flow, load, growth) in [
        ("voice", "underloaded", 0.0),
        ("web", "overloaded", 1e6),
        ("backup", "overloaded", 3e6),
    ] {
        let row = sandbox.row("out/summary.csv", flow);
        assert_eq!(&row["load"], load);
        assert_near(row.number("predicted_growth_bps"), growth, 1e-3);
        assert_near(row.number("measured_growth_bps"), growth, 1e5);
    }
    sandbox
        .run("--replications 1 --set link.capacity=14Mbps")
        .exits(0)
        .prints("backup is critical");
}

#[test]
fn a_feasible_subset_keeps_below_its_bound_and_an_infeasible_one_is_refused() {
    let sandbox = Sandbox::new(&example("subset"));
    sandbox.run("").exits(0).prints("Theorem 2");
    let path = sandbox.table("out/subset_path.csv");
    assert!(
        path.iter()
            .all(|row| row.number("backlog_bits") <= row.number("bound_bits") + 1e-6)
    );
    assert!(path.iter().any(|row| row.number("backlog_bits") > 1e5));
    sandbox.run("--set subset.requests.video=4.5Mbps").exits(0);
    sandbox
        .run("--set subset.requests.video=4.6Mbps")
        .refuses("not feasible")
        .tells("sure of only 4.5 Mbps");
}

#[test]
fn the_reported_error_of_a_sine_covers_what_refining_changes() {
    let sandbox = Sandbox::new(&example("smooth"));
    let measure = |tolerance: f64| {
        let sets = format!(
            "--set link.capacity.tolerance={tolerance} --set \
             flow.periodic.source.tolerance={tolerance}"
        );
        sandbox
            .run(&format!(
                "--replications 1 --no-check --set horizon=2 {sets}"
            ))
            .exits(0)
            .prints("Lemma 3");
        let row = sandbox.row("out/summary.csv", "periodic");
        (
            row.number("max_backlog_bits"),
            row.number("approximation_error_bits"),
        )
    };
    let [coarse, medium, fine] = [1e4, 1e2, 1e-2].map(measure);
    assert!(coarse.0 != fine.0 && coarse.1 > 5.0 * medium.1 && medium.1 > 50.0 * fine.1);
    [coarse, medium]
        .iter()
        .for_each(|(backlog, error)| assert_near(*backlog, fine.0, error + fine.1));
}

#[test]
fn a_chain_of_classes_at_the_depth_limit_changes_nothing() {
    let flows = "[[flow]]\nname = 'b'\nsource = 'saturated'\n[[flow]]\nname = 'a'\nenvelope = \
         { burst = 4, rate = 0.5 }\n";
    let chain: String = (1..1000)
        .map(|k| format!("[[class]]\nname = 'c{k}'\nparent = 'c{}'\n", k - 1))
        .collect();
    let config = format!(
        "horizon = 20\nlink.capacity = 2\n[[class]]\nname = 'c0'\n{chain}{flows}parent = 'c999'"
    );
    let sandbox = Sandbox::new(&config);
    sandbox.run("").exits(0);
    let row = sandbox.row("out/runs.csv", "a");
    assert_eq!(
        [row.number("max_delay_s"), row.number("delay_bound_s")],
        [4.0, 4.0]
    );
}
