//! Networks of links, with all that one link has.

use rand::{RngExt, SeedableRng};

use crate::sandbox::{Sandbox, assert_near, example, repository};

/// A flow of 6 + t bits through two links of 4 bits a second, with a rival at each.
const TANDEM: &str = "horizon = 20
[[link]]
name = 'a'
capacity = 4
delay = 1
[[link]]
name = 'b'
capacity = 4
[[flow]]
name = 'through'
path = ['a', 'b']
envelope = [{ burst = 6, rate = 1 }]
delay_target = 3
[[flow]]
name = 'at-a'
path = ['a']
envelope = [{ burst = 12, rate = 1 }]
[[flow]]
name = 'at-b'
path = ['b']
envelope = [{ burst = 12, rate = 1 }]
";

#[test]
fn a_burst_is_paid_once_and_a_flow_without_a_bound_leaves_the_others_theirs() {
    let sandbox = Sandbox::new(TANDEM);
    sandbox
        .fluidgps("bounds a.toml --out out")
        .exits(0)
        .prints("The delay bound of through is");
    let row = sandbox.row("out/bounds.csv", "through");
    assert_eq!(
        ["delay_bound_s", "guaranteed_rate_delay_bound_s"].map(|column| row.number(column)),
        [4.0, 4.0]
    );
    let hops = sandbox.table("out/hop_summary.csv");
    assert_eq!(
        hops.iter()
            .filter(|row| &row["flow"] == "through")
            .map(|row| row.number("delay_part_s"))
            .sum::<f64>(),
        4.0
    );
    sandbox
        .run("--set flow.at-b.envelope.0.rate=9")
        .exits(0)
        .prints("at-b has no bound: at b");
    let [through, rival] = ["through", "at-b"].map(|flow| sandbox.row("out/bounds.csv", flow));
    assert_eq!(
        [
            &through["delay_bound_s"],
            &through["unbounded_at"],
            &rival["delay_bound_s"],
            &rival["unbounded_at"]
        ],
        ["4", "", "inf", "b"]
    );
}

#[test]
fn a_cycle_without_delay_has_bounds_but_no_run() {
    let sandbox = Sandbox::new(
        &TANDEM
            .replace("delay = 1\n", "")
            .replace("path = ['b']", "path = ['b', 'a']"),
    );
    sandbox.fluidgps("bounds a.toml --out out").exits(0);
    assert!(
        sandbox
            .table("out/bounds.csv")
            .iter()
            .all(|row| row.number("delay_bound_s").is_finite())
    );
    sandbox
        .run("")
        .refuses("cycle")
        .tells("a.toml:")
        .tells("delay");
    sandbox.run("--set link.b.delay=0.5").exits(0);
}

#[test]
fn violations_name_their_link() {
    let sandbox = Sandbox::new(TANDEM);
    let failed = |flags: &str, code: i32| -> Vec<String> {
        sandbox.run(flags).exits(code);
        sandbox
            .table("out/violations.csv")
            .iter()
            .map(|row| format!("{} {} {}", &row["check"], &row["flow"], &row["link"]))
            .collect()
    };
    assert_eq!(
        failed("--set flow.through.claim=[{rate=2,latency=1}]", 0),
        [""; 0]
    );
    assert_eq!(
        failed("--set flow.through.claim=[{rate=2,latency=0.9}]", 1),
        ["claim through "]
    );
    assert!(failed("--set link.a.line_rate=1.5", 3).contains(&"line_rate  a".to_owned()));
    assert_eq!(
        failed(
            "--set link.a.service_curve=[{rate=40}] --set link.a.line_rate=40",
            3
        ),
        ["link_curve  a"]
    );
    assert_eq!(failed("--set flow.at-b.source=3", 3), ["envelope at-b b"]);
}

fn random_tandem(seed: u64) -> String {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    let links = 2 + seed % 4;
    let mut number = |least: u32, most: u32| f64::from(rng.random_range(least..=most)) / 10.0;
    let mut text = String::new();
    let mut flows = vec![format!(
        "{:?}",
        (0..links)
            .map(|link| format!("l{link}"))
            .collect::<Vec<_>>()
    )];
    for link in 0..links {
        let rate = number(60, 120);
        let latency = number(0, 2) * number(0, 50);
        let delay = number(0, 2) * number(0, 50);
        let slow = format!("{{ rate = {}, latency = {latency} }}", number(0, 30));
        text += &format!("[[link]]\nname = 'l{link}'\ndelay = {delay}\n");
        text += &format!(
            "service_curve = [{slow}, {{ rate = {rate}, latency = {} }}]\n",
            latency + number(0, 5)
        );
        flows.extend(vec![format!("['l{link}']"); (10.0 * number(0, 3)) as usize]);
    }
    for (index, path) in flows.iter().enumerate() {
        let peak = format!("{{ burst = {}, rate = {} }}", number(0, 30), number(15, 90));
        text += &format!(
            "[[flow]]\nname = 'f{index}'\npath = {path}\nweight = {}\n",
            number(1, 30)
        );
        text += &format!(
            "envelope = [{peak}, {{ burst = {}, rate = {} }}]\n",
            number(10, 90),
            number(1, 14)
        );
    }
    text
}

#[test]
fn the_witness_attains_the_bound_in_tandems_and_replays() {
    for seed in 0..30 * std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap())
    {
        let sandbox = Sandbox::new(&random_tandem(seed));
        println!("{}", sandbox.read("a.toml"));
        sandbox
            .run("--worst-case f0 --set output.report=false")
            .exits(0)
            .prints("attains the bound");
        sandbox
            .fluidgps("run out/witness.toml --out again --set output.report=false")
            .exits(0);
        let bound = sandbox.row("out/bounds.csv", "f0").number("delay_bound_s");
        assert_near(
            sandbox.row("again/runs.csv", "f0").number("max_delay_s"),
            bound,
            1e-9 * bound,
        );
    }
}

#[test]
fn elsewhere_the_witness_is_the_best_that_a_search_found() {
    let sandbox = Sandbox::new(&example("network"));
    sandbox
        .run("--worst-case desk")
        .exits(0)
        .prints("of the bound");
    sandbox
        .fluidgps("run out/witness.toml --out again")
        .exits(0);
    let found = sandbox.row("out/worst_case.csv", "desk");
    let again = sandbox.row("again/summary.csv", "desk");
    assert_near(
        again.number("max_delay_s"),
        found.number("max_delay_s"),
        1e-12,
    );
    assert!(
        found.number("delay_gap_s") > 0.0
            && found.number("max_delay_s") > 0.85 * found.number("delay_bound_s")
    );
}

#[test]
fn adversaries_stagger_their_attacks_along_a_path() {
    // The rival at b is done before the flow gets there, if both start at once.
    let sandbox = Sandbox::new(
        &TANDEM
            .replace("delay = 1", "delay = 10")
            .replace("capacity = 4\nd", "capacity = 400\nd"),
    );
    sandbox.run("--set horizon=300").exits(0);
    let at_once = sandbox
        .row("out/summary.csv", "through")
        .number("max_delay_s");
    sandbox
        .run("--set horizon=300 --set flow.*.source=adversary --replications 30")
        .exits(0);
    let attacked = sandbox.row("out/summary.csv", "through");
    assert!(
        attacked.number("max_delay_s") > at_once + 0.5,
        "{attacked:?} against {at_once}"
    );
    assert_near(
        attacked.number("max_delay_s"),
        attacked.number("delay_bound_s"),
        0.1,
    );
}

#[test]
fn sweeps_shards_and_replays_give_the_same_rows() {
    let sweep = "[sweep]\n'link.core.capacity.rate' = ['25 Mbps', '40 Mbps']\n'link.*.scheduler' = \
         ['gps', 'wf2q']\n";
    let sandbox = Sandbox::new(&(example("network") + "delay_quantiles = [0.99]\n" + sweep));
    let flags = "--replications 3 --set horizon=0.5 --set flow.*.packet_size=1600 --set \
         flow.backup.envelope=fit --set output.report=false";
    sandbox.run(&format!("{flags} --threads 1")).exits(0);
    for shard in 0..2 {
        sandbox
            .fluidgps(&format!(
                "run a.toml {flags} --shard {shard}/2 --out s{shard}"
            ))
            .exits(0);
    }
    sandbox.fluidgps("merge s0 s1 --out merged").exits(0);
    sandbox.assert_same_results("out", "merged");
    sandbox
        .fluidgps(&format!("run a.toml {flags} --replay 3:2 --out again"))
        .exits(0);
    let mut hops = sandbox.table("out/hops.csv");
    hops.retain(|row| [&row["point"], &row["replication"]] == ["3", "2"]);
    assert!(hops.len() == 25 && hops == sandbox.table("again/hops.csv"));
    // No bit is delivered before the propagation times of its path have passed.
    assert!(sandbox.row("out/quantiles.csv", "desk").number("delay_s") > 0.0052);
}

#[test]
fn size_meets_targets_from_end_to_end() {
    let sandbox = Sandbox::new(TANDEM);
    let answer = |flags: &str| -> Vec<f64> {
        sandbox
            .fluidgps(&format!("size a.toml --out out {flags}"))
            .exits(0)
            .prints("confirmed");
        sandbox
            .table("out/size.csv")
            .iter()
            .map(|row| row.number("value"))
            .collect()
    };
    // Half of each link must serve the burst in the 2 s that propagation leaves.
    assert!(answer("").iter().all(|rate| (rate - 6.0).abs() < 1e-6));
    assert_near(answer("--link b --set link.a.capacity=100")[0], 6.0, 1e-6);
    sandbox.fluidgps("size a.toml --link b --out out").exits(1);
    sandbox
        .fluidgps("size a.toml --link bb --out out")
        .refuses("did you mean");
    assert_eq!(answer("--count through --set link.*.capacity=12"), [3.0]);
    let weights = answer("--weights");
    assert!(
        weights.len() == 4 && weights[0] >= 3.0 * weights[2] && weights[1] >= 3.0 * weights[3],
        "{weights:?}"
    );
}

#[test]
fn the_report_draws_the_network_and_keeps_names_as_text() {
    let sandbox = Sandbox::new(&TANDEM.replace("'a'", "'<b>&a'"));
    sandbox.run("").exits(0);
    let page = sandbox.read("out/report.html");
    assert!(page.contains("The network.") && page.contains("The delay at each link alone"));
    assert!(page.contains("&lt;b&gt;&amp;a") && !page.contains("<b>&a"));
}

#[test]
fn bad_networks_are_refused_with_their_line() {
    let many_hops = format!("path = [{}]", vec!["'a'"; 1001].join(", "));
    for (old, new, line, words) in [
        (
            "path = ['a', 'b']",
            "path = ['a', 'bb']",
            11,
            "did you mean",
        ),
        (
            "path = ['a', 'b']",
            "path = ['a', 'b', 'a']",
            11,
            "is repeated",
        ),
        ("path = ['a', 'b']", "path = []", 11, "at least one link"),
        ("path = ['a', 'b']", &many_hops, 11, "1000"),
        ("path = ['a', 'b']", "", 9, "`path` is missing"),
        (
            "delay_target = 3",
            "weight = { a = 2 }",
            13,
            "lacks the link \"b\"",
        ),
        ("name = 'b'", "name = 'a'", 7, "duplicate name"),
        ("name = 'b'", "", 6, "needs a name"),
        ("delay = 1", "delay = -1", 5, "negative"),
        (
            "horizon = 20",
            "horizon = 20\nsubset.flows = ['at-a']",
            2,
            "one link",
        ),
    ] {
        Sandbox::new(&TANDEM.replace(old, new))
            .run("")
            .refuses(&format!("a.toml:{line}:"))
            .tells(words);
    }
}

#[test]
fn a_ring_whose_rates_never_settle_stops_at_the_limit() {
    // Each flow starves the other at its second link, and so frees its own first link again.
    let config = "horizon = 1000
        link = [{ name = 'a', capacity = 1, delay = 1e-6 }, { name = 'b', capacity = 1, delay = 1e-6 }]
        flow = [{ name = 'x', path = ['a', 'b'], weight = { a = 1, b = 9 }, source = 'saturated' },
                { name = 'y', path = ['b', 'a'], weight = { a = 9, b = 1 }, source = 'saturated' }]";
    Sandbox::new(config)
        .run("--no-check --set output.trajectory=0 --set output.report=false")
        .refuses("multiplied past a limit");
}

#[test]
fn a_ring_whose_rates_settle_runs_to_its_horizon() {
    let config = std::fs::read_to_string(repository(
        "crates/runner/tests/networks/settling-ring.toml",
    ))
    .unwrap();
    let sandbox = Sandbox::new(&config);
    sandbox.run("").exits(0);
    assert!(
        sandbox.manifest("out")["events"]["breakpoints"]
            .as_u64()
            .unwrap()
            < 100_000
    );
}

#[test]
fn the_rounding_of_one_link_is_no_violation_at_the_next() {
    let config = std::fs::read_to_string(repository(
        "crates/runner/tests/networks/long-busy-period.toml",
    ))
    .unwrap();
    Sandbox::new(&config).run("").exits(0);
}

#[test]
fn an_unbounded_flow_in_a_cycle_leaves_only_the_bounds_that_hold() {
    let sandbox = Sandbox::new(&crate::sandbox::fault("cycle-bound-exceeded.toml"));
    sandbox.run("").exits(0);
    let victim = sandbox.row("out/runs.csv", "victim");
    assert!(
        victim.number("max_delay_s") > 3.3
            && victim.number("delay_bound_s") >= victim.number("max_delay_s")
    );
}

#[test]
fn names_with_quotes_survive_in_the_configs_that_are_written() {
    let sandbox = Sandbox::new(&crate::sandbox::fault("quoted-names.toml"));
    sandbox.run("--worst-case a").exits(0);
    sandbox
        .fluidgps("size a.toml --weights --out sized")
        .exits(0);
    for config in ["out/witness.toml", "sized/sized.toml"] {
        sandbox
            .fluidgps(&format!("run {config} --out again"))
            .exits(0);
        assert_eq!(
            &sandbox.table("again/links.csv")[0]["link"],
            "Ann's \"fast\" link"
        );
    }
}
