"""Finding the delimiter, and splitting lines into cells with regard to comments and quotation marks."""

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import spread_sample

WHITESPACE, NONE = " ", "\x1f"
DELIMITERS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_COMMENT = re.compile(r"\s*(#(?!N/?A\b|[A-Z/0]+[!?]|#+(?:$|[,;\t])|[,;\t]\S)|%|//)", re.IGNORECASE)
_SIGN_OF_A_LIMIT = re.compile(r"(?<!\S)([<>]=?) (?=[-.]?\d)")
_BANNER = re.compile(r"\s*#+\s*")

Line = tuple[int, str]
"""A line's number, and its text."""


class Row(NamedTuple):
    """Cells without their outer spaces, and the line that they came from."""

    line: int
    cells: list[str]
    text: str = ""

    def quoted(self) -> str:
        """Quote the row for a message."""
        return f"{self.text.strip() or ', '.join(self.cells)!r:.60}"


def is_comment(text: str) -> bool:
    """Say whether a line is a comment. One that starts with a spreadsheet's #N/A or #DIV/0! is not."""
    return bool(_COMMENT.match(text) or _BANNER.fullmatch(text))


def content(lines: list[Line]) -> list[Line]:
    """Give the lines that are neither blank nor comments."""
    checkpoint()
    return [
        line for line in lines if (text := line[1].lstrip()) and not (text[0] in "#%/" and is_comment(text))
    ]


def _swallows_samples(lines: list[Line]) -> bool:
    """Say whether the further lines of a quoted cell never close it, or begin as rows of numbers do."""
    return '"' not in lines[-1][1] or any(
        re.match(r'\s*"?[-+]?\d[^\s"]*[\s,;|]+[-+]?\d', text) for _, text in lines
    )


def _spaced(text: str) -> str:
    """Leave only spaces between fields, and none between a limit and its sign."""
    text = text.replace("\t", " ").strip()
    return _SIGN_OF_A_LIMIT.sub(r"\1", text) if "<" in text or ">" in text else text


def split(lines: list[Line], delimiter: str) -> list[Row]:
    """Split lines into cells. A quoted cell may span lines, and its row takes the number of the first."""
    texts = (_spaced(text) if delimiter == WHITESPACE else text for _, text in lines)
    reader, rows, at = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), [], 0
    try:
        for cells in reader:
            checkpoint()
            line, text = lines[at]
            if reader.line_num > at + 1 and _swallows_samples(lines[at + 1 : reader.line_num]):
                raise csv.Error("a quoted cell runs on over other rows")
            rows.append(Row(line, [cell.strip() for cell in cells], text))
            at = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {lines[at][0]}: {error}; is a quotation mark left open?") from error
    return rows


def rows_of(lines: list[Line], delimiter: str) -> list[Row]:
    """Bare delimiters are a blank row, but a lone "" is how a gap in a single column is written."""
    return [row for row in split(content(lines), delimiter) if any(row.cells) or len(row.cells) == 1]


def _comma_is_decimal(lines: list[Line], decimal: str | None) -> bool:
    """Lines like "12,5" are one number with a decimal comma, or two whole numbers."""
    sample = spread_sample(lines)
    numeric = [(line, text.strip()) for line, text in sample if re.match(r"\s*[-+\u2212]?\d", text)]
    if not numeric or 10 * sum(numbers.is_number(text) for _, text in numeric) < 9 * len(numeric):
        return False
    if decimal == ",":
        return True
    pairs = [text.split(",") for _, text in numeric]
    names = [text for line, text in lines[:50] if line < numeric[0][0] and re.search(r"[^\W\d]", text)]
    if any(len(pair) != 2 or pair[0] == "-0" or re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    if names and "," in names[-1]:
        return False
    if all(pair[0].isdecimal() for pair in pairs) and np.all(np.diff([float(p[0]) for p in pairs]) > 0):
        return False
    if names:
        return True
    raise InputError(
        f"line {numeric[0][0]}: {numeric[0][1]!r} could be one number or two; "
        "give --decimal , or --delimiter ,"
    )


def _is_spaced(words: list[str], headed: bool) -> bool:
    """Say whether spaces part a line's fields, so that its commas are within numbers.

    `headed` says that a line of names has as many commas.
    """
    with_commas = [k for k, word in enumerate(words) if "," in word]
    if len(words) < 2 or not all(numbers.is_number(words[k]) and words[k][-1] != "," for k in with_commas):
        return False
    ends_a_date = len(with_commas) == 1 and with_commas[0] > 0 and words[with_commas[0] - 1].isalpha()
    return all(map(numbers.is_number, words)) or not (headed or ends_a_date)


def _likely_samples(lines: list[Line]) -> list[Line]:
    """Pick the lines that hold no words, if they are many. Settings may outnumber the samples."""
    plain = [line for line in lines if not re.search(r"[^\W\d_]{2}", line[1]) and re.search(r"\d", line[1])]
    return plain if len(plain) >= 8 and 5 * len(plain) > len(lines) else lines


def _is_a_reading(cell: str) -> bool:
    return numbers.is_number(cell) or numbers.is_limit(cell)


def find_delimiter(lines: list[Line], decimal: str | None) -> str:
    """Find the first delimiter that cuts most lines into several cells, of which one is a number."""
    sample = _likely_samples(spread_sample(lines))
    with_digits = sum(bool(re.search(r"\d", text)) for _, text in sample)
    commas = sample[len(sample) // 2][1].count(",")
    headed = any(text.count(",") == commas and not re.search(r"\d,\d|\d$", text) for _, text in lines[:50])
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        if delimiter != WHITESPACE and not any(delimiter in text for _, text in sample):
            continue
        rows = [split([(line, text[:4000])], delimiter)[0].cells for line, text in sample]
        widths = Counter(len(cells) for cells in rows if any(map(_is_a_reading, cells)))
        if 2 * (widths.total() - widths[1]) < with_digits:
            continue
        if delimiter == ",":
            if 2 * sum(_is_spaced(text[:4000].split(), headed) for _, text in sample) > with_digits:
                continue
            if _comma_is_decimal(lines, decimal):
                return NONE
        return delimiter
    return NONE
