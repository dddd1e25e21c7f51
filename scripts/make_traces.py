#!/usr/bin/env python3
"""Writes the two synthetic traces in configs/traces. It always writes the same bytes."""

import random
from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent / "configs" / "traces"
GROUP_OF_PICTURES = "IBBPBBPBBPBB"
MEAN_BYTES = {"I": 30_000, "P": 9_000, "B": 3_500}


def video(rng: random.Random) -> str:
    """Twelve seconds of frames, 25 to the second."""
    rows = ["frame,time_ms,type,bytes"]
    for frame in range(300):
        kind = GROUP_OF_PICTURES[frame % len(GROUP_OF_PICTURES)]
        rows.append(f"{frame},{40 * frame},{kind},{round(MEAN_BYTES[kind] * (0.6 + 0.8 * rng.random()))}")
    return "\n".join(rows) + "\n"


def cellular(rng: random.Random) -> str:
    """Ten seconds of a rate that wanders around 10 Mbps, with short outages."""
    rows, rate = ["seconds\tMbps"], 10.0
    for step in range(200):
        rate += 0.2 * (10.0 - rate) + 4.0 * (rng.random() - 0.5)
        rows.append(f"{step / 20:.2f}\t{0.0 if rng.random() < 0.03 else rate:.2f}")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    (FOLDER / "video.csv").write_text(video(random.Random(1)))
    (FOLDER / "cellular.tsv").write_text(cellular(random.Random(2)))
