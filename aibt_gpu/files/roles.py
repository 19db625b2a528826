"""Which column is time, and which are signals."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files.table import Column, ReadOptions, Table

_ALWAYS_TIME = re.compile(
    r"(time|timestamp|date|datetime|zeit|datum|temps|tiempo|index)(\W.*|_(s|ms|us|ns|sec|utc))?", re.I
)
_TIME_IF_ORDERED = re.compile(
    r"(|t|x|n|i|#|id|idx|no|row|sample|step|frame|year|day|hour|minute|sec|second|ms|elapsed|time|epoch"
    r"|wavelength|freq|frequency|position|depth|unnamed)s?([\W_].*)?",
    re.I,
)
_DAYS = ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%m-%Y", "%Y-%m", "")
_DATE_FORMATS = [
    f"{day} {clock}".strip() for day in _DAYS for clock in ("", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f")
]
_UNEVEN = 0.25  # Of the usual step. Rounded times and calendar months differ by less.


class Recording(NamedTuple):
    """A table with its roles settled."""

    table: Table
    signals: list[Column]
    time: Column | None
    warnings: list[str]

    @property
    def values(self) -> np.ndarray:
        """(signals, n)"""
        return np.array([column.numbers for column in self.signals])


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


def _steps(column: Column) -> np.ndarray | None:
    """Between successive times. Dates that can be read in two ways are read in the more even one."""
    if column.text is None or column.numeric:
        return np.diff(column.numbers)
    readings = []
    for form in [None, *_DATE_FORMATS]:
        try:
            moments = [
                datetime.strptime(cell, form) if form else datetime.fromisoformat(cell)
                for cell in column.text
            ]
            readings.append(np.diff([(moment - moments[0]).total_seconds() for moment in moments]))
        except (ValueError, TypeError):
            continue
        if form is None:
            break
    return min(readings, key=np.std, default=None)


def _is_time(column: Column, first: bool) -> bool:
    if _ALWAYS_TIME.fullmatch(column.name):
        return True
    steps = _steps(column)
    if steps is None or not column.numeric:
        return steps is not None
    steps = steps[~np.isnan(steps)]
    ordered = np.all(steps >= 0) or np.all(steps <= 0)
    if ordered and steps.any() and _TIME_IF_ORDERED.fullmatch(column.name):
        return True
    # Noise keeps a signal from counting in equal steps, or, when it comes first, from being in strict order.
    return bool(len(steps) and ordered and steps.all() and (first or np.ptp(steps) <= 1e-9 * abs(steps[0])))


def _spacing_warnings(table: Table, time: Column | None) -> list[str]:
    steps = _steps(time) if time else None
    if time is None or steps is None or np.isnan(steps).all():
        return []
    usual = np.nanmedian(steps)
    odd = np.flatnonzero(~(np.abs(steps - usual) <= _UNEVEN * abs(usual)))
    if not len(odd):
        return []
    where = f"{table.unit} {table.places[odd[0] + 1]}"
    return [f"{time.name!r} is unevenly spaced, first at {where}; the samples are treated as evenly spaced"]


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
    others = [column for column in table.columns if column not in signals]
    if options.time is not None:
        times = [] if options.time == "none" else [_named(table, options.time, "--time")]
    else:
        times = [c for c in others if len(table.columns) > 1 and _is_time(c, c is table.columns[0])]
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
    for column in signals:
        _check(table, column)
    time = times[0] if times else None
    _check_footer(table, table.columns[0])
    return Recording(table, signals, time, _spacing_warnings(table, time))
