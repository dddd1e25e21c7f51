#!/usr/bin/env python3
"""Draws a result folder's CSV files with matplotlib. Copy it as a start for figures of your own."""

import argparse
import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib import rcParams, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

Rows = list[dict[str, str]]
MOST_PANELS = 12


def read(folder: Path, name: str, point: int | None = None) -> Rows:
    """The rows of a sheet, or of one point in it; none if the sheet was not written."""
    if not (folder / name).exists():
        return []
    with (folder / name).open(newline="", encoding="utf-8") as stream:
        return [row for row in csv.DictReader(stream) if point in (None, int(row["point"]))]


def numbers(rows: Rows, column: str) -> list[float]:
    return [float(row[column] or "nan") for row in rows]


def grouped(rows: Iterable[dict[str, str]], *columns: str) -> dict[str, Rows]:
    groups: dict[str, Rows] = defaultdict(list)
    for row in rows:
        groups[", ".join(row[column] for column in columns)].append(row)
    return groups


def label(axes: Axes, x: tuple[str, str], y: tuple[str, str]) -> None:
    """Names both axes, each as (title, unit)."""
    for axis, (title, unit) in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_label_text(title)
        if unit:
            axis.set_major_formatter(EngFormatter(unit))
            axis.set_major_locator(MaxNLocator(5))


def service(axes: Axes, segments: Rows, measured: Rows) -> None:
    curves = grouped(segments, "curve")
    end = max(numbers(measured, "interval_s"), default=2 * max(numbers(curves["leftover"], "time_s"))) or 1.0
    for name, line in (("leftover", "-"), ("guaranteed_rate", "--"), ("blind", ":")):
        rows = [row for row in curves[name] if float(row["time_s"]) < end]
        times, values, slopes = (numbers(rows, column) for column in ("time_s", "value_bits", "slope_bps"))
        axes.plot([*times, end], [*values, values[-1] + slopes[-1] * (end - times[-1])], line, label=name)
    if measured:
        axes.plot(numbers(measured, "interval_s"), numbers(measured, "measured_min_bits"), "k.", label="least measured")
    label(axes, ("backlogged interval", "s"), ("service", "bit"))


def paths(axes: Axes, rows: Rows) -> None:
    for name in ("arrived", "departed"):
        axes.plot(numbers(rows, "time_s"), numbers(rows, f"{name}_bits"), label=name)
    label(axes, ("time", "s"), ("cumulative", "bit"))


def backlog(axes: Axes, rows: Rows, runs: Rows) -> None:
    axes.plot(numbers(rows, "time_s"), numbers(rows, "backlog_bits"), linewidth=0.6, label="backlog")
    for bound in filter(math.isfinite, numbers(runs[:1], "backlog_bound_bits")):
        axes.axhline(bound, color="black", linestyle="--", label="bound")
    label(axes, ("time", "s"), ("backlog", "bit"))


def tail(axes: Axes, rows: Rows) -> None:
    measure = rows[0]["measure"]
    levels, shares, widths = (numbers(rows, column) for column in ("level", "probability", "ci95"))
    axes.errorbar(levels, shares, widths, marker="o", label="measured")
    axes.set_yscale("log")
    label(axes, (measure, "s" if measure == "delay" else "bit"), ("share above", ""))


def sweep(axes: Axes, rows: Rows, keys: list[str]) -> None:
    """Mean backlog against the last swept key, with a line for each setting of the others."""
    for others, line in grouped(rows, *keys[:-1]).items():
        means, widths = numbers(line, "mean_backlog_bits"), numbers(line, "mean_backlog_ci95_bits")
        name = f"{', '.join(keys[:-1])} = {others}" if others else "measured"
        axes.errorbar([row[keys[-1]] for row in line], means, widths, marker="o", label=name)
    label(axes, (keys[-1], ""), ("mean backlog", "bit"))


def save(path: Path, panels: dict[str, Rows], draw: Callable[[Axes, Rows], None]) -> None:
    shown = list(panels.items())[:MOST_PANELS]
    if not shown:
        return
    columns = min(len(shown), 3)
    lines = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(5 * columns, 3.4 * lines), layout="constrained")
    for place, (title, rows) in enumerate(shown, 1):
        axes = figure.add_subplot(lines, columns, place, title=title)
        draw(axes, rows)
        axes.legend(loc="upper left" if draw is paths else "upper right" if len(rows) > 1000 else "best")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path)
    print(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a result folder; the figures go to figures/ in it")
    parser.add_argument("--point", type=int, default=0, help="the point of a sweep")
    parser.add_argument("--format", default="png", choices=["png", "pdf", "svg"])
    arguments = parser.parse_args()
    folder, point = arguments.folder, arguments.point
    if not read(folder, "bounds.csv", point):
        parser.error(f"{folder} has no bounds.csv with a point {point}; name a finished result folder")
    style.use("tableau-colorblind10")
    rcParams["text.parse_math"] = False

    def file(name: str) -> Path:
        return Path(folder, "figures", f"{name}.{arguments.format}")

    curves = grouped((row for row in read(folder, "curves.csv", point) if row["flow"]), "flow")
    measured, runs = (grouped(read(folder, name, point), "flow") for name in ("service.csv", "runs.csv"))
    save(file("service"), curves, lambda axes, rows: service(axes, rows, measured[rows[0]["flow"]]))

    trajectory = read(folder, "trajectory.csv", point)
    first = [row for row in trajectory if row["replication"] == trajectory[0]["replication"]]
    save(file("paths"), grouped(first, "flow"), paths)
    queued = grouped((row for row in first if row["backlog_bits"]), "flow")
    save(file("backlog"), queued, lambda axes, rows: backlog(axes, rows, runs[rows[0]["flow"]]))

    seen = (row for row in read(folder, "tails.csv", point) if float(row["probability"] or 0) > 0)
    save(file("tails"), grouped(seen, "flow", "measure"), tail)

    summary = read(folder, "summary.csv")
    header = list(summary[0]) if summary else ["point", "flow"]
    if keys := header[1 : header.index("flow")]:
        save(file("sweep"), grouped(summary, "flow"), lambda axes, rows: sweep(axes, rows, keys))


if __name__ == "__main__":
    main()
