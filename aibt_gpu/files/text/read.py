"""Reading delimited text. A long file's ends show its layout, and its middle is read in bulk."""

import re

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files.table import ReadOptions, Table
from aibt_gpu.files.text import bulk
from aibt_gpu.files.text.grid import CellRows, Middle, find_table
from aibt_gpu.files.text.layout import EDGE
from aibt_gpu.files.text.rows import (
    DELIMITERS,
    NONE,
    Line,
    Row,
    content,
    find_delimiter,
    is_comment,
    rows_of,
    split,
)

_IN_WORDS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}


def _past_lines(text: str, start: int, count: int, counts_all: bool) -> int:
    """Give the place `count` lines on from `start`. Unless it `counts_all`, comments do not count."""
    while count and start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        count -= counts_all or bool(content([(0, text[start : min(end, start + 80)])]))
        start = end
    return start


def _middle_of(text: str, start: int) -> slice:
    """Give what lies between the lines at each end, if that is worth reading in bulk."""
    # The newline that ends the text does not begin a line.
    top, bottom = _past_lines(text, start, EDGE, False), len(text) - 1
    for _ in range(EDGE):
        bottom = max(text.rfind("\n", 0, bottom), 0)
    top = bulk.line_end(text, start, top - 1)
    if bottom - top < 1 << 17:
        return slice(len(text), len(text))
    return slice(top, bulk.line_end(text, top, bottom))


def _lines(text: str, first: int) -> list[Line]:
    return list(enumerate(text.split("\n"), first))


def _comments(lines: list[Line], delimiter: str) -> tuple[Row, ...]:
    """Give the comments with spaces for their marks, so that names still stand over their columns."""
    rows = []
    for line, text in lines:
        if is_comment(text):
            bare = re.sub(r"^\s*[#%/]+", lambda mark: " " * len(mark[0]), text)
            bare = re.sub(r"(?<=[\t,;])#(?=\w)", "", bare)
            cells = split([(line, bare[:100_000].strip(" ") or " ")], delimiter)[0].cells
            rows.append(Row(line, cells or [""], bare))
    return tuple(rows)


def _given_delimiter(options: ReadOptions) -> str | None:
    delimiter = options.delimiter and DELIMITERS.get(options.delimiter, options.delimiter)
    if delimiter and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"--delimiter must be one character, tab or space; got {delimiter!r}")
    return delimiter


def _with_a_comma(text: str, span: slice, first: int, delimiter: str) -> tuple[Row, ...]:
    """Give the first row of the middle that has a comma, since the ends may hold only whole numbers."""
    at = -1 if delimiter == "," else text.find(",", span.start, span.stop)
    if at < 0:
        return ()
    line = text[text.rfind("\n", 0, at) + 1 : text.find("\n", at)]
    return tuple(rows_of([(first + text.count("\n", span.start, at), line)], delimiter))


def read_delimited(text: str, options: ReadOptions) -> Table:
    """Read the table in CSV, TSV or whitespace columns."""
    start = _past_lines(text, 0, options.skip, True)
    first = options.skip + 1
    delimiter = _given_delimiter(options)
    if declared := re.compile(r'"?sep=(.)"?\n').match(text, start):  # This is Excel's hint.
        delimiter, start, first = delimiter or declared[1], declared.end(), first + 1
    span = _middle_of(text, start) if options.axis != 1 else slice(len(text), len(text))
    top = _lines(text[start : span.start], first)
    bottom = _lines(text[span.stop :], top[-1][0] + bulk.count_lines(text, span))
    if not (lines := content(top + bottom)):
        raise InputError("it is empty")
    delimiter = delimiter or find_delimiter(lines, options.decimal)
    upper = rows_of(top, delimiter)
    grid = CellRows(upper + rows_of(bottom, delimiter), "line", delimiter, _comments(top + bottom, delimiter))
    if span.stop > span.start:
        grid = grid._replace(
            middle=Middle(
                len(upper), lambda plan, models: bulk.read_bulk(text, span, top[-1][0], plan, models)
            ),
            telling=_with_a_comma(text, span, top[-1][0], delimiter),
        )
    table, fields = find_table(grid, options)
    table.form = "text" + ("" if delimiter == NONE else f" with {_IN_WORDS.get(delimiter, repr(delimiter))}")
    if len(fields) == 1:
        inside = [s for s in table.skipped if table.places[0] < s.first < table.places[-1]]
        blank = np.sum(np.diff(table.places) - 1) - sum(s.last - s.first + 1 for s in inside)
        if blank > 0:
            table.notes.append(f"{blank} blank lines among the values were left out; write NA to mark a gap")
    return table
