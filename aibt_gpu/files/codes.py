"""Some numbers, such as -999.25, stand for a missing value."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.files import numbers
from aibt_gpu.files.table import Column, Table, listed

_USUAL = re.compile(
    r"-?(9{2,}(\.9*)?|9+\.9{2,})|-9\.9|-999\.25|-[78]{3,}(\.[78]*)?|-?3276[78]|65535|-?214748364[78]"
)
_HUGE = 1e29
_SMALL = (-1.0, -9.0)
_DECLARES = re.compile(
    r"miss|null|absent|no.?data|fill|invalid|undefined|unavailable|not available|\bbad\b|\bnan\b", re.I
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?")
_MOST_CODES = 3  # So many are looked for at each end of a column's range.
_CLIFF = 8.0  # A jump to a code is at least so many usual steps between samples.


class Found(NamedTuple):
    """The codes in one column."""

    sure: list[float]
    doubtful: list[float]


def _shown(code: float) -> str:
    """Seven digits are all that single precision keeps."""
    return f"{code:.0f}" if code == round(code) and abs(code) < 1e12 else f"{code:.7g}"


def _looks_like_a_code(value: float) -> bool:
    return abs(value) >= _HUGE or _USUAL.fullmatch(_shown(value)) is not None


def _is_small(value: float) -> bool:
    """Say whether it is a code that could as well be a reading."""
    return value in _SMALL or re.fullmatch(r"-0\.9{2,}", _shown(value)) is not None


def looks_like_a_marker(value: float) -> bool:
    """Say whether a value could mark a row that has no time."""
    return value in _SMALL or (-np.inf < value < 0 and _looks_like_a_code(value))


def _suspects(values: np.ndarray, declared: set[str]) -> tuple[list[float], np.ndarray]:
    """Give the extreme values that could be codes, and the other values in their order."""
    finite = np.isfinite(values)
    suspects, rest = [], values if finite.all() else values[finite]
    for extreme in (np.min, np.max):
        for _ in range(_MOST_CODES):
            value = float(extreme(rest)) if len(rest) else 0.0
            is_usual = _looks_like_a_code(value) or _is_small(value) or _shown(value) in declared
            if not (value and (is_usual or (value < 0 and np.all((rest == value) | (rest >= 0))))):
                break
            suspects.append(value)
            rest = rest[rest != value]
    return suspects, rest


def _would_be_rare(code: float, rest: np.ndarray, count: int) -> bool:
    """Say whether a value below the data comes too often for its distance from them, as data would not."""
    nearby = np.sum(rest <= 2 * rest.min() - code)
    return bool(rest.min() - code > 1.5 * np.diff(np.unique(rest)).min() and (count > 2 or count > nearby))


def _judge(values: np.ndarray, declared: set[str]) -> Found:
    """Find the codes. One is sure if the data come nowhere near it, and doubtful if they only jump to it."""
    suspects, rest = _suspects(values, declared)
    found = Found([], [])
    if not suspects or len(rest) < 2:
        # A column of nothing but one code is an empty channel; one that flips between two is a signal.
        found.sure.extend(
            suspects if len(suspects) == 1 and not len(rest) and _looks_like_a_code(suspects[0]) else []
        )
        return found
    low, high, step = rest.min(), rest.max(), np.abs(np.diff(rest)).mean()
    for code in suspects:
        apart, repeated = max(low - code, code - high), np.count_nonzero(values == code) > 1
        isolated = apart > high - low > 0 or (code < -9 and low >= 0)
        is_usual = _looks_like_a_code(code) or (_shown(code) in declared and not _is_small(code))
        weak = not is_usual or (0 < code < 1000 and not repeated) or high == low
        if (isolated and not weak) or (
            _shown(code) in declared and (apart > _CLIFF * step or code < 0 <= low)
        ):
            found.sure.append(code)
        elif (apart > _CLIFF * step > 0 and (repeated or (isolated and is_usual))) or (
            repeated and code < 0 <= low < high and _would_be_rare(code, rest, np.sum(values == code))
        ):
            found.doubtful.append(code)
    return found


class Codes:
    """The codes of a table's columns: named by the user, declared by the file, or unmistakable."""

    def __init__(self, table: Table, missing: tuple[str, ...]) -> None:
        self._table = table
        self._given = [numbers.roughly(word) for word in missing if numbers.is_number(word)]
        self._detects = "none" not in missing and table.may_hide_gaps
        remarks = [
            text for text in table.remarks if _DECLARES.search(text) or _NUMBER.fullmatch(text.strip())
        ]
        self._declared = {
            _shown(code)
            for text in remarks
            for word in _NUMBER.findall(text)
            if np.isfinite(code := float(word))
        }
        self._found: dict[Column, Found] = {}

    def _without(self, values: np.ndarray, codes: list[float]) -> np.ndarray:
        if not codes:
            return values
        coded = np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])
        return np.where(coded, np.nan, values) if coded.any() else values

    def _find(self, column: Column) -> Found:
        checkpoint()
        if column not in self._found:
            declared = [code for code in column.codes if self._detects and np.any(column.numbers == code)]
            rest = self._without(column.numbers, self._given + declared)
            rest = rest if column.sides is None else np.where(column.sides, np.nan, rest)
            judged = _judge(rest, self._declared) if self._detects else Found([], [])
            self._found[column] = Found(declared + judged.sure, judged.doubtful)
        return self._found[column]

    def removed(self, column: Column) -> Column:
        """Give the column with NaN in place of the codes."""
        codes = self._given + self._find(column).sure
        return replace(column, numbers=self._without(column.numbers, codes)) if codes else column

    def report(self, columns: list[Column]) -> None:
        """Add to the table a note of each code that was taken, and a warning of each that was not."""
        where: dict[tuple[bool, str], list[str]] = {}
        for column in columns:
            for sure, codes in zip((True, False), self._find(column), strict=True):
                for code in codes:
                    count = np.count_nonzero(column.numbers == code)
                    where.setdefault((sure, _shown(code)), []).append(f"{count} in {column.name!r}")
        for (sure, word), counts in where.items():
            if sure:
                self._table.notes.append(
                    f"{word} was taken as a gap ({listed(counts)}); --missing none keeps it as data"
                )
            else:
                self._table.warnings.append(
                    f"{word} ({listed(counts)}) may mark a missing value, but was kept as data; "
                    f"--missing {word} makes it a gap"
                )
