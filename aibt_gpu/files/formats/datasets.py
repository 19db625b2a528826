"""The named arrays of a container that have one length make a table, side by side."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from aibt_gpu import limits
from aibt_gpu.errors import InputError
from aibt_gpu.files.cells import from_array
from aibt_gpu.files.formats.arrays import time_axis
from aibt_gpu.files.table import FEWEST, Column, ReadOptions, Table, listed, numbered


class Dataset(NamedTuple):
    """An array that is described now, and loaded only if it is wanted."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    codes: tuple[float, ...] = ()
    is_axis: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        """Give its shape without the axes of length 1."""
        return tuple(side for side in self.shape if side != 1)

    def __str__(self) -> str:
        return (
            f"{self.name} ({' x '.join(map(str, self.shape)) or 1}{', complex' * (self.dtype.kind == 'c')})"
        )


def _holds_numbers(dataset: Dataset) -> bool:
    return dataset.dtype.kind in "iuf" or dataset.dtype.names is not None


def _is_asked_for(dataset: Dataset, names: tuple[str, ...]) -> bool:
    own = dataset.name.casefold()
    return any(name == own or name.startswith((f"{own}[", f"{own}/")) for name in map(str.casefold, names))


def _length(usable: list[Dataset], options: ReadOptions) -> int:
    """Give the length of the array which the user named, or else of the largest."""
    asked = [dataset for dataset in usable if _is_asked_for(dataset, options.column)]
    main = max(asked or filter(_holds_numbers, usable), key=lambda dataset: math.prod(dataset.shape))
    if len(main.sides) == 1:
        return main.sides[0]
    matched = {dataset.sides[0] for dataset in usable if len(dataset.sides) == 1} & set(main.sides)
    if options.axis is None and len(matched) == 1 and len(set(main.sides)) == 2:
        return matched.pop()
    return main.sides[time_axis(main.sides, options.axis)]


def _vectors(name: str, values: np.ndarray, along: int) -> Iterator[tuple[str, np.ndarray]]:
    """Take apart the fields of a record, and the signals of a matrix that run `along` one axis."""
    if values.dtype.names:
        for field in values.dtype.names:
            yield from _vectors(f"{name}/{field}", values[field], along)
    elif values.ndim == 2:
        yield from ((f"{name}[{k}]", part) for k, part in enumerate(np.moveaxis(values, along, 1), 1))
    elif values.ndim == 1:
        yield name, values


def _columns(dataset: Dataset, length: int, axis: int | None) -> list[Column]:
    values = dataset.load().reshape(dataset.sides)
    along = time_axis(values.shape, axis) if values.shape == (length, length) else values.shape.index(length)
    columns = [from_array(*pair) for pair in _vectors(dataset.name, values, along)]
    for column in columns:
        column.codes = dataset.codes
    return columns


def table_of(datasets: list[Dataset], options: ReadOptions) -> Table:
    """Every vector of the chosen length is a column, as is each row or column of a matrix."""
    long = [dataset for dataset in datasets if max(dataset.shape, default=0) >= FEWEST and all(dataset.shape)]
    usable = [dataset for dataset in long if len(dataset.sides) <= 2 and dataset.dtype.kind != "c"]
    if not any(map(_holds_numbers, usable)):
        found = f", only {listed(list(map(str, datasets)))}" if datasets else ""
        raise InputError(f"it holds no vector or matrix of {FEWEST} or more real numbers{found}")
    length = _length(usable, options)
    chosen = [dataset for dataset in usable if length in dataset.sides]
    if any(_is_asked_for(dataset, options.column) for dataset in chosen):  # The others may be many and large.
        wanted = (*options.column, *options.errors, *options.by, options.time or "")
        chosen = [dataset for dataset in chosen if len(dataset.sides) == 1 or _is_asked_for(dataset, wanted)]
    limits.require_table(length, sum(math.prod(dataset.shape) // length for dataset in chosen))
    limits.require_bytes(sum(math.prod(dataset.shape) * dataset.dtype.itemsize for dataset in chosen))
    parts = [(dataset, _columns(dataset, length, options.axis)) for dataset in chosen]
    table = numbered([column for _, columns in parts for column in columns])
    table.axes = [column for dataset, columns in parts if dataset.is_axis for column in columns]
    taken = {dataset.name for dataset in chosen}
    if left := [str(dataset) for dataset in long if dataset.name not in taken]:
        table.notes.append(f"other arrays were left out: {listed(left)}; --column chooses among them")
    return table
