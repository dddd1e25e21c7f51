"""One link, as its flows, classes and schedulers grow."""

import itertools
from collections.abc import Iterator

from .harness import NO_FILES, ON_OFF, RELEASE, Bench, Job, Ratio, per_event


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
    jobs += [bench.run(config, {}, check=check) for check in (False, True) for config in (distinct, tree)]
    few, some, many, bare, bare_many, differing, nested, flat_checked, tree_checked = bench.best(*jobs)
    yield Ratio("fluid, 1000 flows: cost over the floor", some.ns / bare.ns, "<= 5", per_event(some, bare))
    yield Ratio("fluid, 100000 flows: cost over 100 flows", many.ns / few.ns, "<= 3", per_event(many, few))
    yield Ratio("fluid, 100000 flows: cost over the floor", many.ns / bare_many.ns, "", per_event(many, bare_many))
    yield Ratio(
        "fluid, 1000 flows that all differ: cost over 100 flows",
        differing.ns / few.ns,
        "<= 3",
        per_event(differing, few),
    )
    yield Ratio(
        "the same in a tree of 10 x 10 x 10: cost over flat",
        nested.ns / differing.ns,
        "<= 4",
        per_event(nested, differing),
    )
    yield Ratio(
        "that tree: cost over flat, both checked",
        tree_checked.ns / flat_checked.ns,
        "<= 5",
        per_event(tree_checked, flat_checked),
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
    workload = "fluid-shaped: default outputs too, over --no-check"
    yield Ratio(workload, full.ns / plain.ns, "<= 1.8", per_event(full, plain))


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


def classes(bench: Bench) -> Iterator[Ratio]:
    """Each class has two on-off flows, at a load of 1.05. With an envelope, a flow's output is checked too."""

    def job(count: int, check: bool, breakpoints: float = 4e6, envelope: str = "", flat: bool = False) -> Job:
        text = f"horizon = {breakpoints / count}\nlink.capacity = {1.904762 * count}\n{NO_FILES}"
        for index in range(count):
            weight = f"weight = {1 + index % 4}\n"
            seat = weight if flat else f'parent = "c{index}"\n'
            text += "" if flat else f'[[class]]\nname = "c{index}"\n{weight}'
            text += f'[[flow]]\nname = "f{index}"\ncount = 2\n{seat}'
            text += f'source = {{ kind = "on_off", rate = 4, {ON_OFF} }}\n{envelope}'
        return bench.run(bench.write(f"classes{count}-{breakpoints}-{flat}.toml", text), {}, check=check)

    for check, note in ((False, ""), (True, ", both checked")):
        few, many = bench.best(job(1000, check), job(10_000, check))
        yield Ratio(f"10000 busy classes: cost over 1000{note}", many.ns / few.ns, "<= 3", per_event(many, few))
    envelope = "envelope = { burst = 8, rate = 1.2 }\nshape = true\n"
    for count in (1000, 10_000):
        nested, flat = bench.best(*(job(count, True, 1e6, envelope, flat) for flat in (False, True)))
        workload = f"{count} busy classes of shaped flows: cost over the same flows flat, both checked"
        yield Ratio(workload, nested.ns / flat.ns, "<= 5", per_event(nested, flat))
