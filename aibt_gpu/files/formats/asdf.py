"""Decoding the packed numbers of JCAMP-DX (McDonald and Wilks, Applied Spectroscopy 42, 1988).

A letter stands for a sign and a first digit. It begins a value, a difference from the value before, or a
count of repeats of what came before. A line that ends in a difference is checked by the start of the next.
"""

import math
import re

import numpy as np

from aibt_gpu import limits
from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.text.rows import Line


def _letters(zero: str, positive: str, negative: str) -> dict[str, str]:
    signed = [
        (letter, f"{sign}{digit}")
        for sign, run in (("", positive), ("-", negative))
        for digit, letter in enumerate(run, 1)
    ]
    return dict(signed) | ({zero: "0"} if zero else {})


_VALUES = _letters("@", "ABCDEFGHI", "abcdefghi")
_DIFFERENCES = _letters("%", "JKLMNOPQR", "jklmnopqr")
_REPEATS = _letters("", "STUVWXYZs", "")
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_PACKED = re.compile(rf"{_PLAIN}|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
_UNPACKED = re.compile(rf"{_PLAIN}(?:[eE][-+]?\d+)?|[^\s,;]")


def _is_packed(lines: list[Line]) -> bool:
    """E is a packed 5 as well as an exponent, but an exponent has a sign or a decimal point before it."""
    return any(re.search(r"[@%A-Za-s]", re.sub(r"\.\d*[eE]\d|[eE][-+]\d", "", text)) for _, text in lines)


def _decode(tokens: list[str], line: int) -> tuple[list[float], bool]:
    """Give a line's values, and whether the last came as a difference."""
    values: list[float] = []
    step = None
    for token in tokens:
        letter, rest = token[0], token[1:]
        if letter in _DIFFERENCES and values:
            step = float(_DIFFERENCES[letter] + rest)
            values.append(values[-1] + step)
        elif letter in _REPEATS and values and "." not in rest and len(rest) < 9:
            count, last = int(_REPEATS[letter] + rest), values[-1]
            limits.require_table(len(values) + count)
            values += [last + (step or 0) * k for k in range(1, count)]
        elif letter in _VALUES or letter == "?" or re.match(_PLAIN, token):
            step = None
            values.append(math.nan if letter == "?" else float(_VALUES.get(letter, letter) + rest))
        else:
            raise InputError(f"line {line}: {token!r} is not a JCAMP-DX number")
    return values, step is not None


def ordinates(lines: list[Line]) -> tuple[list[float], list[int]]:
    """Give the values of an (X++(Y..Y)) table, and the line of each."""
    pattern = _PACKED if _is_packed(lines) else _UNPACKED
    values: list[float] = []
    places: list[int] = []
    checked, starts = False, []
    for line, text in lines:
        tokens = pattern.findall(text) or [""]
        found, by_difference = _decode(tokens[1:], line)
        if checked and found:
            # Some programs write a wrong check on a last line that holds nothing else.
            closing = len(found) == 1 and line == lines[-1][0]
            if not math.isclose(found.pop(0), values[-1], abs_tol=1e-6) and not closing:
                raise InputError(
                    f"line {line} does not continue from the line before, so one is damaged or lost"
                )
        starts += [(line, numbers.roughly(tokens[0]))] * bool(found)
        values += found
        places += [line] * len(found)
        limits.require_table(len(values))
        checked = by_difference
    steps = np.diff([x for _, x in starts])
    if len(steps) > 1 and (backward := steps * np.sign(np.sign(steps).sum()) < 0).any():
        raise InputError(
            f"line {starts[backward.argmax() + 1][0]} has an x that is out of order, so it is damaged"
        )
    return values, places
