"""Functions on records of arrays that have a row for each item. A field may itself be such a record."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record", bound=tuple)


def each(function: Callable[..., Any], *records: Record) -> Record:
    """Give the record of `function` applied to the matching arrays of `records`."""
    fields = [
        each(function, *same) if isinstance(same[0], tuple) else function(*same)
        for same in zip(*records, strict=True)
    ]
    return type(records[0])(*fields)


def arrays(record: tuple) -> Iterator[np.ndarray]:
    """Yield every array of a record."""
    for field in record:
        yield from arrays(field) if isinstance(field, tuple) else [field]


def take(record: Record, rows: int | slice | list[int] | tuple | np.ndarray) -> Record:
    """Give these rows alone. A field that is None stays so."""
    fields: list[Any] = [
        take(field, rows) if isinstance(field, tuple) else None if field is None else field[rows]
        for field in record
    ]
    return type(record)(*fields)


def alone(record: Record) -> Record:
    """Make one item's record into a batch of one row."""
    return each(lambda field: None if field is None else np.asarray(field)[None], record)


def in_runs(numbers: np.ndarray, most: int) -> list[np.ndarray]:
    """Cut a list of rows into runs of at `most` so many, or of one."""
    return [numbers[start : start + max(most, 1)] for start in range(0, len(numbers), max(most, 1))]


def apart(record: Record) -> Iterator[Record]:
    """Yield each row alone: the reverse of `stack`."""
    return map(type(record), *[apart(field) if isinstance(field, tuple) else field for field in record])


def fill(whole: Record, rows: int | slice | np.ndarray, piece: Record) -> None:
    """Copy `piece` into some rows of `whole`."""
    for target, source in zip(arrays(whole), arrays(piece), strict=True):
        target[rows] = source


def stack(records: Sequence[Record]) -> Record:
    """Make a record with a row for each of `records`. What is no number or array is kept as an object."""

    def column(*fields: Any) -> np.ndarray:
        is_numeric = isinstance(fields[0], np.ndarray | np.generic | int | float)
        return np.array(fields) if is_numeric else np.fromiter(fields, object, len(fields))

    return each(column, *records)


def join(records: Sequence[Record]) -> Record:
    """Join the rows of several records, in order."""
    return each(lambda *fields: np.concatenate(fields), *records)


def split(record: Record, sizes: Sequence[int]) -> list[Record]:
    """Undo `join`."""
    return [
        take(record, slice(stop - size, stop)) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)
    ]
