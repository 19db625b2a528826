"""Finding the table: what its rows look like, and which are its first and last.

A row outside the table is left out only if it could not be one of the samples. One that could is taken in,
so that damage is an error and never a shorter signal.
"""

import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers, vocabulary
from aibt_gpu.files.cells import spread_sample
from aibt_gpu.files.table import FEWEST
from aibt_gpu.files.text.rows import Row

EDGE = 1000
"""The table is sought in this many rows at each end of a file."""
_FIELDS_JUDGED = 64
_NEIGHBOURS = 32
_FAR = 20  # A number that is so many ranges beyond its neighbours is hardly one of them.
_SLIP = re.compile(r"[-+]?\.?\d[\d.,]*\S?[\d.,]*")
_WORD_AND_NUMBER = re.compile(r"[^:=]*\s[-+(]?\d+[.,]\d+\)?")
_RULE = re.compile(r"([-=*#_~])\1{3,}")


class Form(NamedTuple):
    """What the rows of the table have in common."""

    width: int
    numeric: list[int]
    """The fields that mostly hold numbers."""
    dated: list[int]
    """The fields that hold other text with digits, such as dates."""
    typical: list[Row]

    def fits(self, row: Row) -> bool:
        """Say whether a row has this form."""
        checkpoint()
        cells = row.cells
        return (
            len(cells) >= self.width
            and not any(map(numbers.is_number, cells[self.width :]))
            and all(_kind(cells[c]) in "ngl" for c in self.numeric)
            and all(_kind(cells[c]) != "t" for c in self.dated)
        )


def _kind(cell: str) -> str:
    """Class a cell as a number, a limit, a gap, text with digits, or other text."""
    if numbers.is_number(cell):
        return "n"
    if numbers.is_limit(cell):
        return "l"
    return "g" if numbers.is_missing(cell) else "d" if re.search(r"\d", cell) else "t"


def _kinds(rows: list[Row]) -> list[str]:
    """Class the cells of each row. A limit counts as a number among numbers, and otherwise as a label."""
    kinds = ["".join(map(_kind, row.cells[:_FIELDS_JUDGED])) for row in rows]
    counts = Counter(pair for kind in kinds for pair in enumerate(kind))
    limit_as = ["n" if counts[c, "n"] > counts[c, "d"] else "d" for c in range(_FIELDS_JUDGED)]
    return ["".join(limit_as[c] if each == "l" else each for c, each in enumerate(kind)) for kind in kinds]


def find_form(rows: list[Row]) -> Form:
    """Find the form of the rows which, between them, hold most numbers."""
    sample = spread_sample(rows)
    kinds = _kinds(sample)
    forms = [(len(row.cells), kind.replace("g", "n")) for row, kind in zip(sample, kinds, strict=True)]
    weights: Counter[tuple[int, str]] = Counter()
    for form, kind in zip(forms, kinds, strict=True):
        weights[form] += 2 * kind.count("n") + kind.count("d") if "n" in kind else 0
    if not weights.total():
        raise InputError("it holds no numbers; if they are parted by an unusual character, give --delimiter")
    counts = Counter(forms)
    best = max(weights, key=lambda form: (counts[form] >= FEWEST and weights[form] > 0, weights[form]))
    chosen = [i for i, form in enumerate(forms) if form == best and "n" in kinds[i]]
    fields = range(len(best[1]))
    shares = [np.mean([kinds[i][c] == "n" for i in chosen]) for c in fields]
    numeric = [c for c in fields if shares[c] > 0.5] or [c for c in fields if shares[c]]
    # Among labels such as trt1 a plain word is one more label, but among dates it is a title or a total.
    alike = [
        kind
        for (width, kind), own in zip(forms, kinds, strict=True)
        if width == best[0] and all(kind[c] == "n" for c in numeric) and any(own[c] == "n" for c in numeric)
    ]
    plain = [sum(kind[c] == "t" for kind in alike) for c in fields]
    dated = [c for c in fields if best[1][c] == "d" and plain[c] <= max(3, 0.02 * len(alike))]
    return Form(best[0], numeric, dated, [sample[i] for i in chosen])


def _distances(row: Row, near: list[Row], form: Form) -> dict[int, float]:
    """Say how far each of a row's numbers lies outside those of its neighbours, in units of their range."""
    checkpoint()
    distances = {}
    for c in form.numeric:
        value = numbers.roughly(row.cells[c]) if c < len(row.cells) else np.nan
        others = np.array([numbers.roughly(other.cells[c]) for other in near if c < len(other.cells)])
        others = others[np.isfinite(others)]
        if np.isfinite(value) and len(others):
            low, high = float(others.min()), float(others.max())
            outside = max(low - value, value - high, 0.0)
            distances[c] = outside / (high - low) if high > low else np.inf if outside else 0.0
    return distances


def _is_alike(row: Row, near: list[Row], form: Form) -> bool:
    """Say whether a row's date, or half of its numbers, could come from among its neighbours."""

    def shape(cell: str) -> str:
        return re.sub(r"\d+", "0", cell)

    distances = list(_distances(row, near, form).values())
    dated = [c for c in form.dated if c < min(len(row.cells), len(near[0].cells))]
    return any(shape(row.cells[c]) == shape(near[0].cells[c]) for c in dated) or (
        bool(distances) and 2 * sum(distance < 2 for distance in distances) >= len(distances)
    )


def _has_a_slip(row: Row, form: Form, *patterns: re.Pattern[str]) -> bool:
    """Say whether a number of the row has been mistyped."""
    cells = [row.cells[c] for c in form.numeric if _kind(row.cells[c]) == "d"]
    return any(pattern.fullmatch(cell) for cell in cells for pattern in patterns)


def _is_rule(row: Row) -> bool:
    """Say whether a row is a ruled line, which would pass for a row of gaps."""
    return any(row.cells) and all(_RULE.fullmatch(cell) for cell in row.cells if cell)


def _is_heading(row: Row, form: Form) -> bool:
    """Look for dashes in place of units, or a word over an empty first column. Both could pass for gaps."""
    words = [cell for cell in row.cells if cell]
    dashes = all(set(word) == {"-"} for word in words)
    titled = not row.cells[0] and all(_kind(word) == "t" for word in words) and 0 in form.numeric + form.dated
    return _is_rule(row) or (form.width > 1 and (dashes or titled))


def _lacks_its_time(row: Row, near: list[Row], form: Form) -> bool:
    """Tell a row of names or totals by its empty first column, and numbers that are unlike the samples'."""

    def decimals(row: Row, c: int) -> int:
        return len(re.sub(r"^[^.,]*|[eE].*", "", row.cells[c]))

    if row.cells[0] or 0 not in form.numeric + form.dated or not all(other.cells[0] for other in near):
        return False
    if (
        0 in form.numeric
        and len(set(np.sign(np.diff([numbers.roughly(r.cells[0]) for r in near]))) - {0}) > 1
    ):
        return False  # The first column is a signal, and this is a gap in it.
    distances = _distances(row, near, form)
    finer = any(decimals(row, c) > 1 + max(decimals(other, c) for other in near) for c in distances)
    return finer or not _is_alike(row, near, form)


def _counts_the_columns(cells: list[str], first: int) -> bool:
    return bool(cells) and cells == [str(i) for i in range(first, first + len(cells))]


def _first_row(rows: list[Row], start: int, form: Form, header: bool | None, unit: str) -> int:
    """Settle whether the row at `start`, and the one above it, hold names or samples."""
    row, near = rows[start], [row for row in rows[start + 1 : start + _NEIGHBOURS] if form.fits(row)]
    if not near:
        return start
    if start == 0 or len(rows[start - 1].cells) < form.width:
        # pandas names unnamed columns 0, 1, 2, ..., after an empty cell if it writes the index.
        indexed = not row.cells[0] and _counts_the_columns(row.cells[1:], 0)
        if header or indexed or _lacks_its_time(row, near, form):
            return start + 1
        if form.width > 2 and _counts_the_columns(row.cells, 0):
            raise InputError(f"{unit} {row.line} could be column names or data; give --header or --no-header")
        return start
    above = rows[start - 1]
    if header or any(above.cells[form.width :]):
        return start
    if _lacks_its_time(row, near, form):
        return start + 1
    named = vocabulary.names_a_time(above.cells[0]) or above.cells[0].endswith((":", "="))
    numbered = form.width > 2 and any(_counts_the_columns(above.cells[1:], first) for first in (0, 1))
    damaged = _has_a_slip(above, form, _SLIP, _WORD_AND_NUMBER) or _is_alike(above, [row, *near], form)
    units = start > 1 and all(map(vocabulary.UNIT.fullmatch, above.cells))
    if damaged and not (named or numbered or units):
        raise InputError(
            f"{unit} {above.line} ({above.quoted()}) is neither all names nor all numbers; "
            "correct it, or give --header if it holds names"
        )
    return start


def _is_damaged_last_row(row: Row, near: list[Row], form: Form) -> bool:
    """Say whether a row begins as a sample does, and is cut short or spoilt further on."""
    if len(row.cells) != form.width and any(_kind(cell) == "t" for cell in row.cells):
        return False
    if len(row.cells) == form.width and _has_a_slip(row, form, _SLIP) and _kind(row.cells[0]) != "t":
        return True
    first = min(form.numeric + form.dated)
    return not vocabulary.SUMMARY.fullmatch(row.cells[0]) and _is_alike(
        row._replace(cells=row.cells[: first + 1]), near, form
    )


def _past_the_last_row(rows: list[Row], start: int, stop: int, form: Form) -> int:
    def near() -> list[Row]:
        return [row for row in rows[max(start, stop - _NEIGHBOURS) : stop] if form.fits(row)]

    while stop - start > 2:
        last = rows[stop - 1]
        summary = vocabulary.SUMMARY.fullmatch(last.cells[0]) and last.cells[0] not in (
            row.cells[0] for row in form.typical[:FEWEST]
        )
        if not (summary or _is_rule(last) or _lacks_its_time(last, near()[:-1], form)):
            break
        stop -= 1
    neighbours = near()
    while neighbours and stop < len(rows) and _is_damaged_last_row(rows[stop], neighbours, form):
        stop += 1
    return stop


def _from_one_end(rows: list[Row], order: range, form: Form) -> dict[int, bool]:
    """Say whether each row fits, going inwards until well within the table."""
    verdicts, run = {}, 0
    for i in order[:EDGE]:
        verdicts[i] = form.fits(rows[i])
        if (run := run + 1 if verdicts[i] else 0) > 4 * _NEIGHBOURS:
            break
    return verdicts


def _is_half_filled(row: Row, form: Form) -> bool:
    """Tell a row of samples from a setting that is padded with empty cells."""
    return 2 * sum(bool(row.cells[c]) for c in form.numeric) >= len(form.numeric)


def find_body(rows: list[Row], form: Form, header: bool | None, unit: str) -> slice:
    """Find the rows of the table. Titles, settings and names come before it, and footers after."""
    verdicts = _from_one_end(rows, range(len(rows)), form) | _from_one_end(rows, range(len(rows))[::-1], form)
    judged, fitting = sorted(verdicts), {i for i, fits in verdicts.items() if fits}
    if not fitting:
        raise InputError(f"no table begins within its first {EDGE:,} {unit}s; give --skip")
    runs = [list(run) for fits, run in groupby(judged, fitting.__contains__) if fits]
    filled = [sum(_is_half_filled(rows[i], form) for i in run) for run in runs]
    long = [run for run, count in zip(runs, filled, strict=True) if count >= FEWEST]
    long = long or [max(runs, key=lambda run: (filled[runs.index(run)], len(run)))]

    def samples(beyond: set[int], run: list[int]) -> list[int]:
        near = [rows[i] for i in run]
        return [i for i in beyond if _is_alike(rows[i], near, form) and _kind(rows[i].cells[0]) == first]

    first = _kind(form.typical[len(form.typical) // 2].cells[0])
    start, last = long[0][0], long[-1][-1]
    start = min([start, *samples({i for i in fitting if i < start}, long[0][:_NEIGHBOURS])])
    last = max([last, *samples({i for i in fitting if i > last}, long[-1][-_NEIGHBOURS:])])
    while start - 1 in fitting:
        start -= 1
    while last + 1 in fitting:
        last += 1
    while start < last and _is_heading(rows[start], form):
        start += 1
    if header is False:
        start = min(start, next(i for i in judged if len(rows[i].cells) >= form.width))
    else:
        start = _first_row(rows, start, form, header, unit)
    return slice(start, _past_the_last_row(rows, start, last + 1, form))


def odd_first_row(body: list[Row], form: Form) -> bool:
    """Say whether half of the first row's numbers are so far from the rest that they may be codes."""
    distances = _distances(body[0], body[1 : 4 * _NEIGHBOURS], form)
    times = distances.pop(0, None) if len(distances) > 1 else None
    far = [distance > _FAR for distance in distances.values()]
    if len(body) <= FEWEST or not far or times == 0:
        return False
    return all(far) or 2 * (sum(far) + ((times or 0) > _FAR)) >= max(len(far) + 1, 4)
