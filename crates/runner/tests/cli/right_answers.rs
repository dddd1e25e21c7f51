//! A target is guaranteed only if nothing that the config says can break it.

use crate::sandbox::{Sandbox, assert_near, repository};

/// Each of these inputs has been given a wrong answer. cases.toml has the right ones.
#[test]
fn each_hard_case_gets_its_answer() {
    let sandbox = Sandbox::new("");
    for entry in std::fs::read_dir(repository("crates/runner/tests/cases/answers")).unwrap() {
        let entry = entry.unwrap();
        std::fs::copy(entry.path(), sandbox.path("").join(entry.file_name())).unwrap();
    }
    let cases: toml::Table = sandbox.read("cases.toml").parse().unwrap();
    for (number, case) in cases["case"].as_array().unwrap().iter().enumerate() {
        let text = |key| case.get(key).and_then(toml::Value::as_str);
        if let Some(file) = text("import") {
            let command = format!("import {file} --out imported.toml");
            sandbox.fluidgps(&command).exits(0);
        }
        let command = text("command").unwrap();
        let ran = sandbox.fluidgps(&format!("{command} --out out{number}"));
        let said = format!("{command}: {}{}", ran.stdout, ran.stderr);
        let code = toml::Value::from(ran.code.unwrap());
        assert!(case["exits"].as_array().unwrap().contains(&code), "{said}");
        assert!(
            text("never").is_none_or(|own| !said.contains(own)),
            "{said}"
        );
        if ran.code == Some(2) {
            assert!(said.contains(text("says").unwrap_or("")), "{said}");
            continue;
        }
        let ranges = case.get("bounds").and_then(toml::Value::as_table);
        for (flow, range) in ranges.into_iter().flatten() {
            let [least, most] = [0, 1].map(|end| range[end].as_float().unwrap());
            let row = sandbox.row(&format!("out{number}/bounds.csv"), flow);
            let allowed = least * (1.0 - 1e-9)..=most * (1.0 + 1e-9);
            assert!(allowed.contains(&row.number("delay_bound_s")), "{said}");
        }
    }
}

#[test]
fn a_config_that_contradicts_itself_guarantees_nothing_without_a_run() {
    let sandbox = Sandbox::new(
        "[link]\ncapacity = 100\nservice_curve = { rate = 100, latency = 0.1 }\nscheduler = 'wfq'\n\
         [[flow]]\nname = 'a'\nenvelope = { burst = 10, rate = 10 }\nmax_packet = 8\n\
         source = { kind = 'periodic', period = 1, size = 8 }\ndelay_target = 9",
    );
    sandbox.write("burst.csv", "time_s,size_bits\n0,8\n50,8\n50.1,8\n");
    sandbox.fluidgps("bounds a.toml --require-targets").exits(0);
    for (setting, place) in [
        ("link.line_rate=100 --set link.capacity=101", "line_rate"),
        ("link.capacity=99", "service_curve"),
        (
            "link.capacity={kind='on_off',rate=200,on=1,off=1}",
            "service_curve",
        ),
        ("flow.a.source.size=9", "max_packet"),
        ("flow.a.source.period=0.7", "envelope"),
        ("flow.a.source.jitter=0.5", "envelope"),
        (
            "flow.a.source={kind='poisson',per_second=2,size=8}",
            "envelope",
        ),
        (
            "flow.a.source={kind='trace',format='packets',file='burst.csv'}",
            "envelope",
        ),
    ] {
        for command in ["size", "bounds"] {
            let ran = sandbox.fluidgps(&format!("{command} a.toml --out out --set {setting}"));
            ran.exits(3).prints("assumption broken").prints(place);
        }
        let row = sandbox.row("out/bounds.csv", "a");
        assert_eq!(&row["target_verdict"], "not_guaranteed", "{setting}");
    }
}

#[test]
fn a_fitted_envelope_covers_what_its_trace_has_after_the_horizon() {
    let sandbox = Sandbox::new(
        "horizon = 2\nlink.capacity = 100\n[[flow]]\nname = 'a'\nenvelope = 'fit'\n\
         source = { kind = 'trace', format = 'packets', file = 'late.csv' }",
    );
    sandbox.write("late.csv", "time_s,size_bits\n0,10\n1,10\n9,500\n");
    sandbox.fluidgps("bounds a.toml --out out").exits(0);
    assert_near(
        sandbox.row("out/bounds.csv", "a").number("delay_bound_s"),
        5.0,
        1e-9,
    );
}

#[test]
fn the_worst_case_of_a_periodic_source_keeps_its_period() {
    // With a jitter of 1.5 periods two packets can come at once, and the third 0.5 s later.
    let sandbox = Sandbox::new(
        "link = { capacity = 100, scheduler = 'fifo', packetized = true }\n[[flow]]\nname = 'a'\n\
         source = { kind = 'periodic', period = 1, size = 8, jitter = 1.5 }\noverhead = 2",
    );
    sandbox.run("--worst-case a").exits(0);
    sandbox
        .fluidgps("run out/witness.toml --out again")
        .exits(0);
    for file in ["out/summary.csv", "again/summary.csv"] {
        assert_near(sandbox.row(file, "a").number("max_delay_s"), 0.2, 1e-9);
    }
}

#[test]
fn quanta_are_whole_bytes_and_keep_the_targets() {
    let sandbox = Sandbox::new(&crate::sandbox::example("linux-port"));
    sandbox
        .fluidgps("size a.toml --weights --out out")
        .exits(0)
        .prints("a quantum of");
    for row in sandbox.table("out/size.csv") {
        let bytes = row.number("value");
        assert!(bytes >= 64.0 && bytes.fract() == 0.0, "{bytes}");
    }
    sandbox
        .fluidgps("bounds out/sized.toml --require-targets")
        .exits(0);
}

#[test]
fn a_rate_that_cannot_be_found_has_its_cause_and_a_way_on() {
    let sandbox = Sandbox::new(
        "link = { capacity = 10, buffer = 5 }\n[[flow]]\nname = 'a'\n\
         envelope = { burst = 9, rate = 1 }\ndelay_target = 1",
    );
    sandbox
        .fluidgps("size a.toml")
        .exits(1)
        .prints("may drop")
        .prints("--buffers");
}

#[test]
fn a_stream_of_iperf_that_ends_early_stays_ended() {
    let sandbox = Sandbox::new(
        "horizon = 60\nlink.capacity = 1e9\n[[flow]]\nname = 'a'\n\
         source = { kind = 'trace', format = 'rates', file = 'iperf.csv' }",
    );
    sandbox.write(
        "iperf.csv",
        "20240301100100,10.0.0.1,40001,10.0.0.2,5002,3,0.0-60.0,750000000,100000000\n\
         20240301100125,10.0.0.1,40002,10.0.0.2,5002,3,0.0-20.0,2500000,1000000\n",
    );
    sandbox.run("--set horizon=85").exits(0);
    let bits = sandbox.row("out/runs.csv", "a").number("arrived_bits");
    assert_near(bits, 8.0 * 752_500_000.0, 1e-9);
}
