//! Sweeps, `--set`, and what results may depend on.

use crate::sandbox::{Sandbox, example};

#[test]
fn results_are_the_same_bytes_with_any_number_of_threads() {
    for config in ["sweep", "wfq", "varying-link", "subset"] {
        let sandbox = Sandbox::new(&example(config));
        for threads in [1, 2, 5] {
            let flags = format!(
                "--replications 9 --set output.trajectory=3 --threads {threads} --out {threads}"
            );
            sandbox.fluidgps(&format!("run a.toml {flags}")).exits(0);
            sandbox.assert_same_results("1", &threads.to_string());
        }
    }
}

#[test]
fn a_flows_path_depends_on_seed_replication_and_name_alone() {
    let flow = |name| {
        format!(
            "[[flow]]\nname = '{name}'\nsource = {{ kind = 'poisson', per_second = 9, size = \
             {{ dist = 'exponential', mean = 1 }} }}\n"
        )
    };
    let arrived = |flows: &[&'static str], flags: &str| {
        let sandbox = Sandbox::new(&flows.iter().fold(
            "horizon = 9\nlink.capacity = 9\n".to_owned(),
            |all, name| all + &flow(*name),
        ));
        sandbox.run(flags).exits(0);
        sandbox
            .row("out/runs.csv", flows[flows.len() - 1])
            .number("arrived_bits")
    };
    let alone = arrived(&["a"], "");
    assert_eq!(
        alone,
        arrived(&["c", "b", "a"], "--replications 3 --set flow.a.weight=7")
    );
    let others = [
        arrived(&["b"], ""),
        arrived(&["a"], "--seed 2"),
        arrived(&["a"], "--replications 2 --replay 0:1"),
    ];
    assert!(!others.contains(&alone));
}

#[test]
fn each_point_of_a_sweep_is_the_run_with_its_values_set() {
    let sandbox = Sandbox::new(&example("sweep"));
    sandbox.run("--replications 3").exits(0);
    sandbox
        .fluidgps(
            "run a.toml --replications 3 --set flow.video.weight=4 --set flow.video.count=2 \
             --out one",
        )
        .exits(0);
    let swept = sandbox.table("out/summary.csv");
    let alone = sandbox.row("one/summary.csv", "video");
    let point = swept.iter().find(|row| &row["point"] == "3").unwrap();
    assert_eq!(
        [&point["flow.video.weight"], &point["flow.video.count"]],
        ["4", "2"]
    );
    assert!(
        alone
            .0
            .iter()
            .all(|(column, value)| column == "point" || &point[column.as_str()] == value)
    );
    assert_eq!(swept.len(), 12);
}

#[test]
fn any_value_can_be_swept() {
    let sandbox = Sandbox::new(
        "horizon = 9\nlink.capacity = 1\nflow = [{ name = 'a.b', count = 1, envelope = \
         [{ burst = 8, rate = 0.5 }] }]\n[sweep]\n'link.capacity.rate' = ['2 bps', '1 \
         B/s']\n'flow.a.b.envelope.0.burst' = [4]\n'flow.a.b.count' = [0, 2]",
    );
    sandbox.run("").exits(0);
    let columns = ["link.capacity.rate", "flow.a.b.count", "delay_bound_s"];
    let rows: Vec<_> = sandbox
        .table("out/summary.csv")
        .iter()
        .map(|row| columns.map(|c| &row[c]).join(" "))
        .collect();
    assert_eq!(rows, ["2 0 ", "2 2 4", "8 0 ", "8 2 1"]);
}

#[test]
fn a_wrong_path_gets_a_suggestion() {
    let sandbox = Sandbox::new(&example("sweep"));
    sandbox
        .run("--set flow.vidoe.weight=2")
        .refuses("did you mean `video`?");
    sandbox
        .run("--set flow.video.wieght=2")
        .refuses("did you mean `weight`?");
    sandbox
        .run("--set sweep.link.capacty=[1,2]")
        .refuses("did you mean `capacity`?");
    sandbox
        .run("--set sweep.flow.web.weight=[1,-1]")
        .refuses("at point 1 of the sweep");
    sandbox.run("--set horizon").refuses("PATH=VALUE");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn any_name_can_be_set() {
    let names = ["a=b", "a", ".hidden", "..", "=", "x=1.y"];
    let flows = names
        .map(|name| format!("[[flow]]\nname = '{name}'\nenvelope = {{ burst = 1, rate = 1 }}\n"));
    let sandbox = Sandbox::new(&format!(
        "horizon = 1\nlink.capacity = 99\n{}",
        flows.concat()
    ));
    let settings = names
        .iter()
        .zip(2..)
        .map(|(name, burst)| format!("--set flow.{name}.envelope.burst={burst} "));
    sandbox
        .run(&format!(
            "{} --set sweep.flow.\"a=b\".count=[1] --set subset.requests.x=1.y=2",
            settings.collect::<String>()
        ))
        .exits(0);
    let arrived: Vec<f64> = sandbox
        .table("out/runs.csv")
        .iter()
        .map(|row| row.number("arrived_bits"))
        .collect();
    assert_eq!(arrived, [3.0, 4.0, 5.0, 6.0, 7.0, 8.0]);
}
