"""Reading Excel workbooks."""

import warnings
import zipfile
from typing import IO, Any

import numpy as np

from aibt_gpu import limits
from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.files import numbers
from aibt_gpu.files.cells import cell_text
from aibt_gpu.files.table import FEWEST, ReadOptions, Table
from aibt_gpu.files.text.grid import CellRows, find_table
from aibt_gpu.files.text.rows import Row

Cells = dict[int, tuple[Any, ...]]
"""The values of each row that is not blank, by its number."""


def _cells(sheet: Any, skip: int) -> Cells:
    sheet.reset_dimensions()  # Some programs record a wrong size.
    rows, width = {}, 0
    for line, values in enumerate(sheet.values, 1):
        checkpoint()
        limits.require_table(line)
        if line > skip and any(map(cell_text, values)):
            rows[line], width = tuple(values), max(width, len(values))
            limits.require_table(len(rows), width)
    return {line: values + (None,) * (width - len(values)) for line, values in rows.items()}


def _holds_numbers(cells: Cells) -> bool:
    top = list(cells.values())[:1000]
    return sum(numbers.is_number(cell_text(value)) for values in top for value in values) >= FEWEST


def _keep_types(table: Table, fields: list[int], cells: Cells) -> None:
    """Dates, truth values and digits stored as text are written back as what they were."""
    for column, field in zip(table.columns, fields, strict=False):
        values = [cells[line][field] for line in table.places]
        if column.text is not None:
            column.stored = values
            column.text = [repr(v) if isinstance(v, float) else cell_text(v) for v in values]


def read_xlsx(stream: IO[bytes], options: ReadOptions) -> Table:
    """Read the table on the one sheet that has numbers, or on the sheet named."""
    limits.require_bytes(sum(member.file_size for member in zipfile.ZipFile(stream).infolist()))
    with warnings.catch_warnings(action="ignore"):  # They are about styles, which are not used.
        book = require("openpyxl", "files", "an Excel file").load_workbook(
            stream, read_only=True, data_only=True
        )
        asked = [
            s
            for s in book.worksheets
            if options.sheet is None or s.title.casefold() == options.sheet.casefold()
        ]
        sheets = {s.title: cells for s in asked if _holds_numbers(cells := _cells(s, options.skip))}
    if len(sheets) != 1:
        problem = (
            "several sheets hold numbers"
            if sheets
            else f"no sheet {options.sheet or 'at all'} holds a signal"
        )
        raise InputError(f"{problem}; give --sheet with one of {', '.join(sheets or book.sheetnames)}")
    (cells,) = sheets.values()
    rows = [Row(line, list(map(cell_text, values))) for line, values in cells.items()]
    table, fields = find_table(CellRows(rows, "row"), options)
    _keep_types(table, fields, cells)
    for column in table.columns:
        if numbers.is_number(column.name) and "e" in column.name:
            column.name = repr(numbers.roughly(column.name))
    if len(fields) == 1 and (blank := int(np.sum(np.diff(table.places) - 1))):
        table.notes.append(f"{blank} blank rows among the values were left out; write NA to mark a gap")
    return table
