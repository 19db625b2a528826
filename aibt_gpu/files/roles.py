"""Which column is time, and which are signals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files.bookkeeping import find_clocks, why_not_a_signal
from aibt_gpu.files.clock import Clock, Timing, clock_of, finest, timing
from aibt_gpu.files.codes import Codes
from aibt_gpu.files.table import FEWEST, Column, ReadOptions, Table


class Recording(NamedTuple):
    """A table with its roles settled."""

    table: Table
    signals: list[Column]
    time: Clock | None
    timing: Timing
    values: np.ndarray
    """(signals, n), with NaN in place of any code for a missing value."""
    errors: np.ndarray | None
    carried: dict[Column, str]
    """The columns that are not denoised, and why."""


def _named(table: Table, name: str, flag: str) -> Column:
    """By exact name, then in any letter case, then by position from 1."""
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
            "write NA for a gap, or name the word with --missing"
        )
    if np.isinf(column.numbers).any():
        where = table.places[np.isinf(column.numbers).argmax()]
        raise InputError(f"{table.unit} {where}: column {column.name!r} is infinite; write NA for a gap")
    if column.count < FEWEST:
        raise InputError(
            f"column {column.name!r} has {column.count} numbers, and a signal needs at least {FEWEST}"
        )


def _clocks(table: Table, others: list[Column], time: str | None) -> list[Clock]:
    if time is not None:
        return [] if time == "none" else [clock_of(_named(table, time, "--time"))]
    return find_clocks(others, table) if len(table.columns) > 1 else []


def _last_resort(carried: dict[Column, str], table: Table) -> list[Column]:
    """A signal with no noise may look like a counter, a constant or a time."""
    numeric = [column for column in carried if column.numeric and column not in table.axes]
    if idle := [column for column in numeric if carried[column] not in ("time", "settings")]:
        return idle
    if numeric and sum(column.numeric or why == "time" for column, why in carried.items()) > 1:
        return numeric[-1:]
    text = next((column for column, why in carried.items() if why == "text"), None)
    example = (
        f"; {text.name!r} holds text such as {text.text[text.first_text or 0]!r:.40}"
        if text and text.text
        else ""
    )
    raise InputError(f"no column holds a signal{example}; name one with --column, or check --decimal")


def _assign(table: Table, options: ReadOptions) -> Recording:
    signals = [_named(table, name, "--column") for name in dict.fromkeys(options.column)]
    errors = [_named(table, name, "--errors") for name in options.errors]
    chosen = {*signals, *errors}
    others = [column for column in table.columns if column not in chosen]
    clocks, codes = _clocks(table, others, options.time), Codes(table, options.missing)
    carried = {column: "time" for clock in clocks for column in clock.columns if column not in signals}
    for before, column in zip([None, *table.columns], table.columns, strict=False):
        if column not in chosen and column not in carried:
            why = "not chosen" if signals else why_not_a_signal(codes.removed(column), before)
            carried |= {column: why} if why else {}
    signals = (
        signals or [column for column in others if column not in carried] or _last_resort(carried, table)
    )
    if len(errors) not in (0, 1, len(signals)):
        raise InputError(
            f"--errors is given {len(errors)} times for {len(signals)} signals; give it once, or "
            "once for each"
        )
    used = dict.fromkeys(signals + errors)
    for column in used:
        _check(table, codes.removed(column))
    codes.report(list(used))
    carried |= dict.fromkeys(errors, "errors")
    for column in signals:
        carried.pop(column, None)
    time = finest([c for c in clocks if options.time or not any(column in used for column in c.columns)])
    return Recording(
        table=table,
        signals=signals,
        time=time,
        timing=Timing(None)
        if time is None or options.even
        else timing(table, time, options.time is not None),
        values=np.array([codes.removed(column).numbers for column in signals]),
        errors=np.array([codes.removed(column).numbers for column in errors]) if errors else None,
        carried={column: carried[column] for column in table.columns if column in carried},
    )


def assign_roles(table: Table, options: ReadOptions) -> Recording:
    """The chosen columns, or all that measure something, are signals. The others are carried along."""
    if len(table.places) < 2 or not table.columns:
        raise InputError(f"it has {len(table.places)} rows of numbers, and a signal needs at least {FEWEST}")
    with np.errstate(all="ignore"):  # Infinities are refused only once it is known which columns matter.
        return _assign(table, options)
