"""Threads, memory, long traces and long runs."""

import csv
import math
from collections.abc import Iterator

from .harness import NO_FILES, WORKLOADS, Bench, Cost, Job, Ratio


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
