"""Which column is time, and which are signals."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files.clock import Timing, finest, moments, timing
from aibt_gpu.files.table import Column, ReadOptions, Table

_ALWAYS_TIME = re.compile(
    r"(time|timestamp|date|datetime|zeit|datum|temps|tiempo|index)(\W.*|_(s|ms|us|ns|sec|utc))?", re.I
)
_TIME_IF_ORDERED = re.compile(
    r"(|t|x|n|i|#|id|idx|no|row|sample|step|frame|year|day|hour|minute|sec|second|ms|elapsed|time|epoch"
    r"|wavelength|freq|frequency|position|depth|unnamed)s?([\W_].*)?",
    re.I,
)


class Recording(NamedTuple):
    """A table with its roles settled."""

    table: Table
    signals: list[Column]
    time: Column | None
    timing: Timing
    values: np.ndarray
    """(signals, n), with NaN in place of any code for a missing value."""
    errors: np.ndarray | None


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


def _is_time(column: Column, table: Table) -> bool:
    first = column is table.columns[0]
    if _ALWAYS_TIME.fullmatch(column.name):
        return True
    if not column.numeric:
        return column.text is not None and moments(column) is not None
    if (
        first
        and column.name.lower() in ("x", "t")
        and len(table.columns) == 2
        and _orders_another(column, table)
    ):
        return True
    steps = np.diff(column.numbers)
    steps = steps[~np.isnan(steps)]
    ordered = np.all(steps >= 0) or np.all(steps <= 0)
    if ordered and steps.any() and _TIME_IF_ORDERED.fullmatch(column.name):
        return True
    # Noise keeps a signal from counting in equal steps, or, when it comes first, from being in strict order.
    return bool(len(steps) and ordered and steps.all() and (first or np.ptp(steps) <= 1e-9 * abs(steps[0])))


def _check(table: Table, column: Column) -> None:
    if column.text is not None and column.first_text is not None:
        where, cell = table.places[column.first_text], column.text[column.first_text]
        raise InputError(
            f"{table.unit} {where}: {cell!r:.40} in column {column.name!r} is not a number; "
            "write NA for a gap"
        )
    if np.isinf(column.numbers).any():
        where = table.places[np.isinf(column.numbers).argmax()]
        raise InputError(f"{table.unit} {where}: column {column.name!r} is infinite; write NA for a gap")
    if (count := np.count_nonzero(~np.isnan(column.numbers))) < 8:
        raise InputError(f"column {column.name!r} has {count} numbers, and a signal needs at least 8")


def _check_footer(table: Table, column: Column) -> None:
    """A word at the foot of a column of times marks a row of totals, which is not a sample."""
    has_digits = [bool(re.search(r"\d", cell)) for cell in (column.text or [])[-16:] if cell]
    if column.text and column.text[-1] and has_digits[0] and not has_digits[-1]:
        place = table.places[len(column.text) - len(has_digits) + has_digits.index(False)]
        raise InputError(
            f"{table.unit} {place}: {column.text[-1]!r:.40} looks like a summary, not a sample; remove it"
        )


def assign_roles(table: Table, options: ReadOptions) -> Recording:
    """Time and labels are carried along; the chosen columns, or all other numeric ones, are signals."""
    signals = [_named(table, name, "--column") for name in dict.fromkeys(options.column)]
    errors = [_named(table, name, "--errors") for name in options.errors]
    others = [column for column in table.columns if column not in signals + errors]
    if options.time is not None:
        times = [] if options.time == "none" else [_named(table, options.time, "--time")]
    else:
        times = [c for c in others if len(table.columns) > 1 and _is_time(c, table)]
    numeric = [column for column in others if column.numeric]
    signals = signals or [column for column in numeric if column not in times]
    if (
        not signals and len(numeric) > 1 and options.time is None
    ):  # A signal with no noise looks like an index.
        signals = [times.pop()]
    if not signals:
        text = next((c for c in others if c not in times and c.text), None)
        example = (
            f"; {text.name!r} holds text such as {text.text[text.first_text or 0]!r:.40}"
            if text and text.text
            else ""
        )
        raise InputError(f"no column holds a signal{example}; name one with --column, or check --decimal")
    if len(errors) not in (0, 1, len(signals)):
        raise InputError(
            f"--errors is given {len(errors)} times for {len(signals)} signals; give it once, or once for "
            "each"
        )
    for column in signals + errors:
        _check(table, column)
    _check_footer(table, table.columns[0])
    time, values = finest(times), np.array([column.numbers for column in signals])
    values[np.isin(values, options.missing)] = np.nan
    return Recording(
        table=table,
        signals=signals,
        time=time,
        timing=Timing(None)
        if time is None or options.even
        else timing(table, time, options.time is not None),
        values=values,
        errors=np.array([column.numbers for column in errors]) if errors else None,
    )
