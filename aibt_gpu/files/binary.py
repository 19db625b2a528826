"""NumPy, WAV, Excel and Parquet files."""

import io
import math
import warnings
from typing import Any

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.files import numbers
from aibt_gpu.files.grid import Row, find_table, parse_column
from aibt_gpu.files.table import Column, ReadOptions, Sound, Table, default_names

_FEWEST = 8


def load_npy(raw: bytes) -> np.ndarray:
    """The array in .npy bytes. Nothing is unpickled, and nothing is allocated on the header's word."""
    stream, form = io.BytesIO(raw), np.lib.format
    try:
        read_header = (
            form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(stream)
    except Exception as error:  # The header is parsed as Python, which can fail in many ways.
        raise InputError(f"this is not a valid .npy array ({error})") from error
    if dtype.kind not in "biuf":
        advice = (
            "save its real and imaginary parts as two signals"
            if dtype.kind == "c"
            else "pickles are never loaded"
        )
        raise InputError(f"the .npy array holds {dtype.name} values, not real numbers; {advice}")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(raw) - stream.tell():
        raise InputError(f"the .npy array is truncated or damaged: its size does not match its shape {shape}")
    return np.frombuffer(raw, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def _from_columns(names: list[str], array: np.ndarray) -> Table:
    columns = [Column(name, values.astype(float)) for name, values in zip(names, array.T, strict=True)]
    return Table(columns, np.arange(1, len(array) + 1))


def read_npy(raw: bytes, options: ReadOptions) -> Table:
    """One signal, or a two-dimensional batch."""
    array = load_npy(raw)
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"the array has shape {array.shape}; save one signal, or a two-dimensional batch")
    if array.ndim == 1:
        array = array[:, None]
    elif options.axis is None and min(array.shape) >= _FEWEST:
        raise InputError(
            f"signals could run along either axis of the shape {array.shape}; give --axis 0 or --axis 1"
        )
    elif options.axis == 1 or (options.axis is None and len(array) < _FEWEST):
        array = array.T
    return _from_columns(default_names(array.shape[1]), array)


def read_wav(raw: bytes, options: ReadOptions) -> Table:
    """A column for each channel, in the file's own units."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Chunk .* not understood")
        warnings.filterwarnings("error", "Reached EOF")
        rate, samples = wavfile.read(io.BytesIO(raw))
    # SciPy widens 24-bit samples by scaling them.
    widened = samples.dtype == np.int32 and raw[raw.index(b"fmt ") + 22] == 24
    sound = Sound(rate, samples.dtype, 256 if widened else 1)
    samples = samples.reshape(len(samples), -1) / sound.gain
    names = [name.replace("column", "channel") for name in default_names(samples.shape[1])]
    table = _from_columns(["time", *names], np.column_stack([np.arange(len(samples)) / rate, samples]))
    table.sound = sound
    return table


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # Exact, and never to be taken for thousands.
    return "" if value is None else str(value).strip()


def read_xlsx(raw: bytes, options: ReadOptions) -> Table:
    """The table on the one sheet that has numbers, or on the sheet named."""
    book = require("openpyxl", "files", "an Excel file").load_workbook(
        io.BytesIO(raw), read_only=True, data_only=True
    )
    sheets = {}
    for sheet in book.worksheets:
        if options.sheet is None or sheet.title.casefold() == options.sheet.casefold():
            sheet.reset_dimensions()  # Some programs record a wrong size.
            rows = [Row(line, list(map(_cell_text, cells))) for line, cells in enumerate(sheet.values, 1)]
            width = max((len(row.cells) for row in rows), default=0)
            rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows[options.skip :]]
            if sum(numbers.is_number(cell) for row in rows[:1000] for cell in row.cells) >= _FEWEST:
                sheets[sheet.title] = rows
    if len(sheets) != 1:
        problem = (
            "several sheets hold numbers"
            if sheets
            else f"no sheet {options.sheet or 'at all'} holds a signal"
        )
        raise InputError(f"{problem}; give --sheet with one of {', '.join(sheets or book.sheetnames)}")
    (rows,) = sheets.values()
    table = find_table([row for row in rows if any(row.cells)], options, "row")
    if len(table.columns) == 1 and table.unit == "row" and (blank := int(np.sum(np.diff(table.places) - 1))):
        table.notes.append(f"{blank} blank rows among the values were left out; write NA to mark a gap")
    return table


def read_parquet(raw: bytes, options: ReadOptions) -> Table:
    """Numeric columns as numbers, and the others as text."""
    arrow = require("pyarrow", "files", "a Parquet file")
    stored = require("pyarrow.parquet", "files", "a Parquet file").read_table(io.BytesIO(raw))
    columns = []
    for name, values in zip(stored.column_names, stored.columns, strict=True):
        name = "index" if name == "__index_level_0__" else name
        if any(
            test(values.type)
            for test in (arrow.types.is_integer, arrow.types.is_floating, arrow.types.is_decimal)
        ):
            columns.append(Column(name, values.cast(arrow.float64(), safe=False).to_numpy()))
        else:
            columns.append(
                parse_column(name, list(map(_cell_text, values.to_pylist())), options.decimal or ".")
            )
    return Table(columns, np.arange(1, stored.num_rows + 1))
