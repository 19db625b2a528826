"""Short tables, for a terminal and for a notebook."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_MOST_ROWS = 12
_SECONDS = {"D": 86400, "m": 60, "s": 1}

Shown = Mapping[str, Sequence[str]]
"""The text of each column, by its title."""


def rows_to_show(count: int) -> np.ndarray:
    """Give all the rows of a short table, or the first and last few of a long one."""
    return (
        np.arange(count) if count <= _MOST_ROWS else np.r_[: _MOST_ROWS // 2, count - _MOST_ROWS // 2 : count]
    )


def to_the_interval(estimate: Any, lower: Any, upper: Any) -> list[str]:
    """Write the three with digits that reach a tenth to a hundredth of the interval's width."""
    if np.asarray(estimate).dtype.kind == "M":
        seconds = (upper - lower) / np.timedelta64(1, "s")
        unit: Any = next((name for name, length in _SECONDS.items() if seconds > 10 * length), "ms")
        return [str(np.datetime_as_string(each, unit)) for each in (estimate, lower, upper)]
    if np.asarray(estimate).dtype.kind == "m":
        return [plainly(each) for each in (estimate, lower, upper)]
    width = upper - lower
    form = f".{max(1 - math.floor(math.log10(width)), 0)}f" if 1e-4 < width < 1e6 else ".6g"
    return [format(each, form) for each in (estimate, lower, upper)]


def plainly(value: Any) -> str:
    """Write a label, a time or a number."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value.astype("M8[ms]"), "auto"))
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 's'):.6g} s"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _lines(columns: Shown, count: int) -> list[Sequence[str]]:
    lines: list[Sequence[str]] = list(zip(*columns.values(), strict=True))
    if count > len(lines):
        lines.insert(len(lines) // 2, ["..."] * len(columns))
    return [list(columns), *lines]


def as_text(caption: str, columns: Shown, count: int) -> str:
    """Lay out the `rows_to_show` of a table that has `count` rows."""
    lines = _lines(columns, count)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join([caption, *("  ".join(map(str.rjust, line, widths)) for line in lines if count)])


def as_html(caption: str, columns: Shown, count: int) -> str:
    """Do the same for a notebook."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *lines = _lines(columns, count)
    body = "".join(row(line, "td") for line in lines)
    return f"<table><caption>{html.escape(caption)}</caption>{row(header, 'th')}{body}</table>"
