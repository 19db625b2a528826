"""A column's values in each output's own types, so that they come back as they went in."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.console import without_controls
from aibt_gpu.files import numbers
from aibt_gpu.files.table import Column

_EXCEL_DIGITS = 10**15


def inert(text: str) -> str:
    """Give text that a spreadsheet will not run as a formula."""
    text = text if text.isprintable() else without_controls(text)
    is_formula = re.match(r"[\s\u200b-\u200f\u2060\ufeff]*[=+@-]", text) and not numbers.is_number(text)
    return f"'{text}" if is_formula else text


def _is_arrow(values: Any) -> bool:
    return hasattr(values, "to_pylist")


def for_text(column: Column) -> Iterable[Any]:
    """Give the values for CSV, with None for a gap."""
    checkpoint()
    if column.text is not None:
        return map(inert, column.text)
    if _is_arrow(column.stored) and str(column.stored.type).startswith(("int", "uint", "decimal")):
        return column.stored.to_pylist()
    if isinstance(column.stored, np.ndarray) and column.stored.dtype.kind in "iu":
        return column.stored.tolist()
    values = column.numbers
    whole = np.all(np.isnan(values) | ((np.abs(values) < 1e19) & (values == np.rint(values))))
    return (None if value != value else int(value) if whole else value for value in map(float, values))


def _typed(column: Column) -> list[Any] | None:
    """Give dates and truth values as Python's own, if the input had them so and Excel can hold them."""
    stored = column.stored
    if (
        _is_arrow(stored)
        and str(stored.type).startswith(("timestamp", "date", "bool"))
        and "tz=" not in str(stored.type)
    ):
        stored = stored.to_numpy()
    if isinstance(stored, np.ndarray) and stored.dtype.kind == "M":
        coarse = stored.astype("datetime64[ms]")
        fits = np.array_equal(coarse, stored, equal_nan=True) and not np.any(
            coarse < np.datetime64("1900-03")
        )
        return coarse.tolist() if fits else None
    if isinstance(stored, np.ndarray) and stored.dtype.kind in "bO":
        return stored.tolist()
    return stored if isinstance(stored, list) else None


def for_excel(column: Column) -> Iterable[Any]:
    """Excel keeps 15 digits of a number, so longer whole numbers go as text."""
    if (typed := _typed(column)) is not None:
        return (inert(value) if isinstance(value, str) else value for value in typed)
    return (str(v) if isinstance(v, int) and abs(v) >= _EXCEL_DIGITS else v for v in for_text(column))


def _one_type(values: list[Any]) -> bool:
    kinds = {type(value) for value in values if value is not None}
    return len(kinds) == 1 and kinds <= {bool, datetime.datetime, datetime.time, datetime.timedelta}


def for_arrow(column: Column) -> Any:
    """Give the values for Parquet."""
    if column.stored is not None and (not isinstance(column.stored, list) or _one_type(column.stored)):
        return column.stored
    return column.numbers if column.text is None else column.text


def for_numpy(column: Column) -> np.ndarray:
    """Give the values for .npz, which has no gaps but NaN and NaT, and is never given a pickle."""
    values = for_arrow(column)
    if _is_arrow(values):
        values = values.to_numpy() if not values.null_count or column.text else np.ma.array(column.numbers)
    elif isinstance(values, list) and isinstance(next(filter(None, values), None), datetime.datetime):
        values = np.array(values, "datetime64[us]")
    if not np.ma.isMaskedArray(values) and (array := np.asarray(values)).dtype.kind != "O":
        return array
    cells = (
        ["" if cell is None else cell for cell in for_text(column)] if column.text is None else column.text
    )
    exact = column.text is None and not any(isinstance(cell, int) and abs(cell) > 2**53 for cell in cells)
    return column.numbers if exact else np.array(cells, dtype=str)
