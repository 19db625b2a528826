"""Reading the middle of a long file, a block at a time.

Arrow's parser takes each block that is plainly regular. Any other, and every block where Arrow is not
installed, goes to the careful reader, which alone decides what is an error.
"""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from typing import Any

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import EXACT, no_numbers, parse_column
from aibt_gpu.files.table import Column
from aibt_gpu.files.text.body import Piece, TextPlan, read_rows
from aibt_gpu.files.text.rows import WHITESPACE, rows_of

_BLOCK, _THREADS = 1 << 21, 2
_LINES_IN_A_CELL = 100
_NEWLINE, _SPACE = ord("\n"), ord(" ")


def line_end(text: str, start: int, near: int) -> int:
    """Give the place just past the first line end from `near` on that is not within a quoted cell."""
    first = end = text.find("\n", near) + 1 or len(text)
    quotes = text.count('"', start, end) if text.find('"', start, end) >= 0 else 0
    for _ in range(_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return end
        start, end = end, text.find("\n", end) + 1 or len(text)
        quotes += text.count('"', start, end)
    return first


def _single_spaced(codes: np.ndarray) -> np.ndarray:
    """Give the text with one space between fields, and none at the ends of a line."""
    codes = np.where(codes == ord("\t"), np.uint8(_SPACE), codes)
    codes = codes[np.append((codes[:-1] != _SPACE) | (codes[1:] > _SPACE), True)]
    return codes[(codes != _SPACE) | (np.roll(codes, 1) != _NEWLINE)]


def _arrow_type(model: Column, arrow: Any) -> Any:
    if model.text is not None:
        return arrow.string()
    large = model.stored is not None and np.nanmax(np.abs(model.numbers)) >= EXACT / 1000
    return arrow.from_numpy_dtype(model.stored.dtype) if large else arrow.float64()


def _values(array: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give a column's values, and where they are missing. Arrow's own conversion would import pandas."""
    valid, data = array.buffers()
    values = np.frombuffer(data, str(array.type).replace("double", "float64"), len(array))
    if not array.null_count:
        return values, np.zeros(len(array), bool)
    return values, np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little") == 0


def _column(array: Any, model: Column, plan: TextPlan) -> Column | None:
    if model.text is not None:
        import pyarrow.compute

        cells = pyarrow.compute.utf8_trim_whitespace(array).to_pylist()
        return parse_column("", cells, plan.decimal, plan.gaps)
    values, gaps = _values(array)
    column = Column("", np.where(gaps, np.nan, values) if gaps.any() else values.astype(float, copy=False))
    if values.dtype.kind != "f":
        column.stored = values
    elif model.stored is not None:  # The rows before held whole numbers.
        if np.any(np.abs(column.numbers) >= EXACT):
            return None
        whole = np.nan_to_num(column.numbers).astype(np.int64)
        column.stored = whole if np.array_equal(whole[~gaps], values[~gaps]) else None
    return column


def _quickly(block: str, plan: TextPlan, models: list[Column]) -> tuple[Piece, int] | None:
    """Give the piece, with lines counted from 0, and their number; or None if it needs the careful reader."""
    checkpoint()
    import pyarrow as arrow
    import pyarrow.csv

    delimiter, models = plan.delimiter or "", models[: plan.form.width]
    odd_quotes = '"' in block and (delimiter == WHITESPACE or f'{delimiter} "' in block)
    comments = any(mark[0] in block and re.search(f"^ *{mark}", block, re.M) for mark in ("#", "%", "//"))
    # Without a column of numbers, a repeated header would pass for a row.
    if odd_quotes or comments or not delimiter.isascii() or all(m.text is not None for m in models):
        return None
    codes = np.frombuffer(block.encode(errors="replace"), np.uint8)
    codes = _single_spaced(codes) if delimiter == WHITESPACE else codes
    types = {str(field): _arrow_type(model, arrow) for field, model in enumerate(models)}
    try:
        table = pyarrow.csv.read_csv(
            arrow.py_buffer(codes),
            pyarrow.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=len(codes) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=[*numbers.COMMON_GAPS, *plan.gaps], decimal_point=plan.decimal
            ),
        )
    except arrow.ArrowException:
        return None
    lines = int(np.count_nonzero(codes == _NEWLINE))
    places = np.arange(lines)
    if table.num_rows != lines or all(array.null_count or array.type == "string" for array in table.columns):
        lengths = np.diff(np.flatnonzero(codes == _NEWLINE), prepend=-1) - 1
        places = places[lengths > 0]
        if len(models) > 1 and np.any(lengths == len(models) - 1):  # Bare delimiters are a blank row.
            return None
    if table.num_rows != len(places) or not len(places) or table.column(0).num_chunks != 1:
        return None
    columns = [_column(array.chunk(0), m, plan) for array, m in zip(table.columns, models, strict=True)]
    return (
        None
        if None in columns
        else (Piece([*filter(None, columns), Column("", no_numbers(len(places)))], places, []), lines)
    )


def _blocks(text: str, span: slice) -> Iterator[slice]:
    start = span.start
    while start < span.stop:
        end = min(line_end(text, start, start + _BLOCK), span.stop)
        yield slice(start, end)
        start = end


def count_lines(text: str, span: slice) -> int:
    """Count the lines, several times as fast as `str.count` does."""
    starts = range(span.start, span.stop, _BLOCK)
    blocks = (text[start : min(start + _BLOCK, span.stop)].encode(errors="replace") for start in starts)
    return sum(int(np.count_nonzero(np.frombuffer(block, np.uint8) == _NEWLINE)) for block in blocks)


def read_bulk(text: str, span: slice, line: int, plan: TextPlan, models: list[Column]) -> Iterator[Piece]:
    """Read `text[span]`, which begins at `line`, in pieces. `models` are the columns of the rows before."""
    blocks, has_arrow = list(_blocks(text, span)), find_spec("pyarrow") is not None
    with ThreadPoolExecutor(_THREADS) as pool:
        tried = list(
            pool.map(lambda block: _quickly(text[block], plan, models) if has_arrow else None, blocks)
        )
    for block, quick in zip(blocks, tried, strict=True):
        if quick:
            piece, count = quick[0]._replace(places=quick[0].places + line), quick[1]
        else:
            lines = list(enumerate(text[block].split("\n")[:-1], line))
            piece, count = read_rows(rows_of(lines, plan.delimiter or ""), plan), len(lines)
        line += count
        yield piece
