//! Traces in a config, and `fluidgps fit`.

use crate::sandbox::{Sandbox, assert_near, repository};

fn with_trace(contents: &str, keys: &str) -> Sandbox {
    let source = format!("source = {{ kind = 'trace', file = 't.txt', {keys} }}");
    let sandbox = Sandbox::new(&format!(
        "horizon = 100\nlink.capacity = 1e4\n[[flow]]\nname = 'a'\ncount = 3\n{source}"
    ));
    sandbox.write("t.txt", contents);
    sandbox
}

#[test]
fn a_trace_is_described_once_and_an_early_end_is_a_warning() {
    let sandbox = with_trace(
        "0 100\n2000 100\n1000 100\n",
        "format = 'Packets', time_unit = 'ms'",
    );
    let ran = sandbox
        .run("--replications 4")
        .exits(0)
        .tells("t.txt: read 3 rows over 2 s, at a mean rate of 800 bps");
    let ran = ran
        .tells("out of order")
        .tells("warning: t.txt: ends at 2 s, well before the horizon");
    assert_eq!(ran.stderr.matches("read 3 rows").count(), 1);
    assert!(
        sandbox.manifest("out")["inputs"]["t.txt"]
            .as_str()
            .unwrap()
            .starts_with("sha256:")
    );
}

#[test]
fn a_bad_row_names_the_trace_and_its_line() {
    with_trace("0 100\n1 1OO\n", "format = 'packets'")
        .run("")
        .refuses("t.txt: line 2: the size \"1OO\"");
}

#[test]
fn a_random_offset_differs_by_member_and_replication() {
    let sandbox = with_trace(
        "0 100\n5 900\n",
        "format = 'rates', repeat = true, random_offset = true",
    );
    sandbox
        .run("--replications 2 --set horizon=3 --set flow.a.source.period=6")
        .exits(0);
    let starts = |rows: Vec<crate::sandbox::Row>| {
        rows.iter()
            .map(|row| row["arrived_bits"].to_owned())
            .collect::<Vec<_>>()
    };
    let arrived = starts(sandbox.table("out/runs.csv"));
    assert!(arrived[..3] != arrived[3..] && arrived.iter().any(|bits| *bits != arrived[0]));
    sandbox.run("--replications 2").exits(0);
    sandbox
        .table("out/runs.csv")
        .iter()
        .for_each(|row| assert_near(row.number("arrived_bits"), 5e4, 1e-6));
}

#[test]
fn fitted_curves_pass_when_pasted_and_fail_when_tightened() {
    let sandbox = Sandbox::new("");
    for name in ["video.csv", "cellular.tsv"] {
        sandbox.write(
            name,
            std::fs::read(repository("configs/traces").join(name)).unwrap(),
        );
    }
    for (pieces, repeat, horizon) in [
        (1, false, 10),
        (3, false, 10),
        (16, false, 10),
        (4, true, 500),
    ] {
        let fit = |arguments: &str| {
            let flags = format!("--pieces {pieces} {}", if repeat { "--repeat" } else { "" });
            let curve = sandbox
                .fluidgps(&format!("fit {arguments} {flags}"))
                .exits(0)
                .stdout;
            assert!((1..=pieces).contains(&curve.matches("rate =").count()));
            curve
        };
        let envelope = fit("video.csv --time-column time_ms --time-unit ms --size-column 4");
        let service = fit("cellular.tsv --service --rate-unit Mbps");
        let trace = format!("kind = 'trace', repeat = {repeat}, file");
        let config = format!(
            "horizon = {horizon}\n[link]\n{service}capacity = {{ {trace} = 'cellular.tsv', \
             format = 'rates', rate_unit = 'Mbps' }}\n[[flow]]\nname = 'a'\n{envelope}source = \
             {{ {trace} = 'video.csv', format = 'packets', time_column = 2, time_unit = 'ms', \
             size_column = 4 }}"
        );
        sandbox.write("a.toml", config);
        sandbox.run("--set output.report=false").exits(0);
        sandbox.run("--set flow.a.envelope.0.burst=1000").exits(3);
    }
}

#[test]
fn the_keys_of_a_table_are_flags_of_fit_too() {
    let table = "kind,dt,total\na,5,100\nb,1,900\na,1,300\na,2,700\n";
    let keys = "format = 'packets', time_is = 'gap', time_origin = 'first', size_is = 'total', \
         where = { kind = 'a' }";
    let sandbox = with_trace(table, keys);
    sandbox
        .run("--set output.packets=true")
        .exits(0)
        .tells("taken from the file: the time from column 2");
    let rows = sandbox.table("out/packets.csv");
    assert_eq!(
        [0, 1].map(|k| [rows[k].number("arrival_s"), rows[k].number("size_bits")]),
        [[2.0, 1600.0], [4.0, 3200.0]]
    );
    let fit = sandbox.fluidgps(
        "fit t.txt --time-is gap --time-origin first --size-is total --where kind=a \
             --repeat --pieces 1",
    );
    fit.exits(0).prints("rate = 1200 }");
    sandbox.write("t.txt", "100\n300\n");
    sandbox
        .fluidgps("fit t.txt --interval 2s --repeat --pieces 1")
        .exits(0)
        .prints("rate = 800 }");
    sandbox.write("t.txt", "Time (ms),Throughput (kbps)\n0,10\n1000,30\n");
    sandbox
        .fluidgps("fit t.txt --repeat --pieces 1")
        .exits(0)
        .tells("format rates")
        .prints("rate = 20000 }");
    with_trace("1\n", "format = 'packets', interval = 1, time_unit = 'ms'")
        .run("")
        .refuses("remove one of the two");
}
