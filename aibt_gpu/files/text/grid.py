"""Making a table from rows of cells: finding its form, its body and its names, and reading it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from aibt_gpu import limits
from aibt_gpu.errors import InputError
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import joined, parse_column, read_limits
from aibt_gpu.files.table import FEWEST, Column, ReadOptions, Skipped, Table, default_names
from aibt_gpu.files.text import layout, shapes
from aibt_gpu.files.text.body import Piece, TextPlan, read_rows, wrong_width
from aibt_gpu.files.text.names import Header, find_names
from aibt_gpu.files.text.rows import Row


class Middle(NamedTuple):
    """The part of a long file that has not been split into rows."""

    after: int
    """The number of rows that come before it."""
    read: Callable[[TextPlan, list[Column]], Iterable[Piece]]


class CellRows(NamedTuple):
    """A file's rows, without the blank ones."""

    rows: list[Row]
    unit: str
    delimiter: str | None = None
    comments: tuple[Row, ...] = ()
    middle: Middle | None = None
    telling: tuple[Row, ...] = ()
    """Rows from the middle that may show the decimal mark."""


def _with_gaps_marked(rows: list[Row], gaps: list[str]) -> list[Row]:
    return (
        [row._replace(cells=["NA" if c in gaps else c for c in row.cells]) for row in rows] if gaps else rows
    )


def _pieces(grid: CellRows, body: slice, plan: TextPlan) -> list[Piece]:
    if grid.middle is None:
        return [read_rows(grid.rows[body], plan)]
    if body.start >= grid.middle.after:
        raise InputError(f"the table does not begin within its first {layout.EDGE:,} lines; give --skip")
    top = read_rows(grid.rows[body.start : grid.middle.after], plan)
    stop = body.stop if body.stop > grid.middle.after else None
    return [top, *grid.middle.read(plan, top.columns), read_rows(grid.rows[grid.middle.after : stop], plan)]


def _named(columns: list[Column], header: Header | None) -> dict[int, Column]:
    """Name the columns, by field. One that has neither a name nor anything in it is dropped."""
    names = (header.names if header else []) + [""] * len(columns)
    used = [c for c, column in enumerate(columns) if column.count or column.text]
    if not used:
        raise InputError("it holds no numbers")
    defaults = dict(enumerate(default_names(used[-1] - used[0] + 1), used[0]))
    kept = [
        c
        for c in range(len(columns))
        if columns[c].count or columns[c].text or (names[c] and c < len(columns) - 1)
    ]
    for c in kept:
        columns[c].name = names[c] or ("" if header and c == 0 else defaults[c])
    return {c: columns[c] for c in kept}


def _stretches(rows: list[Row], what: str) -> list[Skipped]:
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda p: p[1].line - p[0])]
    return [Skipped(run[0].line, run[-1].line, what, run[0].quoted()) for run in runs]


def _account(table: Table, grid: CellRows, body: slice, header: Header | None, repeats: list[Row]) -> None:
    """Record what was left out, and warn if that looks like more data."""
    headed = header.lines if header else []
    above, below = [row for row in grid.rows[: body.start] if row.line not in headed], grid.rows[body.stop :]
    for rows, what in ((above, "above the table"), (below, "below the table")):
        if not rows:
            continue
        table.skipped.append(Skipped(rows[0].line, rows[-1].line, what, rows[0].quoted()))
        numeric = [row for row in rows if all(numbers.is_number(cell) for cell in row.cells if cell)]
        if len(numeric) >= FEWEST:
            table.warnings.append(
                f"{len(numeric)} {grid.unit}s of numbers {what}, from {grid.unit} {numeric[0].line}, may be "
                "another table; to denoise that one, put it in a file of its own"
            )
    table.skipped += _stretches(repeats, "a repeated header or a title")
    table.skipped += _stretches([row for row in grid.comments if row.line not in headed], "comments")
    table.skipped.sort()
    table.remarks = [" ".join(row.cells) for row in (*above, *below)] + [row.text for row in grid.comments]


def _has_header(above: list[Row], options: ReadOptions) -> bool | None:
    """Give the user's word on the header. Naming a column from the row above counts as that."""
    asked = {name.casefold() for name in (*options.column, *options.errors) if not name.isdecimal()}
    named = above and asked & {cell.casefold() for cell in above[-1].cells}
    return True if named and options.header is None else options.header


def find_table(grid: CellRows, options: ReadOptions) -> tuple[Table, list[int]]:
    """Give the table, and the field that each column came from; or no fields if it was rearranged."""
    gaps = [word for word in options.missing if not numbers.is_number(word)]
    judged = _with_gaps_marked(grid.rows, gaps)
    form = layout.find_form(judged)
    short = options.axis is None and not options.wrapped and len(form.typical) < FEWEST <= form.width
    if options.axis == 1 or (short and len(grid.rows) < layout.EDGE):
        turned = CellRows(shapes.turned(grid.rows), "field", grid.delimiter)
        return find_table(turned, replace(options, axis=0, wrapped=False))[0], []
    limits.require_table(len(grid.rows), form.width)
    body = layout.find_body(judged, form, options.header, grid.unit)
    above, rows = grid.rows[: body.start], grid.rows[body]
    if not rows:
        raise InputError("it holds no numbers")
    comments = [row for row in grid.comments if row.line < rows[0].line]
    told = _has_header(above, options)
    header = None if told is False else find_names(above, comments, form, grid.delimiter, bool(told))
    cells = ((row.line, cell) for row in (*rows, *grid.telling) for cell in row.cells[min(form.numeric) :])
    plan = TextPlan(
        form=form,
        unit=grid.unit,
        delimiter=grid.delimiter,
        decimal=options.decimal or numbers.decimal_mark(cells, grid.delimiter),
        gaps=gaps,
        header=frozenset(tuple(row.cells) for row in above if not form.fits(row)),
        remarks=header is not None and len(header.names) > form.width,
    )
    cut = rows[-1] if len(rows) > 1 and len(rows[-1].cells) < form.width else None
    pieces = _pieces(grid, slice(body.start, body.stop - bool(cut)), plan)
    columns = _named([joined(parts) for parts in zip(*(p.columns for p in pieces), strict=True)], header)
    for column in columns.values():
        read_limits(column, plan.decimal, gaps)
    table = Table(list(columns.values()), np.concatenate([piece.places for piece in pieces]), grid.unit)
    _account(table, grid, body, header, [row for piece in pieces for row in piece.repeats])

    rest = parse_column("", [cell for cell in cut.cells if cell] if cut else [], plan.decimal)
    if rest.first_text is None and shapes.unwrap(table, bool(header), rest.numbers.tolist(), options.wrapped):
        return table, []
    if cut:
        raise wrong_width(cut, plan)
    if told is None and not header and layout.odd_first_row(rows, form):
        table.warnings.append(
            f"{grid.unit} {rows[0].line} ({rows[0].quoted()}) is unlike the rest, but was taken as a sample; "
            "give --header if it holds names, or --no-header if not"
        )
    return table, list(columns)
