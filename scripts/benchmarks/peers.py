"""Against other simulators, on the same packets."""

import subprocess
import sys
from collections.abc import Iterator

from .harness import RELEASE, WORKLOADS, Bench, Job, Ratio, per_event, seconds

SIMGRID_PACKETS = 100_000


def simgrid(bench: Bench) -> Iterator[Ratio]:
    peer = bench.folder / "simgrid_gps"
    subprocess.run(["g++", "-O2", "-std=c++17", WORKLOADS / "simgrid_gps.cpp", "-o", peer, "-lsimgrid"], check=True)
    for flows, load, target in ((8, 0.95, 40), (1000, 0.95, 60), (1000, 1.2, 700)):
        theirs = bench.process([peer, flows, SIMGRID_PACKETS, load], lambda _: SIMGRID_PACKETS)
        bare = bench.process([RELEASE / "examples" / "packet_floor", flows, load, 2_000_000], int)
        own, floor, other = bench.best(bench.packets(flows, load), bare, theirs)
        workload = f"packets, {flows} flows, load {load}"
        yield Ratio(f"{workload}: speed over SimGrid", other.ns / own.ns, f">= {target}", per_event(own, other))
        yield Ratio(f"{workload}: the floor's speed over SimGrid", other.ns / floor.ns, "", per_event(floor, other))


def nspy(bench: Bench) -> Iterator[Ratio]:
    theirs = bench.process([sys.executable, WORKLOADS / "nspy_tandem.py", "drr", 3], lambda text: int(text.split()[0]))
    own, other = bench.best(bench.run(WORKLOADS / "tandem-drr.toml", {"horizon": 50}, check=True), theirs)
    # A packet enters four links.
    own.events //= 4
    yield Ratio(
        "four DRR links in a row, checked: speed over ns.py", other.ns / own.ns, ">= 150", per_event(own, other)
    )


def event_loop(bench: Bench, horizon: int) -> Job:
    peer = bench.folder / "event_loop"
    subprocess.run(["g++", "-O2", WORKLOADS / "event_loop.cpp", "-o", peer], check=True)
    return bench.process([peer, horizon], lambda _: 1)


def loop(bench: Bench) -> Iterator[Ratio]:
    config = WORKLOADS / "tandem-fifo.toml"
    no_files = {"output.trajectory": 0, "output.runs": "false", "output.report": "false"}
    other, bare, default = bench.best(
        event_loop(bench, 100),
        bench.run(config, {"horizon": 100, **no_files}),
        bench.run(config, {"horizon": 100}, check=True),
    )
    for name, own, target in (("bare", bare, 2.5), ("by default", default, 1)):
        workload = f"four FIFO links in a row, {name}: speed over a plain event loop in C++"
        yield Ratio(workload, other.cpu / own.cpu, f">= {target}", seconds(own, other))
    one, two = bench.best(*(bench.run(config, {"horizon": 400}, threads, check=True) for threads in (1, 2)))
    measured = f"{two.wall:.2f} s against {one.wall:.2f} s"
    workload = "four FIFO links in a row, one long default replication: wall time on 2 threads over 1"
    yield Ratio(workload, two.wall / one.wall, "<= 0.7", measured)
