"""`check` on two long captures."""

import random
import struct
from collections.abc import Iterator
from pathlib import Path

from .harness import BINARY, Bench, Job, Ratio

RATE = 1e9
FLOWS = 8
SNAP_LENGTH = 64


def write_captures(folder: Path, packets: int) -> None:
    """Poisson packets of UDP at a load of 0.9, before and after a FIFO port."""
    dice = random.Random(1)
    # The record's header, and those of Ethernet, IP and UDP, with the packet's number as its payload.
    record = struct.Struct("<IIII12x2s")
    headers = struct.Struct(">BxHH2xBB2xIIHHH2xI18x")
    with (folder / "in.pcap").open("wb") as arrivals, (folder / "out.pcap").open("wb") as departures:
        for capture in (arrivals, departures):
            capture.write(struct.pack("<IHHQII", 0xA1B23C4D, 2, 4, 0, SNAP_LENGTH, 1))
        now = free = 0
        for number in range(packets):
            size = dice.randint(SNAP_LENGTH, 1500)
            now += round(1e9 * dice.expovariate(0.9 * RATE / (8 * 782)))
            free = max(free, now) + round(8e9 * size / RATE)
            port = 5000 + dice.randrange(FLOWS)
            rest = headers.pack(0x45, size - 14, number % 65536, 64, 17, 1, 2, 9, port, size - 34, number)
            arrivals.write(record.pack(*divmod(now, 10**9), SNAP_LENGTH, size, b"\x08\x00") + rest)
            departures.write(record.pack(*divmod(free, 10**9), SNAP_LENGTH, size, b"\x08\x00") + rest)


def job(bench: Bench, packets: int, envelope: str) -> Job:
    text = f'link = {{ capacity = {RATE}, scheduler = "fifo", packetized = true }}\n'
    text += 'measured = { arrivals = "in.pcap", departures = "out.pcap", tolerance = "1 us" }\n'
    for flow in range(FLOWS):
        text += f'[[flow]]\nname = "f{flow}"\nmatch = {{ port = {5000 + flow} }}\nenvelope = {envelope}\n'
    config = bench.write(f"captured{len(envelope)}.toml", text)
    return bench.process([BINARY, "check", config, "--quiet", "--out", bench.out], lambda _: packets)


def captures(bench: Bench) -> Iterator[Ratio]:
    memory = []
    for packets in (10**6, 10**7):
        write_captures(bench.folder, packets)
        envelopes = {"given": '{ burst = "200 kB", rate = "124 Mbps" }', "fitted": '"fit"'}
        costs = bench.best(*(job(bench, packets, envelope) for envelope in envelopes.values()))
        for name, cost in zip(envelopes, costs, strict=True):
            workload = f"check, two captures of {packets} packets, {name} envelopes: million packets a second"
            yield Ratio(workload, packets / cost.wall / 1e6, ">= 1", f"{cost.wall:.2f} s, and {cost.cpu:.2f} s of CPU")
        memory.append(costs[0].memory)
    measured = f"{memory[1] / 1e6:.0f} MB against {memory[0] / 1e6:.0f} MB"
    yield Ratio("check, memory at 10 times the packets", memory[1] / memory[0], "<= 1.2", measured)
