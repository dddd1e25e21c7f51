"""Splitting at one in a billion, where the true share is known."""

import csv
import math
from collections.abc import Iterator

from .harness import WORKLOADS, Bench, Ratio

SHARES = {
    "mm1": 0.7 * math.exp(-0.3 * 68),
    "on-off": 0.5 * math.exp(-20),
    "ams": 6.494e-10,  # crates/runner/tests/cli/rare.rs derives it
}
WIDTH = 0.15


def tails(bench: Bench) -> list[dict[str, str]]:
    with (bench.out / "tails.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["flow"] == "a"]


def rare(bench: Bench) -> Iterator[Ratio]:
    """The width of an interval falls with the root of the time, so each run is scaled to ±15%."""
    for name, share in SHARES.items():
        config = WORKLOADS / f"rare-{name}.toml"
        bare, split = bench.best(bench.run(config, {"statistics": "{}", "replications": 600}), bench.run(config, {}))
        row = tails(bench)[0]
        width = float(row["ci95"]) / float(row["probability"])
        seconds = split.cpu * (width / WIDTH) ** 2
        found = f"{float(row['probability']):.3g} ±{width:.0%} in {split.cpu:.1f} s; the true share is {share:.3g}"
        yield Ratio(f"{config.name}, ±15%: cost over 1e8 plain breakpoints", seconds / (0.1 * bare.ns), "<= 1", found)
        # Plain runs cannot get there. Their cost is measured a million times higher up, and grows as 1 / share.
        measure = f"{row['measure']}_levels"
        levels = f"{{ warmup = 100, {measure} = [{float(row['level']) / 3}] }}"
        plain = bench.run(config, {"statistics": levels, "replications": 600})()
        common, ci95 = (float(tails(bench)[0][column]) for column in ("probability", "ci95"))
        needed = plain.cpu * (ci95 / common / WIDTH) ** 2 * common / share
        yield Ratio(f"{config.name}: gain over plain sampling", needed / seconds, "", f"{needed:.0f} s, extrapolated")


def coverage(bench: Bench) -> Iterator[Ratio]:
    """It takes half an hour, so it runs only when it is named. An estimate with no interval counts as a miss."""
    for name, share in SHARES.items():
        settings = {"sweep.seed": list(range(1, 201)), "replications": 30}
        bench.run(WORKLOADS / f"rare-{name}.toml", settings, threads=2)()
        rows = [row for row in tails(bench) if row["ci95"]]
        covered = sum(abs(float(row["probability"]) - share) <= float(row["ci95"]) for row in rows)
        mean = sum(float(row["probability"] or 0) for row in tails(bench)) / 200 / share
        found = (
            f"{covered} of 200 seeds, of which {len(rows)} have an interval; the mean is {mean:.3f} of the true share"
        )
        yield Ratio(f"rare-{name}.toml: share of 95% intervals that cover", covered / 200, ">= 0.9", found)
