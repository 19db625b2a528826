"""In a long table, a column of labels says which series each row belongs to."""

import itertools
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.errors import InputError
from aibt_gpu.files import vocabulary
from aibt_gpu.files.bookkeeping import GLANCE, is_whole
from aibt_gpu.files.clock import ClockColumns, clock_of, finest
from aibt_gpu.files.table import FEWEST, Column, Rows, Table
from aibt_gpu.times.axis import elapsed
from aibt_gpu.times.order import is_strictly_ordered, roughness

FindClocks = Callable[[list[Column], Rows], list[ClockColumns]]
"""A function that finds clocks, given the columns of labels and the rows of one series."""

_MOST_LABELS, _MOST_TOGETHER = 6, 3  # So many columns are tried, and so many as one label.
_NEARLY_NONE = 0.05
_MUCH_SMOOTHER, _SMOOTHER, _ROUGHER = 1 / 3, 0.8, 1.2


def _numbered(values: np.ndarray | list[str]) -> np.ndarray:
    """Give each distinct value a number from 0, in the order in which they first appear."""
    if isinstance(values, list):
        seen: dict[str, int] = {}
        return np.array([seen.setdefault(value, len(seen)) for value in values])
    _, firsts, numbers = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers]


def group_numbers(labels: list[Column]) -> np.ndarray:
    """Give the number of each row's group."""
    numbers = np.zeros(len(labels[0].numbers), int)
    for column in labels:
        exact = column.stored if type(column.stored) is np.ndarray else column.numbers
        own = _numbered(exact if column.text is None else column.text)
        numbers = _numbered(numbers * (own.max() + 1) + own)
    return numbers


def rows_by_group(numbers: np.ndarray) -> list[np.ndarray]:
    """List each group's rows, in their order."""
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])


def _takes_turns(numbers: np.ndarray) -> bool:
    """Say whether each label is nearly always followed by the one that followed it last time."""
    rows = np.argsort(numbers[:-1], kind="stable")
    again = np.diff(numbers[rows]) == 0
    return bool(again.sum() > len(again) / 2 and np.mean(np.diff(numbers[rows + 1])[again] == 0) > 0.8)


def _is_named_label(column: Column) -> bool:
    return not column.numeric or bool(vocabulary.GROUP.fullmatch(column.name))


def _may_label(column: Column) -> bool:
    """Say whether a column could label series: text, or numbers that stand still, take turns or recur."""
    cells = column.text[:FEWEST] if column.text else [""]
    if vocabulary.CALENDAR.fullmatch(column.name) or all(map(vocabulary.CALENDAR_VALUE.fullmatch, cells)):
        return False
    if not column.numeric:
        return bool(column.text) and clock_of(column).times is None
    if column.first_text is not None:
        return _is_named_label(column)
    if (
        vocabulary.TIME.fullmatch(column.name)
        or column.count < len(column.numbers)
        or column.sides is not None
    ):
        return False
    values = column.numbers[: 10 * GLANCE]
    if _is_named_label(column) and is_whole(values):
        return True
    counts = np.bincount(numbers := _numbered(values))
    is_balanced = counts.min() == counts.max() >= FEWEST
    return is_balanced or np.mean(np.diff(values) != 0) <= 1 / 3 or _takes_turns(numbers)


class _Verdict(IntEnum):
    """What some labels do to a table, from the most convincing. The first two split it unasked."""

    PART_TIED_TIMES, RESTART_THE_TIMES, MAKE_SHORT_SERIES, ARE_UNCLEAR, ARE_UNLIKELY, DO_NOTHING = range(6)


class _Split(NamedTuple):
    """One way to split a table. The best sorts first.

    Bare numbers could as well be the time as the labels, so names break ties.
    """

    verdict: _Verdict
    time_is_unnamed: bool
    label_is_unnamed: bool
    cost: float
    """The number of groups; or for bare numbers, the roughness of the signals."""
    positions: tuple[int, ...]


class _Series:
    """A table's times and signals, seen through one way of putting its rows into groups."""

    def __init__(self, numbers: np.ndarray, times: np.ndarray, signals: list[np.ndarray]) -> None:
        self._numbers, self._times, self._signals = numbers, times, signals
        self._pooled, self._apart = np.argsort(times, stable=True), np.lexsort((times, numbers))
        self._within = np.diff(numbers[self._apart]) == 0
        self._steps = np.diff(times[self._pooled])
        self._own_steps = np.where(self._within, np.diff(times[self._apart]), np.nan)
        pairs = (
            (roughness(each[self._apart], self._within), roughness(each[self._pooled])) for each in signals
        )
        self.relative_roughness = min((own / pooled for own, pooled in pairs if pooled), default=1.0)

    def _overlap(self) -> bool:
        return bool(np.nansum(self._own_steps) >= 1.1 * self._steps.sum())

    def _jump_between_groups(self) -> bool:
        in_turn = (each[self._apart] for each in self._signals)
        return any(roughness(each, ~self._within) > 8 * roughness(each, self._within) for each in in_turn)

    def _part_tied_times(self) -> bool:
        ties = np.sum(self._steps == 0)
        return bool(ties >= 0.1 * len(self._times) and np.sum(self._own_steps == 0) <= _NEARLY_NONE * ties)

    def _restart_the_times(self) -> bool:
        own = np.diff(self._times[np.argsort(self._numbers, stable=True)])[self._within]
        forward = np.sign(np.median(own) or own.sum())
        return bool(np.sum(own * forward < 0) < _NEARLY_NONE * np.sum(np.diff(self._times) * forward < 0))

    def _are_long_enough(self) -> bool:
        distinct = 1 + np.bincount(self._numbers[self._apart][1:], self._own_steps > 0)
        return bool(np.median(distinct) >= FEWEST and distinct.sum() >= len(self._times) / 4)

    def verdict(self, named: bool, timed: bool) -> _Verdict:
        """Judge the labels, which may be `named` as such. Unless the rows are `timed`, they are counted."""
        if not self._overlap():
            apart = named and not timed and self._jump_between_groups()
            return _Verdict.ARE_UNLIKELY if apart else _Verdict.DO_NOTHING
        parted = self._part_tied_times()
        if self._restart_the_times() or (parted and (named or self.relative_roughness < _SMOOTHER)):
            if not self._are_long_enough():
                return _Verdict.MAKE_SHORT_SERIES
            return _Verdict.PART_TIED_TIMES if parted else _Verdict.RESTART_THE_TIMES
        mingled = np.mean(np.diff(self._numbers[self._pooled]) != 0) > 1 / 3
        if mingled and self.relative_roughness < _MUCH_SMOOTHER:
            # A label may only describe the signal, as a compass point does the wind's direction.
            may_describe = is_strictly_ordered(self._times) and not _takes_turns(self._numbers)
            return _Verdict.ARE_UNCLEAR if named and not may_describe else _Verdict.ARE_UNLIKELY
        all_at_once = 2 * len(self._times) >= self._numbers.max() * np.count_nonzero(self._steps)
        could_be = parted and all_at_once and self.relative_roughness < _ROUGHER
        return _Verdict.ARE_UNLIKELY if could_be else _Verdict.DO_NOTHING


def _splits(columns: list[Column], labels: list[Column], find_clocks: FindClocks) -> Iterator[_Split]:
    """Judge each label, and each few together unless every row has its own time in order."""

    def clocks_of(chosen: list[Column], rows: Rows) -> list[ClockColumns]:
        return [clock for clock in find_clocks(chosen, rows) if not clock.counts_rows]

    clock = finest(clocks := clocks_of([], slice(None)), slice(None))
    in_order = bool(clock and clock.times is not None and is_strictly_ordered(clock.times))
    sizes = range(1, 1 + (1 if in_order else _MOST_TOGETHER))
    for positions in (some for size in sizes for some in itertools.combinations(range(len(labels)), size)):
        checkpoint()
        chosen = [labels[position] for position in positions]
        counts = np.bincount(numbers := group_numbers(chosen))
        if len(counts) < 2 or np.median(counts) < 3:
            continue
        if not in_order:
            largest = np.flatnonzero(numbers == counts.argmax())
            clock = finest(clocks := clocks_of(chosen, largest), largest)
        timed = bool(clock and clock.times is not None)
        times = clock.times if clock and clock.times is not None else np.arange(len(numbers))
        if np.sum(known := ~np.isnan(times) & ~np.isinf(times)) < 2 * FEWEST:
            continue
        others = {*labels, *(column for each in clocks for column in each.columns)}
        signals = [column for column in columns if column.numeric and column not in others][:4]
        series = _Series(numbers[known], elapsed(times[known]), [each.numbers[known] for each in signals])
        verdict = series.verdict(named := all(map(_is_named_label, chosen)), timed)
        if named or len(chosen) == 1 or verdict == _Verdict.PART_TIED_TIMES:  # Enough flags sort anything.
            is_time = bool(clock and (clock.kind in "Mm" or vocabulary.names_a_time(clock.name)))
            cost = len(counts) if named else series.relative_roughness
            yield _Split(verdict, not is_time, not named, cost, positions)


def _parts_of_the_time(find_clocks: FindClocks) -> list[Column]:
    """List the columns, such as year to minute, that together give every row its own time in order."""
    whole = (clock for clock in find_clocks([], slice(None)) if len(clock.columns) > 2)
    return next((clock.columns for clock in whole if is_strictly_ordered(np.asarray(clock.times))), [])


def find_labels(table: Table, free: list[Column], find_clocks: FindClocks) -> list[Column]:
    """Find the columns that plainly split the times into series. Where that is unclear, stop or warn."""
    labels = sorted(filter(_may_label, free[:64]), key=_is_named_label, reverse=True)
    parts = _parts_of_the_time(find_clocks) if labels else []
    labels = [column for column in labels if column not in parts][:_MOST_LABELS]
    best = min(_splits(table.columns, labels, find_clocks), default=None) if labels else None
    if best is None or best.verdict == _Verdict.DO_NOTHING:
        return []
    chosen = [labels[position] for position in best.positions]
    names = " and ".join(repr(column.name) for column in chosen)
    flags = " ".join(f"--by {table.flag_name(column)}" for column in chosen)
    if best.verdict <= _Verdict.RESTART_THE_TIMES:
        table.notes.append(f"the rows were split into series by {names}; --by none takes them as one")
        return chosen
    doubt = f"{names} may mark separate series"
    if best.verdict == _Verdict.MAKE_SHORT_SERIES or np.bincount(group_numbers(chosen)).max() < FEWEST:
        table.warnings.append(f"{doubt}, too short to denoise, so they were pooled; --by none confirms that")
    elif best.verdict == _Verdict.ARE_UNCLEAR:
        raise InputError(f"{doubt}; give {flags} to denoise each alone, or --by none to take them as one")
    else:
        table.warnings.append(f"{doubt}, but they were taken as one; give {flags}, or --by none to confirm")
    return []


def within_conditions(
    table: Table, conditions: list[Column], free: list[Column], find_clocks: FindClocks
) -> list[Column]:
    """Find the labels that split the user's `conditions` further, into their trials or channels."""
    said = len(table.notes)
    found = [each for each in find_labels(table, conditions + free, find_clocks) if each not in conditions]
    del table.notes[said:]
    return found if group_numbers(conditions + found).max() > group_numbers(conditions).max() else []


def trial_labels(labels: list[Column], has_one_signal: bool) -> list[Column]:
    """Say which labels tell trials apart, not conditions: those named so, or the one with most values.

    With several signals and no such name, the signals are the trials.
    """
    if named := [each for each in labels if vocabulary.TRIAL.fullmatch(each.name)]:
        return named
    return sorted(labels, key=lambda each: group_numbers([each]).max())[-1:] if has_one_signal else []
