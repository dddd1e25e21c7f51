"""The tests run on the installed package. FLUIDGPS names the binary that it must agree with."""

import os
import subprocess

import pytest


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command():
    def run(*arguments):
        return subprocess.run([os.environ["FLUIDGPS"], *map(str, arguments)], capture_output=True, text=True)

    return run


@pytest.fixture
def study():
    source = {"kind": "poisson", "per_second": 4, "size": 1}
    shaped = {"name": "a", "envelope": [{"burst": 3, "rate": 5}], "source": source, "shape": True}
    return {"horizon": 20, "link": {"capacity": 10}, "flow": [shaped, {"name": "b", "source": dict(source)}]}
