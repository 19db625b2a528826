"""Columns that keep the books, rather than measure something: times, counters, labels and constants."""

import numpy as np

from aibt_gpu.files import vocabulary
from aibt_gpu.files.calendar_parts import date_parts
from aibt_gpu.files.clock import Clock, clock_of
from aibt_gpu.files.table import FEWEST, Column, Table
from aibt_gpu.times.axis import elapsed

_GLANCE = 1000  # Most columns show in their first rows what they are not.


def _known(values: np.ndarray) -> np.ndarray:
    gaps = np.isnan(values)
    return values[~gaps] if gaps.any() else values


def _in_order(values: np.ndarray) -> bool:
    return not np.any(values[1:] < values[:-1]) or not np.any(values[1:] > values[:-1])


def _whole(values: np.ndarray) -> bool:
    return all(np.array_equal(some, np.rint(some)) for some in (values[:_GLANCE], values))


def _orders_another(column: Column, table: Table) -> bool:
    """Whether every other column is far smoother in this column's order than in the rows' own."""
    order, others = (
        np.argsort(column.numbers),
        [c.numbers for c in table.columns if c is not column and c.numeric],
    )

    def roughness(numbers: np.ndarray) -> float:
        steps = np.abs(np.diff(numbers[~np.isnan(numbers)]))
        return steps.sum() / max(len(steps), 1)

    shuffled = roughness(column.numbers) > 0.1 * np.nanstd(column.numbers)
    return (
        shuffled and bool(others) and all(roughness(other[order]) < roughness(other) / 3 for other in others)
    )


def _is_numeric_time(column: Column, table: Table) -> bool:
    first = column is table.columns[0]
    pair = first and column.name.lower() in ("x", "t") and len(table.columns) == 2
    values = _known(column.numbers)
    if not _in_order(values):
        return pair and _orders_another(column, table)
    if values[0] != values[-1] and vocabulary.TIME_IF_ORDERED.fullmatch(column.name):
        return True
    # Noise keeps a signal from counting in equal steps, or, when it comes first, from being in strict order.
    steps = _known(np.diff(column.numbers))
    return bool(len(steps) and steps.all() and (first or np.ptp(steps) <= 1e-9 * abs(steps[0])))


def _restates(column: Column, times: np.ndarray) -> bool:
    """Whether it is the same time in other units, as a decimal date is."""
    if not _in_order(column.numbers) or np.isnan(times).any():
        return False
    steps = np.diff(column.numbers)
    since, values = elapsed(times), column.numbers
    low, high = since.argmin(), since.argmax()
    line = np.interp(since, since[[low, high]], values[[low, high]])
    return bool(np.abs(values - line).max() < 0.5 * np.median(np.abs(steps)))


def find_clocks(columns: list[Column], table: Table) -> list[Clock]:
    """Every way in which some of `columns` tell the time."""
    clocks = [Clock(*parts)] if (parts := date_parts(columns)) else []
    rest = [column for column in columns if not clocks or column not in clocks[0].columns]
    for column in rest:
        if column in table.axes or vocabulary.ALWAYS_TIME.fullmatch(column.name):
            if column.count or column.text:
                clocks.append(clock_of(column))
        elif not column.numeric:
            clocks += [clock for clock in [clock_of(column)] if clock.times is not None]
        elif column.count >= FEWEST and _is_numeric_time(column, table):
            clocks.append(clock_of(column))
    # A rising signal could pass for a copy of a counter, so only a calendar is looked for again.
    calendars = [c.times for c in clocks if c.times is not None and (c.kind == "M" or len(c.columns) > 1)]
    timed = {column for clock in clocks for column in clock.columns}
    copies = [c for c in rest if calendars and c not in timed and _restates(c, calendars[0])]
    return clocks + [Clock([column], column.numbers) for column in copies]


def _is_counter(values: np.ndarray) -> bool:
    """Whole numbers that go up by one step, but for a few skips or for wrapping round to where they began."""
    steps = np.diff(values[: 100 * _GLANCE])
    if (step := np.median(steps)) <= 0:
        return False
    other = steps[steps != step]
    wraps = len(other) <= len(steps) / 3 and len(set(other)) == 1 and other[0] < 0
    return bool(wraps or len(other) <= len(steps) / 10)


def _is_settings(column: Column, before: Column | None) -> bool:
    """Values near the top, each with its name in the column to its left."""
    if before is None or before.text is None or before.numeric:
        return False
    filled = np.flatnonzero(~np.isnan(column.numbers))
    last = max((row for row, cell in enumerate(before.text[:200]) if cell), default=-1)
    return filled[-1] <= last < 0.75 * len(before.text) and not any(before.text[200:])


def why_not_a_signal(column: Column, before: Column | None) -> str | None:
    """Of a column that is not a time. `before` is the one to its left."""
    if not column.numeric:
        return "text" if column.text else "empty"
    if _is_settings(column, before):
        return "settings"
    if column.first_text is not None:
        return None  # A damaged signal, as the user will be told.
    values = _known(column.numbers)
    if len(values) < FEWEST:
        return "too few numbers"
    if values.min() == values.max():
        return "constant"
    if not _whole(values):
        return None
    return (
        "a label" if vocabulary.LABEL.fullmatch(column.name) else "a counter" if _is_counter(values) else None
    )
