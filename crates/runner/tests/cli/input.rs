//! A config means the same however it was saved, and its names stay text.

use crate::sandbox::{Sandbox, configs_in, example};

#[test]
fn encodings_line_ends_and_letter_case_change_nothing() {
    let text = example("hierarchy")
        .replace("replications = 20", "")
        .replace("\"10 ms\"", "\"10000 µs\"");
    let sandbox = Sandbox::new(&text);
    sandbox.fluidgps("run a.toml --out plain").exits(0);
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let shouted = text
        .replace("on_off", "ON_OFF")
        .replace("poisson", "Poisson")
        .replace("pareto", "PARETO");
    let saved: [Vec<u8>; 4] = [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
        shouted.replace("Mbps", "mbps").into(),
    ];
    for bytes in saved {
        sandbox.write("a.toml", bytes);
        sandbox.run("").exits(0);
        sandbox.assert_same_results("plain", "out");
    }
}

#[test]
fn names_stay_text_in_sheets_pages_and_paths() {
    let names = [
        "=1+1",
        "@SUM(A1)",
        "<script>alert(1)</script>",
        "../../escape",
        "a,\"b\"",
        "]]>&amp;",
    ];
    let flows = names
        .map(|name| format!("[[flow]]\nname = '{name}'\nenvelope = {{ burst = 1, rate = 1 }}\n"));
    let sandbox = Sandbox::new(&format!(
        "horizon = 1\nlink.capacity = 9\n{}",
        flows.concat()
    ));
    sandbox.run("").exits(0);
    let written: Vec<_> = sandbox
        .table("out/summary.csv")
        .iter()
        .map(|row| row["flow"].to_owned())
        .collect();
    assert_eq!(written, [&["'=1+1", "'@SUM(A1)"], &names[2..]].concat());
    for name in sandbox.manifest("out")["files"]
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap())
    {
        assert!(
            !name.contains("..") && name.matches('/').count() < 2,
            "{name}"
        );
        assert!(
            name.ends_with(".csv")
                || !sandbox
                    .read(&format!("out/{name}"))
                    .contains("<script>alert"),
            "{name}"
        );
    }
}

#[test]
fn no_escape_from_a_config_reaches_the_terminal() {
    for line in [
        "[[flow]]\nname = \"\\u001b[2J\"",
        "\"\\u001b[2J\" = 1",
        "x = \u{1b}[2J",
        "link.scheduler = \"\\u009b2J\"",
    ] {
        let ran = Sandbox::new(&format!("horizon = 1\nlink.capacity = 1\n{line}"))
            .run("")
            .exits(2);
        assert!(!ran.stderr.contains(['\u{1b}', '\u{9b}']), "{line}");
    }
}

#[test]
fn inputs_kept_from_fuzzing_are_refused_without_a_panic() {
    let inputs = configs_in("crates/runner/tests/fuzzed");
    assert!(!inputs.is_empty());
    for input in inputs {
        let error = fluidgps::validate(&input).expect_err("this config is bad");
        assert!(
            error.to_string().starts_with(input.to_str().unwrap()),
            "{error}"
        );
    }
}
