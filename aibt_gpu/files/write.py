"""Writing a denoised recording: the input's columns, with the estimate and band beside them."""

import csv
import io
import os
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.denoising.result import CURVES, Result
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.files import numbers
from aibt_gpu.files.roles import Recording

FORMATS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".npz", ".wav", "")
_LIBRARIES = {".xlsx": "openpyxl", ".parquet": "pyarrow.parquet"}
_EXCEL_ROWS = 1_048_575

Columns = dict[str, np.ndarray | list[str]]


def check_target(path: Path, source: Path) -> None:
    """Refuse, before any work, a file that cannot be written or that is the input."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.is_file():
        try:
            read = os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat()
        except (OSError, ValueError):
            return
        if os.path.samestat(path.stat(), read):
            raise InputError(f"{path} is the input, which is never replaced; choose another name")


def check_format(path: Path, recording: Recording) -> None:
    """Refuse, before any work, a format that cannot hold the result."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(
            f"cannot write {path}: the name must end in one of {', '.join(filter(None, FORMATS))}"
        )
    if suffix in _LIBRARIES:
        require(_LIBRARIES[suffix], "files", f"a {suffix} file")
    if suffix == ".wav" and recording.table.sound is None:
        raise InputError(f"cannot write {path}: only a .wav input has a sample rate")
    if suffix == ".xlsx" and len(recording.table.places) > _EXCEL_ROWS:
        raise InputError(
            f"cannot write {path}: Excel holds at most {_EXCEL_ROWS:,} rows; use .csv or .parquet"
        )


def _columns(recording: Recording, result: Result, full: bool, outliers: bool) -> Columns:
    def unique(name: str, taken: Any) -> str:
        return unique(f"{name}_", taken) if name in taken else name

    curves = {name: result.rows(name) for name in (CURVES if full else CURVES[:3])}
    curves |= {"noise_sd": result.noise.sd} if full else {}
    curves |= {"outlier": result.noise.outliers} if outliers else {}
    added: Columns = {}
    for row, signal in enumerate(recording.signals):
        for curve, values in curves.items():
            name = curve if len(recording.signals) == 1 else f"{signal.name}_{curve}"
            added[unique(name, added)] = values[row]
    carried: Columns = {}
    for column in recording.table.columns:
        name = f"input_{column.name}" if column.name in added else column.name or "index"
        carried[unique(name, carried | added)] = column.numbers if column.text is None else column.text
    return carried | added


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return (
        f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not numbers.is_number(text) else text
    )


def _rows(columns: Columns) -> Iterator[Any]:
    def cells(values: np.ndarray | list[str]) -> Iterator[Any]:
        if isinstance(values, list):
            return map(_inert, values)
        whole = np.all(np.abs(values) < 1e19) and np.all(values == np.rint(values))
        return (
            map(int, values) if whole else (None if value != value else value for value in map(float, values))
        )

    yield list(map(_inert, columns))
    yield from zip(*map(cells, columns.values()), strict=True)


def _write_binary(
    stream: IO[bytes], suffix: str, columns: Columns, recording: Recording, result: Result
) -> None:
    if suffix == ".xlsx":
        book = require("openpyxl", "files", "an Excel file").Workbook(write_only=True)
        sheet = book.create_sheet("denoised")
        for row in _rows(columns):
            sheet.append(row)
        book.save(stream)
    elif suffix == ".parquet":
        table = require("pyarrow", "files", "a Parquet file").table(columns)
        require("pyarrow.parquet", "files", "a Parquet file").write_table(table, stream)
    elif suffix == ".npz":
        with zipfile.ZipFile(
            stream, "w"
        ) as archive:  # numpy.savez would take some names for its own options.
            for name, values in columns.items():
                with archive.open(f"{name.replace('/', '_')}.npy", "w", force_zip64=True) as member:
                    np.save(member, values)
    else:
        from scipy.io import wavfile

        sound, samples = recording.table.sound, result.rows("estimate").T
        assert sound is not None
        if sound.dtype.kind != "f":
            samples = np.clip(
                np.rint(samples * sound.gain), np.iinfo(sound.dtype).min, np.iinfo(sound.dtype).max
            )
        wavfile.write(stream, sound.rate, samples.astype(sound.dtype))


def write_result(path: Path | None, recording: Recording, result: Result, full: bool, outliers: bool) -> None:
    """Write in the format of the suffix, or CSV to standard output. The last two arguments add columns."""
    columns, suffix = _columns(recording, result, full, outliers), path.suffix.lower() if path else ""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        csv.writer(sys.stdout, lineterminator="\n").writerows(_rows(columns))
        sys.stdout.flush()
    elif suffix in (".csv", ".tsv", ".txt", ""):
        with atomic_write(path) as stream:
            csv.writer(stream, delimiter="\t" if suffix == ".tsv" else ",", lineterminator="\n").writerows(
                _rows(columns)
            )
    else:
        with atomic_write(path, binary=True) as stream:
            _write_binary(stream, suffix, columns, recording, result)
