"""Reading numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from aibt_gpu.errors import InputError

_GAP = re.compile(
    r"|n\.?[/ ]?a\.?|n\.d\.|[-+]?nan(\(\w*\))?|null|none|missing|<na>|#n/?a|-{1,3}|\?|\."
    r"|\*+|#{2,}|#[a-z/0]+[!?]|-?1\.#(qnan|ind)0*|(?-i:MM)",
    re.IGNORECASE,
)
"""A gap is a usual word, a number too wide for its field, a spreadsheet's error, or C's NaN on Windows."""
COMMON_GAPS = (
    "",
    "NA",
    "N/A",
    "n/a",
    "NAN",
    "null",
    "NULL",
    "None",
    "#N/A",
    "#DIV/0!",
    "***",
    "-",
    "?",
    "MM",
)

_LIMIT = re.compile(
    r"(?:(<=?|\u2264)|>=?|\u2265)\s*(?P<number>[-+\u2212]?[.,]?\d[\d.,eE+-]*)"
    r"|(?i:<\s*(lo[dqr]|lloq|m?[dqr]l|pql)|b[dq]l|blo?[dq]|nd)"
)
"""A reading beyond a limit is a sign and a number, or a laboratory's word for one below its own limit."""

_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_SPELLINGS |= {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,eE"}  # These are the full-width forms.
_INFINITY = re.compile(r"[-+]?(inf|infinity|\u221e)", re.IGNORECASE)


def _pattern(point: str, separator: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile("|".join(p.pattern for p in (*_NUMBER.values(), _INFINITY)), re.IGNORECASE)
_CLEAN = {
    point: str.maketrans({other: "", " ": "", "'": "", point: ".", "d": "e", "D": "e"})
    for point, other in (".,", ",.")
}


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_SPELLINGS)


def is_missing(cell: str) -> bool:
    """Say whether a cell marks a gap."""
    return _GAP.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return _EITHER.fullmatch(_tidy(cell)) is not None


def is_limit(cell: str) -> bool:
    """Say whether a cell is a reading beyond a limit, such as <0.35."""
    return _LIMIT.fullmatch(cell) is not None


def parse_limit(cell: str, decimal: str) -> tuple[int, float] | None:
    """Give the side of such a reading, -1 or 1, and the limit, which is NaN if it is not stated."""
    if not (found := _LIMIT.fullmatch(cell)):
        return None
    if not found["number"]:
        return -1, float("nan")
    limit = parse(found["number"], decimal)
    return None if limit is None else (-1 if found[1] else 1, limit)


def parse(cell: str, decimal: str) -> float | None:
    """Give a cell's number, NaN for a gap, or None for text."""
    if _NUMBER[decimal].fullmatch(tidy := _tidy(cell)):
        return float(tidy.translate(_CLEAN[decimal]))
    if _INFINITY.fullmatch(cell):
        return float("inf")
    return float("nan") if is_missing(cell) else None


def roughly(cell: str) -> float:
    """Give a cell's number under whichever decimal mark makes one, or else NaN."""
    return next((value for mark in ".," if (value := parse(cell, mark)) is not None), float("nan"))


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """Give the decimal mark that the first telling cell shows. Cells come with their line numbers."""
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
