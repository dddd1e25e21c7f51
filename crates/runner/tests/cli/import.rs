//! `fluidgps import`: networks in Saihu's format.

use serde_json::{Value, json};

use crate::sandbox::{Ran, Sandbox, repository, table};

/// Imports `network` as a.toml.
fn import(sandbox: &Sandbox, network: &str) -> Ran {
    sandbox.write("net.json", network);
    let ran = sandbox.fluidgps("import net.json");
    sandbox.write("a.toml", &ran.stdout);
    ran
}

fn small() -> Value {
    let server =
        |name| json!({ "name": name, "service_curve": { "latencies": [0], "rates": ["1kBps"] } });
    json!({
        "network": { "time_unit": "ms", "data_unit": "B" },
        "servers": [server("a"), server("b"), server("c")],
        "flows": [{
            "name": "f", "path": ["a", "b"], "arrival_curve": { "bursts": [100], "rates": [80] },
            "multicast": [{ "name": "m", "path": ["a", "c"] }], "colour": "red",
        }],
    })
}

#[test]
fn bounds_are_within_those_of_panco_and_greedy_runs_keep_them() {
    for name in ["tandem4", "tandem10", "ring4", "ring10_u20"] {
        let case = repository(&format!("crates/runner/tests/cases/saihu/{name}.json"));
        let sandbox = Sandbox::new("");
        import(&sandbox, &std::fs::read_to_string(&case).unwrap()).exits(0);
        sandbox.fluidgps("bounds a.toml --out bounds").exits(0);
        for theirs in table(&case.with_extension("csv")) {
            let bound = sandbox
                .row("bounds/bounds.csv", &theirs["flow"])
                .number("delay_bound_s");
            let limits = theirs
                .0
                .iter()
                .filter(|cell| cell.0.contains("tfa") || cell.0.contains("sfa"));
            let limit = limits
                .filter_map(|cell| cell.1.parse().ok())
                .reduce(f64::min)
                .unwrap()
                / 1e6;
            assert!(
                bound > 0.0 && bound <= limit * (1.0 + 1e-5),
                "{name}: {bound} against {theirs:?}"
            );
        }
        sandbox.run("--set link.*.delay=0.1ms").exits(0);
    }
}

#[test]
fn multicast_paths_share_their_first_server_and_an_unknown_key_is_refused() {
    let sandbox = Sandbox::new("");
    let mut with_delay = small();
    with_delay["servers"][0]["propagation"] = json!("1ms");
    import(&sandbox, &with_delay.to_string()).refuses("\"propagation\" is not known");
    import(&sandbox, &small().to_string()).exits(0);
    sandbox.run("").exits(0);
    // One burst of 100 B waits at the first server, and the next passes it on as it comes.
    assert_eq!(
        ["f", "f:m"].map(|flow| sandbox.row("out/bounds.csv", flow).number("delay_bound_s")),
        [0.1; 2]
    );
}

#[test]
fn what_cannot_be_carried_over_is_refused() {
    let mistakes = [
        (
            "/network",
            json!({ "multiplexing": "ARBITRARY" }),
            "network.multiplexing",
        ),
        (
            "/network",
            json!({ "packetizer": true }),
            "max_packet_length",
        ),
        ("/network", json!({ "capacity": 1 }), "is below the 8 kbps"),
        ("/flows/0/path/1", json!("d"), "no server is named \"d\""),
        ("/flows/0/path/1", json!("a"), "is repeated"),
        (
            "/flows/0/arrival_curve/rates",
            json!([1, 2]),
            "as many of each",
        ),
        (
            "/flows/0/arrival_curve/bursts/0",
            json!("3ms"),
            "flows.0.arrival_curve.bursts.0",
        ),
        ("/servers/1/name", json!("a"), "duplicate name"),
    ];
    let sandbox = Sandbox::new("");
    for (place, value, reason) in mistakes {
        let mut network = small();
        *network.pointer_mut(place).unwrap() = value;
        assert_eq!(
            import(&sandbox, &network.to_string())
                .refuses(reason)
                .tells("net.json")
                .stdout,
            ""
        );
    }
    import(&sandbox, "{\n\"flows\": [], \"flows\": [] }")
        .refuses("net.json:2")
        .tells("comes twice");
}

#[test]
fn a_default_has_the_unit_of_whoever_uses_it_and_an_empty_path_is_left_out() {
    for (name, delay, note) in [
        ("default-packet-unit", 380e-6, ""),
        ("default-capacity-unit", 34e-6, ""),
        ("empty-path", 250e-6, "left out: local"),
    ] {
        let sandbox = Sandbox::new("");
        sandbox.write(
            "net.json",
            crate::sandbox::fault(&format!("saihu-{name}.json")),
        );
        sandbox.write(
            "a.toml",
            sandbox
                .fluidgps("import net.json")
                .exits(0)
                .tells(note)
                .stdout,
        );
        sandbox.fluidgps("bounds a.toml --out out").exits(0);
        crate::sandbox::assert_near(
            sandbox.row("out/bounds.csv", "f").number("delay_bound_s"),
            delay,
            1e-15,
        );
    }
}
