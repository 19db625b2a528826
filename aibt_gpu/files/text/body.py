"""The careful reader, which turns a table's rows into columns and names any row that does not fit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import no_numbers, parse_column
from aibt_gpu.files.table import Column
from aibt_gpu.files.text.layout import Form
from aibt_gpu.files.text.rows import WHITESPACE, Row


class TextPlan(NamedTuple):
    """All that is needed to read any stretch of the table."""

    form: Form
    unit: str
    delimiter: str | None
    decimal: str
    gaps: Sequence[str]
    """Words that the user has said are gaps."""
    header: frozenset[tuple[str, ...]]
    """The rows that stand above the table, and may be repeated in it."""
    remarks: bool
    """Whether the header names a column that most rows leave off."""


class Piece(NamedTuple):
    """A stretch of the table, with a column for each field and a last one for remarks."""

    columns: list[Column]
    places: np.ndarray
    repeats: list[Row]
    """The copies of the header, and the titles between segments, that were left out."""


def wrong_width(row: Row, plan: TextPlan) -> InputError:
    """Give the error for a row with too few fields or too many."""
    return InputError(
        f"{plan.unit} {row.line} has {len(row.cells)} fields ({row.quoted()}) where the others have "
        f"{plan.form.width}; correct it, or begin it with # to leave it out"
    )


def _remark(row: Row, plan: TextPlan) -> str:
    """Give what follows a row's fields. It must be plain that it is not one of them."""
    extra = [cell for cell in row.cells[plan.form.width :] if cell]
    if len(row.cells) < plan.form.width:
        raise wrong_width(row, plan)
    if not extra:
        return ""
    marked = plan.delimiter == WHITESPACE and (extra[0][0] == "#" or extra in (["*"], ["**"]))
    if not marked and not (plan.remarks and not any(map(numbers.is_number, extra))):
        raise wrong_width(row, plan)
    return " ".join(extra)


def _headings(rows: list[Row], plan: TextPlan) -> set[int]:
    """Find the copies of the header, the titles just above them, and titles like one above the table."""

    def wording(cells: Sequence[str]) -> str:
        return re.sub(r"\d+", "0", " ".join(cells))

    def is_title(row: Row) -> bool:
        worded = plan.form.width > 1 and re.match(r"(\d+[.)] )?\W*[^\W\d]{2}", " ".join(row.cells).strip())
        values = sum(map(numbers.is_number, row.cells))
        return bool(worded) and values < min(2, len(plan.form.numeric)) and not plan.form.fits(row)

    firsts, titles = {cells[0] for cells in plan.header}, set(map(wording, plan.header))
    found = {at for at, row in enumerate(rows) if row.cells[0] in firsts and tuple(row.cells) in plan.header}
    for at in sorted(found):
        while (at := at - 1) >= 0 and is_title(rows[at]):
            found.add(at)
    short = (at for at, row in enumerate(rows) if len(row.cells) != plan.form.width)
    return found | {at for at in short if is_title(rows[at]) and wording(rows[at].cells) in titles}


def read_rows(rows: list[Row], plan: TextPlan) -> Piece:
    """Read some rows of the table as columns."""
    width, headings = plan.form.width, _headings(rows, plan) if plan.header else set()
    repeats = [rows[at] for at in sorted(headings)]
    if repeats:
        rows = [row for at, row in enumerate(rows) if at not in headings]
    remarks = ["" if len(row.cells) == width else _remark(row, plan) for row in rows]
    fields = [[row.cells[c] for row in rows] for c in range(width)]
    columns = [parse_column("", cells, plan.decimal, plan.gaps) for cells in fields]
    columns.append(parse_column("", remarks, ".") if any(remarks) else Column("", no_numbers(len(rows))))
    return Piece(columns, np.array([row.line for row in rows], dtype=int), repeats)
