"""Making columns from the text of cells, with nothing lost that must be written back."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.files import numbers
from aibt_gpu.files.table import Column

EXACT = 2.0**53
"""Beyond this, a float cannot hold every whole number."""
_SAMPLE = 200


def spread_sample(items: Sequence[Any]) -> list[Any]:
    """Give a few items from all along a list."""
    return list(items[:: max(1, len(items) // _SAMPLE)])


def no_numbers(length: int) -> np.ndarray:
    """Give a column of NaN that takes no memory."""
    return np.broadcast_to(np.nan, length)


def cell_text(value: Any) -> str:
    """Give a typed cell as text that reads back as the same value."""
    if isinstance(value, float):
        return f"{value:.17e}"  # It is exact, and never to be taken for thousands.
    return "" if value is None else str(value).strip()


def _outdoes_a_float(cell: str) -> bool:
    """Say whether a cell has leading zeros, as a code does, or more digits than a float holds."""
    if re.fullmatch(r"0\d+", cell):
        return True
    digits = len(cell) > 16 and re.fullmatch(r"-?[1-9]\d*\.(\d+)", cell)
    return bool(digits) and cell not in (repr(float(cell)), f"{float(cell):.{len(cell.split('.')[1])}f}")


def _exactly(name: str, cells: list[str], values: np.ndarray) -> Column:
    """Give a column of numbers and gaps."""
    gaps = np.isnan(values)
    if any(map(_outdoes_a_float, spread_sample(cells))):
        return Column(name, values, cells)
    if not np.all(gaps | (values == np.rint(values))) or gaps.all():
        return Column(name, values)
    digits = ["0" if gap else cell for cell, gap in zip(cells, gaps.tolist(), strict=True)]
    for dtype in (np.int64, np.uint64):
        try:
            whole = np.array(digits, dtype=dtype)
        except OverflowError:
            continue
        except ValueError:
            return Column(name, values)
        return Column(name, values, stored=np.ma.array(whole, mask=gaps) if gaps.any() else whole)
    return Column(name, values, cells)


def parse_column(name: str, cells: list[str], decimal: str, gaps: Sequence[str] = ()) -> Column:
    """`gaps` are words that mark a gap, besides the usual ones."""

    checkpoint()

    def parse(cell: str) -> float | None:
        return float("nan") if cell in gaps else numbers.parse(cell, decimal)

    sample = [parse(cell) for cell in spread_sample(cells)[::4]]
    if len(cells) > 10 * _SAMPLE and sample.count(None) == len(sample):
        return Column(name, no_numbers(len(cells)), cells, 0)
    if decimal == "." and None not in sample and "_" not in "".join(cells):
        try:
            return _exactly(name, cells, np.array(cells, dtype=float))
        except ValueError:
            pass
    known = {cell: parse(cell) for cell in set(cells)}
    parsed = [known[cell] for cell in cells]
    if None in known.values():
        return Column(name, np.array(parsed, dtype=float), cells, parsed.index(None))
    return _exactly(name, cells, np.array(parsed))


def read_limits(column: Column, decimal: str, gaps: Sequence[str] = ()) -> None:
    """Take cells such as <0.35 for readings, unless the column has as much other text as plain numbers."""
    if column.text is None or column.first_text is None:
        return
    distinct = set(column.text) if len(set(spread_sample(column.text))) < _SAMPLE or column.count else set()
    limits = {cell: found for cell in distinct - set(gaps) if (found := numbers.parse_limit(cell, decimal))}
    if not limits:
        return
    values, sides, others = column.numbers.copy(), np.zeros(len(column.text), np.int8), []
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if (cell := column.text[row]) in limits:
            sides[row], values[row] = limits[cell]
        elif cell not in gaps and (value := numbers.parse(cell, decimal)) is not None:
            values[row] = value
        elif cell not in gaps:
            others.append(row)
    if np.count_nonzero(~np.isnan(values) & (sides == 0)) > len(others):
        column.numbers, column.sides, column.first_text = values, sides, next(iter(others), None)
        column.forget_count()


def texts(column: Column) -> list[str]:
    """Give a column's cells as text."""
    if column.text is not None:
        return column.text
    values = column.stored if isinstance(column.stored, np.ndarray) else column.numbers
    return ["" if value is None or value != value else str(value) for value in values.tolist()]


def joined(pieces: Sequence[Column]) -> Column:
    """Give one column from its pieces, which were read one after another."""
    checkpoint()
    values = [piece.numbers for piece in pieces]
    numberless = not any(piece.count for piece in pieces)
    column = Column(
        pieces[0].name, no_numbers(sum(map(len, values))) if numberless else np.concatenate(values)
    )
    if any(piece.text is not None for piece in pieces):
        column.text, start = list(chain.from_iterable(map(texts, pieces))), 0
        for piece in pieces:
            if column.first_text is None and piece.first_text is not None:
                column.first_text = start + piece.first_text
            start += len(piece.numbers)
    elif all(piece.stored is not None or not piece.count for piece in pieces) and column.count:
        dtype = np.uint64 if np.nanmax(column.numbers) >= 2.0**63 else np.int64
        parts = [np.zeros(len(p.numbers)) if p.stored is None else np.ma.getdata(p.stored) for p in pieces]
        whole, gaps = np.concatenate(parts, dtype=dtype, casting="unsafe"), np.isnan(column.numbers)
        column.stored = np.ma.array(whole, mask=gaps) if gaps.any() else whole
    return column


def from_array(name: str, values: np.ndarray) -> Column:
    """Give a column of any NumPy type. Only real numbers can be a signal."""
    checkpoint()
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind in "iuf":
        with np.errstate(all="ignore"):  # A signalling NaN is a gap like any other.
            return Column(name, values.astype(float, copy=False), stored=values)
    if values.dtype.kind in "SO":
        values = np.array([v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values])
    return Column(name, no_numbers(len(values)), values.astype(str).tolist(), 0, values)
