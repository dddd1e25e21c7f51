"""Python values as the JSON that the config reader takes. Judging them is left to that reader."""

import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from . import _native
from ._errors import ConfigError

LONG = 1000
"""Arrays of more pairs than this travel as bytes, beside the JSON."""
DEEPEST = 32


def plain(value: Any, key: str, arrays: list[bytes], depth: int = 0) -> Any:
    """`value`, which stands at `key`, in JSON's types. Its long arrays go to `arrays`, and leave a placeholder."""
    if depth > DEEPEST:
        raise ConfigError(f"{key}: it is nested too deeply; does it hold itself?", key)
    # A swept value stands in a list, under the path that it is for.
    name = re.sub(r"(\[\d+\])+$", "", key).rpartition(".")[2]
    if name in ("file", "table") and isinstance(value, str | os.PathLike):
        return file_path(value, key)
    if hasattr(value, "columns") and name in ("packets", "points"):
        value = _by_names(value, key)
    elif hasattr(value, "columns") and name in ("envelope", "service_curve", "claim"):
        value = value.to_dict("records")
    elif hasattr(value, "columns") and name == "table":
        value = _cells(value, key)
    elif hasattr(value, "columns") and name in ("flow", "link"):
        value = {"table": _cells(value, key)}
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral) and not hasattr(value, "dtype"):
        return int(value)
    if isinstance(value, numbers.Real) and not hasattr(value, "dtype"):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        entries = ((str(inner), item) for inner, item in value.items() if item is not None)
        return {inner: plain(item, f"{key}.{inner}".lstrip("."), arrays, depth + 1) for inner, item in entries}
    if hasattr(value, "__array__"):
        array = _numbers(value, key)
        if array.shape[1:] == (2,) and len(array) > LONG and array.dtype.kind in "iuf":
            arrays.append(array.astype("<f8", copy=False).tobytes())
            return f"\0array {len(arrays) - 1}"
        if array.dtype.kind == "f":
            array = array.astype("float64", copy=False)
        return plain(array.tolist(), key, arrays, depth + 1)
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return [plain(item, f"{key}[{place}]", arrays, depth + 1) for place, item in enumerate(value)]
    mend = "use numbers, text, lists, dicts or arrays"
    raise ConfigError(f"{key}: a config cannot hold a {type(value).__name__}; {mend}", key)


def file_path(value: Any, key: str) -> str:
    """With `~` for the home folder, as a shell would have it."""
    if not isinstance(value, str | os.PathLike):
        raise ConfigError(f"{key}: it is a {type(value).__name__}; give a path", key)
    return os.path.expanduser(os.fsdecode(value))


def columns_of(frame: Any, time: Any, size: Any) -> Any:
    """Rows of (seconds, bits), from the two columns of a DataFrame that the user has named."""
    for key, name in (("time_column", time), ("size_column", size)):
        if name not in frame.columns:
            raise ConfigError(f"{key}: no column is named {name!r}; use one of {list(frame.columns)}", key)
    return frame[[time, size]].set_axis([f"time {time}", f"size {size}"], axis="columns")


def _cells(frame: Any, key: str) -> dict[str, list[Any]]:
    """A DataFrame of flows or links, as a list for each column. A named index is a column too."""
    import pandas

    def cell(value: Any) -> Any:
        if pandas.api.types.is_scalar(value) and pandas.isna(value):
            return ""
        if isinstance(value, pandas.Timedelta):
            return f"{value // pandas.Timedelta(1, 'ns')} ns"
        return value

    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    titles = [str(title) for title in frame.columns]
    if len(set(titles)) < len(titles):
        raise ConfigError(f"{key}: two of the columns {titles} have one name; rename one", key)
    return {title: [cell(value) for value in frame.iloc[:, place]] for place, title in enumerate(titles)}


def _by_names(frame: Any, key: str) -> Any:
    """Rows of (seconds, bits), from a DataFrame whose column names tell which is which, and in what unit."""
    import numpy

    if len(frame.columns) == 1 and frame.index.name is not None:
        frame = frame.reset_index()
    try:
        chosen = _native.packet_columns([str(name) for name in frame.columns])
    except _native.Failure as failure:
        raise ConfigError(f"{key}: {failure.args[1]}", key) from None
    columns = []
    for place, unit in chosen:
        column = _numbers(frame.iloc[:, place], key)
        if unit != 1 and column.dtype.kind not in "iuf":
            raise ConfigError(f"{key}: the column {frame.columns[place]!r} must hold plain numbers", key)
        # Dividing by 1000 rounds once, and multiplying by 0.001 twice.
        columns.append(column if unit == 1 else column * unit if unit > 1 else column / round(1 / unit))
    return numpy.column_stack(columns)


def packets(times: Any, bits: Any) -> bytes:
    """Rows of (time, bits), from two columns or from `times` alone."""
    import numpy

    mend = "give rows of (seconds, bits), or an array of seconds and one of bits that is as long"
    if hasattr(times, "columns") and bits is None:
        times = _by_names(times, "trace")
    columns = [_numbers(column, "trace") for column in (times, bits) if column is not None]
    try:
        rows = (columns[0] if bits is None else numpy.column_stack(columns)).astype("<f8", copy=False)
    except (IndexError, TypeError, ValueError) as error:
        raise ConfigError(f"trace: {error}; {mend}", "trace") from None
    if rows.shape[1:] != (2,):
        raise ConfigError(f"trace: its shape is {rows.shape}; {mend}", "trace")
    return bytes(rows.tobytes())


def _numbers(value: Any, key: str) -> Any:
    """As an array. NumPy would turn dates into nanoseconds, and drop a mask, without a word."""
    import numpy

    if numpy.ma.is_masked(value):
        raise ConfigError(f"{key}: some of the array is masked; drop those rows first", key)
    try:
        array = numpy.asarray(value)
    except ValueError as error:
        raise ConfigError(f"{key}: {error}", key) from None
    if array.dtype.kind in "mMc":
        raise ConfigError(f"{key}: the array holds {array.dtype}; give plain numbers, and times in seconds", key)
    return array
