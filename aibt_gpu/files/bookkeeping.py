"""Some columns keep the books and measure nothing: times, counters, labels, flags and constants.

A column's values say whether it is a time. Its name only settles what they leave open.
"""

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.files import vocabulary
from aibt_gpu.files.calendar_parts import date_parts
from aibt_gpu.files.clock import ClockColumns, clock_of
from aibt_gpu.files.codes import looks_like_a_marker
from aibt_gpu.files.table import FEWEST, Column, Rows, Skipped, Table
from aibt_gpu.times import order
from aibt_gpu.times.axis import elapsed

GLANCE = 1000  # Most columns show in their first rows what they are not.
_EXACTLY = 0.05  # Rounding moves a second axis by less than this share of a step, and noise by more.
_FLAG_STATES, _FLAG_CHANGES = 8, 0.02  # A flag with over two states changes in at most this share of rows.


def _known(values: np.ndarray) -> np.ndarray:
    gaps = np.isnan(values)
    return values[~gaps] if gaps.any() else values


def is_whole(values: np.ndarray) -> bool:
    """Say whether all the values that are known are whole numbers."""
    return all(np.array_equal(some, np.rint(some), equal_nan=True) for some in (values[:GLANCE], values))


def _orders_another(column: Column, table: Table, rows: Rows, gain: float) -> bool:
    """Say whether another column is `gain` times smoother in this column's order than in the rows' own."""
    values, ranks = column.numbers[rows], np.argsort(column.numbers[rows])
    others = (other.numbers[rows] for other in table.columns[:32] if other is not column and other.numeric)
    is_shuffled = order.roughness(values) > 0.1 * np.nanstd(values)
    return is_shuffled and any(gain * order.roughness(each[ranks]) < order.roughness(each) for each in others)


def _is_named_time(column: Column) -> bool:
    """Say whether a column is named as a time. An "index" may be one of prices, unless it is whole."""
    named = bool(vocabulary.TIME.fullmatch(column.name))
    return named and (not column.name.lower().startswith("index") or is_whole(column.numbers))


def _is_numeric_time(column: Column, table: Table, rows: Rows) -> bool:
    checkpoint()
    first, values = column is table.columns[0], _known(column.numbers[rows])
    if _is_named_time(column):
        return order.is_mostly_ordered(values) or _orders_another(column, table, rows, 1.5)
    if len(values) < 2 or not order.is_ordered(values):
        is_x = first and column.name.lower() in ("x", "t") and len(table.columns) == 2
        return is_x and _orders_another(column, table, rows, 3)
    if values[0] != values[-1] and vocabulary.TIME_IF_ORDERED.fullmatch(column.name):
        return True
    # Noise keeps a signal from counting in equal steps, or, when it comes first, from being in strict order.
    steps = _known(np.diff(column.numbers[rows]))
    return bool(len(steps) and steps.all() and (first or np.ptp(steps) <= 1e-9 * abs(steps[0])))


def _next_best(columns: list[Column], rows: Rows, counters: list[ClockColumns]) -> list[ClockColumns]:
    """Find a time where at best the rows are counted: one that leads, rises steadily, or has the name."""
    counting = {column for clock in counters for column in clock.columns}
    numeric = [column for column in columns if column.numeric and column not in counting]
    has_row_names = not columns[0].numeric and len(set((columns[0].text or [])[:FEWEST])) == FEWEST
    for column in numeric if len(numeric) > 1 and not has_row_names else ():
        if order.is_strictly_ordered(values := column.numbers[rows]):
            # Its values come again in other groups.
            recurs = len(np.unique(column.numbers)) < 0.6 * len(column.numbers)
            if recurs or column is columns[0] or (order.is_steady(values) and not counters):
                return [clock_of(column)]
            if order.is_steady(values):
                warning = f"{column.name!r} rises steadily, so it was taken as the time; --column denoises it"
                return [clock_of(column)._replace(warning=warning)]
    named = [each for each in numeric if _is_named_time(each) and not each.name.lower().startswith("index")]
    return [clock_of(named[0])] if named and len(numeric) > 1 and not counters else []


def _restates(values: np.ndarray, times: np.ndarray, tolerance: float) -> bool:
    """Say whether a column is the same time in other units, to within a share of its usual step."""
    if not order.is_ordered(values) or not np.isfinite(since := elapsed(times)).all():
        return False
    low, high = since.argmin(), since.argmax()
    line = np.interp(since, since[[low, high]], values[[low, high]])
    return bool(np.abs(values - line).max() < tolerance * np.median(np.abs(np.diff(values))))


def _is_another_axis(column: Column, clock: ClockColumns, rows: Rows) -> bool:
    """Say whether a column tells the place of each row, as a `clock` that does more than count them does.

    It may be a decimal date beside a calendar, a wavenumber beside a wavelength, or a second clock.
    """
    assert clock.times is not None
    values, times = column.numbers[rows], clock.times[rows]
    is_known = ~np.isnan(times) & ~np.isnan(values)
    if len(values := values[is_known]) < FEWEST:
        return False
    times = times[is_known]
    if clock.kind == "M" or len(clock.columns) > 1:
        if _restates(values, times, 0.5):
            return True
    elif _restates(values, times, _EXACTLY) or (values.all() and _restates(1 / values, times, _EXACTLY)):
        return True
    unit = vocabulary.unit_in(column.name)
    is_named_alike = vocabulary.ANOTHER_CLOCK.fullmatch(column.name) or (
        unit and unit == vocabulary.unit_in(clock.name)
    )
    return bool(is_named_alike) and order.is_steady(values)


def find_clocks(columns: list[Column], table: Table, rows: Rows) -> list[ClockColumns]:
    """Find every way in which some of `columns` tell the time, judging by the `rows` of one series."""
    clocks, others = [ClockColumns(*parts)] if (parts := date_parts(columns, rows)) else [], []
    for column in [column for column in columns if not clocks or column not in clocks[0].columns]:
        if not column.numeric:
            named = column.text and (column in table.axes or _is_named_time(column))
            clocks += [clock for clock in [clock_of(column)] if named or clock.times is not None]
        elif column in table.axes or (column.count >= FEWEST and _is_numeric_time(column, table, rows)):
            clocks.append(clock_of(column))
        else:
            others.append(column)
    if others and all(clock.counts_rows for clock in clocks):
        clocks += _next_best(columns, rows, clocks)
        others = [each for each in others if not clocks or each not in clocks[-1].columns]
    # A rising signal could pass for a copy of a counter.
    main = next((clock for clock in clocks if clock.times is not None and not clock.counts_rows), None)
    rising = [each for each in others if main and order.is_ordered(each.numbers[rows][:GLANCE])]
    copies = [each for each in rising if main and _is_another_axis(each, main, rows)]
    return clocks + [ClockColumns([column], column.numbers, is_second=True) for column in copies]


def leave_out_markers(table: Table, column: Column) -> None:
    """Drop the rows whose time is a code such as -1, if without them this column is a steady clock."""
    if not column.numeric or not looks_like_a_marker(code := np.nanmin(column.numbers)):
        return
    times = column.numbers[~(marked := column.numbers == code)]
    if len(times) < FEWEST or times.min() < 0 or not order.is_steady(times):
        return
    if marked[1:].any() or times.min() - code > FEWEST * np.median(np.abs(np.diff(times))):
        for place in table.places[marked].tolist():
            table.skipped.append(Skipped(place, place, "a marker in place of a time", f"{code:g}"))
        table.keep(np.flatnonzero(~marked))


def is_counter(values: np.ndarray, skips: float = 0.1) -> bool:
    """Say whether whole numbers go up by one step, but for a share of `skips` or for wrapping round."""
    steps = np.diff(values[: 100 * GLANCE] if skips else values)
    if not (step := np.median(steps)) > 0:
        return False
    other = steps[steps != step]
    wraps = len(other) <= len(steps) / 3 and len(set(other)) == 1 and other[0] < 0
    return bool(wraps or len(other) <= skips * len(steps))


def _is_flag(values: np.ndarray) -> bool:
    """Say whether whole numbers tell a state: they are 0 or 1, or they seldom change and never flicker."""
    if values.min() == 0 and values.max() == 1:
        return True
    changes = np.flatnonzero(np.diff(values))
    if len(changes) > _FLAG_CHANGES * len(values) or values.min() < -1 or np.any(np.diff(changes) == 1):
        return False
    return bool(values.max() < _FLAG_STATES or np.all(np.diff(values)[changes] == 1))


def _is_settings(column: Column, before: Column | None) -> bool:
    """Say whether it has values only near the top, each with its name in the column to its left."""
    if before is None or before.text is None or before.numeric:
        return False
    filled = np.flatnonzero(~np.isnan(column.numbers))
    last = max((row for row, cell in enumerate(before.text[:200]) if cell), default=-1)
    return filled[-1] <= last < 0.75 * len(before.text) and not any(before.text[200:])


def why_not_a_signal(column: Column, before: Column | None) -> str | None:
    """Judge a column that is not a time. `before` is the one to its left."""
    if not column.numeric:
        return "text" if column.text else "empty"
    if _is_settings(column, before):
        return "settings"
    if column.first_text is not None:
        # Or else it is a damaged signal.
        return "a label" if vocabulary.GROUP.fullmatch(column.name) else None
    values = _known(column.numbers)
    if len(values) < FEWEST:
        return "too few numbers"
    if values.min() == values.max():
        return "constant"
    if not is_whole(values) or column.sides is not None:
        return None
    if vocabulary.LABEL.fullmatch(column.name):
        return "a label"
    return "a counter" if is_counter(values) else "a flag" if _is_flag(values) else None
