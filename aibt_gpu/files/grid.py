"""Finding the table in rows of cells: its header, its body, and which cells are numbers."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.table import Column, ReadOptions, Table, default_names

_FEWEST = 8
_SAMPLE = 200
_UNIT = re.compile(r"|-+|%|[(\[].*[)\]]|°[CF]|[kMmµun]?(s|V|A|W|Hz|Pa|m|g|K|N)|sec|min|dB|counts")
_DAMAGED = re.compile(r"^[-+]?\.?\d[\d.,]*\S?[\d.,]*$|(^|\s)[-+(]?\d+[.,]\d+\)?$|^#.*[!?]$")
"""A number with a slip in it, a word before it, or a spreadsheet's error in its place."""


class Row(NamedTuple):
    """Stripped cells, and the line that they came from."""

    line: int
    cells: list[str]


def spread_sample(items: list) -> list:
    """A few items from all along a list."""
    return items[:: max(1, len(items) // _SAMPLE)]


def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or numbers.is_missing(cell)


def _is_units(cells: list[str]) -> bool:
    return any(cells) and all(_UNIT.fullmatch(cell) for cell in cells)


def _resembles(cells: list[str], data: list[str], numeric: list[int]) -> bool:
    """Whether a row that is not all numbers is a damaged sample rather than a header or a title."""

    def shape(cell: str) -> str:
        return re.sub(r"\d+", "0", cell)

    return any(
        _DAMAGED.search(cell) if c in numeric else "0" in shape(cell) and shape(cell) == shape(data[c])
        for c, cell in enumerate(cells[: len(data)])
    )


def _body_start(rows: list[Row], width: int, numeric: list[int], header: bool | None) -> int:
    """The first row of data. Titles, settings, the header and units come before it."""
    full = [i for i, row in enumerate(rows[:1000]) if len(row.cells) >= width and not any(row.cells[width:])]
    values = [i for i in full if all(_is_value(rows[i].cells[c]) for c in numeric)]
    start = next((i for i in values if any(numbers.is_number(rows[i].cells[c]) for c in numeric)), 0)
    while start - 1 in values and not (width > 1 and _is_units(rows[start - 1].cells)):
        start -= 1  # The signal begins with a gap.
    line, cells = rows[start]
    if header is False:
        return min([start, *full[:1]])
    if start == 0:
        # pandas names unnamed columns 0, 1, 2, ..., after an empty cell if it writes the index.
        counting = [cell for cell in cells if cell] == [str(i) for i in range(width - (not cells[0]))]
        if header or (counting and width > 1 and not cells[0]):
            return 1
        if counting and width > 2:
            raise InputError(f"line {line} could be column names or data; give --header or --no-header")
    elif header is None and start - 1 in full and _resembles(rows[start - 1].cells, cells, numeric):
        line, cells = rows[start - 1]
        raise InputError(
            f"line {line} ({', '.join(cells)!r:.60}) is neither all names nor all numbers; "
            "correct it, or give --header if it holds names"
        )
    return start


def _names(above: list[Row], width: int, used: int) -> list[str] | None:
    """The header: the last row above the body, or the one before if the last holds units."""

    def fitted(row: Row) -> list[str] | None:
        cells = row.cells + [""] * (width - len(row.cells))
        if any(cells[width:]) or sum(map(bool, cells)) < max(used - 1, 1):
            return None
        # R leaves out the name of the column of row names.
        return ["", *cells[:-1]] if len(row.cells) == used - 1 == width - 1 else cells[:width]

    under_names = len(above) > 1 and len(above[-2].cells) >= width and _is_units(above[-1].cells)
    return (fitted(above[-2]) if under_names else None) or (fitted(above[-1]) if above else None)


def parse_column(name: str, cells: list[str], decimal: str) -> Column:
    """A column from the text of its cells."""
    if decimal == "." and "_" not in "".join(cells):
        try:
            return Column(name, np.array(cells, dtype=float))
        except ValueError:
            pass
    parsed = [numbers.parse(cell, decimal) for cell in cells]
    if None not in parsed:
        return Column(name, np.array(parsed))
    return Column(name, np.array(parsed, dtype=float), cells, parsed.index(None))


def _turned(rows: list[Row]) -> list[Row]:
    """Signals that run along the rows, as columns."""
    rows = [row for row in rows if sum(map(numbers.is_number, row.cells)) >= 2]
    if len({len(row.cells) for row in rows}) != 1:
        raise InputError("its rows differ in length, so they cannot be a batch of signals")
    cells = list(zip(*(row.cells for row in rows), strict=True))
    while not any(cells[-1]):
        cells.pop()
    return [Row(place, list(column)) for place, column in enumerate(cells, 1)]


def find_table(
    rows: list[Row], options: ReadOptions, unit: str, delimiter: str | None = None, comment: Row | None = None
) -> Table:
    """The table in `rows`, none of which is blank. `comment` may hold the header if no row does."""
    with_numbers = [row for row in spread_sample(rows) if any(map(numbers.is_number, row.cells))]
    if not with_numbers:
        raise InputError("it holds no numbers; if it should, check --delimiter and --encoding")
    width = Counter(len(row.cells) for row in with_numbers).most_common(1)[0][0]
    if options.axis == 1 or (options.axis is None and len(with_numbers) < _FEWEST <= width):
        return find_table(_turned(rows), replace(options, axis=0), "field", delimiter)

    typical = [row.cells for row in with_numbers if len(row.cells) == width]
    numeric = [c for c in range(width) if 2 * sum(_is_value(cells[c]) for cells in typical) > len(typical)]
    start = _body_start(rows, width, numeric, options.header)
    body = rows[start:]
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{unit} {line} has {len(cells)} fields ({', '.join(cells)!r:.60}) where the others "
                f"have {width}; correct it, or check --delimiter"
            )
    columns = [[row.cells[c] for row in body] for c in range(width)]
    used = sum(map(any, columns))
    names = None if options.header is False else _names(rows[:start], width, used)
    notes = (
        [f"{skipped} {unit}s above the table were left out"] if (skipped := start - bool(names)) > 0 else []
    )
    if not start and comment and len(comment.cells) == width > 1 and options.header is not False:
        names = comment.cells
    decimal = options.decimal or numbers.decimal_mark(
        ((line, cells[c]) for line, cells in body for c in numeric), delimiter
    )
    kept = [c for c in range(width) if any(columns[c]) or (names and names[c])]
    labels = [names[c] for c in kept] if names else default_names(len(kept))
    found = [parse_column(label, columns[c], decimal) for label, c in zip(labels, kept, strict=True)]
    return Table(found, np.array([row.line for row in body]), unit, notes)
