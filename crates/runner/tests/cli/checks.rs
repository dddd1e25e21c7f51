//! Verdicts, exit codes, and what a failure tells.

use crate::sandbox::{Sandbox, assert_near, example};

/// 4 bits at time 1 on a link of 2 bits a second.
const BURST: &str = "horizon = 10\nlink.capacity = 2\n[[flow]]\nname = 'a'\nsource = \
     { kind = 'packets', packets = [[1, 4]] }\n";

fn failures(sandbox: &Sandbox) -> Vec<String> {
    let columns = [
        "replication",
        "flow",
        "check",
        "start_s",
        "end_s",
        "amount_bits",
        "verdict",
    ];
    sandbox
        .table("out/violations.csv")
        .iter()
        .map(|row| columns.map(|column| &row[column]).join(" "))
        .collect()
}

#[test]
fn a_false_claim_is_a_violation_with_its_interval() {
    let sandbox = Sandbox::new(&format!("{BURST}claim = [{{ rate = 3 }}]"));
    sandbox
        .run("")
        .exits(1)
        .prints("replication 0, flow a: service falls below the claim by 2 bit");
    assert_eq!(failures(&sandbox), ["0 a claim 1 3 2 violated"]);
    sandbox.run("--no-check").exits(0).prints("unchecked");
    assert_eq!(&sandbox.row("out/runs.csv", "a")["verdict"], "unchecked");
}

#[test]
fn a_broken_envelope_is_no_violated_theorem_and_wins_over_a_claim() {
    let sandbox = Sandbox::new(&format!(
        "{BURST}envelope = [{{ burst = 1, rate = 1 }}]\nclaim = [{{ rate = 3 }}]"
    ));
    sandbox.run("").exits(3).prints("assumption broken");
    assert_eq!(
        failures(&sandbox),
        [
            "0 a envelope 1 1 3 assumption_broken",
            "0 a claim 1 3 2 violated"
        ]
    );
    assert_eq!(
        &sandbox.row("out/summary.csv", "a")["verdict"],
        "assumption_broken"
    );
}

#[test]
fn a_link_below_its_curve_is_a_broken_assumption_until_it_is_topped_up() {
    let sandbox = Sandbox::new(BURST);
    sandbox.run("--set link.service_curve=[{rate=4}]").exits(3);
    assert_eq!(
        failures(&sandbox),
        ["0  link_curve 0 10 20 assumption_broken"]
    );
    sandbox
        .run("--set link.service_curve=[{rate=4}] --set link.top_up=true")
        .exits(0);
    assert_eq!(sandbox.row("out/runs.csv", "a").number("max_delay_s"), 1.0);
}

#[test]
fn a_flow_that_was_never_backlogged_says_so() {
    let sandbox = Sandbox::new(BURST);
    sandbox
        .run("--set flow.a.source=1")
        .exits(0)
        .prints("a was never backlogged in 1 of its 1 run");
    assert_eq!(
        sandbox
            .row("out/summary.csv", "a")
            .number("never_backlogged"),
        1.0
    );
}

#[test]
fn the_worst_exit_code_of_several_configs_wins() {
    let sandbox = Sandbox::new(BURST);
    sandbox.write("b.toml", format!("{BURST}claim = [{{ rate = 3 }}]"));
    sandbox.fluidgps("run b.toml a.toml --out out").exits(1);
    assert_eq!(
        [
            &sandbox.manifest("out/a")["verdict"],
            &sandbox.manifest("out/b")["verdict"]
        ],
        ["holds", "violated"]
    );
}

#[test]
fn adversaries_expose_a_claim_one_percent_too_high_and_the_printed_command_replays_it() {
    let sandbox = Sandbox::new(&example("monte-carlo"));
    sandbox.run("--replications 20").exits(0);
    let ran = sandbox
        .run("--replications 20 --seed 7 --set flow.premium.claim=[{rate=4.04e6,latency=0.001}]")
        .exits(1);
    let command = ran
        .stdout
        .lines()
        .filter_map(|line| line.strip_prefix("  replay: "))
        .nth(3)
        .unwrap();
    sandbox.shell(command).exits(1);
    let replayed = sandbox.row("results/a-replay/violations.csv", "premium");
    assert_eq!(replayed, sandbox.table("out/violations.csv")[3]);
    let path = sandbox.table("results/a-replay/trajectory.csv");
    assert!(
        path.iter()
            .all(|row| row["replication"] == replayed["replication"])
    );
    assert_near(path.last().unwrap().number("time_s"), 2.0, 0.0);
    sandbox
        .run("--replay 0:1000")
        .refuses("the last here is 0:999");
}
