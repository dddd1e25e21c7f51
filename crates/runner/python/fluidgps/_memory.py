"""Results that were never written."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import _native
from ._sheets import SHEETS, frame

if TYPE_CHECKING:
    import pandas


class Memory:
    """The rows that a call returned."""

    path = None

    def __init__(self, outcome: _native.Outcome, sheets: list[str]) -> None:
        self._outcome, self.sheets = outcome, sheets

    def sheet(self, name: str) -> "pandas.DataFrame":
        names, columns = self._outcome.sheet(list(SHEETS).index(name))
        header = [texts[0] for _, _, texts in names]
        typed = [_cells(*column, SHEETS[name].get(key)) for key, column in zip(header, columns, strict=False)]
        return frame(name, header, typed)

    @cached_property
    def pages(self) -> dict[str, str]:
        return dict(self._outcome.report())

    def __reduce__(self) -> tuple[Any, ...]:
        """Native rows cannot be pickled, as multiprocessing needs, so a copy holds DataFrames."""
        return Copied, ({name: self.sheet(name) for name in self.sheets}, self.pages)


class Copied:
    """A `Memory` that came through pickle."""

    path = None

    def __init__(self, frames: dict[str, "pandas.DataFrame"], pages: dict[str, str]) -> None:
        self._frames, self.sheets, self.pages = frames, list(frames), pages

    def sheet(self, name: str) -> "pandas.DataFrame":
        return self._frames[name]


def _cells(cells: bytearray, is_text: bytearray, texts: list[str], kind: str | None) -> Any:
    """Each cell has eight bytes: a number, or the place of its text."""
    import numpy

    numbers = numpy.frombuffer(cells, dtype="int64" if kind == "int64" else "float64")
    if not texts:
        return numbers
    places, words = numpy.frombuffer(cells, dtype="int64"), numpy.array(texts, dtype=object)
    if kind == "str":
        return words[places]
    return [
        words[place] if text else float(number) for text, place, number in zip(is_text, places, numbers, strict=True)
    ]
