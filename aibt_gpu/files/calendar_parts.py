"""Columns of year, month, day, hour, minute and second together make one time."""

import re

import numpy as np

from aibt_gpu.files.dates import from_parts, full_years
from aibt_gpu.files.table import Column, Rows

_NAMES = {
    "year": r"y{2,4}|yr|year|jahr",
    "month": r"mm|mo|mon|month|monat",
    "day": r"dd|dy|da|day|tag|doy|jday|day.of.year",
    "hour": r"hh|hr|hour|stunde",
    "minute": r"mm|mi|mn|min|minute",
    "second": r"ss|sec|second",
}
_RANGES = {
    "year": (0, 2300),
    "month": (1, 12),
    "day": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 61),
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def _can_be(part: str, column: Column) -> bool:
    values, (low, high) = column.numbers, _RANGES[part]
    within = low <= values[0] <= high and np.all((values >= low) & (values <= high))
    return bool(within and (part == "second" or np.all(values == np.rint(values))))


def _assemble(parts: dict[str, Column]) -> np.ndarray | None:
    """Give dates; or, with no days, years in which each month is a twelfth, so that months are even."""
    values = {part: column.numbers for part, column in parts.items()}
    seconds = sum(values[part] * size for part, size in _SECONDS.items() if part in values)
    clock = np.rint(1e6 * np.asarray(seconds)).astype("timedelta64[us]")
    if "year" not in values:
        return (
            clock + values.get("day", np.zeros(1)).astype("timedelta64[D]") if "month" not in values else None
        )
    year = full_years(values["year"])
    if "day" not in values:
        return year + (values.get("month", 1) - 1) / 12 if len(values) == 1 + ("month" in values) else None
    days = from_parts(values)
    return None if days is None else days + clock


def _by_name(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        name = column.name.strip("#").lower()
        for part, names in _NAMES.items():
            # "Min" is a minimum unless there is an hour, and "mm" may be rain.
            follows = {"minute": "hour" in parts, "second": "minute" in parts}.get(part, True)
            if part not in parts and follows and re.fullmatch(f"({names})s?", name) and _can_be(part, column):
                parts[part] = column
                break
    return parts


def _ties(times: np.ndarray | None, rows: Rows) -> float:
    """Count the rows that share a time with the next, or give infinity if the times are out of order."""
    if times is None:
        return np.inf
    steps = np.diff(times[rows]).astype(float)
    return float(np.sum(steps == 0)) if np.all(steps >= 0) or np.all(steps <= 0) else np.inf


def _by_behaviour(columns: list[Column], rows: Rows) -> dict[str, Column]:
    """Find a column of years, and each neighbour that keeps the rows in order while some share a time."""
    years = (
        c for c, column in enumerate(columns[:4]) if _can_be("year", column) and column.numbers.min() > 1500
    )
    at = next(years, None)
    if at is None or _ties(columns[at].numbers, rows) == np.inf:
        return {}
    candidates = [
        dict(zip(order, columns[at:], strict=False))
        for order in (list(_NAMES), [part for part in _NAMES if part != "month"])
    ]
    for order in (["day", "month"], ["month", "day"]) if at >= 2 else ():
        year_first = [columns[at], *columns[at - 2 : at], *columns[at + 1 :]]
        candidates.append(dict(zip(["year", *order, *_SECONDS], year_first, strict=False)))
    best: dict[str, Column] = {"year": columns[at]}
    fewest = _ties(columns[at].numbers, rows)
    for candidate in candidates:
        parts = {}
        for part, column in candidate.items():
            if not _can_be(part, column):
                break
            parts[part] = column
            if (ties := _ties(_assemble(parts), rows)) < fewest:
                best, fewest = dict(parts), ties
    return best


def date_parts(columns: list[Column], rows: Rows) -> tuple[list[Column], np.ndarray] | None:
    """Find two or more columns that are parts of one time, and that time."""
    numeric = [column for column in columns if column.first_text is None]
    for parts in (_by_name(numeric), _by_behaviour(numeric, rows)):
        if len(parts) > 1 and (times := _assemble(parts)) is not None:
            return list(parts.values()), times
    return None


def packed_dates(values: np.ndarray) -> np.ndarray | None:
    """Give the times in numbers such as 195803, 19580331 or 195803312359, if that is what they are."""
    digits = len(f"{values[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14) or not np.all((values == np.rint(values)) & (values > 0)):
        return None
    whole, parts = values.astype(np.int64), {}
    for part in reversed(list(_NAMES)[1 : digits // 2 - 1]):
        whole, value = np.divmod(whole, 100)
        parts[part] = Column(part, value.astype(float))
    parts["year"] = Column("year", whole.astype(float))
    valid = whole.min() > 1500 and all(_can_be(*pair) for pair in parts.items())
    return _assemble(parts) if valid else None
