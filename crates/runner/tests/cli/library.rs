//! The library, which the command line is a client of.

use std::sync::{Arc, Mutex};

use fluidgps::{Cancel, Confirmation, ErrorKind, Options, Question, Study, Verdict};
use serde::Serialize;
use serde_json::{Value, json};

use crate::sandbox::{Row, Sandbox, example};

/// Every cell of the file is a field of its typed row, but for the swept values.
#[track_caller]
fn assert_same_rows(typed: &[impl Serialize], written: &[Row]) {
    assert!(!typed.is_empty() && typed.len() == written.len());
    for (typed, written) in typed
        .iter()
        .map(|row| serde_json::to_value(row).unwrap())
        .zip(written)
    {
        for (column, cell) in written.0.iter().filter(|cell| !cell.0.contains('.')) {
            match typed.get(column).unwrap() {
                Value::Number(number) => assert_eq!(number.as_f64(), cell.parse().ok(), "{column}"),
                Value::String(text) => assert_eq!(text, cell, "{column}"),
                Value::Bool(flag) => assert_eq!(&flag.to_string(), cell, "{column}"),
                _ => assert!(["", "inf"].contains(&cell.as_str()), "{column}"),
            }
        }
    }
}

#[test]
fn typed_rows_are_those_of_the_files() {
    for name in ["sweep", "network"] {
        let sandbox = Sandbox::new(&example(name));
        sandbox
            .run("--replications 2 --set output.trajectory=1 --set output.runs=true")
            .exits(0);
        let study = Study::open(sandbox.path("a.toml"))
            .unwrap()
            .set("replications", 2)
            .unwrap();
        let study = study
            .set("output.trajectory", 1)
            .unwrap()
            .with_setting("output.runs=true")
            .unwrap();
        let results = study.run(&Options::new()).unwrap();
        let theory_check = match results.targets.verdict() {
            Some(_) => "no bound was exceeded",
            None => "every check passed",
        };
        let file = |name: &str| sandbox.table(&format!("out/{name}.csv"));
        assert_eq!(results.verdict, Verdict::Holds);
        assert_same_rows(&results.tables.summary, &file("summary"));
        assert_same_rows(&results.tables.runs, &file("runs"));
        assert_same_rows(&results.tables.bounds, &file("bounds"));
        assert_same_rows(&results.tables.curves, &file("curves"));
        assert_same_rows(&results.tables.trajectory, &file("trajectory"));
        assert!(results.report_html().unwrap().contains(theory_check));
        if name == "network" {
            assert_same_rows(&results.tables.hops, &file("hops"));
        }
    }
}

fn one_flow() -> Value {
    let flow = json!({ "name": "a", "envelope": { "burst": 4, "rate": 1 }, "delay_target": 1, "claim": null });
    json!({ "horizon": 5, "link": { "capacity": 2 }, "flow": [flow] })
}

#[test]
fn a_value_is_a_config_and_a_failed_check_is_a_verdict() {
    let study = Study::from_value(one_flow()).unwrap();
    let options = Options::new();
    assert_eq!(
        study.bounds(&options).unwrap().tables.bounds[0].delay_bound_s,
        2.0
    );
    let sized = study.size(&Question::LinkRate, &options).unwrap();
    assert_eq!(
        (sized.tables.size[0].value, &sized.answers[0].confirmation),
        (4.0, &Some(Confirmation::Confirmed))
    );
    assert_eq!(
        Study::from_toml(&sized.configs[0].1)
            .unwrap()
            .run(&options)
            .unwrap()
            .tables
            .runs[0]
            .max_delay_s,
        1.0
    );
    let claimed = study
        .set("flow.a.claim", json!([{ "rate": 3 }]))
        .unwrap()
        .run(&options)
        .unwrap();
    assert_eq!(
        (claimed.verdict, claimed.tables.violations[0].check),
        (Verdict::Violated, "claim")
    );
}

#[test]
fn errors_tell_their_kind_key_and_line() {
    let study =
        Study::from_toml("link.capacity = 2\n[[flow]]\nname = 'a'\nweight = -1\nsource = 1")
            .unwrap();
    let error = study.bounds(&Options::new()).err().unwrap();
    assert_eq!(
        (error.kind(), error.key(), error.line()),
        (ErrorKind::Input, Some("flow.a.weight"), Some(4))
    );
    assert_eq!(
        Study::open("no-such.toml").err().map(|error| error.kind()),
        Some(ErrorKind::File)
    );
    assert_eq!(
        Study::from_value(7).err().map(|error| error.kind()),
        Some(ErrorKind::Input)
    );
}

#[test]
fn progress_comes_in_order_and_even_one_endless_replication_can_be_cancelled() {
    let study = Study::from_toml(&example("sweep")).unwrap();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let listener = Arc::clone(&seen);
    study
        .run(&Options::new().on_progress(move |progress| listener.lock().unwrap().push(progress)))
        .unwrap();
    let seen = seen.lock().unwrap();
    assert!(seen.len() > 2 && seen.is_sorted_by_key(|progress| progress.done));
    assert!(seen.last().is_some_and(|last| last.done == last.total));
    for name in ["quickstart", "network", "wfq"] {
        let study = Study::from_toml(&example(name))
            .unwrap()
            .set("horizon", 1e7)
            .unwrap();
        let cancel = Cancel::default();
        let options = Options::new().cancel(cancel.clone()).on_progress(move |_| {
            let cancel = cancel.clone();
            std::thread::spawn(move || {
                std::thread::sleep(std::time::Duration::from_millis(100));
                cancel.cancel();
            });
        });
        assert_eq!(
            study.run(&options).err().map(|error| error.kind()),
            Some(ErrorKind::Cancelled)
        );
    }
}

/// Runs the tests above again, alone and in an empty folder.
#[test]
fn the_library_prints_nothing_and_writes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let mut tests = std::process::Command::new(std::env::current_exe().unwrap());
    let output = tests
        .args([
            "--nocapture",
            "--quiet",
            "library::a_value",
            "library::errors",
        ])
        .current_dir(&folder)
        .output()
        .unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(
        printed
            .trim()
            .starts_with("running 2 tests\n..\ntest result: ok")
            && output.stderr.is_empty(),
        "{printed}"
    );
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}
