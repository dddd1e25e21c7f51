"""Switched networks with periodic streams, as their owners have them."""

import csv
import random
import statistics
from collections.abc import Iterator
from pathlib import Path

from .harness import BINARY, Bench, Ratio, per_event

STATIONS_PER_SWITCH = 8


def network(bench: Bench, switches: int, streams: int, multicast: float, rate: str) -> Path:
    """A random tree of switches with their stations. A multicast stream has 2 to 10 listeners."""
    dice = random.Random(1)
    stations = [f"E{station}" for station in range(switches * STATIONS_PER_SWITCH)]
    cables = [f"S{switch},S{dice.randrange(switch)}" for switch in range(1, switches)]
    cables += [f"{name},S{station // STATIONS_PER_SWITCH}" for station, name in enumerate(stations)]
    rows = []
    for stream in range(streams):
        talker, *listeners = dice.sample(stations, 1 + (dice.randint(2, 10) if dice.random() < multicast else 1))
        period = dice.choice([4, 8, 16, 32, 64])
        rows.append(f"s{stream},{talker},{' '.join(listeners)},{period},{dice.randint(64, 500)},{period}")
    name = f"streams{switches}"
    bench.write(f"{name}-cables.csv", "\n".join(["from,to", *cables, ""]))
    bench.write(f"{name}.csv", "\n".join(["name,from,to,period (ms),size (B),delay_target (ms)", *rows, ""]))
    return bench.write(
        f"{name}.toml",
        "horizon = 1\n"
        f'link_defaults = {{ capacity = "{rate}", scheduler = "fifo", packetized = true, duplex = true }}\n'
        f'[[link]]\ntable = "{name}-cables.csv"\n[[flow]]\ntable = "{name}.csv"\n'
        'source = { kind = "periodic", random_offset = true }\n',
    )


def streams(bench: Bench) -> Iterator[Ratio]:
    (afdx,) = bench.best(bench.bounds(network(bench, 8, 250, 0.6, "100 Mbps")))
    yield Ratio("bounds, 8 switches and 250 streams as in AFDX: seconds", afdx.wall, "<= 1", f"{afdx.cpu:.2f} s of CPU")
    yield from simulated(bench)


def witnesses(bench: Bench) -> Iterator[Ratio]:
    """Eight priorities by period, and a target that no bound meets for every twelfth stream."""
    config = network(bench, 8, 240, 0, "100 Mbps")
    rows = config.with_suffix(".csv").read_text().splitlines()
    streams = (row.rsplit(",", 1)[0] for row in rows[1:])
    rows[1:] = (f"{row},{1e-6 if k % 12 == 0 else 1000},{k % 8}" for k, row in enumerate(streams))
    rows[0] += ",priority"
    bench.write(config.with_suffix(".csv").name, "\n".join([*rows, ""]))

    out = config.with_name("witnesses")
    (cost,) = bench.best(bench.process([BINARY, "bounds", config, "--witnesses", "--out", out], lambda _: 1))
    with (out / "bounds.csv").open(newline="") as sheet:
        searched = [row for row in csv.DictReader(sheet) if row["reached_delay_s"]]
    gaps = [float(row["delay_bound_s"]) / float(row["reached_delay_s"]) for row in searched]
    workload = "witnesses, 8 switches and 240 streams in 8 priorities"
    yield Ratio(f"{workload}: seconds for each flow", cost.cpu / len(gaps), "<= 3", f"{len(gaps)} flows")
    yield Ratio(f"{workload}: bound over witness", statistics.median(gaps), "<= 1.1", f"{max(gaps):.2f} at most")


def simulated(bench: Bench) -> Iterator[Ratio]:
    """Ten times the size has ten times the rate too, since the tree's root carries that much more."""
    sizes = [(8, 250, 0.6, "100 Mbps"), (80, 2500, 0.6, "1 Gbps")]
    afdx, large = (network(bench, *size) for size in sizes)
    second, few, many = bench.best(
        bench.run(afdx, {}, check=True),
        bench.run(afdx, {"horizon": 20}, check=True),
        bench.run(large, {"horizon": 20}, check=True),
    )
    workload = "a default run of 8 switches and 250 streams as in AFDX"
    yield Ratio(f"{workload}, one simulated second: seconds", second.cpu, "", f"{second.events} packets at links")
    workload = "ten times that size, over 20 s: cost for each packet and link"
    yield Ratio(workload, many.ns / few.ns, "<= 1.5", per_event(many, few))
