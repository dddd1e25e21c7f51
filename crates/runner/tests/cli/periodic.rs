//! Periodic streams: their bounds, witnesses, jitter and explanations.

use rand::{RngExt, SeedableRng};

use crate::sandbox::{Sandbox, assert_near};

/// At 8 Mbps a byte takes 1 µs. The target waits for a lower frame at each link and once for a
/// higher one: 300 + 200 + 100 at the first link, and 300 + 200 at the second.
const TWO_LINKS: &str = "horizon = '50 ms'
link_defaults = { capacity = '8 Mbps', scheduler = 'fifo', packetized = true }
[[flow]]
name = 'a'
route = ['A', 'S', 'Z']
priority = 1
source = { kind = 'periodic', period = '10 ms', size = '100 B' }
[[flow]]
name = 'high'
route = ['A', 'S', 'Z']
priority = 2
source = { kind = 'periodic', period = '10 ms', size = '200 B' }
[[flow]]
name = 'low'
route = ['A', 'S', 'Y']
source = { kind = 'periodic', period = '10 ms', size = '300 B' }
[[flow]]
name = 'other low'
route = ['B', 'S', 'Z']
source = { kind = 'periodic', period = '10 ms', size = '300 B' }
";

fn bounds(sandbox: &Sandbox, flags: &str) -> crate::sandbox::Ran {
    sandbox.fluidgps(&format!("bounds a.toml --out out {flags}"))
}

#[test]
fn a_witness_sorts_an_open_target_and_can_be_replayed() {
    let sandbox = Sandbox::new(TWO_LINKS);
    let targets = "--set flow.a.delay_target=1ms --set flow.high.delay_target=5ms";
    bounds(&sandbox, targets)
        .exits(0)
        .prints("1 guaranteed, 1 not guaranteed, 0 missed");
    let row = sandbox.row("out/bounds.csv", "a");
    assert_eq!(
        [&row["bound_method"], &row["reached_delay_s"]],
        ["busy_window", ""]
    );
    assert_near(row.number("delay_bound_s"), 1.1e-3, 1e-9);

    // The higher frame is ahead at the second link, and has left half of its time behind.
    bounds(&sandbox, &format!("{targets} --witnesses"))
        .exits(0)
        .prints("1 guaranteed, 0 not guaranteed, 1 missed")
        .prints("witness-0-0-a.toml");
    let reached = sandbox.row("out/bounds.csv", "a").number("reached_delay_s");
    assert_near(reached, 1.1e-3, 1e-4);
    assert_eq!(
        &sandbox.row("out/bounds.csv", "high")["reached_delay_s"],
        ""
    );

    sandbox
        .fluidgps("run out/witness-0-0-a.toml --out again")
        .exits(0);
    let replayed = sandbox.row("again/summary.csv", "a");
    assert_near(replayed.number("max_delay_s"), reached, 1e-9);
    assert_eq!(&replayed["target_verdict"], "missed");
}

#[test]
fn the_jitter_is_the_bound_less_the_least_delay_and_hides_no_deadline() {
    let sandbox = Sandbox::new(TWO_LINKS);
    let figures = |flags: &str| {
        bounds(
            &sandbox,
            &format!("--set flow.a.jitter_target=950us {flags}"),
        )
        .exits(0);
        let row = sandbox.row("out/bounds.csv", "a");
        let times =
            ["min_delay_s", "jitter_bound_s"].map(|column| (1e6 * row.number(column)).round());
        (times, row["target_verdict"].to_owned())
    };
    assert_eq!(figures(""), ([200.0, 900.0], "guaranteed".to_owned()));
    let small = "--set flow.a.min_packet=50B";
    assert_eq!(
        figures(small),
        ([100.0, 1000.0], "not_guaranteed".to_owned())
    );
    assert_eq!(figures(&format!("{small} --witnesses")).1, "missed");

    bounds(
        &sandbox,
        "--set flow.*.jitter_target=1us --set flow.high.delay_target=0.9ms",
    )
    .prints("Open or missed: 1 delay target, 4 jitter targets.")
    .prints("The worst is high: its delay bound");
    bounds(&sandbox, "--set flow.a.min_packet=101B").refuses("min_packet");
    let sizes = "--set flow.a.source.size={dist='uniform',min=400,max=800}";
    bounds(&sandbox, &format!("{sizes} --set flow.a.min_packet=60B"))
        .exits(3)
        .prints("below the flow's");
}

#[test]
fn size_meets_a_target_for_the_jitter() {
    let sandbox = Sandbox::new(TWO_LINKS);
    sandbox
        .fluidgps("size a.toml --out out --set flow.a.jitter_target=450us")
        .exits(0)
        .prints("16 Mbps");
}

#[test]
fn the_explanation_adds_up_and_names_the_rivals() {
    let sandbox = Sandbox::new(TWO_LINKS);
    bounds(&sandbox, "--explain a")
        .exits(0)
        .prints("A-S to S-Z")
        .prints("a lower frame")
        .prints("other low");
    let rows = sandbox.table("out/explanation.csv");
    let terms = rows.iter().filter(|row| !row["time_s"].is_empty());
    assert_near(terms.map(|row| row.number("time_s")).sum(), 1.1e-3, 1e-9);
    let higher = Vec::from_iter(
        rows.iter()
            .filter(|row| &row["term"] == "higher" && &row["rival"] == "high"),
    );
    assert_eq!((higher.len(), &higher[0]["last_link"]), (1, "S-Z"));

    // No link has a share of such a bound, so none is printed.
    let plain = bounds(&sandbox, "--set flow.a.delay_target=1ms").prints("where it may take");
    assert!(!plain.stdout.contains("The delay bound of a is"));
    bounds(&sandbox, "--explain hihg").refuses("`high`");
}

#[test]
fn under_gps_each_piece_names_the_rivals_that_join_the_subset() {
    // Each has 3 of the 9. The first is satisfied after 1 s, and the second once 8 + t = 4 t - 1.
    let flow = |name, burst| {
        format!("[[flow]]\nname = '{name}'\nenvelope = {{ burst = {burst}, rate = 1 }}\n")
    };
    let flows = flow("a", 99) + &flow("first", 2) + &flow("second", 8);
    let sandbox = Sandbox::new(&format!("link.capacity = 9\n{flows}"));
    bounds(&sandbox, "--explain a")
        .exits(0)
        .prints("rivals that join the subset");
    let rows = sandbox.table("out/explanation.csv");
    let joining = rows.iter().filter(|row| !row["rival"].is_empty());
    let joining = Vec::from_iter(
        joining.map(|row| (&row["rival"], row.number("from_s"), row.number("rate_bps"))),
    );
    assert_eq!(joining, [("first", 1.0, 4.0), ("second", 3.0, 7.0)]);
}

#[test]
fn measured_packets_that_break_the_period_get_the_bounds_of_the_bucket() {
    let sandbox = Sandbox::new(
        "link = { capacity = 8, scheduler = 'fifo', packetized = true }\nmeasured.packets = 'p.csv'\n\
         [[flow]]\nname = 'a'\nsource = { kind = 'periodic', period = 10, size = 8, jitter = 5 }\n",
    );
    let check = |second: f64| {
        let end = second + 0.5;
        sandbox.write(
            "p.csv",
            format!("flow,size_bits,arrival_s,departure_s\na,4,0,0.5\na,4,{second},{end}\n"),
        );
        let ran = sandbox.fluidgps("check a.toml --out out").exits(0);
        (
            ran,
            sandbox.row("out/bounds.csv", "a").number("delay_bound_s"),
        )
    };
    let (kept, counted) = check(5.0);
    assert!(
        counted == 1.0 && !kept.stderr.contains("promise"),
        "{counted} {}",
        kept.stderr
    );
    let (broken, by_bucket) = check(3.0);
    broken.tells("a jitter of 7 s");
    assert_eq!(by_bucket, 1.5);
}

#[test]
fn the_import_takes_the_jitter_rule_and_the_manifest_keeps_its_notes() {
    let sandbox = Sandbox::new("");
    sandbox.write(
        "list.txt",
        "/* Jitter of a TC7 Stream = 20% of its period */\nTSN_Stream s\ns.period = 800000\n\
         s.minFrameSize = 125\ns.maxFrameSize = 1000\ns.trafficClass = TC7\ns.path = A S B\n",
    );
    sandbox.fluidgps("import list.txt --out a.toml").exits(0);
    bounds(&sandbox, "").exits(0);
    let row = sandbox.row("out/bounds.csv", "s");
    assert_near(row.number("jitter_target_s"), 160e-6, 1e-12);
    assert_near(row.number("jitter_bound_s"), 14e-6, 1e-9);

    let manifest = sandbox.manifest("out");
    assert!(
        manifest["assumed"][0]
            .as_str()
            .unwrap()
            .contains("links of 1 Gbps")
    );
    bounds(&sandbox, "--set flow.s.priority=1").exits(0);
    let hashes = [manifest, sandbox.manifest("out")].map(|own| own["config_sha256"].to_string());
    assert!(hashes[0] != hashes[1] && hashes[0].len() == 66);
}

/// A ring of switches with a station or two each, links of several rates, and every kind of stream.
fn random_ring(seed: u64) -> String {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut text =
        "link_defaults = { scheduler = 'fifo', packetized = true }\noutput.report = false\n"
            .to_owned();
    for switch in 0..4 {
        let hops = [
            (format!("S{switch}"), format!("S{}", (switch + 1) % 4)),
            (format!("E{switch}"), format!("S{switch}")),
        ];
        for (from, to) in hops {
            let capacity = [10, 10, 20, 40][rng.random_range(0..4)];
            let delay = [0.0, 0.7][rng.random_range(0..2)];
            text += &format!(
                "[[link]]\nfrom = '{from}'\nto = '{to}'\ncapacity = {capacity}\ndelay = {delay}\n"
            );
        }
    }
    for flow in 0..6 {
        let first = rng.random_range(0..4);
        let ends = Vec::from_iter(
            (1..4)
                .filter(|&hops| hops == 3 || rng.random_bool(0.2))
                .map(|hops| format!("S{}", (first + hops) % 4)),
        );
        let period = rng.random_range(8..30);
        let jitter = period * [0, 0, 3, 5][rng.random_range(0..4)] / 4;
        let extra =
            ["", "", "count = 2", "overhead = 1", "packet_size = 4"][rng.random_range(0..5)];
        text += &format!(
            "[[flow]]\nname = 'f{flow}'\nfrom = 'E{first}'\nto = {ends:?}\npriority = {}\ndelay_target = 1e-3\n{extra}\n\
             source = {{ kind = 'periodic', period = {period}, jitter = {jitter}, size = {} }}\n",
            rng.random_range(0..3),
            rng.random_range(2..12),
        );
    }
    text
}

#[test]
fn the_search_over_phases_comes_near_the_bounds_and_passes_none() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    let mut shares = Vec::new();
    for seed in 0..4 * factor {
        let sandbox = Sandbox::new(&random_ring(seed));
        bounds(&sandbox, "--witnesses").exits(0);
        for row in sandbox.table("out/bounds.csv") {
            let share = row.number("reached_delay_s") / row.number("delay_bound_s");
            assert!(
                share <= 1.0 + 1e-9,
                "seed {seed}, {}: {share}",
                &row["flow"]
            );
            shares.push(share);
        }
    }
    shares.sort_by(f64::total_cmp);
    assert!(shares[shares.len() / 2] > 0.7, "{shares:?}");
}
