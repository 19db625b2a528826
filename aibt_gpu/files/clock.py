"""The time of each row, from one column or several, and whether it can be used."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.files import vocabulary
from aibt_gpu.files.calendar_parts import packed_dates
from aibt_gpu.files.dates import parse_dates
from aibt_gpu.files.table import Column, Rows, Table
from aibt_gpu.times import order, stamps
from aibt_gpu.times.axis import elapsed, is_coarse_clock

_IGNORED = "so the rows are taken as evenly spaced"
_DAY = np.timedelta64(1, "D")
_MOST_TIED = 5  # Row numbers are preferred to a time that is shared by more rows than this, on average.
_MOST_LOST = 0.2  # With a larger share of its times lost, a column may tell the time of something else.


class ClockColumns(NamedTuple):
    """One or more columns that tell the time, and the times that they tell."""

    columns: list[Column]
    times: np.ndarray | None
    """Numbers, dates or durations; or None for text that is none of these."""
    warning: str | None = None
    is_second: bool = False
    """Whether it only restates another clock."""

    @property
    def name(self) -> str:
        """The time's name in messages and plots."""
        return " + ".join(column.name for column in self.columns)

    @property
    def kind(self) -> str:
        """NumPy's letter for the times' type: M for dates and m for durations."""
        return "" if self.times is None else self.times.dtype.kind

    @property
    def counts_rows(self) -> bool:
        """Say whether it merely numbers the rows, as R and pandas do, or the subjects that they belong to."""
        if self.times is None or self.kind in "Mm":
            return False
        if vocabulary.LABEL.fullmatch(self.name):
            return True
        named = vocabulary.TIME.fullmatch(self.name) or vocabulary.CALENDAR.fullmatch(self.name)
        unnamed = not named or self.name.lower() == "index"
        return unnamed and self.times[0] in (0, 1) and bool(np.all(np.diff(self.times) == 1))


class Timing(NamedTuple):
    """The times that are passed to `denoise`, with any doubt about them."""

    times: np.ndarray | None
    """None if the rows are to be taken as evenly spaced."""
    warning: str | None = None


def clock_of(column: Column) -> ClockColumns:
    """Whole numbers stay whole, so that nanoseconds since 1970 lose nothing."""
    if not column.numeric:
        if column.dates is False:
            column.dates = parse_dates(column.text) if column.text else None
        return ClockColumns([column], column.dates)
    whole = type(column.stored) is np.ndarray and column.stored.dtype.kind in "iu"
    packed = packed_dates(column.numbers)
    return ClockColumns(
        [column], packed if packed is not None else column.stored if whole else column.numbers
    )


def _past_midnight(clock: ClockColumns) -> ClockColumns:
    """Add a day at each midnight to a clock that has no date."""
    if clock.times is None or clock.kind != "m" or np.any(clock.times >= _DAY):
        return clock
    known, is_midnight = np.flatnonzero(~np.isnat(clock.times)), np.zeros(len(clock.times), bool)
    is_midnight[known[1:]] = np.diff(clock.times[known]) < -np.timedelta64(12, "h")
    return clock._replace(times=clock.times + np.cumsum(is_midnight) * _DAY)


def _are_days(times: np.ndarray) -> bool:
    return times.dtype.kind == "M" and np.array_equal(times.astype("datetime64[D]"), times, equal_nan=True)


def finest(clocks: list[ClockColumns], rows: Rows) -> ClockColumns | None:
    """Choose the one that tells most of `rows` apart. A date joins its clock; row numbers are a poor time."""

    def rank(clock: ClockColumns) -> tuple[float, bool, bool, bool]:
        if clock.times is None:
            return 0, False, False, False
        with np.errstate(all="ignore"):
            steps = np.diff(np.sort(clock.times[rows]))
        distinct = np.count_nonzero(steps) / (_MOST_TIED if clock.counts_rows else 1)
        return float(distinct), clock.kind in "Mm", not clock.is_second, bool(np.any(steps != steps[:1]))

    days = [(c.columns, c.times) for c in clocks if c.times is not None and _are_days(c.times)]
    hours = [(c.columns, c.times) for c in clocks if c.times is not None and c.kind == "m"]
    if days and hours:
        clocks = [ClockColumns(days[0][0] + hours[0][0], days[0][1] + hours[0][1]), *clocks]
    clocks = list(map(_past_midnight, clocks))
    return max(clocks, key=rank) if len(clocks) > 1 else next(iter(clocks), None)


def _with_lost_ones_placed(times: np.ndarray, is_lost: np.ndarray) -> np.ndarray | None:
    """Space the lost times evenly between their neighbours, or give None if the order does not place them.

    Beyond the first or last time that is known, they go on by the usual step.
    """
    known, lost = np.flatnonzero(~is_lost), np.flatnonzero(is_lost)
    if is_lost.mean() > _MOST_LOST:
        return None
    if times.dtype.kind in "Mm":  # A lost day may belong half-way between two others.
        times = times.astype(np.result_type(times.dtype, np.dtype("m8[s]")))
    since_first = (times[known] - times[known[0]]).astype(float)
    steps = np.diff(since_first) / np.diff(known)
    if not (np.all(steps >= 0) or np.all(steps <= 0)):
        return None
    beyond = lost - np.clip(lost, known[0], known[-1])
    offsets, placed = np.interp(lost, known, since_first) + beyond * np.median(steps), times.copy()
    placed[lost] = times[known[0]] + (offsets if times.dtype.kind == "f" else np.rint(offsets).astype(int))
    return placed


def timing(
    table: Table, clock: ClockColumns, rows: Rows, signal: np.ndarray, named: bool, counter: str
) -> Timing:
    """Judge the times of one series. If the user has `named` their column, it is taken at its word.

    `counter` names a column that counts the samples without a break, if there is one.
    """
    checkpoint()
    name, confirm = repr(clock.name), f"{_IGNORED}; --even confirms that"
    if clock.times is None:
        return Timing(None, f"{name} holds text that is not a date in any one form, {confirm}")
    times, places = clock.times[rows], table.places[rows]
    if not (is_lost := np.isnan(times) | np.isinf(times)).any():
        return _judged(table, clock, times, places, signal, named, counter)
    lost = f"{name} has no time at {table.unit} {places[is_lost.argmax()]}"
    if (placed := _with_lost_ones_placed(times, is_lost)) is None:
        return Timing(None, f"{lost}, {confirm}")
    judged = _judged(table, clock, placed, places, signal, named, counter)
    if judged.times is None:
        return judged
    warning = f"{lost}, so each row without one ({is_lost.sum()}) is placed in step with its neighbours"
    return Timing(judged.times, "; and ".join(filter(None, [warning, judged.warning])))


def _judged(
    table: Table,
    clock: ClockColumns,
    times: np.ndarray,
    places: np.ndarray,
    signal: np.ndarray,
    named: bool,
    counter: str,
) -> Timing:
    """Do as `timing` does, for `times` that are all there. `places` are their lines in the file."""
    name, time_flag = repr(clock.name), f"--time {table.flag_name(clock.columns[-1])}"
    if named or len(times) < 2:
        return Timing(times)
    if clock.name.lower() != "x" and is_coarse_clock(times):
        coarse = f"{name} repeats each time like a clock that is too coarse, {_IGNORED}"
        return Timing(None, f"{coarse}; --even confirms that, and {time_flag} takes the repeats as ties")
    if order.arrive_in_packets(times, signal):
        packets = f"{name} looks like the times at which packets of samples arrived"
        if counter:
            warning = f"{packets}, and {counter!r} counts them unbroken, {_IGNORED}; --even confirms that"
            return Timing(order.evened(times), f"{warning}, and {time_flag} places them at their stamps")
        return Timing(times, f"{packets}; if they were taken evenly give --even, and otherwise {time_flag}")
    moved_on, fold = stamps.unfolded(times, signal[None])
    if fold is not None:
        went_back = f"{name} goes back at {table.unit} {places[fold]} while the signal runs on"
        return Timing(moved_on, f"{went_back}, so the later rows are taken to follow the earlier ones")
    steps = np.diff(elapsed(times))
    if (backward := steps * np.sign(np.median(steps) or steps.sum()) < 0).any():
        disorder = f"{name} is out of order, first at {table.unit} {places[backward.argmax() + 1]}"
        return Timing(times, f"{disorder}; each row is placed at its time, unless you give --even")
    return Timing(times, clock.warning)
