//! No result is lost, and no file of the user's is touched.

use std::process::Stdio;

use crate::sandbox::{Sandbox, example};

#[test]
fn a_finished_folder_is_kept_as_previous_and_other_files_stay() {
    let sandbox = Sandbox::new(&example("subset"));
    sandbox.run("").exits(0);
    let theirs = ["out/notes.txt", "out/plots/mine.svg", "out.previous/notes.txt"];
    theirs.iter().for_each(|name| sandbox.write(name, "mine"));
    for seed in [2, 3] {
        let before = sandbox.read("out/runs.csv");
        sandbox.run(&format!("--seed {seed}")).exits(0).tells("out.previous");
        assert!(sandbox.read("out.previous/runs.csv") == before && sandbox.read("out/runs.csv") != before);
        assert_eq!(sandbox.manifest("out.previous")["complete"], true);
    }
    assert!(theirs.iter().all(|name| sandbox.read(name) == "mine"));
}

#[test]
fn a_file_that_is_in_the_way_is_not_overwritten() {
    for name in ["out/summary.csv", "out/manifest.json", "out/report.html", "out"] {
        let sandbox = Sandbox::new(&example("greedy-lazy"));
        sandbox.write(name, "mine");
        sandbox.run("").refuses(name);
        assert_eq!(sandbox.read(name), "mine");
    }
}

#[test]
fn a_manifest_cannot_point_outside_its_folder_or_come_from_the_future() {
    let sandbox = Sandbox::new(&example("greedy-lazy"));
    sandbox.run("").exits(0);
    let manifest = sandbox.read("out/manifest.json");
    sandbox.write("out/manifest.json", manifest.replace("\"runs.csv\"", "\"../a.toml\""));
    sandbox.run("").refuses("is damaged");
    sandbox.write("out/manifest.json", manifest.replace("\"format_version\": 1", "\"format_version\": 99"));
    sandbox.run("").refuses("upgrade");
}

#[test]
fn two_runs_cannot_write_to_one_folder() {
    let sandbox = Sandbox::new(&example("quickstart"));
    let mut first = sandbox.command("run a.toml --out out --replications 100000000 --threads 1");
    let mut first = first.stderr(Stdio::null()).spawn().unwrap();
    while !sandbox.path("out/manifest.json").exists() && first.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    let second = sandbox.run("");
    first.kill().and_then(|()| first.wait()).unwrap();
    second.refuses("in use by another fluidgps");
}

/// A limit on file size fails a write as a full disk does.
#[cfg(unix)]
#[test]
fn a_failed_write_leaves_the_folder_marked_incomplete_and_the_old_results_whole() {
    let sandbox = Sandbox::new(&example("quickstart"));
    sandbox.run("--seed 2").exits(0);
    let before = sandbox.read("out/runs.csv");
    sandbox.shell("trap '' XFSZ; ulimit -f 64; fluidgps run a.toml --out out").refuses("cannot be written");
    assert_eq!(sandbox.manifest("out")["complete"], false);
    assert!(!sandbox.path("out/runs.csv").exists() && sandbox.read("out.previous/runs.csv") == before);
    sandbox.run("").exits(0);
    sandbox.fluidgps("run a.toml --out fresh").exits(0);
    sandbox.assert_same_results("fresh", "out");
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let sandbox = Sandbox::new(&example("greedy-lazy"));
    for arguments in ["run a.toml", "bounds a.toml", "completions zsh", "--help"] {
        let (_, closed) = std::io::pipe().unwrap();
        let status = sandbox.command(arguments).stdout(closed.try_clone().unwrap()).stderr(closed).status().unwrap();
        assert_eq!(status.code(), Some(0), "{arguments}");
    }
}
