"""Runs workloads in turns, and measures what they cost."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
WORKLOADS = ROOT / "scripts" / "bench"
RELEASE = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
BINARY = Path(os.environ.get("FLUIDGPS", RELEASE / "fluidgps"))
NO_FILES = "[output]\ntrajectory = 0\nruns = false\nreport = false\n"
ON_OFF = 'on = { dist = "exponential", mean = 1 }, off = { dist = "exponential", mean = 3 }'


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

    def run(self, config: Path, settings: Mapping[str, object], threads: int = 1, check: bool = False) -> Job:
        flags = [f"--set={key}={value}" for key, value in settings.items()] + ([] if check else ["--no-check"])
        command = [BINARY, "run", config, "--quiet", "--out", self.out, "--threads", threads, *flags]
        return self.process(
            command, lambda _: json.loads((self.out / "manifest.json").read_text())["events"]["breakpoints"]
        )

    def bounds(self, config: Path, *flags: str, out: str = "out") -> Job:
        """A small job needs a folder of its own, or it pays for setting a large one's results aside."""
        return self.process([BINARY, "bounds", config, "--quiet", "--out", self.folder / out, *flags], lambda _: 1)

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


def seconds(one: Cost, other: Cost) -> str:
    return f"{one.cpu:.2f} s against {other.cpu:.2f} s"
