"""Some signals do not run down a column, but along the rows or wrapped over many lines."""

import numpy as np

from aibt_gpu import limits
from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.table import Column, Table
from aibt_gpu.files.text.rows import Row

_WIDEST_WRAP = 32
_CLEAR = 3.0  # A difference is clear at so many standard errors.


def turned(rows: list[Row]) -> list[Row]:
    """Give signals that run along the rows, as columns."""
    rows = [row for row in rows if sum(map(numbers.is_number, row.cells[:1000])) >= 2]
    if len({len(row.cells) for row in rows}) != 1:
        raise InputError(
            "its rows differ in length, so they cannot be a batch of signals; if it is one signal over "
            "several lines, give --wrapped"
        )
    limits.require_table(len(rows[0].cells), len(rows))
    cells = list(zip(*(row.cells for row in rows), strict=True))
    while not any(cells[-1]):
        cells.pop()
    return [Row(place, list(column)) for place, column in enumerate(cells, 1)]


def _wrapping(values: np.ndarray) -> bool | None:
    """Say whether `values` (lines, fields) run on from each line's end into the next; None if unclear.

    In one wrapped signal, a line's first value is nearer to the end of the line before than to its start. In
    signals side by side, it is the other way about.
    """
    with np.errstate(all="ignore"):
        onward, down = np.abs(values[1:, 0] - values[:-1, -1]), np.abs(np.diff(values, axis=0))
        along = np.abs(np.diff(values, axis=1))
    known = np.isfinite(onward) & np.isfinite(down).all(axis=1) & np.isfinite(along[1:]).all(axis=1)
    if known.sum() < 3 or not down[known].any():
        return False
    onward, down, along = onward[known], down[known], along[1:][known]
    steps, tolerance = np.append(along.mean(axis=0), onward.mean()), 1 + 6 / np.sqrt(len(onward))
    if steps.max() > tolerance * np.median(steps) or np.median(steps) > tolerance * down.mean():
        return False  # Some neighbouring fields are further apart than neighbouring samples would be.
    gain = np.mean(np.stack([down[:, 0], down[:, -1]]), axis=0) - onward
    clear = gain.mean() > _CLEAR * gain.std(ddof=1) / np.sqrt(len(gain))
    if clear and max(onward.mean(), along.mean()) < 0.8 * down.mean():
        return True
    return False if onward.mean() > 1.25 * along.mean() and len(onward) > 50 else None


def _leads(column: Column) -> bool:
    """Say whether it gives the position of each line's first value."""
    with np.errstate(all="ignore"):
        steps = np.diff(column.numbers)
        return bool(len(steps) > 1 and steps[0] and np.ptp(steps) <= 0.02 * abs(steps[0]))


def _ends_in_error_bars(values: np.ndarray) -> bool:
    """Say whether the second half is smaller than the first throughout, and rises and falls with it."""
    if len(values) % 2 or len(values) < 100:
        return False
    first, second = np.split(values, 2)
    with np.errstate(all="ignore"):
        in_step = np.corrcoef(np.diff(first), np.diff(second))[0, 1] > 0.5
    return bool(in_step and second.min() >= 0 and np.mean(second < first) > 0.9)


def unwrap(table: Table, named: bool, rest: list[float], told: bool | None) -> bool:
    """Make one signal of a table that is one, and say whether it was. `rest` is a last, shorter line."""
    if not told and not 3 <= len(table.columns) <= _WIDEST_WRAP + 1:
        return False
    lead = table.columns[0] if _leads(table.columns[0]) else None
    fields = table.columns[bool(lead) :]
    if told is False or not fields or any(column.first_text is not None for column in table.columns):
        if told:
            raise InputError("--wrapped needs lines that hold only numbers")
        return False
    if not told and len(fields) < 3:
        return False
    found = told or _wrapping(np.column_stack([column.numbers[:5000] for column in fields]))
    if not told and (named or not (found or (found is None and rest and len(fields) >= 5))):
        if found or (found is None and not named and len(fields) >= 5):
            table.warnings.append(
                f"the {len(fields)} columns were taken as separate signals, but may be one signal that "
                "runs on from line to line; give --wrapped or --no-wrapped"
            )
        return False
    rest = rest[bool(lead) :]
    values = np.append(np.column_stack([column.numbers for column in fields]), rest)
    places = np.append(np.repeat(table.places, len(fields)), [table.places[-1] + 1] * len(rest)).astype(int)
    table.columns, table.places = [Column("y", values)], places
    if not told and _ends_in_error_bars(values):
        table.columns = list(map(Column, ("y", "y_error"), np.split(values, 2)))
        table.places, table.aside = places[: len(places) // 2], {table.columns[1]: "error bars"}
        table.warnings.append(
            f"the numbers change half way, at {table.unit} {places[len(places) // 2]}, and the second half "
            "was taken as error bars; --errors y_error uses them, and --wrapped joins the halves"
        )
    if lead:
        step = (lead.numbers[-1] - lead.numbers[0]) / (len(lead.numbers) - 1) / len(fields)
        times = lead.numbers[0] + step * np.arange(len(table.places))
        table.columns.insert(0, Column(lead.name if named else "x", times))
    table.notes.append(
        f"it was read as one signal, {len(fields)} values to a line; --no-wrapped keeps the columns"
    )
    return True
