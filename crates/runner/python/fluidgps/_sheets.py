"""The sheets' columns and types, which are the same whether rows come from memory or from CSV."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from . import _native

if TYPE_CHECKING:
    import pandas

KINDS = {"usize": "int64", "u64": "int64", "f64": "float64"}
SHEETS = {
    sheet: {column: KINDS.get(kind, "str") for column, kind in columns if column != "swept"}
    for sheet, columns in _native.sheets()
}
"""For each sheet, the type of each column. A swept key is not among them, and may mix numbers and text."""
FLAGS = {(sheet, column) for sheet, columns in _native.sheets() for column, kind in columns if kind == "bool"}
"""The columns that are read as text, `true` or `false`."""


def frame(sheet: str, header: Sequence[str], columns: Sequence[Any] = ()) -> "pandas.DataFrame":
    """A DataFrame of these `columns`, or without rows."""
    import pandas

    series = {}
    # A sweep of `replications` gives summary.csv that column twice, and the later one is its own.
    for name, place in {name: place for place, name in enumerate(header)}.items():
        cells, kind = columns[place] if columns else [], SHEETS[sheet].get(name)
        if kind is None:
            texts = {isinstance(cell, str) for cell in cells}
            kind = "object" if len(texts) == 2 else "str" if True in texts else "float64"
        series[name] = pandas.Series(cells, dtype=kind)
        if (sheet, name) in FLAGS:
            series[name] = series[name] == "true"
    return pandas.DataFrame(series, copy=False)
