//! Tails, quantiles and intervals against the closed form of an exponential on-off fluid queue.

use crate::sandbox::{Sandbox, assert_near};

const ON_OFF: &str = "
link.capacity = 2
output = { trajectory = 0, report = false, runs = false }
statistics = { warmup = 50, backlog_levels = [0, 1, 4, 10], delay_levels = [0.5, 2, 5], delay_quantiles = [0.5, 0.99] }
[[flow]]
name = 'a'
source = { kind = 'on_off', rate = 4, on = { dist = 'exponential', mean = 1 }, off = { dist = 'exponential', mean = 3 } }
";
/// P(B > x) = LOAD · exp(−DECAY · x), with DECAY = 1 / (on · (rate − capacity)) − 1 / (off ·
/// capacity). Bits arrive only while the source is on, so for them P(delay > d) = exp(−DECAY ·
/// capacity · d).
const LOAD: f64 = 0.5;
const DECAY: f64 = 1.0 / 2.0 - 1.0 / 6.0;

#[test]
fn tails_and_quantiles_match_the_closed_form() {
    let sandbox = Sandbox::new(ON_OFF);
    sandbox
        .run("--replications 100 --set horizon=20000")
        .exits(0)
        .prints("0 violations in 100 runs");
    let tails = sandbox.table("out/tails.csv");
    assert_eq!(tails.len(), 7);
    for row in tails {
        let decayed = (-DECAY * row.number("level")).exp();
        let exact = if &row["measure"] == "backlog" {
            LOAD * decayed
        } else {
            decayed * decayed
        };
        assert!(row.number("ci95") < 0.05 * exact);
        assert_near(row.number("probability"), exact, 2.0 * row.number("ci95"));
    }
    for row in sandbox.table("out/quantiles.csv") {
        let exact = -(1.0 - row.number("quantile")).ln() / (2.0 * DECAY);
        assert_near(row.number("delay_s") / exact, 1.0, 0.03);
    }
}

#[test]
fn intervals_cover_the_true_mean_95_times_in_100() {
    let seeds: Vec<u32> = (0..600).collect();
    let sandbox = Sandbox::new(&format!("sweep.seed = {seeds:?}\n{ON_OFF}"));
    sandbox
        .run("--replications 5 --set horizon=3000 --set statistics={warmup=50} --quiet")
        .exits(0);
    let rows = sandbox.table("out/summary.csv");
    let covers = |mean: &str, width: &str, exact: f64| {
        rows.iter()
            .filter(|row| (row.number(mean) - exact).abs() <= row.number(width))
            .count() as f64
            / 600.0
    };
    // Three standard errors. With 1.96 in place of Student's t, five replications would cover 88%.
    assert_near(
        covers("mean_backlog_bits", "mean_backlog_ci95_bits", LOAD / DECAY),
        0.95,
        0.027,
    );
    assert_near(
        covers("throughput_bps", "throughput_ci95_bps", 1.0),
        0.95,
        0.027,
    );
}

#[test]
fn one_replication_has_no_interval() {
    let sandbox = Sandbox::new(ON_OFF);
    sandbox.run("--set horizon=100").exits(0);
    assert_eq!(
        &sandbox.row("out/summary.csv", "a")["mean_backlog_ci95_bits"],
        ""
    );
    assert_eq!(&sandbox.row("out/tails.csv", "a")["ci95"], "");
}
