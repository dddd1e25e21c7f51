//! Bad configs are refused before anything runs, with the place and the mend.

use crate::sandbox::Sandbox;

const HEAD: &str = "horizon = 10\nlink.capacity = 5\n[[flow]]\nname = 'a'\n";

#[test]
fn a_mistake_names_its_file_line_key_and_mend() {
    let mistakes = [
        ("wieght = 2", "flow.a.wieght", "did you mean `weight`?"),
        ("weight = 0", "flow.a.weight", "above 0"),
        ("weight = -1", "flow.a.weight", "above 0"),
        ("weight = nan", "flow.a.weight", "finite"),
        ("weight = inf", "flow.a.weight", "finite"),
        ("count = -1", "flow.a.count", "at least 0"),
        ("count = 1.5", "flow.a.count", "whole number"),
        ("parent = 'gold'", "flow.a.parent", "unknown parent"),
        ("source = '1 MB'", "flow.a.source", "wrong kind of unit"),
        (
            "source = { kind = 'greedy' }",
            "flow.a.source",
            "give the flow an `envelope`",
        ),
        (
            "source = { kind = 'poison' }",
            "flow.a.source.kind",
            "did you mean `poisson`?",
        ),
        (
            "source = { kind = 'poisson', per_second = 1 }",
            "flow.a.source",
            "`size` is missing",
        ),
        (
            "source = { kind = 'renewal', interval = 0, size = 1 }",
            "flow.a.source",
            "never advances",
        ),
        (
            "source = { kind = 'on_off', rate = 1, on = 1e-20, off = 1e-20 }",
            "flow.a.source",
            "clock's resolution",
        ),
        (
            "source = { kind = 'piecewise', points = [[0, 1]], repeat = true }",
            "flow.a.source",
            "never advance",
        ),
        (
            "source = { kind = 'piecewise', points = [[1, 2], [2, 1]] }",
            "flow.a.source.points",
            "point 2 goes back",
        ),
        (
            "source = { kind = 'sine', mean = 1, amplitude = 2, period = 1, tolerance = 1 }",
            "flow.a.source",
            "amplitude",
        ),
        (
            "source = { kind = 'trace', format = 'rates', file = 'no.txt' }",
            "flow.a.source.file",
            "no.txt: cannot be read",
        ),
        (
            "envelope = [{ burst = '1 mb', rate = 1 }]",
            "flow.a.envelope.0.burst",
            "Mb for bits or MB for bytes",
        ),
        (
            "envelope = [{ burst = -1, rate = 1 }]",
            "flow.a.envelope.0.burst",
            "negative",
        ),
        ("envelope = []", "flow.a.envelope", "at least one piece"),
        ("source = 10 Mbps", "this is not valid TOML", "need quotes"),
    ];
    for (line, key, mend) in mistakes {
        let source = if line.starts_with("source") {
            ""
        } else {
            "source = 1"
        };
        let sandbox = Sandbox::new(&format!("{HEAD}{line}\n{source}"));
        sandbox
            .run("")
            .refuses(&format!("a.toml:5: {key}:"))
            .tells(mend)
            .tells(line);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn parts_that_do_not_fit_together_are_refused() {
    let mistakes = [
        ("", "needs an envelope"),
        (
            "source = 1\nshape = true",
            "needs an envelope in numbers to shape to",
        ),
        ("source = 1\n[[flow]]\nname = 'a'", "duplicate name"),
        (
            "source = 1\ncount = 2\n[[flow]]\nname = 'a/2'\nsource = 1",
            "duplicate name",
        ),
        ("source = 1\n[[class]]\nname = 'c'", "this class is empty"),
        (
            "source = 1\nparent = 'c'\n[[class]]\nname = 'c'\nparent = 'd'\n[[class]]\nname = \
             'd'\nparent = 'c'",
            "c -> d -> c",
        ),
        (
            "source = 1\n[statistics]\nwarmup = 10",
            "must end before the horizon",
        ),
        (
            "source = 1\n[output]\nflows = ['b']",
            "no flow is named \"b\"",
        ),
    ];
    for (rest, reason) in mistakes {
        Sandbox::new(&format!("{HEAD}{rest}"))
            .run("")
            .refuses(reason)
            .tells("a.toml:");
    }
    Sandbox::new("")
        .fluidgps("run b.toml")
        .refuses("b.toml: cannot be read");
}

#[cfg(target_os = "linux")]
#[test]
fn past_a_limit_the_refusal_needs_little_memory_and_time() {
    use std::io::Write;

    let repeated =
        |count: usize, part: &dyn Fn(usize) -> String| (0..count).map(part).collect::<String>();
    let list = format!("{:?}", (1..=400).collect::<Vec<_>>());
    let too_much = [
        "source = 1\ncount = 5000001".to_owned(),
        "source = 1\ncount = 3000000\n[[flow]]\nname = 'b'\nsource = 1\ncount = 3000000".to_owned(),
        format!(
            "source = 1\n{}",
            repeated(10_001, &|k| format!("[[class]]\nname = 'c{k}'\n"))
        ),
        format!(
            "source = 1\n[[class]]\nname = 'c0'\n{}",
            repeated(1000, &|k| format!(
                "[[class]]\nname = 'c{}'\nparent = 'c{k}'\n",
                k + 1
            ))
        ),
        format!("envelope = [{}]", "{ burst = 1, rate = 1 },".repeat(20_001)),
        format!("source = 1\n[sweep]\nseed = {list}\nhorizon = {list}"),
        format!("source = 1\n#{}", " ".repeat(32 << 20)),
        "source = { kind = 'trace', format = 'packets', file = 'bomb.gz' }".to_owned(),
        "source = { kind = 'trace', format = 'packets', file = 'huge.txt' }".to_owned(),
    ];
    let sandbox = Sandbox::new("");
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packer.write_all(&b"0 1\n".repeat(1 << 20)).unwrap();
    sandbox.write("bomb.gz", packer.finish().unwrap().repeat(2000));
    std::fs::File::create(sandbox.path("huge.txt"))
        .unwrap()
        .set_len(5 << 30)
        .unwrap();
    for rest in too_much {
        sandbox.write("a.toml", format!("{HEAD}{rest}"));
        sandbox
            .shell("ulimit -v 400000; ulimit -t 30; fluidgps run a.toml")
            .refuses("limit");
    }
}

#[test]
fn an_enormous_run_gets_an_estimate_first() {
    use std::io::BufRead;

    let sandbox = Sandbox::new(&format!(
        "{HEAD}source = {{ kind = 'poisson', per_second = 1e11, size = 1e-11 }}"
    ));
    let mut child = sandbox
        .command("run a.toml --quiet")
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let first = std::io::BufReader::new(child.stderr.take().unwrap())
        .lines()
        .next();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(
        first
            .unwrap()
            .unwrap()
            .contains("an estimated 1.0e12 events")
    );
}

#[test]
fn a_non_breaking_space_is_named() {
    Sandbox::new(&format!("{HEAD}source\u{a0}= 1"))
        .run("")
        .refuses("a.toml:5")
        .tells("column 7 holds a non-breaking space");
}
