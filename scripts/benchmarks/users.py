"""The runs that users make: the examples as shipped, and what each statistic adds."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from .harness import NO_FILES, ON_OFF, ROOT, WORKLOADS, Bench, Cost, Job, Ratio, per_event

BARE: dict[str, object] = {"statistics": "{}", "output": "{ trajectory = 0, runs = false, report = false }"}


def examples(bench: Bench) -> Iterator[Ratio]:
    """Each config gets enough replications for its bare run to take about a second."""
    for config in sorted((ROOT / "configs").glob("*.toml")):
        if config.name == "rare.toml":
            continue  # splitting is no addition to a run, and has a group of its own
        replications, cost = 10, 0.0
        while cost < 0.2:
            replications *= 3
            cost = bench.run(config, {**BARE, "replications": replications})().cpu
        settings: dict[str, object] = {"replications": math.ceil(replications / cost)}
        full, bare = bench.best(bench.run(config, settings, check=True), bench.run(config, BARE | settings))
        limit = "<= 2" if config.name == "monte-carlo.toml" else ""
        yield Ratio(f"{config.name} as shipped: cost over bare", full.cpu / bare.cpu, limit, per_event(full, bare))


def statistics(bench: Bench) -> Iterator[Ratio]:
    quantiles: dict[str, Any] = {"statistics.delay_quantiles": [0.5, 0.99]}
    levels: dict[str, Any] = {"statistics.delay_levels": [1, 3, 10, 30, 100]}
    costs = bench.best(bench.fluid(1000, 2000), bench.fluid(1000, 2000, **quantiles))
    yield added("delay_quantiles, 1000 fluid flows", costs, "<= 2.5")
    bare, *costs = bench.best(*(bench.packets(1000, 0.95, **more) for more in ({}, quantiles, levels)))
    yield added("delay_quantiles, 1000 packet flows", [bare, costs[0]], "<= 3")
    yield added("five delay_levels, 1000 packet flows", [bare, costs[1]], "<= 2")
    for flows in (300, 3000, 30_000):
        settings: dict[str, object] = {"flow.a.count": flows, "link.capacity": flows / 3e-6, "horizon": 3e4 / flows}
        jobs = (bench.run(WORKLOADS / "quantiles.toml", settings | more) for more in (BARE, {}))
        yield added(f"quantiles.toml, {flows} flows", bench.best(*jobs), "<= 5")


def subset(bench: Bench) -> Iterator[Ratio]:
    for flows in (1000, 10_000):
        text = f"horizon = {2e6 / flows}\nlink.capacity = {flows / 1.05}\n{NO_FILES}"
        for name in "ab":
            text += f'[[flow]]\nname = "{name}"\ncount = {flows // 2}\n'
            text += f'source = {{ kind = "on_off", rate = 4, {ON_OFF} }}\n'
        config = bench.write("subset.toml", text)
        costs = bench.best(*(bench.run(config, more, check=True) for more in ({}, {"subset.requests.a": 0.9})))
        yield added(f"a subset of half of {flows} flows", costs, "<= 3")


def shaper(bench: Bench) -> Iterator[Ratio]:
    """A tolerance a hundred times as fine takes ten times the pieces."""

    def job(tolerance: float) -> Job:
        envelope = f"{{ burst = 1, rate = 0.5, scale = 4, exponent = 0.5, tolerance = {tolerance} }}"
        text = f'horizon = 20000\nlink.capacity = 2\n{NO_FILES}[[flow]]\nname = "a"\nshape = true\n'
        text += f'envelope = {envelope}\nsource = {{ kind = "on_off", rate = 8, {ON_OFF} }}\n'
        return bench.run(bench.write(f"smooth{tolerance}.toml", text), {"replications": 10})

    few, many = bench.best(job(3e-3), job(3e-5))
    times = f"{many.cpu:.2f} s against {few.cpu:.2f} s"
    yield Ratio("a shaped smooth envelope, 3000 pieces: cost over 300", many.cpu / few.cpu, "<= 15", times)


def added(workload: str, costs: Sequence[Cost], target: str) -> Ratio:
    bare, full = costs
    return Ratio(f"{workload}: cost over none", full.ns / bare.ns, target, per_event(full, bare))
