//! Networks by their nodes, periodic streams, and flows and links from tables.

use crate::sandbox::{Sandbox, assert_near, repository};

/// Two ways of two links lead from A to D, and a longer one.
const CABLES: &str = r#"
horizon = "10 ms"
link_defaults = { capacity = "8 Mbps", scheduler = "fifo", packetized = true, duplex = true }
link = [
    { from = "A", to = "E" }, { from = "E", to = "B" }, { from = "A", to = "C" }, { from = "A", to = "B" },
    { from = "B", to = "D" }, { from = "C", to = "D" }, { from = "X", to = "Y" },
]
"#;

fn stream(keys: &str) -> String {
    format!(
        "{CABLES}[[flow]]\nname = 's'\nsource = {{ kind = 'periodic', period = '1 ms', size = '80 B' }}\n{keys}\n"
    )
}

fn links_of(sandbox: &Sandbox, flow: &str) -> Vec<String> {
    let hops = sandbox.table("out/hop_summary.csv").into_iter();
    hops.filter(|row| &row["flow"] == flow)
        .map(|row| row["link"].to_owned())
        .collect()
}

#[test]
fn a_route_is_the_shortest_and_then_the_first_and_overhead_counts() {
    let sandbox = Sandbox::new(&stream("from = 'A'\nto = ['D', 'E']\noverhead = '20 B'"));
    sandbox.run("").exits(0);
    assert_eq!(links_of(&sandbox, "s"), ["A-C", "C-D"]);
    assert_eq!(links_of(&sandbox, "s:E"), ["A-E"]);
    let row = sandbox.row("out/summary.csv", "s");
    assert_near(row.number("max_delay_s"), 200e-6, 1e-15);
    assert_near(row.number("delay_bound_s"), 200e-6, 1e-15);
    assert!(
        sandbox
            .read("out/report.html")
            .contains("<title>A-C: 10%</title>")
    );
}

#[test]
fn jitter_widens_the_envelope_which_the_packets_keep() {
    for (jitter, burst) in [("0.25ms", 800.0), ("2.5ms", 2240.0)] {
        let sandbox = Sandbox::new(&stream("route = ['D', 'B']"));
        let flags = format!(
            "--set flow.s.source.jitter={jitter} --set flow.s.source.random_offset=true --replications 200"
        );
        sandbox.run(&flags).exits(0);
        let envelope = sandbox
            .table("out/curves.csv")
            .into_iter()
            .find(|row| &row["curve"] == "envelope")
            .unwrap();
        assert_near(envelope.number("value_bits"), burst, 1e-6);
        assert_near(envelope.number("slope_bps"), 640e3, 1e-3);
    }
}

#[test]
fn mistakes_are_named() {
    for (keys, words) in [
        ("from = 'A'\nto = 'Q'", ["flow.s", "\"Q\""]),
        ("from = 'A'\nto = 'Y'", ["flow.s", "Y"]),
        ("route = ['A', 'D']", ["flow.s", "D"]),
    ] {
        Sandbox::new(&stream(keys))
            .run("")
            .refuses(words[0])
            .tells(words[1]);
    }
    let sandbox = Sandbox::new(&stream("route = ['A', 'B']\ncount = 13"));
    let ran = sandbox.fluidgps("bounds a.toml --quiet").exits(0);
    ran.tells("the link A-B is overloaded: its flows may send 104% of its 8 Mbps");
}

fn with_table(file: &str, contents: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::new(&format!("{CABLES}[[flow]]\ntable = '{file}'\n"));
    sandbox.write(file, contents);
    sandbox
}

#[test]
fn a_table_is_read_as_people_save_it() {
    let workbook = std::fs::read(repository("crates/runner/tests/faults/streams.xlsx")).unwrap();
    let tables: [(&str, &[u8]); 4] = [
        ("s.csv", b"name,from,to,period,size,delay_target\ns,A,\"D, E\",1.5 ms,100 B,0.15 ms\n"),
        ("s.csv", b"Streams of the car\n\nNAME;From;To;Period (ms);Size [B];Delay_Target (us)\r\ns;A;[D E];1,5;100;150\r\n"),
        ("s.tsv", b"\xef\xbb\xbfname\tfrom\tto\tperiod_us\tsize_bits\tdelay_target\ns\tA\tD E\t1500\t800\t150us\n"),
        ("s.xlsx", &workbook),
    ];
    for (file, contents) in tables {
        let sandbox = with_table(file, contents);
        sandbox
            .fluidgps("bounds a.toml --out out")
            .exits(0)
            .prints("1 guaranteed, 1 not guaranteed");
        assert_near(
            sandbox.row("out/bounds.csv", "s").number("delay_bound_s"),
            200e-6,
            1e-15,
        );
        let load = sandbox.table("out/queues.csv")[0].number("link_load");
        assert_near(load, 1.0 / 15.0, 1e-12);
    }
}

#[test]
fn a_mistake_in_a_table_names_its_row_and_column() {
    let header = "name,from,to,period,size\ns,A,D,1 ms,100 B\n";
    with_table("s.csv", format!("{header}t,A,D,soon,100 B\n"))
        .run("")
        .refuses("s.csv")
        .tells("row 3")
        .tells("period");
    with_table("s.csv", format!("{header}s,A,B,1 ms,100 B\n"))
        .run("")
        .refuses("row 3")
        .tells("\"s\"");
}

#[test]
fn a_point_that_may_part_thousands_is_not_guessed() {
    for table in [
        "name,from,to,period,size\ns,A,D,10 ms,1.500\n",
        "name;from;to;period_us;size\ns;A;D;2.000;100\n",
    ] {
        let sandbox = with_table("s.csv", table);
        sandbox.run("").refuses("row 2").tells("decimal_mark");
    }
    let proven = with_table("s.csv", "name;from;to;period_ms;size\ns;A;D;7,5;1.500\n");
    proven.fluidgps("bounds a.toml --out out").exits(0);
    let load = proven.table("out/queues.csv")[0].number("link_load");
    assert_near(load, 0.2, 1e-12);
}

#[test]
fn a_changed_table_is_another_study() {
    let sandbox = with_table("s.csv", "name,from,to,period,size\ns,A,D,1 ms,100 B\n");
    sandbox.run("").exits(0);
    let before = sandbox.manifest("out")["study"].clone();
    sandbox.write("s.csv", "name,from,to,period,size\ns,A,D,1 ms,101 B\n");
    sandbox.run("").exits(0);
    assert_ne!(sandbox.manifest("out")["study"], before);
}
