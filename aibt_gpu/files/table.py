"""A file's contents as named columns, and the options that settle what a file leaves open."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None leaves it to be detected."""

    column: tuple[str, ...] = ()
    time: str | None = None
    even: bool = False
    errors: tuple[str, ...] = ()
    missing: tuple[float, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int = 0
    sheet: str | None = None
    axis: int | None = None


@dataclass(eq=False)
class Column:
    """`numbers` has NaN for gaps and for text. `text` is there if any cell is not a number or a gap."""

    name: str
    numbers: np.ndarray
    text: list[str] | None = None
    first_text: int | None = None
    """The position of the first such cell."""

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers, perhaps with mistakes, rather than labels."""
        numbers = int(np.count_nonzero(~np.isnan(self.numbers)))
        return numbers > 0 and (self.text is None or numbers >= min(8, len(self.text) / 2))


@dataclass(frozen=True)
class Sound:
    """What is needed to write a WAV file like the one read. 24-bit samples are written as 32-bit ones."""

    rate: int
    dtype: np.dtype
    gain: int


@dataclass(eq=False)
class Table:
    """`places[i]` is where value i of a column stands in the file, counted in `unit`."""

    columns: list[Column]
    places: np.ndarray
    unit: str = "row"
    notes: list[str] = field(default_factory=list)
    sound: Sound | None = None


def default_names(count: int) -> list[str]:
    """For columns that have none."""
    return ["value"] if count == 1 else [f"column{number}" for number in range(1, count + 1)]
