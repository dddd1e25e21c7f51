//! No result is lost, and no file of the user's is touched.

use std::process::Stdio;

use crate::sandbox::{Sandbox, example};

#[test]
fn a_finished_folder_is_kept_as_previous_and_other_files_stay() {
    let sandbox = Sandbox::new(&example("subset"));
    sandbox.run("").exits(0);
    let theirs = [
        "out/notes.txt",
        "out/plots/mine.svg",
        "out.previous/notes.txt",
    ];
    theirs.iter().for_each(|name| sandbox.write(name, "mine"));
    for seed in [2, 3] {
        let before = sandbox.read("out/runs.csv");
        sandbox
            .run(&format!("--seed {seed}"))
            .exits(0)
            .tells("out.previous");
        assert!(
            sandbox.read("out.previous/runs.csv") == before
                && sandbox.read("out/runs.csv") != before
        );
        assert_eq!(sandbox.manifest("out.previous")["complete"], true);
    }
    assert!(theirs.iter().all(|name| sandbox.read(name) == "mine"));
}

#[test]
fn a_file_that_is_in_the_way_is_not_overwritten() {
    for name in [
        "out/summary.csv",
        "out/manifest.json",
        "out/report.html",
        "out",
    ] {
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
    sandbox.write(
        "out/manifest.json",
        manifest.replace("\"runs.csv\"", "\"../a.toml\""),
    );
    sandbox.run("").refuses("is damaged");
    sandbox.write(
        "out/manifest.json",
        manifest.replace("\"format_version\": 1", "\"format_version\": 99"),
    );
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
    sandbox
        .shell("trap '' XFSZ; ulimit -f 64; fluidgps run a.toml --out out")
        .refuses("cannot be written");
    assert_eq!(sandbox.manifest("out")["complete"], false);
    assert!(
        !sandbox.path("out/runs.csv").exists() && sandbox.read("out.previous/runs.csv") == before
    );
    sandbox.run("").exits(0);
    sandbox.fluidgps("run a.toml --out fresh").exits(0);
    sandbox.assert_same_results("fresh", "out");
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let sandbox = Sandbox::new(&example("greedy-lazy"));
    for arguments in ["run a.toml", "bounds a.toml", "completions zsh", "--help"] {
        let (_, closed) = std::io::pipe().unwrap();
        let status = sandbox
            .command(arguments)
            .stdout(closed.try_clone().unwrap())
            .stderr(closed)
            .status()
            .unwrap();
        assert_eq!(status.code(), Some(0), "{arguments}");
    }
}

#[test]
fn no_command_removes_the_results_of_another_however_often_it_runs() {
    let sandbox = Sandbox::new(&example("sizing"));
    let names = || {
        std::fs::read_dir(sandbox.path("results"))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
    };
    let folders_of = |command: &str| {
        names()
            .filter(|name| sandbox.manifest(&format!("results/{name}"))["command"] == command)
            .count()
    };
    let commands = ["run", "bounds", "size"];
    for (step, turn) in [0, 1, 2, 1, 1, 1, 2, 2, 0, 1, 0, 0, 2, 1, 0]
        .into_iter()
        .enumerate()
    {
        let before = if step == 0 {
            [0; 3]
        } else {
            commands.map(folders_of)
        };
        let ran = sandbox
            .fluidgps(&format!(
                "{} a.toml --quiet --set output.report=false",
                commands[turn]
            ))
            .exits(0);
        let mut expected = before;
        expected[turn] = (before[turn] + 1).min(2);
        assert_eq!(commands.map(folders_of), expected, "step {step}");
        assert_eq!(sandbox.manifest("results/a")["command"], commands[turn]);
        assert_eq!(
            (
                ran.stderr.contains("results/a."),
                ran.stderr.contains("replace")
            ),
            (step > 0, before[turn] == 2)
        );
    }
    for name in names() {
        let manifest = sandbox.manifest(&format!("results/{name}"));
        let mut files = manifest["files"]
            .as_array()
            .unwrap()
            .iter()
            .map(|file| file.as_str().unwrap());
        assert!(
            manifest["complete"] == true
                && files.all(|file| sandbox.path(&format!("results/{name}/{file}")).is_file())
        );
    }
}

#[test]
fn the_folder_of_a_config_with_a_commands_name_is_left_alone() {
    let sandbox = Sandbox::new(&example("greedy-lazy"));
    sandbox.write("a.run.toml", example("greedy-lazy"));
    for command in [
        "run a.run.toml",
        "run a.toml",
        "bounds a.toml",
        "run a.toml",
        "run a.toml",
    ] {
        sandbox.fluidgps(command).exits(0);
        assert!(sandbox.path("results/a.run/summary.csv").is_file());
    }
}

#[cfg(unix)]
#[test]
fn a_folder_in_a_parent_that_cannot_be_written_keeps_its_earlier_results_inside() {
    use std::fs::{Permissions, set_permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;

    let sandbox = Sandbox::new(
        "horizon = 1\nlink.capacity = 9\n[[flow]]\nname = 'a'\nenvelope = { burst = 1, rate = 1 }",
    );
    std::fs::create_dir_all(sandbox.path("closed/out")).unwrap();
    let permit = |name: &str, mode| {
        set_permissions(sandbox.path(name), Permissions::from_mode(mode)).unwrap()
    };
    [
        ("", 0o755),
        ("a.toml", 0o644),
        ("closed/out", 0o777),
        ("closed", 0o555),
    ]
    .into_iter()
    .for_each(|(name, mode)| permit(name, mode));
    // Root may write anywhere, so another user runs a copy of the binary. A copy made here could
    // still be open in a fork.
    let is_root = sandbox.path("").metadata().unwrap().uid() == 0;
    sandbox
        .shell("cp \"$0\" binary && chmod 755 binary")
        .exits(0);
    for verb in ["run", "run", "bounds", "run"] {
        let mut command = std::process::Command::new(sandbox.path("binary"));
        command
            .args([verb, "a.toml", "--out", "closed/out"])
            .current_dir(sandbox.path(""));
        if is_root {
            command.uid(65_534);
        }
        crate::sandbox::Ran::from(command.output().unwrap()).exits(0);
    }
    permit("closed", 0o755);
    sandbox.assert_same_results("closed/out", "closed/out/aside.previous");
    assert_eq!(
        sandbox.manifest("closed/out/aside.bounds")["command"],
        "bounds"
    );
}
