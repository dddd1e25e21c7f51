"""Networks, and the analysis alone."""

import itertools
import json
import random
from collections.abc import Iterator
from pathlib import Path

from .harness import NO_FILES, ON_OFF, Bench, Job, Ratio, per_event


def random_contract(dice: random.Random) -> str:
    """A flow's weight, and an envelope of three token buckets."""
    buckets = (
        f"{{ burst = {4**k * dice.uniform(1, 2)}, rate = {3 ** (2 - k) * dice.uniform(1, 2)} }}" for k in range(3)
    )
    return f"weight = {dice.uniform(1, 4)}\nenvelope = [{', '.join(buckets)}]\n"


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

    def job(flows: int, links: int, scheduler: str, source: str, default: bool, delay: float = 0) -> Job:
        dice, hops = random.Random(1), min(links, 4)
        paths = [sorted(dice.sample(range(links), hops)) for _ in range(flows)]
        text = f"horizon = {2e6 / flows / hops}\n" + ("" if default else NO_FILES)
        for link in range(links):
            # Each is a little slower than the last, so that flows queue at all of them.
            capacity = (1.25 - 0.04 * link / links) * sum(link in path for path in paths)
            text += f'[[link]]\nname = "l{link}"\ncapacity = {capacity}\nscheduler = "{scheduler}"\n'
            text += f"delay = {delay}\n"
        for index, path in enumerate(paths):
            text += f'[[flow]]\nname = "f{index}"\nweight = {1 + index % 4}\nsource = {source}\nshape = true\n'
            text += f"path = {json.dumps([f'l{link}' for link in path])}\nenvelope = [{{ burst = 1000, rate = 1.1 }}]\n"
        return bench.run(bench.write(f"links{links}-{delay}.toml", text), {}, check=default)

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

    # A delay after a single link makes it a network, and changes nothing else.
    for name, scheduler, source in workloads[:2]:
        alone = job(100, 1, scheduler, source, False)
        delayed = job(100, 1, scheduler, source, False, delay=1e-3)
        slow, fast = bench.best(delayed, alone)
        workload = f"{name}, one link run as a network: cost over its fast path"
        yield Ratio(workload, slow.ns / fast.ns, "", per_event(slow, fast))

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


def fifo(bench: Bench) -> Iterator[Ratio]:
    """A ring of FIFO links at a load of 0.5, of which each flow crosses five."""

    def job(flows: int) -> Job:
        links, text = flows // 25, "output.report = false\n"
        for link in range(links):
            text += f'[[link]]\nname = "l{link}"\nscheduler = "fifo"\nline_rate = 250\n'
            text += "service_curve = [{ rate = 250, latency = 0.01 }]\n"
        for index in range(flows):
            path = json.dumps([f"l{(index + hop) % links}" for hop in range(5)])
            text += f'[[flow]]\nname = "f{index}"\npath = {path}\nenvelope = {{ burst = {1 + index % 7}, rate = 1 }}\n'
        return bench.bounds(bench.write(f"ring{flows}.toml", text))

    few, many = bench.best(job(1000), job(10_000))
    times = f"{many.cpu:.2f} s against {few.cpu:.2f} s"
    yield Ratio("bounds, a FIFO ring of 10000 flows: cost over 1000", many.cpu / few.cpu, "", times)


def tight(bench: Bench) -> Iterator[Ratio]:
    """FIFO links at a load of 0.8. Each flow crosses up to five of them, in their order."""

    def network(flows: int) -> Path:
        dice, links = random.Random(1), flows // 5
        paths = [sorted(set(dice.choices(range(links), k=5))) for _ in range(flows)]
        text = ""
        for link in range(links):
            rate = 1.25 * max(1, sum(link in path for path in paths))
            text += f'[[link]]\nname = "l{link}"\nscheduler = "fifo"\nservice_curve = {{ rate = {rate} }}\n'
            # The programs leave out a link that may send in jumps.
            text += "line_rate = 1e4\n"
        for index, path in enumerate(paths):
            names = json.dumps([f"l{link}" for link in path])
            text += f'[[flow]]\nname = "f{index}"\npath = {names}\nenvelope = {{ burst = 1, rate = 1 }}\n'
        return bench.write(f"tight{flows}.toml", text)

    for flows in (40, 400, 4000):
        config = network(flows)
        default, lowered = bench.best(bench.bounds(config), bench.bounds(config, "--tight"))
        workload = f"bounds --tight, {flows} FIFO flows: seconds on all cores"
        yield Ratio(workload, lowered.wall, "<= 60", f"{default.wall:.2f} s by default")
