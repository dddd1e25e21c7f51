"""Configs that are small to write and costly to answer."""

from collections.abc import Iterator

from .harness import BINARY, WORKLOADS, Bench, Job, Ratio, seconds


def priorities(bench: Bench) -> Iterator[Ratio]:
    """Greedy flows, each at its own priority or all at one."""

    def job(scheduler: str, step: int) -> Job:
        text = f'horizon = 0.01\nlink = {{ capacity = "10 Gbps", scheduler = "{scheduler}" }}\n'
        for index in range(9000):
            text += f'[[flow]]\nname = "f{index}"\npriority = {step * index}\n'
            text += 'envelope = { burst = "1500 B", rate = "500 kbps" }\n'
        return bench.run(bench.write(f"priorities{step}.toml", text), {}, check=True)

    for scheduler in ("gps", "fifo"):
        many, one = bench.best(job(scheduler, 1), job(scheduler, 0))
        workload = f"9000 priorities under {scheduler}, by default: cost over one"
        yield Ratio(workload, many.cpu / one.cpu, "", seconds(many, one))


def weights(bench: Bench) -> Iterator[Ratio]:
    def job(scheduler: str) -> Job:
        flags = ["--weights", "--quiet", "--out", bench.out, f"--set=link.scheduler={scheduler}"]
        return bench.process([BINARY, "size", WORKLOADS / "weights-drr.toml", *flags], lambda _: 1)

    drr, wfq = bench.best(job("drr"), job("wfq"))
    yield Ratio("size --weights, 24 queues of drr: cost over wfq", drr.cpu / wfq.cpu, "", seconds(drr, wfq))
