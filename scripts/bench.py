#!/usr/bin/env python3
"""Measures fluidgps against SimGrid and ns.py, against a bare event loop and against itself, and prints ratios.

Usage: scripts/bench.py [--repeats N] [GROUP ...]

It needs Rust, GNU time, g++ and SimGrid (on Debian: apt-get install time g++ libsimgrid-dev), and ns.py from PyPI.
FLUIDGPS names a binary to measure in place of a new build.
Times are the whole process's CPU time on one thread, the least of N runs; the runs that a ratio
compares take turns. It exits with 1 if a ratio misses its target.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import captures, corners, large, links, networks, peers, rare, scale, shapers, streams, tuning, users
from benchmarks.harness import ROOT, Bench

GROUPS = {
    group.__name__: group
    for group in (
        *(users.examples, users.statistics, users.subset, users.shaper, peers.loop, peers.simgrid, peers.nspy),
        *(links.fluid, links.classes, links.outages, links.checks, links.schedulers, links.switches),
        *(networks.networks, networks.bounds, networks.fifo, networks.tight),
        *(scale.threads, scale.memory, scale.traces, scale.accuracy),
        *(corners.priorities, corners.weights, streams.streams, streams.witnesses, tuning.tuning),
        *(shapers.shapers, large.large, large.inputs),
        *(captures.captures, rare.rare, rare.coverage),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default all but the last"
    )
    parser.add_argument("--repeats", type=int, default=5, metavar="N")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {', '.join(unknown)}")
    if "FLUIDGPS" not in os.environ:
        build = ["cargo", "build", "--release", "--quiet", "--bin", "fluidgps", "--examples"]
        subprocess.run(build, cwd=ROOT, check=True)
    print("| workload | ratio | measured |\n| --- | --- | --- |")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.groups or list(GROUPS)[:-1]:
            for ratio in GROUPS[name](Bench(Path(folder), arguments.repeats)):
                if not ratio.is_met():
                    missed = True
                    print(f"short of {ratio.target}: {ratio.workload}", file=sys.stderr)
                value = f"{ratio.value:.{4 if ratio.value >= 1000 else 3}g}"
                print(f"| {ratio.workload} | {value} | {ratio.measured} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
