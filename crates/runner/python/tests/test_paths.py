"""Paths, names, seeds, DataFrames and forks."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import fluidgps
import pandas
import pytest
from pandas.testing import assert_frame_equal

CONFIG = """
horizon = 9
replications = 4
link.capacity = 99
[[flow]]
name = "a"
source = { kind = "poisson", per_second = 5, size = 1 }
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    (tmp_path / "home/a.toml").write_text(CONFIG)
    return tmp_path / "home"


def test_a_tilde_is_the_home_folder_and_a_lone_path_a_shard(home, study):
    fluidgps.run("~/a.toml", out="~/shard", shard=(0, 1))
    merged = fluidgps.merge(Path("~/shard"), out=Path("~/merged"))
    assert_frame_equal(merged.summary, fluidgps.load("~/merged").summary)
    (home / "t.csv").write_text("time,bits\n0,3\n1,4\n")
    study["flow"][1]["source"] = {"kind": "trace", "format": "packets", "file": "~/t.csv"}
    with pytest.warns(fluidgps.StudyWarning):
        assert fluidgps.run(study).runs.arrived_bits[1] == 7
    assert fluidgps.fit("~/t.csv")["envelope"] and not Path("~").exists()


@pytest.mark.parametrize("seed", [2**63, 2**64 - 1])
def test_any_seed_of_the_command_line_works(home, command, study, seed):
    assert command("run", home / "a.toml", "--seed", seed, "--out", "out").returncode == 0
    result = fluidgps.run(home / "a.toml", seed=seed)
    assert_frame_equal(result.runs, fluidgps.load("out").runs, check_exact=True)
    assert f"seed={seed}" in result.report
    assert_frame_equal(fluidgps.run({**study, "seed": seed}).runs, fluidgps.run(study, seed=seed).runs)


@pytest.mark.parametrize("key", ["count", "link"])
def test_a_question_that_is_no_name_names_its_key(study, key):
    with pytest.raises(fluidgps.ConfigError, match=key) as caught:
        fluidgps.size(study, **{key: 3})
    assert caught.value.key == key


@pytest.mark.parametrize(
    "columns",
    [
        {"size": [8, 16], "time": [0.007, 2]},
        {"id": [0, 1], "bytes": [1, 2], "flow": ["x", "y"], "time_ms": [7, 2000]},
        {"b": [8, 16], "t": [0.007, 2]},
    ],
)
def test_a_dataframe_is_read_by_its_names(study, columns):
    def runs(packets):
        return fluidgps.run(study, set={"flow.b.source": {"kind": "packets", "packets": packets}}).runs

    frame, rows = pandas.DataFrame(columns), [[0.007, 8], [2, 16]]
    assert_frame_equal(runs(frame), runs(rows), check_exact=True)
    assert fluidgps.fit(frame) == fluidgps.fit(rows)


def test_a_dataframe_whose_names_leave_it_open_is_refused():
    frame = pandas.DataFrame({"time": [0, 1], "rx_bytes": [1, 2], "tx_bytes": [3, 4]})
    with pytest.raises(fluidgps.ConfigError, match="clearly the size"):
        fluidgps.fit(frame)
    assert fluidgps.fit(frame, time_column="time", size_column="tx_bytes") == fluidgps.fit([[0, 24], [1, 32]])


FORKING = """
import os, sys, threading, time, fluidgps
keywords = {"set": {"horizon": 1e9}, "out": "out"}
threading.Thread(target=fluidgps.run, args=[sys.argv[1]], kwargs=keywords, daemon=True).start()
while not os.path.exists("out/manifest.json"):
    time.sleep(0.01)
if os.fork() == 0:
    print(os.getpid(), flush=True)
time.sleep(60)
"""


def test_a_forked_child_does_not_keep_the_folder_locked(home):
    with subprocess.Popen([sys.executable, "-c", FORKING, home / "a.toml"], stdout=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        try:
            with open("out/.fluidgps-lock") as lock, pytest.raises(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            parent.kill()
            parent.wait()
            time.sleep(0.1)
            with pytest.warns(fluidgps.StudyWarning):
                assert fluidgps.run(home / "a.toml", out="out").verdict == "holds"
        finally:
            parent.kill()
            os.kill(child, signal.SIGKILL)
