"""Python values as the JSON that the config reader takes. Judging them is left to that reader."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ._errors import ConfigError

LONG = 1000
"""Arrays of more pairs than this travel as bytes, beside the JSON."""
DEEPEST = 32


def plain(value: Any, key: str, arrays: list[bytes], depth: int = 0) -> Any:
    """`value`, which stands at `key`, in JSON's types. Its long arrays go to `arrays`, and leave a placeholder."""
    if depth > DEEPEST:
        raise ConfigError(f"{key}: it is nested too deeply; does it hold itself?", key)
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral) and not hasattr(value, "dtype"):
        return int(value)
    if isinstance(value, numbers.Real) and not hasattr(value, "dtype"):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        entries = ((str(name), item) for name, item in value.items() if item is not None)
        return {name: plain(item, f"{key}.{name}".lstrip("."), arrays, depth + 1) for name, item in entries}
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


def packets(times: Any, bits: Any) -> bytes:
    """Rows of (time, bits), from two columns or from `times` alone."""
    import numpy

    mend = "give rows of (seconds, bits), or an array of seconds and one of bits that is as long"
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
