"""The times in a column, and whether they can be used."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from aibt_gpu.files.table import Column, Table
from aibt_gpu.times.axis import elapsed, is_coarse_clock

_DAYS = ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%m-%Y", "%d %b %Y", "%d-%b-%Y", "%Y-%m", "")
_CLOCKS = ("", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f")
_FORMATS = [f"{day} {clock}".strip() for day in _DAYS for clock in _CLOCKS]


class Timing(NamedTuple):
    """What a time column says."""

    times: np.ndarray | None
    """None if the rows are to be taken as evenly spaced."""
    warning: str | None = None


def _dates(cells: list[str], form: str | None) -> np.ndarray:
    parsed = [datetime.strptime(cell, form) if form else datetime.fromisoformat(cell) for cell in cells]
    dates = np.array(
        [d.astimezone(UTC).replace(tzinfo=None) if d.tzinfo else d for d in parsed], "datetime64[us]"
    )
    if form in _CLOCKS[1:]:  # A clock with no date goes back at midnight.
        midnights = np.cumsum(np.diff(dates, prepend=dates[:1]) < -np.timedelta64(12, "h"))
        dates += midnights * np.timedelta64(1, "D")
    return dates


def moments(column: Column) -> np.ndarray | None:
    """Numbers or dates. Dates that can be read in two ways are read in the more even one."""
    if column.text is None or column.numeric:
        return column.numbers
    readings = []
    for form in [None, *_FORMATS]:
        try:
            readings.append(_dates(column.text, form))
        except (ValueError, OverflowError):
            continue
        if form is None:
            break
    return min(readings, key=lambda dates: np.std(np.diff(elapsed(dates))), default=None)


def finest(columns: list[Column]) -> Column | None:
    """Of several time columns, the one that tells most rows apart; and a real clock before a row counter."""

    def rank(column: Column) -> tuple[int, bool]:
        times = moments(column)
        return (0, False) if times is None else (len(np.unique(times)), len(np.unique(np.diff(times))) > 1)

    return max(columns, key=rank) if len(columns) > 1 else next(iter(columns), None)


def timing(table: Table, column: Column, named: bool) -> Timing:
    """`named` says that the user chose this column, so it is taken at its word."""
    times, name, ignored = moments(column), repr(column.name), "so the rows are taken as evenly spaced"
    if times is None:
        return Timing(
            None, f"{name} holds text that is not a date in any one form, {ignored}; --even confirms that"
        )
    if (bad := np.isnan(times) | np.isinf(times)).any():
        return Timing(
            None,
            f"{name} has no time at {table.unit} {table.places[bad.argmax()]}, {ignored}; --even confirms "
            "that",
        )
    if not named and column.name.lower() != "x" and is_coarse_clock(times):
        return Timing(
            None,
            f"{name} repeats each time like a clock that is too coarse, {ignored}; --even confirms that, "
            f"and --time {column.name} takes the repeats as ties",
        )
    steps = np.diff(elapsed(times))
    if not named and (backward := steps * np.sign(np.median(steps) or steps.sum()) < 0).any():
        where = f"{table.unit} {table.places[backward.argmax() + 1]}"
        return Timing(
            times,
            f"{name} is out of order, first at {where}; each row is placed at its time, unless you give "
            "--even",
        )
    return Timing(times)
