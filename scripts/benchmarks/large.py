"""Networks and tables that are large enough to wait for."""

import random
from collections.abc import Iterator
from pathlib import Path

from .harness import BINARY, Bench, Job, Ratio, seconds
from .peers import event_loop
from .streams import STATIONS_PER_SWITCH, network

LINKS = 'link_defaults = { capacity = "1 Gbps", scheduler = "fifo", packetized = true, duplex = true }\n'


def switched(bench: Bench, switches: int, streams: int) -> Path:
    """Each switch feeds three more. The streams have four priorities, and a tenth has 2 to 6 listeners."""
    dice, stations = random.Random(1), range(STATIONS_PER_SWITCH * switches)
    cables = [f"S{switch},S{(switch - 1) // 3}" for switch in range(1, switches)]
    cables += [f"E{station},S{station // STATIONS_PER_SWITCH}" for station in stations]
    rows = ["name,from,to,priority,period (ms),size (B),deadline (ms)"]
    for stream in range(streams):
        talker, *listeners = dice.sample(stations, 1 + (dice.randint(2, 6) if dice.random() < 0.1 else 1))
        # Longer periods keep the load of the root's links the same.
        period = dice.choice([2, 4, 8, 16, 32]) * max(1, streams // 1250)
        ends = f"E{talker},{' '.join(f'E{listener}' for listener in listeners)}"
        rows.append(f"f{stream},{ends},{dice.randint(0, 3)},{period},{dice.randint(64, 1500)},{period / 2}")

    name = f"switched{switches}"
    bench.write(f"{name}-cables.csv", "\n".join(["from,to", *cables, ""]))
    bench.write(f"{name}.csv", "\n".join([*rows, ""]))
    tables = f'[[link]]\ntable = "{name}-cables.csv"\n[[flow]]\ntable = "{name}.csv"\n'
    return bench.write(f"{name}.toml", f'horizon = "100 ms"\n{LINKS}{tables}')


def large(bench: Bench) -> Iterator[Ratio]:
    size = [BINARY, "size", switched(bench, 25, 2500), "--quiet", "--out", bench.folder / "sized"]
    loop, few, many, sized = bench.best(
        event_loop(bench, 200),
        bench.bounds(switched(bench, 10, 1000), out="tenth"),
        bench.bounds(switched(bench, 100, 10_000), out="whole"),
        bench.process(size, lambda _: 1),
    )
    workload = "bounds, 100 switches and 10000 streams"
    yield Ratio(f"{workload}: cost over the event loop", many.cpu / loop.cpu, "<= 1.5", seconds(many, loop))
    yield Ratio(f"{workload}: cost over a tenth, with 0.6 of the hops", many.cpu / few.cpu, "<= 15", seconds(many, few))
    yield Ratio(f"{workload}: MB", many.memory / 1e6, "<= 150", f"{few.memory / 1e6:.0f} MB at a tenth of the size")
    workload = "size, 25 switches and 2500 streams: cost over the event loop"
    yield Ratio(workload, sized.cpu / loop.cpu, "<= 3", seconds(sized, loop))

    afdx = network(bench, 8, 250, 0.6, "100 Mbps")
    every, only_open = bench.best(bench.bounds(afdx, "--tight"), bench.bounds(afdx, "--tight=open"))
    workload = "bounds --tight, 8 switches and 250 streams as in AFDX: seconds of CPU"
    yield Ratio(workload, every.cpu, "", f"{only_open.cpu:.2f} s with --tight=open, and no target open")


def inputs(bench: Bench) -> Iterator[Ratio]:
    """Ten times the input should cost about ten times as much."""

    def multicast(listeners: int) -> Path:
        names = [f"E{listener}" for listener in range(listeners)]
        cables = bench.write(f"star{listeners}.csv", "from,to\ntalker,S\n" + "".join(f"S,{own}\n" for own in names))
        text = f'horizon = "10 ms"\n{LINKS}[[link]]\ntable = "{cables.name}"\nduplex = false\n'
        text += f'[[flow]]\nname = "a"\nfrom = "talker"\nto = {names}\n'
        return bench.write(
            f"multicast{listeners}.toml", text + 'source = { kind = "periodic", period = 1e-3, size = 800 }'
        )

    def xml(stations: int) -> Job:
        text = '<elements><network name="n" transmission-capacity="1000Mbps"/><switch name="S"/>\n'
        for station in range(stations):
            text += f'<station name="E{station}"/><link name="l{station}" from="E{station}" to="S"/>\n'
            text += f'<flow name="f{station}" source="E{station}" period="8" max-payload="100">'
            text += f'<target name="E{(station + 1) % stations}"/></flow>\n'
        return bench.process([BINARY, "import", bench.write(f"star{stations}.xml", text + "</elements>")], lambda _: 1)

    def table(rows: int) -> Job:
        lines = (f"f{row},{1 + row % 7},100\n" for row in range(rows))
        bench.write(f"rows{rows}.csv", "name,period (ms),size (B)\n" + "".join(lines))
        text = f'output.report = false\nlink.capacity = "400 Gbps"\n[[flow]]\ntable = "rows{rows}.csv"\n'
        return bench.bounds(bench.write(f"rows{rows}.toml", text), out=f"rows{rows}")

    configs = [multicast(listeners) for listeners in (900, 9000)]
    pairs = {
        "bounds, one flow with 9000 listeners": [bench.bounds(own, out=own.stem) for own in configs],
        "a default run, one flow with 9000 listeners": [bench.run(own, {}, check=True) for own in configs],
        "import of XML without paths, 4000 stations": [xml(400), xml(4000)],
    }
    for workload, jobs in pairs.items():
        few, many = bench.best(*jobs)
        yield Ratio(f"{workload}: cost over a tenth", many.cpu / few.cpu, "<= 15", seconds(many, few))
    few, many = bench.best(table(5000), table(50_000))
    each = (many.memory - few.memory) / 45_000 / 1e3
    yield Ratio("bounds, a table of streams: kB a row", each, "", f"{many.memory / 1e6:.0f} MB for 50000 rows")
