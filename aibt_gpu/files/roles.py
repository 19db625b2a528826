"""Which columns are the time, which label groups, and which are signals."""

import shlex
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files import bookkeeping, error_bars, vocabulary
from aibt_gpu.files.cells import texts
from aibt_gpu.files.clock import ClockColumns, Timing, clock_of, finest, timing
from aibt_gpu.files.codes import Codes
from aibt_gpu.files.groups import find_labels, group_numbers, rows_by_group, trial_labels, within_conditions
from aibt_gpu.files.table import FEWEST, Column, ReadOptions, Rows, Table
from aibt_gpu.times.order import is_strictly_ordered


class RowGroup(NamedTuple):
    """Rows that are denoised together. A table without labels is one group."""

    labels: tuple[str, ...]
    rows: Rows
    timing: Timing


class Recording(NamedTuple):
    """A table whose columns have been given their roles."""

    table: Table
    signals: list[Column]
    time: ClockColumns | None
    by: list[Column]
    groups: list[RowGroup]
    values: np.ndarray
    """(signals, rows), with NaN in place of any code for a missing value."""
    errors: np.ndarray | None
    carried: dict[Column, str]
    """The columns that are not denoised, each with the reason."""
    trials: tuple[Column, ...] = ()
    """Those among `by` that tell apart the trials or the channels of one condition."""
    sides: np.ndarray | None = None
    """Like `values`, if any is a limit: -1 where the reading is below it, and 1 where above."""

    @property
    def timing(self) -> Timing:
        """The timing of the first group that draws a warning, or else of the first group."""
        return max((group.timing for group in self.groups), key=lambda each: bool(each.warning))


def _named(table: Table, name: str, flag: str) -> Column:
    """Find a column by exact name, then in any letter case, then by position from 1."""
    matches: list[Callable[[int, str], bool]] = [
        lambda _, known: known == name,
        lambda _, known: known.casefold() == name.strip().casefold(),
        lambda position, _: name == str(position),
    ]
    for match in matches:
        found = [column for position, column in enumerate(table.columns, 1) if match(position, column.name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; give {flag} a position, from 1")
        if found:
            return found[0]
    raise InputError(
        f"{flag} {name!r} is not among its columns: {', '.join(repr(c.name) for c in table.columns[:30])}"
    )


def _check(table: Table, column: Column) -> None:
    if column.text is not None and column.first_text is not None:
        where, cell = table.places[column.first_text], column.text[column.first_text]
        raise InputError(
            f"{table.unit} {where}: {cell!r:.40} in column {column.name!r} is not a number; "
            f"correct it, make it a gap with --missing {shlex.quote(cell[:80])}, or pick others with --column"
        )
    if np.isinf(column.numbers).any():
        where = table.places[np.isinf(column.numbers).argmax()]
        raise InputError(f"{table.unit} {where}: column {column.name!r} is infinite; write NA for a gap")
    if column.count < FEWEST:
        raise InputError(
            f"column {column.name!r} has {column.count} numbers, and a signal needs at least {FEWEST}"
        )


def _state_the_limit(table: Table, column: Column, clipped: tuple[float, float] | None) -> None:
    """Give a number to cells such as <LOD, which name a limit and do not say what it is."""
    if column.sides is None or not (unstated := (column.sides != 0) & np.isnan(column.numbers)).any():
        return
    if clipped is None or np.isinf(clipped[0]):
        row = int(unstated.argmax())
        cell = texts(column)[row]
        raise InputError(
            f"{table.unit} {table.places[row]}: {cell!r} in column {column.name!r} is below a limit that is "
            f"not stated; give it as --clipped LOW inf, or make it a gap with --missing {shlex.quote(cell)}"
        )
    column.numbers[unstated] = clipped[0]
    column.forget_count()


def _sides(signals: list[Column]) -> np.ndarray | None:
    if all(each.sides is None for each in signals):
        return None
    none = np.zeros(len(signals[0].numbers), np.int8)
    return np.array([none if each.sides is None else each.sides for each in signals])


def _last_resort(carried: dict[Column, str], table: Table) -> list[Column]:
    """Find signals when every column was set aside. One with no noise may look like a counter or a time."""
    numeric = [column for column in carried if column.numeric and column not in table.axes]
    if flags := [column for column in numeric if carried[column] == "a flag"]:
        return flags
    if idle := [column for column in numeric if carried[column] not in ("time", "settings", "groups")]:
        return idle
    if numeric and sum(column.numeric or why == "time" for column, why in carried.items()) > 1:
        return numeric[-1:]
    text = next((column for column, why in carried.items() if why == "text"), None)
    example = (
        f"; {text.name!r} holds text such as {text.text[text.first_text or 0]!r:.40}"
        if text and text.text
        else ""
    )
    advice = (
        "name one with --column" if numeric else "a signal's cells must hold plain numbers, with no units"
    )
    raise InputError(f"no column holds a signal{example}; {advice}")


def _labels_a_group(column: Column, groups: list[Rows]) -> bool:
    """Say whether it has one value in each group, as the dose of each subject does."""
    return len(groups) > 1 and all(len(np.unique(column.numbers[rows])) == 1 for rows in groups)


def _doubt_a_rising_signal(table: Table, signals: list[Column], rows: Rows) -> None:
    if rising := next((each for each in signals[:8] if is_strictly_ordered(each.numbers[rows])), None):
        table.warnings.append(
            f"{rising.name!r} is in strict order and may be the time, but was taken as a signal; give "
            f"--time {table.flag_name(rising)}, or --time none to confirm"
        )


def _assign(table: Table, options: ReadOptions) -> Recording:
    signals = [_named(table, name, "--column") for name in dict.fromkeys(options.column)]
    errors = [_named(table, name, "--errors") for name in options.errors]
    by = [_named(table, name, "--by") for name in dict.fromkeys(options.by) if name != "none"]
    trials = [_named(table, options.trial, "--trial")] if options.trial else []
    by += [column for column in trials if column not in by]
    named_time = [] if options.time in (None, "none") else [_named(table, str(options.time), "--time")]
    if twice := [column for column in by if column in (*signals, *errors, *named_time)]:
        raise InputError(f"--by names {twice[0].name!r}, and so does another flag; a column has one role")
    taken = {*signals, *errors, *by, *named_time}
    free = [column for column in table.columns if column not in taken]
    if options.time is None and len(table.columns) > 1:
        for column in [
            each for each in free if each is table.columns[0] or vocabulary.TIME.fullmatch(each.name)
        ]:
            bookkeeping.leave_out_markers(table, column)

    def find_clocks(labels: list[Column], rows: Rows) -> list[ClockColumns]:
        if options.time is not None or len(table.columns) == 1 + len(labels):
            return list(map(clock_of, named_time))
        return bookkeeping.find_clocks([column for column in free if column not in labels], table, rows)

    seeks_trials = (options.repeats or options.related) and not trials
    if not options.by and not table.sound:
        by = (
            by + within_conditions(table, by, free, find_clocks)
            if trials
            else find_labels(table, free, find_clocks)
        )
    elif seeks_trials and by:
        trials = within_conditions(table, by, free, find_clocks)
        by += trials
    row_sets: list[Any] = rows_by_group(group_numbers(by)) if by else [slice(None)]
    largest = max(row_sets, key=len) if by else slice(None)
    clocks, codes = find_clocks(by, largest), Codes(table, options.missing)

    carried = {column: "time" for clock in clocks for column in clock.columns} | dict.fromkeys(by, "groups")
    for before, column in zip([None, *table.columns], table.columns, strict=False):
        if column not in taken and column not in carried:
            why = "not chosen" if signals else table.aside.get(column)
            why = why or bookkeeping.why_not_a_signal(codes.removed(column), before)
            if why := why or ("a label" if _labels_a_group(column, row_sets) else None):
                carried[column] = why
    left = [column for column in free if column not in carried]
    bars = error_bars.by_name([each for each in table.columns if each.numeric] if signals else left)
    carried |= {column: "error bars" for column in bars if column not in taken}
    signals = signals or [column for column in left if column not in bars] or _last_resort(carried, table)
    if not errors:
        error_bars.advise(table, {each: bars[each] for each in bars if each not in taken}, signals, largest)
    if seeks_trials and not trials and (len(signals) == 1 or not options.by):
        trials = trial_labels(by, len(signals) == 1)
    if len(errors) not in (0, 1, len(signals)):
        raise InputError(
            f"--errors is given {len(errors)} times for {len(signals)} signals; give it once, or "
            "once for each"
        )
    used = dict.fromkeys(signals + errors)
    for column in used:
        _state_the_limit(table, column, options.clipped)
        _check(table, codes.removed(column))
    codes.report(list(used))
    carried = {column: why for column, why in carried.items() if column not in used}
    carried |= dict.fromkeys(set(errors) - set(signals), "errors")
    values = np.array([codes.removed(column).numbers for column in signals])

    time = finest(
        [clock for clock in clocks if options.time or used.keys().isdisjoint(clock.columns)], largest
    )
    if (
        (time is None or time.counts_rows)
        and len(signals) > 1
        and not (options.time or options.column or options.even)
    ):
        _doubt_a_rising_signal(table, signals, largest)
    counters = (column for column, why in carried.items() if why in ("a counter", "time") and column.numeric)
    unbroken = (
        c
        for c in counters
        if time and c not in time.columns and bookkeeping.is_counter(c.numbers[largest], 0)
    )
    counter, labels = next((column.name or "index" for column in unbroken), ""), list(map(texts, by))
    groups = [
        RowGroup(
            tuple(label[rows[0]] for label in labels),
            rows,
            timing(table, time, rows, values[0, rows], bool(named_time), counter)
            if time and not options.even
            else Timing(None),
        )
        for rows in row_sets
    ]
    return Recording(
        table=table,
        signals=signals,
        time=time,
        by=by,
        groups=groups,
        values=values,
        errors=np.array([codes.removed(column).numbers for column in errors]) if errors else None,
        carried={column: carried[column] for column in table.columns if column in carried},
        trials=tuple(trials),
        sides=_sides(signals),
    )


def assign_roles(table: Table, options: ReadOptions) -> Recording:
    """Take as signals the chosen columns, or all that measure something. Carry the others along."""
    if len(table.places) < 2 or not table.columns:
        raise InputError(f"it has {len(table.places)} rows of numbers, and a signal needs at least {FEWEST}")
    with np.errstate(all="ignore"):  # Infinities are refused only once it is known which columns matter.
        return _assign(table, options)
