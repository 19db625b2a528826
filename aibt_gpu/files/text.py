"""Delimited text: comments, the delimiter, and the cells."""

import csv
import re
from collections import Counter

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.decoding import decode
from aibt_gpu.files.grid import Row, find_table, spread_sample
from aibt_gpu.files.table import ReadOptions, Table

_WHITESPACE, _NONE = " ", "\x1f"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": _WHITESPACE, "comma": ",", "semicolon": ";"}
_COMMENT = re.compile(r"\s*(#(?!N/?A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|[,;\t]\S)|%|//)", re.IGNORECASE)


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """A quoted cell may span lines; its row takes the number of the first."""
    texts = (text.replace("\t", " ").strip() if delimiter == _WHITESPACE else text for _, text in lines)
    reader, rows, at = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), [], 0
    try:
        for cells in reader:
            rows.append(Row(lines[at][0], [cell.strip() for cell in cells]))
            at = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {lines[at][0]}: {error}; is a quotation mark left open?") from error
    return rows


def _comma_is_decimal(lines: list[tuple[int, str]], decimal: str | None) -> bool:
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
    if all(pair[0].isdigit() for pair in pairs) and np.all(np.diff([int(pair[0]) for pair in pairs]) > 0):
        return False
    if names:
        return True
    raise InputError(
        f"line {numeric[0][0]}: {numeric[0][1]!r} could be one number or two; "
        "give --decimal , or --delimiter ,"
    )


def _delimiter(lines: list[tuple[int, str]], decimal: str | None) -> str:
    """The first that cuts most lines into several cells, of which one is a number."""
    sample = spread_sample(lines)
    for delimiter in ("\t", ";", "|", ",", _WHITESPACE):
        rows = [_split([line], delimiter)[0].cells for line in sample]
        widths = Counter(len(cells) for cells in rows if any(map(numbers.is_number, cells)))
        with_digits = sum(bool(re.search(r"\d", text)) for _, text in sample)
        if 2 * (widths.total() - widths[1]) < with_digits:
            continue
        if delimiter == ",":
            spaced = [text.split() for _, text in sample]
            if (
                2
                * sum(
                    len(cells) > 1 and all(map(numbers.is_number, cells)) and not cells[0].endswith(",")
                    for cells in spaced
                )
                > with_digits
            ):
                continue
            if _comma_is_decimal(lines, decimal):
                return _NONE
        return delimiter
    return _NONE


def read_text(raw: bytes, options: ReadOptions) -> Table:
    """The table in CSV, TSV or whitespace columns."""
    notes: list[str] = []
    numbered = list(enumerate(decode(raw, options.encoding, notes).split("\n"), 1))[options.skip :]
    delimiter = options.delimiter and _DELIMITERS.get(options.delimiter, options.delimiter)
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?', numbered[0][1])):  # Excel's hint
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    lines = [(line, text) for line, text in numbered if text.strip() and not _COMMENT.match(text)]
    if not lines:
        raise InputError("it is empty")
    if delimiter and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"--delimiter must be one character, tab or space; got {delimiter!r}")
    delimiter = delimiter or _delimiter(lines, options.decimal)
    # Bare delimiters are a blank row, but a lone "" is how a gap in a single column is written.
    rows = [row for row in _split(lines, delimiter) if any(row.cells) or len(row.cells) == 1]
    above = [
        (line, text.lstrip("#%/ \t"))
        for line, text in numbered[: lines[0][0] - numbered[0][0]]
        if text.strip("#%/ \t")
    ]
    table = find_table(rows, options, "line", delimiter, _split(above[-1:], delimiter)[0] if above else None)
    if len(table.columns) == 1 and table.unit == "line":
        inside = sum(not text.strip() for line, text in numbered if table.places[0] < line < table.places[-1])
        if inside:
            notes.append(f"{inside} blank lines among the values were left out; write NA to mark a gap")
    table.notes += notes
    return table
