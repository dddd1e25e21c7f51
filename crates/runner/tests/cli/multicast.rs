//! A multicast frame is queued and counted once at each link, in every command.

use crate::sandbox::{Sandbox, assert_near};

/// A burst of 8 bits crosses `up`, and is copied to a fast link and a slow one.
const TREE: &str = r#"
horizon = 30
link = [{ name = "up", capacity = 4 }, { name = "fast", capacity = 8 }, { name = "slow", capacity = 2 }]
[[flow]]
name = "f"
path = ["up", "fast"]
multicast = { far = ["up", "slow"] }
envelope = { burst = 8, rate = 1 }
"#;

#[test]
fn each_destination_has_its_bound_and_the_shared_link_one_queue() {
    let sandbox = Sandbox::new(TREE);
    sandbox.run("").exits(0);
    for (flow, delay) in [("f", 2.0), ("f:far", 4.0)] {
        let row = sandbox.row("out/summary.csv", flow);
        assert_eq!(
            [row.number("max_delay_s"), row.number("delay_bound_s")],
            [delay; 2]
        );
    }
    let queues = sandbox.table("out/queues.csv");
    assert_eq!(queues.len(), 3);
    assert_eq!(
        ["flows", "link_load", "backlog_bound_bits"].map(|column| queues[0].number(column)),
        [1.0, 0.25, 8.0]
    );
    sandbox
        .run("--worst-case f:far")
        .exits(0)
        .prints("attains the bound");
    sandbox
        .fluidgps("run out/witness.toml --out again")
        .exits(0);
    assert_eq!(
        sandbox
            .row("again/summary.csv", "f:far")
            .number("max_delay_s"),
        4.0
    );
}

#[test]
fn sizing_serves_the_slowest_destination() {
    let sandbox = Sandbox::new(&format!("{TREE}delay_target = 2"));
    sandbox
        .fluidgps("size a.toml --link slow --out out")
        .exits(0)
        .prints("confirmed");
    assert_near(sandbox.table("out/size.csv")[0].number("value"), 4.0, 1e-7);
}

#[test]
fn paths_that_meet_again_are_refused() {
    let sandbox = Sandbox::new(&TREE.replace(r#"["up", "slow"]"#, r#"["up", "slow", "fast"]"#));
    sandbox.run("").refuses("far").tells("fast");
}

#[test]
fn the_bound_of_a_shared_queue_is_attained() {
    let config = "horizon = 9\nlink = [{ name = 'l', scheduler = 'fifo', delay = 1, service_curve = { rate = 4, latency = 1 } }]\n\
                  flow = [{ name = 'a', count = 2, envelope = { burst = 3, rate = 1 } }]";
    let sandbox = Sandbox::new(config);
    sandbox.run("").exits(0);
    let queue = &sandbox.table("out/queues.csv")[0];
    assert_eq!(
        [
            queue.number("backlog_bound_bits"),
            queue.number("delay_bound_s")
        ],
        [8.0, 2.5]
    );
    let hop = sandbox.row("out/hop_summary.csv", "a");
    assert_eq!(hop.number("max_delay_s"), 2.5);
}
