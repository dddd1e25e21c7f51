#!/usr/bin/env python3
"""Measures fluidgps against SimGrid, against a bare event loop and against itself, and prints ratios.

Usage: scripts/bench.py [--repeats N] [GROUP ...]

It needs Rust, GNU time, g++ and SimGrid (on Debian: apt-get install time g++ libsimgrid-dev).
Times are the whole process's CPU time on one thread, the least of N runs; the runs that a ratio
compares take turns. It exits with 1 if a ratio misses its target.
"""

import argparse
import csv
import itertools
import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORKLOADS = ROOT / "scripts" / "bench"
RELEASE = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
NO_FILES = "[output]\ntrajectory = 0\nruns = false\nreport = false\n"
ON_OFF = 'on = { dist = "exponential", mean = 1 }, off = { dist = "exponential", mean = 3 }'
SIMGRID_PACKETS = 100_000


@dataclass
class Cost:
    cpu: float
    wall: float
    memory: int
    events: int

    @property
    def ns(self) -> float:
        return 1e9 * self.cpu / self.events


@dataclass
class Ratio:
    workload: str
    value: float
    target: str
    measured: str

    def is_met(self) -> bool:
        if not self.target:
            return True
        sign, limit = self.target.split()
        return self.value >= float(limit) if sign == ">=" else self.value <= float(limit)


Job = Callable[[], Cost]


class Bench:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, self.repeats, self.out = folder, repeats, folder / "out"

    def process(self, command: Sequence[object], events: Callable[[str], int]) -> Job:
        def job() -> Cost:
            # A child of this interpreter would inherit its peak memory, so GNU time is in between.
            memory, output = self.folder / "memory", self.folder / "output"
            started = time.perf_counter()
            with output.open("w") as stream:
                child = subprocess.Popen(
                    ["time", "-f", "%M", "-o", memory, *map(str, command)], stdout=stream, stderr=stream
                )
                _, status, usage = os.wait4(child.pid, 0)
            wall = time.perf_counter() - started
            if status != 0:
                sys.exit(f"{' '.join(map(str, command))} failed:\n{output.read_text()}")
            peak = 1024 * int(memory.read_text())
            return Cost(usage.ru_utime + usage.ru_stime, wall, peak, events(output.read_text()))

        return job

    def run(self, config: Path, settings: dict[str, object], threads: int = 1, check: bool = False) -> Job:
        flags = [f"--set={key}={value}" for key, value in settings.items()] + ([] if check else ["--no-check"])
        command = [RELEASE / "fluidgps", "run", config, "--quiet", "--out", self.out, "--threads", threads, *flags]
        return self.process(
            command, lambda _: json.loads((self.out / "manifest.json").read_text())["events"]["breakpoints"]
        )

    def bounds(self, config: Path) -> Job:
        return self.process([RELEASE / "fluidgps", "bounds", config, "--quiet", "--out", self.out], lambda _: 1)

    def best(self, *jobs: Job) -> list[Cost]:
        rounds = [[job() for job in jobs] for _ in range(self.repeats)]
        return [
            Cost(min(c.cpu for c in costs), min(c.wall for c in costs), min(c.memory for c in costs), costs[0].events)
            for costs in zip(*rounds, strict=True)
        ]

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name

    def packets(self, flows: int, load: float, scheduler: str = "gps", check: bool = False, **more: object) -> Job:
        settings: dict[str, object] = {"horizon": round(2e6 / load), "link.scheduler": scheduler, **more}
        for kind in ("w1", "w2", "w3", "w4"):
            settings |= {f"flow.{kind}.count": flows // 4, f"flow.{kind}.source.per_second": load / flows}
        return self.run(WORKLOADS / "packets.toml", settings, check=check)

    def fluid(
        self, flows: int, horizon: float = 0, name: str = "fluid.toml", check: bool = False, **more: object
    ) -> Job:
        """Counts and capacity scale together, and by default the horizon keeps 4 million breakpoints."""
        settings: dict[str, object] = {"horizon": horizon or 8e6 / flows, "link.capacity": 0.952381 * flows, **more}
        settings |= {f"flow.k{kind}.count": flows // 4 for kind in range(4)}
        return self.run(WORKLOADS / name, settings, check=check)


def per_event(one: Cost, other: Cost) -> str:
    return f"{one.ns:.0f} ns against {other.ns:.0f} ns"


def random_contract(dice: random.Random) -> str:
    """A flow's weight, and an envelope of three token buckets."""
    buckets = (
        f"{{ burst = {4**k * dice.uniform(1, 2)}, rate = {3 ** (2 - k) * dice.uniform(1, 2)} }}" for k in range(3)
    )
    return f"weight = {dice.uniform(1, 4)}\nenvelope = [{', '.join(buckets)}]\n"


def simgrid(bench: Bench) -> Iterator[Ratio]:
    peer = bench.folder / "simgrid_gps"
    subprocess.run(["g++", "-O2", "-std=c++17", WORKLOADS / "simgrid_gps.cpp", "-o", peer, "-lsimgrid"], check=True)
    for flows, load, target in ((8, 0.95, 15), (1000, 0.95, 30), (1000, 1.2, 300)):
        theirs = bench.process([peer, flows, SIMGRID_PACKETS, load], lambda _: SIMGRID_PACKETS)
        own, other = bench.best(bench.packets(flows, load), theirs)
        yield Ratio(
            f"packets, {flows} flows, load {load}: speed over SimGrid",
            other.ns / own.ns,
            f">= {target}",
            per_event(own, other),
        )


def fluid(bench: Bench) -> Iterator[Ratio]:
    def flow(index: int, extra: str = "") -> str:
        source = f'{{ kind = "on_off", rate = {3 + 2 * (index + 0.5) / 1000}, {ON_OFF} }}'
        return f'[[flow]]\nname = "f{index}"\nweight = {1 + index // 250}\nsource = {source}\n{extra}'

    def floor(flows: int) -> Job:
        return bench.process([RELEASE / "examples" / "floor", flows, 8e6 / flows], int)

    head = f"horizon = 8000\nlink.capacity = 952.381\n{NO_FILES}"
    distinct = bench.write("distinct.toml", head + "".join(map(flow, range(1000))))
    classes = [f'[[class]]\nname = "c{top}"\n' for top in range(10)]
    classes += [f'[[class]]\nname = "d{leaf}"\nparent = "c{leaf // 10}"\n' for leaf in range(100)]
    tree = bench.write(
        "tree.toml", head + "".join(classes + [flow(k, f'parent = "d{k % 100}"\n') for k in range(1000)])
    )
    jobs = [bench.fluid(100), bench.fluid(1000), bench.fluid(100_000), floor(1000), floor(100_000)]
    few, some, many, bare, bare_many, differing, nested = bench.best(
        *jobs, bench.run(distinct, {}), bench.run(tree, {"horizon": 1000})
    )
    yield Ratio("fluid, 1000 flows: cost over the floor", some.ns / bare.ns, "<= 5", per_event(some, bare))
    yield Ratio("fluid, 100000 flows: cost over 100 flows", many.ns / few.ns, "<= 5", per_event(many, few))
    yield Ratio("fluid, 100000 flows: cost over the floor", many.ns / bare_many.ns, "", per_event(many, bare_many))
    yield Ratio(
        "fluid, 1000 flows that all differ: cost over 100 flows",
        differing.ns / few.ns,
        "<= 3",
        per_event(differing, few),
    )
    yield Ratio(
        "the same in a tree of 10 x 10 x 10: cost over flat", nested.ns / differing.ns, "", per_event(nested, differing)
    )


def outages(bench: Bench) -> Iterator[Ratio]:
    """The worst case: each outage makes every flow backlogged, and all drain before the next."""

    def job(flows: int) -> Job:
        link = f'{{ kind = "on_off", rate = {4 * flows}, on = 2, off = 1 }}'
        text = f"horizon = {3e6 / flows}\nlink.capacity = {link}\nlink.service_curve = [{{ rate = 0 }}]\n{NO_FILES}"
        text += "".join(f'[[flow]]\nname = "f{k}"\nsource = {1 + k / flows}\n' for k in range(flows))
        return bench.run(bench.write(f"outages{flows}.toml", text), {})

    few, many = bench.best(job(100), job(1000))
    # Both runs have a million backlogged periods.
    periods = f"{1e3 * many.cpu:.0f} ns against {1e3 * few.cpu:.0f} ns"
    yield Ratio("outages, 1000 flows: cost of a backlogged period over 100 flows", many.cpu / few.cpu, "", periods)


def checks(bench: Bench) -> Iterator[Ratio]:
    def shaped(check: bool, **more: object) -> Job:
        return bench.fluid(1000, 4000, "fluid-shaped.toml", check, **more)

    files = {"output.trajectory": 1, "output.runs": "true", "output.report": "true"}
    checked, plain, full = bench.best(shaped(True), shaped(False), shaped(True, **files))
    yield Ratio("fluid-shaped: every check over --no-check", checked.ns / plain.ns, "<= 3", per_event(checked, plain))
    yield Ratio("fluid-shaped: default outputs too, over --no-check", full.ns / plain.ns, "", per_event(full, plain))


def schedulers(bench: Bench) -> Iterator[Ratio]:
    for check, (flows, load) in itertools.product((False, True), ((8, 0.95), (1000, 0.95), (1000, 1.2))):
        gps, *others = bench.best(*(bench.packets(flows, load, name, check) for name in ("gps", "wfq", "wf2q")))
        for name, cost in zip(("wfq", "wf2q"), others, strict=True):
            workload = f"{name}, {flows} flows, load {load}: cost over gps" + (", both checked" if check else "")
            yield Ratio(workload, cost.ns / gps.ns, "" if check else "<= 2", per_event(cost, gps))


def switches(bench: Bench) -> Iterator[Ratio]:
    packets = {"link.packetized": "true"}
    others: dict[str, dict[str, object]] = {
        "drr": {"link.scheduler": "drr", "link.quantum": 2},
        "drr with a quantum of a millionth of a packet": {"link.scheduler": "drr", "link.quantum": 1e-6},
        "packetized fifo": {"link.scheduler": "fifo", **packets},
        "fluid fifo": {"link.scheduler": "fifo"},
        "gps with 4 priorities": {f"flow.w{rank}.priority": rank for rank in (1, 2, 3)},
    }
    for flows, check in ((8, False), (1000, False), (1000, True)):
        gps, *costs = bench.best(*(bench.packets(flows, 0.95, "gps", check, **more) for more in [{}, *others.values()]))
        for name, cost in zip(others, costs, strict=True):
            workload = f"{name}, {flows} flows: cost over gps" + (", both checked" if check else "")
            yield Ratio(workload, cost.ns / gps.ns, "", per_event(cost, gps))


def threads(bench: Bench) -> Iterator[Ratio]:
    settings: dict[str, object] = {"horizon": 100, "replications": 100_000, "link.capacity": 9.52381}
    settings |= {f"flow.k{kind}.count": 2 for kind in range(4)}
    one, two = bench.best(*(bench.run(WORKLOADS / "fluid.toml", settings, threads=count) for count in (1, 2)))
    yield Ratio(
        "100000 short replications: speed on 2 threads",
        one.wall / two.wall,
        ">= 1.8",
        f"{two.wall:.2f} s against {one.wall:.2f} s",
    )


def memory(bench: Bench) -> Iterator[Ratio]:
    def stable(flows: int, horizon: float, **more: object) -> Cost:
        return bench.fluid(flows, horizon, "fluid.toml", False, **{"link.capacity": 1.25 * flows, **more})()

    pairs = {
        "horizon": (stable(1000, 8000), stable(1000, 80_000)),
        "replications": (stable(1000, 80, replications=100), stable(1000, 80, replications=1000)),
    }
    for name, (short, long) in pairs.items():
        sizes = f"{long.memory / 1e6:.1f} MB against {short.memory / 1e6:.1f} MB"
        yield Ratio(f"memory at 10 times the {name}", long.memory / short.memory, "<= 1.2", sizes)
    peak = stable(1_000_000, 8).memory
    yield Ratio("memory, 1000000 flows: kB a flow", peak / 1e9, "<= 1", f"{peak / 1e6:.0f} MB")


def bounds(bench: Bench) -> Iterator[Ratio]:
    def job(flows: int) -> Job:
        dice, text = random.Random(1), f"link.service_curve = [{{ rate = {2 * flows}, latency = 0.1 }}]\n"
        for index in range(flows):
            text += f'[[flow]]\nname = "f{index}"\n{random_contract(dice)}'
        return bench.bounds(bench.write(f"bounds{flows}.toml", text))

    few, many = bench.best(job(1000), job(10_000))
    yield Ratio(
        "bounds, 10000 flows: cost over 1000", many.cpu / few.cpu, "<= 150", f"{many.cpu:.2f} s against {few.cpu:.2f} s"
    )


def networks(bench: Bench) -> Iterator[Ratio]:
    """The same shaped flows through one link, and through four links each. Every link has a load of about 0.8."""

    def job(flows: int, links: int, scheduler: str, source: str, default: bool) -> Job:
        dice, hops = random.Random(1), min(links, 4)
        paths = [sorted(dice.sample(range(links), hops)) for _ in range(flows)]
        text = f"horizon = {2e6 / flows / hops}\n" + ("" if default else NO_FILES)
        for link in range(links):
            # Each is a little slower than the last, so that flows queue at all of them.
            capacity = (1.25 - 0.04 * link / links) * sum(link in path for path in paths)
            text += f'[[link]]\nname = "l{link}"\ncapacity = {capacity}\nscheduler = "{scheduler}"\n'
        for index, path in enumerate(paths):
            text += f'[[flow]]\nname = "f{index}"\nweight = {1 + index % 4}\nsource = {source}\nshape = true\n'
            text += f"path = {json.dumps([f'l{link}' for link in path])}\nenvelope = [{{ burst = 1000, rate = 1.1 }}]\n"
        return bench.run(bench.write(f"links{links}.toml", text), {}, check=default)

    packets, on_off = '{ kind = "poisson", per_second = 1, size = 1 }', f'{{ kind = "on_off", rate = 4, {ON_OFF} }}'
    workloads = (("fluid", "gps", on_off), ("packets", "gps", packets), ("wfq", "wfq", packets))
    for default, (flows, links), (name, scheduler, source) in itertools.product(
        (False, True), ((100, 4), (1000, 40)), workloads
    ):
        many, one = bench.best(*(job(flows, count, scheduler, source, default) for count in (links, 1)))
        workload = f"{name}, {flows} flows over {links} links: cost over one link" + (
            ", default runs" if default else ""
        )
        yield Ratio(workload, many.ns / one.ns, "<= 2", per_event(many, one))

    def mesh(flows: int) -> Job:
        dice, links = random.Random(1), flows // 25
        text = "".join(
            f'[[link]]\nname = "l{k}"\nservice_curve = [{{ rate = 400, latency = 0.1 }}]\n' for k in range(links)
        )
        for index in range(flows):
            path = json.dumps([f"l{link}" for link in sorted(dice.sample(range(links), 4))])
            text += f'[[flow]]\nname = "f{index}"\npath = {path}\n{random_contract(dice)}'
        return bench.bounds(bench.write(f"mesh{flows}.toml", text))

    few, many = bench.best(mesh(1000), mesh(10_000))
    workload = "bounds, 10000 flows over 400 links: cost over 1000 over 40"
    yield Ratio(workload, many.cpu / few.cpu, "<= 15", f"{many.cpu:.2f} s against {few.cpu:.2f} s")


def traces(bench: Bench) -> Iterator[Ratio]:
    def job(rows: int) -> Job:
        with (bench.folder / f"{rows}.csv").open("w") as stream:
            stream.writelines(f"{row / 1000:.6f},{64 + row % 1400}\n" for row in range(rows))
        source = f'{{ kind = "trace", format = "packets", file = "{rows}.csv" }}'
        text = f'horizon = 1\nlink.capacity = 1e7\n{NO_FILES}[[flow]]\nname = "a"\nsource = {source}\n'
        return bench.run(bench.write(f"{rows}.toml", text), {})

    short, long = bench.best(job(1_000_000), job(10_000_000))
    yield Ratio(
        "reading 10 million rows: time over 1 million",
        long.cpu / short.cpu,
        "<= 11",
        f"{long.cpu:.2f} s against {short.cpu:.2f} s",
    )
    sizes = f"{long.memory / 1e6:.0f} MB against {short.memory / 1e6:.0f} MB"
    yield Ratio("reading 10 million rows: memory over 1 million", long.memory / short.memory, "<= 11", sizes)


def accuracy(bench: Bench) -> Iterator[Ratio]:
    """A saturated flow keeps the link busy, so all departures must add up to its capacity.

    A false violation would end the run with an exit code, and so the benchmark.
    """
    text = (WORKLOADS / "fluid-shaped.toml").read_text() + '[[flow]]\nname = "rest"\nsource = { kind = "saturated" }\n'
    horizon, rate = 230_000, 1100
    cost = bench.run(
        bench.write("long.toml", text), {"horizon": horizon, "link.capacity": rate, "output.runs": "true"}, check=True
    )()
    with (bench.out / "runs.csv").open() as stream:
        departed = math.fsum(float(row["departed_bits"]) for row in csv.DictReader(stream))
    yield Ratio(
        "drift in work conservation, as a share",
        abs(departed / (horizon * rate) - 1),
        "<= 1e-9",
        f"{cost.events:.2e} breakpoints, no violation",
    )


GROUPS = {
    group.__name__: group
    for group in (simgrid, fluid, outages, checks, schedulers, switches, threads, memory, bounds, networks, traces, accuracy)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--repeats", type=int, default=5, metavar="N")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {', '.join(unknown)}")
    subprocess.run(
        ["cargo", "build", "--release", "--quiet", "--bin", "fluidgps", "--example", "floor"], cwd=ROOT, check=True
    )
    print("| workload | ratio | target | measured |\n| --- | --- | --- | --- |")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.groups or GROUPS:
            for ratio in GROUPS[name](Bench(Path(folder), arguments.repeats)):
                missed |= not ratio.is_met()
                target = ratio.target + ("" if ratio.is_met() else " **missed**")
                value = f"{ratio.value:.{4 if ratio.value >= 1000 else 3}g}"
                print(f"| {ratio.workload} | {value} | {target} | {ratio.measured} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
