"""The time of each row, from one column or several, and whether it can be used."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.files.calendar_parts import packed_dates
from aibt_gpu.files.dates import parse_dates
from aibt_gpu.files.table import Column, Table
from aibt_gpu.times.axis import elapsed, is_coarse_clock

_DAY = np.timedelta64(1, "D")


class Clock(NamedTuple):
    """What some columns say about time."""

    columns: list[Column]
    times: np.ndarray | None
    """Numbers, dates or durations; None for text that is none of these."""

    @property
    def name(self) -> str:
        """For messages and plots."""
        return " + ".join(column.name for column in self.columns)

    @property
    def kind(self) -> str:
        """NumPy's letter: M for dates and m for durations."""
        return "" if self.times is None else self.times.dtype.kind


class Timing(NamedTuple):
    """What is passed to `denoise`."""

    times: np.ndarray | None
    """None if the rows are to be taken as evenly spaced."""
    warning: str | None = None


def clock_of(column: Column) -> Clock:
    """Whole numbers stay whole, so that nanoseconds since 1970 lose nothing."""
    if not column.numeric:
        return Clock([column], parse_dates(column.text) if column.text else None)
    whole = type(column.stored) is np.ndarray and column.stored.dtype.kind in "iu"
    packed = packed_dates(column.numbers)
    return Clock([column], packed if packed is not None else column.stored if whole else column.numbers)


def _past_midnight(clock: Clock) -> Clock:
    """A clock with no date goes back at midnight."""
    if clock.times is None or clock.kind != "m" or not np.all(clock.times < _DAY):
        return clock
    midnights = np.cumsum(np.diff(clock.times, prepend=clock.times[:1]) < -np.timedelta64(12, "h"))
    return clock._replace(times=clock.times + midnights * _DAY)


def _are_days(times: np.ndarray) -> bool:
    return times.dtype.kind == "M" and np.array_equal(times.astype("datetime64[D]"), times, equal_nan=True)


def finest(clocks: list[Clock]) -> Clock | None:
    """The one that tells most rows apart; and a real clock before a row counter. A date joins its clock."""

    def rank(clock: Clock) -> tuple[int, bool, bool]:
        if clock.times is None:
            return 0, False, False
        with np.errstate(all="ignore"):
            steps = np.diff(np.sort(clock.times))
        return int(np.count_nonzero(steps)), clock.kind in "Mm", bool(np.any(steps != steps[:1]))

    days = [(c.columns, c.times) for c in clocks if c.times is not None and _are_days(c.times)]
    hours = [(c.columns, c.times) for c in clocks if c.times is not None and c.kind == "m"]
    if days and hours:
        clocks = [Clock(days[0][0] + hours[0][0], days[0][1] + hours[0][1]), *clocks]
    clocks = list(map(_past_midnight, clocks))
    return max(clocks, key=rank) if len(clocks) > 1 else next(iter(clocks), None)


def timing(table: Table, clock: Clock, named: bool) -> Timing:
    """`named` says that the user chose this column, so it is taken at its word."""
    times, name, ignored = clock.times, repr(clock.name), "so the rows are taken as evenly spaced"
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
    if np.all(times[1:] > times[:-1]):
        return Timing(times)
    if not named and clock.name.lower() != "x" and is_coarse_clock(times):
        return Timing(
            None,
            f"{name} repeats each time like a clock that is too coarse, {ignored}; --even confirms that, "
            f"and --time {clock.columns[-1].name} takes the repeats as ties",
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
