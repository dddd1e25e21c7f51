//! What the report tells a reader who has not seen the config.

use crate::sandbox::{Sandbox, example};

/// Greedy flows on a lazy link: `a` gets 2 bits a second after a second, so its 8 bits wait up to 5
/// s.
const GREEDY: &str = r#"
horizon = 20
link.service_curve = [{ rate = 4, latency = 1 }]
flow = [
    { name = "a", envelope = { burst = 8, rate = 1 }, source = { kind = "greedy" } },
    { name = "b", source = { kind = "saturated" } },
]
"#;

#[test]
fn it_starts_with_the_scenario_and_a_command_that_reproduces_it() {
    let sandbox = Sandbox::new(&example("quickstart"));
    sandbox
        .run("--replications 3 --seed 8 --set flow.video.weight=2.5")
        .exits(0);
    let page = sandbox.read("out/report.html");
    for part in [
        "<h1>a</h1>",
        "burst 1.6 kbit, rate 80 kbps",
        "<dt>gain</dt>",
        "<dt>ratio</dt>",
        "href=\"#flow-0-1\"",
        "id=\"flow-0-1\"",
    ] {
        assert!(page.contains(part), "{part}");
    }
    let command = page
        .split("<pre>")
        .nth(1)
        .unwrap()
        .split("</pre>")
        .next()
        .unwrap();
    sandbox
        .shell(&format!("{} --out again", command.replace("&#39;", "'")))
        .exits(0);
    sandbox.assert_same_results("out", "again");
}

#[test]
fn the_worst_episode_is_that_of_the_whole_study() {
    let sandbox = Sandbox::new(&example("quickstart"));
    sandbox.run("").exits(0);
    let runs = sandbox.table("out/runs.csv");
    let videos = runs.iter().filter(|row| row["flow"].starts_with("video"));
    let worst = videos
        .max_by(|a, b| a.number("max_delay_s").total_cmp(&b.number("max_delay_s")))
        .unwrap();
    let page = sandbox.read("out/report.html");
    assert!(page.contains(&format!(
        "{}, in replication {}.",
        &worst["flow"], &worst["replication"]
    )));
    assert!(page.contains(&format!(
        "delay {:.2} ms",
        1e3 * worst.number("max_delay_s")
    )));
}

#[test]
fn an_episode_marks_the_delay_and_the_backlog_and_a_failure_comes_first() {
    let sandbox = Sandbox::new(GREEDY);
    sandbox.run("").exits(0);
    let page = sandbox.read("out/report.html");
    assert!(
        ["delay 5 s", "backlog 9 bit", "guaranteed service"]
            .iter()
            .all(|label| page.contains(label))
    );
    assert!(!page.contains("the interval that fails"));
    sandbox.run("--set flow.a.claim=[{rate=3}]").exits(1);
    let page = sandbox.read("out/report.html");
    assert!(page.find("the interval that fails").unwrap() < page.find("<h2>Scenario").unwrap());
}
