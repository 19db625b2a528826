"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from aibt_gpu.errors import InputError

MISSING = frozenset(
    ["", "na", "n/a", "nan", "-nan", "+nan", "null", "none", "#n/a", "#na", "<na>", "-", "--", "?", "."]
)

_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_INFINITY = re.compile(r"[-+]?(inf|infinity|\u221e)", re.IGNORECASE)


def _pattern(point: str, separator: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEAN = {
    point: str.maketrans({other: "", " ": "", "'": "", point: ".", "d": "e", "D": "e"})
    for point, other in (".,", ",.")
}


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_SPELLINGS)


def is_missing(cell: str) -> bool:
    """Whether a cell marks a gap."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(_tidy(cell)) for pattern in (*_NUMBER.values(), _INFINITY))


def parse(cell: str, decimal: str) -> float | None:
    """A cell's number, NaN for a gap, or None for text."""
    if _NUMBER[decimal].fullmatch(tidy := _tidy(cell)):
        return float(tidy.translate(_CLEAN[decimal]))
    if _INFINITY.fullmatch(cell):
        return float("inf")
    return float("nan") if is_missing(cell) else None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """The decimal mark that the first telling cell shows. Cells come with their line numbers."""
    doubtful = None
    for line, cell in cells:
        if "," in cell or "." in cell:
            point, comma = (pattern.fullmatch(_tidy(cell)) for pattern in _NUMBER.values())
            if bool(point) != bool(comma):
                return "." if point else ","
            if point and not doubtful and ("," in cell or delimiter == ";"):
                doubtful = line, cell
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: the mark in {doubtful[1]!r} could be decimal or could separate thousands; "
            "give --decimal . or --decimal ,"
        )
    return "."
