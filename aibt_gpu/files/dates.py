"""Reading dates and clocks, from text or from their parts.

Cells that differ only in their digits share a shape. Each shape is matched once, and the digits of all its
cells are then read together.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aibt_gpu.times.axis import elapsed

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = r"0+|[a-z]{3,9}"
_DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>{_PART})[-/. ]+(?P<b>{_PART})(?:(?:[-/.]|,? +)(?P<c>0000|00?)(?![0:]))?"
)
_CLOCK = (
    r"(?P<hour>0+):(?P<minute>00?)(?::(?P<second>00?))?(?:[.,](?P<fraction>0+))?(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt))?(?: ?(?P<sign>[-+])(?P<zone_hour>00):?(?P<zone_minute>00)?)?"
)
_PACKED = (
    r"(?P<a>0000)(?P<b>00)(?P<c>00)[t_ -](?P<hour>00):?(?P<minute>00):?(?P<second>00)?"
    r"(?:\.(?P<fraction>0+))?z?"
)
_SHAPES = [re.compile(pattern) for pattern in (_PACKED, rf"{_DAY}(?:(?:t|,? +|_){_CLOCK})?", _CLOCK)]
_ZEROS = str.maketrans("123456789", "0" * 9)
_MOST_SHAPES = 2000
_AT_ONCE = 1 << 14  # The digits of so many cells stay in the cache.
_NANOSECONDS = {"hour": 3600 * 10**9, "minute": 60 * 10**9, "second": 10**9}

Parts = dict[str, np.ndarray]


def full_years(years: np.ndarray) -> np.ndarray:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return np.where(years < 69, years + 2000, np.where(years < 100, years + 1900, years))


def from_parts(parts: Mapping[str, Any]) -> np.ndarray | None:
    """Make dates from a year, a month and a day, or a year and its day; or None if any does not exist."""
    year, month, day = (np.asarray(parts.get(name, 1), dtype=np.int64) for name in ("year", "month", "day"))
    year = full_years(year)
    if np.any((year < 1) | (year > 9999) | (month < 1) | (month > 12) | (day < 1)):
        return None
    months = 12 * (year - 1970) + month - 1
    earliest = months.min()
    starts = np.arange(earliest, months.max() + 13).astype("datetime64[M]").astype("datetime64[D]")
    dates = starts[months - earliest] + (day - 1)
    return None if np.any(dates >= starts[months - earliest + (1 if "month" in parts else 12)]) else dates


def _fields(match: re.Match[str], codes: np.ndarray) -> Parts:
    """Give the numbers in cells of one shape, which are the rows of `codes`."""

    def number(name: str, most: int = 12) -> np.ndarray:
        value = np.zeros(len(codes), np.int64)
        for place in range(*match.span(name))[:most]:
            value = 10 * value + (codes[:, place] & 15)
        return value

    found = {name: text for name, text in match.groupdict().items() if text}
    fields = {name: number(name) for name, text in found.items() if text[0] == "0" and name != "fraction"}
    if "hour" in found:
        if "half" in found:
            fields["hour"] = fields["hour"] % 12 + 12 * (found["half"] == "p")
        if "fraction" in found and "second" not in found:  # A stopwatch shows minutes and seconds.
            fields["second"], fields["minute"] = fields.pop("minute"), fields.pop("hour")
        clock = sum(fields[name] * size for name, size in _NANOSECONDS.items() if name in fields)
        if "fraction" in found:
            clock += number("fraction", 9) * 10 ** max(9 - len(found["fraction"]), 0)
        if "sign" in found:
            clock -= (
                int(f"{found['sign']}1")
                * (60 * fields["zone_hour"] + fields.get("zone_minute", 0))
                * 60
                * 10**9
            )
        fields["clock"] = np.asarray(clock)
    for name in "abc":
        if found.get(name, "0")[0] != "0":
            fields[name] = np.full(len(codes), _MONTHS.index(found[name][:3]) + 1)
    return {name: fields[name] for name in ("a", "b", "c", "clock") if name in fields}


def _orders(match: re.Match[str]) -> set[str]:
    """Give the ways in which a date of this shape can be read: y, m and d, in the order written."""
    lengths = {"y": ("00", "0000"), "d": ("0", "00"), "m": ("0", "00", *_MONTHS)}
    parts = [part if part[0] == "0" else part[:3] for name in "abc" if (part := match.groupdict().get(name))]
    if len(parts) == 2 and set(parts) <= {"0", "00"}:
        return set()
    orders = [order for order in ("dmy", "mdy", "ymd", "ym", "my", "") if len(order) == len(parts)]
    return {o for o in orders if all(part in lengths[letter] for letter, part in zip(o, parts, strict=True))}


def _by_shape(cells: list[str]) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Give each shape, the rows that have it, and their characters."""

    def codes(text: str, count: int) -> np.ndarray:
        return np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(count, -1)

    text = "\n".join(cells) + "\n"
    shapes, first = text.translate(_ZEROS), cells[0].translate(_ZEROS)
    if shapes == f"{first}\n" * len(cells):
        yield first.lower(), slice(None), codes(text, len(cells))
        return
    rows: dict[str, list[int]] = {}
    for row, shape in zip(range(len(cells)), shapes.split("\n"), strict=False):
        rows.setdefault(shape, []).append(row)
    if len(rows) > _MOST_SHAPES or shapes.count("\n") != len(cells):
        rows = {"?": [0]}
    for shape, these in rows.items():
        yield shape.lower(), these, codes("".join([cells[row] + "\n" for row in these]), len(these))


def _days(fields: Parts, order: str) -> np.ndarray | None:
    names = {"y": "year", "m": "month", "d": "day"}
    a, b, c = (fields[name] for name in "abc")
    new_day = np.flatnonzero(np.append(True, (a[1:] != a[:-1]) | (b[1:] != b[:-1]) | (c[1:] != c[:-1])))
    parts = {names[letter]: values[new_day] for letter, values in zip(order, (a, b, c), strict=False)}
    days = from_parts(parts)
    return None if days is None else np.repeat(days, np.diff(new_day, append=len(a)))


def _unevenness(dates: np.ndarray) -> float:
    return float(np.std(np.diff(elapsed(dates)))) if len(dates) > 1 else 0.0


def _parse_filled(cells: list[str]) -> np.ndarray | None:
    fields = {name: np.full(len(cells), int(name == "c"), np.int64) for name in ("a", "b", "c", "clock")}
    orders = {"dmy", "mdy", "ymd", "ym", "my", ""}
    for start in range(0, len(cells), _AT_ONCE):
        for shape, rows, codes in _by_shape(cells[start : start + _AT_ONCE]):
            match = next(filter(None, (pattern.fullmatch(shape) for pattern in _SHAPES)), None)
            if not match or not (orders := orders & _orders(match)):
                return None
            for name, values in _fields(match, codes).items():
                fields[name][start:][:_AT_ONCE][rows] = values
    clock = fields["clock"].view("timedelta64[ns]")
    if orders == {""}:
        return clock
    if np.array_equal((micro := fields["clock"] // 1000) * 1000, fields["clock"]):
        clock = micro.view("timedelta64[us]")  # Nanoseconds reach only from 1678 to 2262.
    readings = [days + clock for order in sorted(orders) if (days := _days(fields, order)) is not None]
    return min(readings, key=_unevenness) if len(readings) > 1 else next(iter(readings), None)


def parse_dates(cells: list[str]) -> np.ndarray | None:
    """Read dates, or durations for a clock alone, with NaT for empty cells; or None if any is neither.

    Dates that can be read in two ways are read in the more even one. Those with a zone are given in UTC.
    """
    sample = [cell for cell in cells[:20] if cell]
    if sample and _parse_filled(sample) is None:
        return None
    if all(cells):
        return _parse_filled(cells)
    rows = [row for row, cell in enumerate(cells) if cell]
    if not rows or (filled := _parse_filled([cells[row] for row in rows])) is None:
        return None
    dates = np.full(len(cells), "NaT", filled.dtype)
    dates[rows] = filled
    return dates
