//! Splitting: against closed forms and plain runs, and what it says where it cannot know.

use crate::sandbox::{Row, Sandbox, assert_near, example, repository};

const QUIET: &str = "output = { trajectory = 0, runs = false, report = false }\n";
const ON_OFF: &str = r#"kind = "on_off", on = { dist = "exponential", mean = 1 }, off = { dist = "exponential", mean = 3 }"#;

fn workload(name: &str) -> Sandbox {
    Sandbox::new(
        &std::fs::read_to_string(repository(&format!("scripts/bench/rare-{name}.toml"))).unwrap(),
    )
}

fn tails(sandbox: &Sandbox, flags: &str) -> Vec<Row> {
    sandbox.run(flags).exits(0);
    sandbox
        .table("out/tails.csv")
        .into_iter()
        .filter(|row| &row["flow"] == "a")
        .collect()
}

/// Within twice the interval, which must itself be of use.
#[track_caller]
fn assert_estimates(row: &Row, share: f64) {
    assert_eq!(&row["status"], "estimated", "{row:?}");
    assert!(row.number("ci95") < 0.4 * share, "{row:?}");
    assert_near(row.number("probability"), share, 2.0 * row.number("ci95"));
}

#[test]
fn the_workload_of_mm1_and_the_delay_of_its_bits() {
    let rows = tails(
        &workload("mm1"),
        "--replications 20 --set statistics.delay_levels=[69]",
    );
    assert_estimates(&rows[0], 0.7 * (-0.3_f64 * 68.0).exp());
    assert_estimates(&rows[1], (-0.3_f64 * 69.0).exp());
}

#[test]
fn one_on_off_source_beside_a_saturated_rival() {
    let flags = "--replications 15 --set horizon=2000 --set statistics.backlog_levels=[3,30] --set \
         statistics.delay_levels=[31]";
    let shares = [
        0.5 * (-2.0_f64).exp(),
        0.5 * (-20.0_f64).exp(),
        (-62.0_f64 / 3.0).exp(),
    ];
    let rows = tails(&workload("on-off"), flags);
    shares
        .into_iter()
        .enumerate()
        .for_each(|(place, share)| assert_estimates(&rows[place], share));
}

#[test]
fn a_source_that_is_seldom_on() {
    let flags = "--replications 20 --set flow.a.source.off.mean=5000 --set horizon=2e6 --set \
         statistics.backlog_levels=[13]";
    assert_estimates(
        &tails(&workload("on-off"), flags)[0],
        2.0 / 5001.0 * (-13.0 * (1.0 - 2e-4_f64)).exp(),
    );
}

/// The slowest term of Anick, Mitra and Sondhi's sum, for the time that the backlog is above
/// `bits`.
fn anick_mitra_sondhi(sources: u32, on_rate: f64, capacity: f64, bits: f64) -> f64 {
    let n = f64::from(sources);
    let half = f64::from(sources) / 2.0;
    let roots = (0..=sources / 2).flat_map(|k| {
        let square = (half - f64::from(k)).powi(2);
        let slack = half - capacity;
        let a = square - slack * slack;
        let b = 2.0 * (1.0 - on_rate) * square - n * (1.0 + on_rate) * slack;
        let c = -(1.0 + on_rate).powi(2) * (half * half - square);
        let root = (b * b - 4.0 * a * c).max(0.0).sqrt();
        [-1.0, 1.0]
            .map(|sign| (sign * root - b) / (2.0 * a))
            .into_iter()
            .take(if square == 0.0 { 1 } else { 2 })
    });
    let mut stable: Vec<f64> = roots.filter(|&root| root < -1e-9).collect();
    stable.sort_by(|a, b| b.total_cmp(a));
    assert_eq!(stable.len() as f64, n - capacity.floor());
    let load = n * on_rate / (1.0 + on_rate) / capacity;
    load.powf(n)
        * stable[1..]
            .iter()
            .map(|z| z / (z - stable[0]))
            .product::<f64>()
        * (stable[0] * bits).exp()
}

#[test]
fn ten_sources_in_one_fifo_queue() {
    // While the backlog is above a level, as many bits come as go.
    let share = anick_mitra_sondhi(10, 0.4, 4.5, 4.5 * 4.6) * 4.5 / (10.0 / 3.5);
    assert_near(share, 6.494e-10, 1e-13);
    assert_estimates(&tails(&workload("ams"), "--replications 24")[0], share);
}

#[test]
fn intervals_cover_the_true_share() {
    let seeds: Vec<String> = (1..=20).map(|seed| seed.to_string()).collect();
    let flags = format!(
        "--replications 20 --set horizon=500 --set statistics.backlog_levels=[12] --set \
         sweep.seed=[{}]",
        seeds.join(",")
    );
    let rows = tails(&workload("on-off"), &flags);
    let covers = |row: &&Row| {
        (row.number("probability") - 0.5 * (-8.0_f64).exp()).abs() <= row.number("ci95")
    };
    assert!(
        rows.len() == 20 && rows.iter().filter(covers).count() >= 18,
        "{rows:?}"
    );
}

/// Every kind of process and of link, each at levels that plain runs still reach.
#[test]
fn it_agrees_with_plain_runs_where_there_is_no_formula() {
    let markov = r#"{ kind = "markov", rates = [1, 6], transitions = [[0, 2], [0.5, 0]] }"#;
    let uneven = r#"kind = "on_off", on = { dist = "weibull", mean = 1, shape = 1.5 }, off = { dist = "uniform", min = 0, max = 6 }"#;
    let rival = r#"{ name = "b", source = { kind = "poisson", per_second = 2.5, size = 1 } }"#;
    let shaped = "shape = true, envelope = [{ burst = 1, rate = 4 }, { burst = 9, rate = 1.5 }]";
    let cases = [
        format!(
            "link.capacity = {markov}\nflow = [{{ name = 'a', count = 2, source = {{ rate = 3, \
             {uneven} }} }}, {rival}]"
        ),
        format!(
            "link = {{ capacity = {markov}, top_up = true, service_curve = \
             [{{ rate = 3, latency = 1 }}] }}\nclass = [{{ name = 'k' }}]\nflow = [{{ name = \
             'a', parent = 'k', {shaped}, source = {{ rate = 5, start = 3, {ON_OFF} }} }}, \
             {rival}]"
        ),
        format!(
            "link = {{ capacity = 4.5, scheduler = 'wfq' }}\nflow = [{{ name = 'a', packet_size \
             = 0.5, {shaped}, source = {{ rate = 5, {ON_OFF} }} }}, {rival}]"
        ),
        format!(
            "link = [{{ name = 'x', capacity = 3, delay = 0.1 }}, {{ name = 'y', capacity = \
             {markov}, scheduler = 'drr', quantum = 1 }}]\nflow = [{{ name = 'a', path = ['x', \
             'y'], packet_size = 1, source = {{ rate = 4, {uneven} }} }}, {}]",
            rival.replace("source", "path = ['y'], source")
        ),
    ];
    for case in cases {
        let (backlog, delay) = if case.contains("shape = true") {
            (4, 2)
        } else {
            (7, 3)
        };
        let statistics = format!(
            "statistics = {{ warmup = 20, backlog_levels = {backlog}, delay_levels = {delay} }}"
        );
        let sandbox = Sandbox::new(&format!("horizon = 500\n{QUIET}{statistics}\n{case}"));
        let plain = tails(&sandbox, "--replications 1000 --no-check --seed 2");
        for (split, plain) in tails(&sandbox, "--replications 30 --set statistics.rare=a")
            .iter()
            .zip(plain)
        {
            let width = split.number("ci95").hypot(plain.number("ci95"));
            assert!(
                width < 0.4 * plain.number("probability"),
                "{case}\n{split:?}\n{plain:?}"
            );
            assert_near(
                split.number("probability"),
                plain.number("probability"),
                2.0 * width,
            );
        }
    }
}

#[test]
fn what_is_not_known_says_so() {
    let sandbox = workload("on-off");
    let short = "--set horizon=300 --set statistics.backlog_levels=[9,1000]";
    let rows = tails(&sandbox, &format!("{short} --replications 3"));
    let told = |row: &Row| {
        (
            row["status"].to_owned(),
            row["probability"].is_empty(),
            row["ci95"].is_empty(),
        )
    };
    assert_eq!(
        rows.iter().map(told).collect::<Vec<_>>(),
        [
            ("few_replications".into(), false, true),
            ("not_reached".into(), true, true)
        ]
    );
    let heavy = r#"--set horizon=300 --set flow.a.source.on={dist="pareto",mean=1,shape=2.5}"#;
    assert_eq!(
        told(&tails(&sandbox, heavy)[0]),
        ("heavy_tails".into(), false, true)
    );

    // The bound is the burst. Only a shaper makes it certain.
    let bounded = "--set horizon=300 --set flow.a.envelope={burst=12,rate=1} --set \
         statistics.backlog_levels=[11,12.5]";
    let rows = tails(&sandbox, &format!("{bounded} --set flow.a.shape=true"));
    assert_eq!(
        [
            &rows[0]["status"],
            &rows[1]["status"],
            &rows[1]["probability"]
        ],
        ["estimated", "above_bound", "0"]
    );
}

#[test]
fn a_copy_that_passes_a_bound_is_reported_and_replayed() {
    let sandbox = workload("on-off");
    let flags = "--replications 6 --set horizon=600 --set flow.a.envelope={burst=25,rate=1} --set \
         output.report=true";
    sandbox
        .run(flags)
        .exits(3)
        .prints("a copy made by splitting");
    assert!(sandbox.row("out/tails.csv", "a").number("probability") > 0.0);
    assert!(
        sandbox
            .row("out/summary.csv", "a")
            .number("max_backlog_bits")
            < 25.0,
        "the unsplit runs keep the bound"
    );
    assert!(
        sandbox
            .read("out/report.html")
            .contains("the interval that fails")
    );
    let breach = sandbox.row("out/violations.csv", "a");
    sandbox
        .run(&format!("{flags} --replay 0:{}", &breach["replication"]))
        .exits(3);
    assert_eq!(sandbox.row("out/violations.csv", "a"), breach);
    let path = sandbox.table("out/trajectory.csv");
    assert!(
        path.iter()
            .any(|row| &row["flow"] == "a" && row.number("backlog_bits") > 25.0)
    );
    let episode = sandbox.read("out/plots/point0-0-a-episode.svg");
    let fullest = episode
        .split("backlog ")
        .skip(1)
        .find_map(|label| label.split(' ').next()?.parse::<f64>().ok());
    assert!(
        fullest.unwrap() > 25.0,
        "the worst episode is the copy's: {fullest:?}"
    );
}

#[test]
fn all_else_is_as_without_it_and_shards_give_the_same_bytes() {
    let sandbox = Sandbox::new(
        &example("rare")
            .replace("\"20 s\"", "\"2 s\"")
            .replace(", \"100 ms\", \"150 ms\", \"180 ms\"", ""),
    );
    sandbox.run("--threads 1").exits(0).prints("by splitting");
    for shard in 0..2 {
        sandbox
            .fluidgps(&format!("run a.toml --shard {shard}/2 --out {shard}"))
            .exits(0);
    }
    sandbox.fluidgps("merge 1 0 --out merged").exits(0);
    sandbox.assert_same_results("out", "merged");
    assert!(["worst-case bound", "target"].iter().all(|label| {
        sandbox
            .read("out/plots/point0-0-call_1-delay-tail.svg")
            .contains(label)
    }));

    sandbox.write(
        "b.toml",
        sandbox.read("a.toml").replace("rare = \"call\"", ""),
    );
    sandbox.fluidgps("run b.toml --out plain").exits(0);
    for sheet in [
        "runs",
        "summary",
        "bounds",
        "curves",
        "trajectory",
        "service",
        "violations",
    ] {
        assert!(
            sandbox.read(&format!("out/{sheet}.csv"))
                == sandbox.read(&format!("plain/{sheet}.csv")),
            "{sheet}"
        );
    }
    let [split, plain] =
        ["out", "plain"].map(|folder| sandbox.row(&format!("{folder}/tails.csv"), "data"));
    assert!(
        plain
            .0
            .iter()
            .all(|(column, value)| &split[column.as_str()] == value)
    );
}

#[test]
fn an_overloaded_flow_stops_at_the_cap() {
    let sandbox = workload("mm1");
    let flags = "--replications 2 --set link.capacity=0.35 --set horizon=3000 --set \
         statistics.backlog_levels=[500,1e9]";
    let rows = tails(&sandbox, flags);
    assert!(
        rows[0].number("probability") > 0.5 && &rows[1]["status"] == "not_reached",
        "{rows:?}"
    );
}

#[test]
fn what_it_cannot_do_is_refused() {
    let sandbox = workload("on-off");
    for (setting, mend) in [
        ("statistics.rare=b", "no flow is named"),
        ("statistics.rare=rival", "is saturated"),
        ("statistics.backlog_levels=[]", "needs levels"),
        (
            r#"flow.a.source={kind="on_off",rate=2,on=1,off=3}"#,
            "random future",
        ),
    ] {
        sandbox
            .run(&format!("--set {setting}"))
            .refuses("statistics.rare")
            .tells(mend);
    }
    workload("ams")
        .run("--set statistics.rare=a/2")
        .refuses("name the flow itself");
}
