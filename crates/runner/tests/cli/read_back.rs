//! `check` on a table of packets: our own packets.csv, and the tables of other tools.

use rand::{RngExt, SeedableRng};

use crate::sandbox::{Sandbox, assert_near};

const SCHEDULERS: [&str; 5] = ["fifo", "wfq", "wf2q", "drr", "linux_drr"];

/// Packet links, and flows that stop well before the horizon.
fn config(seed: u64) -> String {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    let links = [1, 1, 2, 3][seed as usize % 4];
    let mut text = "horizon = 900\noutput = { packets = true, report = false }\n\
                    statistics = { warmup = 5, delay_levels = [1] }\n"
        .to_owned();
    for link in 0..links {
        let scheduler = SCHEDULERS[(seed as usize / 4 + link) % 5];
        let delay = [0.0, 0.0, 0.7][rng.random_range(0..3)];
        text += &format!(
            "[[link]]\nname = 'l{link}'\nscheduler = '{scheduler}'\npacketized = true\ndelay = {delay}\ncapacity = {}\n",
            rng.random_range(5.0..9.0)
        );
        text += if scheduler.ends_with("drr") {
            "quantum = 1.3\n"
        } else {
            ""
        };
        text += if links == 1 && delay == 0.0 && rng.random_bool(0.4) {
            "buffer = 6\n"
        } else {
            ""
        };
    }
    for flow in 0..rng.random_range(1..5) {
        let first = rng.random_range(0..links);
        let path = Vec::from_iter(
            (first..rng.random_range(first + 1..=links)).map(|link| format!("l{link}")),
        );
        let mut time = 0.0;
        let packets = (0..60).map(|_| {
            time += [0.0, rng.random_range(0.0..2.0)][rng.random_range(0..2)];
            [
                time,
                [3.0, rng.random_range(0.2..3.0)][rng.random_range(0..2)],
            ]
        });
        let packets = Vec::from_iter(packets);
        let shaped = format!(
            "envelope = {{ burst = {}, rate = 1.2 }}\nshape = true",
            rng.random_range(3..12)
        );
        let envelope = [
            &shaped,
            &shaped,
            &shaped,
            "envelope = 'fit'",
            "",
            "envelope = { burst = 40, rate = 3 }",
        ][rng.random_range(0..6)];
        text += &format!(
            "[[flow]]\nname = '=f,\"{flow}'\ncount = {}\npath = {path:?}\npriority = {}\n{envelope}\n\
             source = {{ kind = 'packets', packets = {packets:?} }}\n",
            rng.random_range(1..3),
            rng.random_range(0..3) / 2
        );
        if path == ["l0", "l1"] && links == 3 {
            text += "multicast = { far = ['l0', 'l2'] }\n";
        }
    }
    text
}

/// The rows of packets.csv and drops.csv as one table. Each stamp is moved by `error`.
fn table(sandbox: &Sandbox, mut error: impl FnMut() -> f64) -> Vec<u8> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table
        .write_record(["flow", "size_bits", "arrival_s", "departure_s"])
        .unwrap();
    for (file, times) in [
        ("packets", &["arrival_s", "departure_s"][..]),
        ("drops", &["time_s"]),
    ] {
        for row in sandbox.table(&format!("out/{file}.csv")) {
            let mut stamps = times
                .iter()
                .map(|time| (row.number(time) + error()).to_string());
            let [arrival, departure] = [(); 2].map(|()| stamps.next().unwrap_or_default());
            table
                .write_record([&row["flow"], &row["size_bits"], &arrival, &departure])
                .unwrap();
        }
    }
    table.into_inner().unwrap()
}

#[test]
fn our_own_packets_read_back_give_that_runs_figures_and_verdict() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    let mut codes = [0; 4];
    for seed in 0..60 * factor {
        let config = config(seed);
        println!("seed {seed}");
        let sandbox = Sandbox::new(&config);
        let ran = sandbox.run("");
        let code = ran
            .code
            .filter(|code| [0, 3].contains(code))
            .expect(&ran.stderr);
        codes[code as usize] += 1;
        let check = |flags: &str| {
            sandbox.fluidgps(&format!(
                "check a.toml --out back --set measured.packets={flags}"
            ))
        };
        sandbox.write("all.csv", table(&sandbox, || 0.0));
        let loses = !sandbox.table("out/drops.csv").is_empty();
        check(if loses { "all.csv" } else { "out/packets.csv" }).exits(code);
        for (file, columns) in [
            (
                "runs",
                &[
                    "arrived_bits",
                    "departed_bits",
                    "dropped_bits",
                    "max_backlog_bits",
                    "mean_backlog_bits",
                    "max_delay_s",
                    "delay_bound_s",
                ][..],
            ),
            ("summary", &["throughput_bps"]),
            ("tails", &["probability"]),
        ] {
            let [run, back] =
                ["out", "back"].map(|folder| sandbox.table(&format!("{folder}/{file}.csv")));
            assert_eq!(run.len(), back.len());
            for (run, back) in run.iter().zip(&back) {
                for column in columns {
                    println!("{} {column}", &run["flow"]);
                    assert_near(
                        back.number(column),
                        run.number(column),
                        1e-9 * run.number(column).clamp(1.0, 1e3),
                    );
                }
            }
        }
        // The order of a lost packet among those of its instant is in no table.
        for row in sandbox.table("back/measured.csv").iter().filter(|_| !loses) {
            assert!(
                row["model_gap_p99_s"]
                    .parse()
                    .map_or(true, |gap: f64| gap < 1e-9),
                "{row:?}"
            );
        }
        // No error within the tolerance may cause a failure.
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        sandbox.write(
            "all.csv",
            table(&sandbox, || [-0.25, 0.25][rng.random_range(0..2)]),
        );
        if code == 0 {
            check("all.csv --set measured.tolerance=0.25").exits(0);
        }
    }
    assert!(codes[0] > 10 && codes[3] > 3, "{codes:?}");
}

const LINK: &str = "link = { capacity = '8 Mbps', scheduler = 'wfq' }\nmeasured.packets = 'p.csv'\n\
                    flow = { name = 'a', envelope = { burst = '2 kB', rate = '1 Mbps' }, buffer = '1500 B' }";

#[test]
fn tables_are_read_as_other_tools_write_them() {
    for (table, flags) in [
        (
            "flow,size_bits,arrival_s,departure_s\na,8000,0.5,\na,8000,0.5,0.501\nx,8,1,2\n",
            "",
        ),
        (
            "A test\nDeparture (ms);Arrival (ms);Size (B)\n501,0;500;1000\n;500,0;1000\n",
            "",
        ),
        (
            "# arrival departure bytes\n1700000000.5 1700000000.501 1000\n1700000000.5 NaN 1000\n",
            "",
        ),
        (
            "run\ttx\trx\tlen\n1\t0\t3000\t1000\n1\t0\t\t1000\n2\t0\t9\t9\n",
            "--set measured.time_column=tx --set measured.departure_column=3 --set measured.size_column=len \
          --set measured.time_unit=us --set measured.where={run=1} --set measured.offset=2ms",
        ),
    ] {
        let sandbox = Sandbox::new(LINK);
        sandbox.write("p.csv", table);
        sandbox
            .fluidgps(&format!("check a.toml --out out {flags}"))
            .exits(0);
        let run = sandbox.row("out/runs.csv", "a");
        assert_eq!(
            [run.number("departed_bits"), run.number("dropped_bits")],
            [8000.0; 2]
        );
        assert_near(run.number("max_delay_s"), 1e-3, 1e-15);
    }
}

#[test]
fn a_table_that_is_wrong_names_its_line() {
    for (rows, reason) in [
        (
            "a,8,2,1",
            "line 2: this packet leaves 1 s before it arrives",
        ),
        ("a,8,1,2\na,eight,1,2", "line 3"),
        ("a,1.500,1,2", "a point between thousands"),
        ("a,0,1,2", "must be above 0"),
        ("a,8,,2", "the arrival is missing"),
        ("a,8,1,inf", "line 2"),
        ("a,8,1,5,2,5", "has 6 cells"),
        ("b,8,1,2", "but of \"b\""),
        ("", "has no packets"),
    ] {
        let sandbox = Sandbox::new(LINK);
        sandbox.write(
            "p.csv",
            format!("flow,size_bits,arrival_s,departure_s\n{rows}\n"),
        );
        sandbox
            .fluidgps("check a.toml")
            .refuses(reason)
            .tells("p.csv");
    }
    let sandbox = Sandbox::new(LINK);
    sandbox.write(
        "p.csv",
        "replication,size_bits,arrival_s,departure_s\n0,8,1,2\n1,8,1,2\n",
    );
    sandbox
        .fluidgps("check a.toml")
        .refuses("where = { replication = 0 }");
    sandbox.write("p.csv", "size_bits,arrival_s\n8,1\n");
    sandbox
        .fluidgps("check a.toml")
        .refuses("`departure_column`");
}

#[test]
fn a_flow_of_a_network_is_held_to_its_path() {
    let config = "link_defaults = { capacity = 1, scheduler = 'drr', quantum = 1 }\nmeasured.packets = 'p.csv'\n\
                  flow = { name = 'a', route = ['x', 'y', 'z'], envelope = { burst = 4, rate = 0.5 }, max_packet = 1 }";
    let failures = |departures: [f64; 4], code| {
        let sandbox = Sandbox::new(config);
        let rows = departures
            .iter()
            .zip([0, 0, 0, 0])
            .map(|(left, came)| format!("1,{came},{left}\n"));
        sandbox.write(
            "p.csv",
            "bits,arrival,departure\n".to_owned() + &String::from_iter(rows),
        );
        sandbox.fluidgps("check a.toml --out out").exits(code);
        Vec::from_iter(
            sandbox
                .table("out/violations.csv")
                .iter()
                .map(|row| row["check"].to_owned()),
        )
    };
    assert!(failures([2.0, 3.0, 4.0, 5.0], 0).is_empty());
    assert_eq!(failures([4.5, 4.6, 4.7, 5.0], 1), ["leftover_curve"]);
    assert_eq!(
        failures([2.0, 3.0, 4.0, 9.0], 1),
        ["leftover_curve", "delay_bound"]
    );
    // A backlog above its bound needs more packets than one burst.
    let sandbox = Sandbox::new(config);
    let rows = (0..9).map(|packet| format!("1,{},30\n", 2 * packet));
    sandbox.write(
        "p.csv",
        "bits,arrival,departure\n".to_owned() + &String::from_iter(rows),
    );
    sandbox
        .fluidgps("check a.toml")
        .exits(1)
        .prints("the backlog exceeds its bound")
        .prints("line 10");
}
