"""A table is a file's contents as named columns. The options settle what a file leaves open."""

import shlex
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

FEWEST = 8
"""The fewest samples that a signal may have."""

Rows = np.ndarray | slice


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None leaves it to be detected."""

    column: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    time: str | None = None
    even: bool = False
    errors: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int = 0
    sheet: str | None = None
    axis: int | None = None
    wrapped: bool | None = None
    trial: str | None = None
    repeats: bool = False
    related: bool = False
    clipped: tuple[float, float] | None = None

    @classmethod
    def of(cls, flags: dict[str, Any]) -> "ReadOptions":
        """Pick its own fields from among a command's flags."""
        return cls(**{each.name: flags[each.name] for each in fields(cls) if each.name in flags})


@dataclass(eq=False)
class Column:
    """`numbers` has NaN for gaps and for text. `text` is there if numbers cannot say what every cell does."""

    name: str
    numbers: np.ndarray
    text: list[str] | None = None
    first_text: int | None = None
    """The position of the first cell that is neither a number nor a gap."""
    stored: Any = None
    """The values in the file's own type, to be written back: an array or a list."""
    codes: tuple[float, ...] = ()
    """The values that the format declares to be missing."""
    unit: str = ""
    dates: Any = False
    """Its text read as dates, or None if it holds none; or False before that has been tried."""
    sides: np.ndarray | None = None
    """-1 where a cell is below a limit, and 1 where above one. Its number is the limit, if that is known."""

    @cached_property
    def count(self) -> int:
        """Count its numbers."""
        return len(self.numbers) - int(np.count_nonzero(np.isnan(self.numbers)))

    def forget_count(self) -> None:
        """Have `count` made again, since the numbers have changed."""
        vars(self).pop("count", None)

    @property
    def numeric(self) -> bool:
        """Say whether it holds numbers, perhaps with mistakes, rather than labels."""
        return self.count >= (1 if self.first_text is None else min(FEWEST, len(self.numbers) / 2))


@dataclass(frozen=True)
class Sound:
    """What is needed to write a WAV file like the one read. 24-bit samples are written as 32-bit ones."""

    rate: int
    dtype: np.dtype
    gain: int


class Skipped(NamedTuple):
    """Neighbouring lines that are not part of the table."""

    first: int
    last: int
    what: str
    sample: str
    """The text of the first of them."""


@dataclass(eq=False)
class Table:
    """`places[i]` is where value i of a column stands in the file, counted in `unit`."""

    columns: list[Column]
    places: np.ndarray
    unit: str = "row"
    form: str = ""
    """The kind of file, in words."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """The text above and below the table."""
    axes: list[Column] = field(default_factory=list)
    """The columns that the format declares to be times or labels."""
    sound: Sound | None = None
    frame: dict[str, Any] | None = None
    """How pandas described a Parquet file's index and types."""
    may_hide_gaps: bool = True
    """False if no number, such as 9999, would stand for a gap in its format."""
    aside: dict[Column, str] = field(default_factory=dict)
    """Columns that its reader knows to be no signals, each with the reason."""

    def keep(self, rows: np.ndarray) -> None:
        """Drop all other rows."""

        def kept(values: Any) -> Any:
            return [values[row] for row in rows] if isinstance(values, list) else values.take(rows)

        self.places = self.places[rows]
        for column in self.columns:
            column.forget_count()
            for name in ("numbers", "text", "stored", "sides"):
                if getattr(column, name) is not None:
                    setattr(column, name, kept(getattr(column, name)))
            if column.first_text is not None:
                column.first_text = min(int(rows.searchsorted(column.first_text)), len(rows) - 1)

    def flag_name(self, column: Column) -> str:
        """Name a column as a flag would take it in a shell."""
        unique = column.name not in ("", "none") and [c.name for c in self.columns].count(column.name) == 1
        return shlex.quote(column.name) if unique else str(self.columns.index(column) + 1)


def default_names(count: int) -> list[str]:
    """Make names for columns that have none."""
    return ["value"] if count == 1 else [f"column{number}" for number in range(1, count + 1)]


def numbered(columns: list[Column], **details: Any) -> Table:
    """Give a table whose rows are simply counted."""
    return Table(columns, np.arange(1, len(columns[0].numbers) + 1), **details)


def listed(names: list[str]) -> str:
    """Name the first few, for a message."""
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
