"""Writing a denoised recording: the input's columns, with the estimate and band beside them."""

import csv
import io
import json
import os
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.result import CURVES, Result
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.files import carrying
from aibt_gpu.files.roles import Recording
from aibt_gpu.files.table import Column

FORMATS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".npz", ".wav", "")
_LIBRARIES = {".xlsx": "openpyxl", ".parquet": "pyarrow.parquet"}
_DERIVATIVE = ("derivative", "derivative_lower", "derivative_upper")
_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_575, 16_384

Columns = dict[str, Column]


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


def check_targets(paths: list[Path], source: Path) -> None:
    """Do the same for several, of which no two may be one file."""
    for number, path in enumerate(paths):
        check_target(path, source)
        if path.resolve() in (earlier.resolve() for earlier in paths[:number]):
            raise InputError(f"{path} is named for two outputs; give each its own file")


class Extras(NamedTuple):
    """These say what is written beside each signal's estimate and band."""

    full: bool
    outliers: bool
    cycle: bool = False
    derivative: bool = False

    @property
    def columns(self) -> list[str]:
        """Name the columns that each signal gains."""
        curves = [*CURVES, "noise_sd"] if self.full else CURVES[:3]
        return [
            *curves,
            *["outlier"] * self.outliers,
            *["cycle"] * self.cycle,
            *_DERIVATIVE * self.derivative,
        ]


def check_format(path: Path, recording: Recording, extras: Extras) -> None:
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
    rows, columns = len(recording.table.places), len(recording.table.columns)
    columns += len(recording.signals) * len(extras.columns)
    if suffix == ".xlsx" and (rows > _EXCEL_ROWS or columns > _EXCEL_COLUMNS):
        raise InputError(
            f"cannot write {path}: the result has {rows:,} rows and {columns:,} columns, and Excel holds at "
            f"most {_EXCEL_ROWS:,} and {_EXCEL_COLUMNS:,}; use .csv or .parquet"
        )


def _columns(recording: Recording, result: Result, extras: Extras, slopes: Answer | None) -> Columns:
    def unique(name: str, *taken: Columns) -> str:
        while any(name in names for names in taken):
            name += "_"
        return name

    others = {"noise_sd": result.noise.sd, "outlier": result.noise.outliers}
    if slopes:
        others |= zip(_DERIVATIVE, (slopes.estimate, slopes.lower, slopes.upper), strict=True)
    curves = {name: others[name] if name in others else result.rows(name) for name in extras.columns}
    added: Columns = {}
    for row, signal in enumerate(recording.signals):
        for curve, values in curves.items():
            name = curve if len(recording.signals) == 1 else f"{signal.name}_{curve}"
            added[unique(name, added)] = Column(name, values[row])
    carried: Columns = {}
    for column in recording.table.columns:
        name = f"input_{column.name}" if column.name in added else column.name or "index"
        carried[unique(name, carried, added)] = column
    return carried | added


def _rows(columns: Columns, cells: Any = carrying.for_text) -> Iterator[Any]:
    yield list(map(carrying.inert, columns))
    yield from zip(*map(cells, columns.values()), strict=True)


def _describing(frame: dict[str, Any], columns: Columns) -> dict[str, Any]:
    """pandas' description of the input, for the columns that kept their names."""
    kept = {name for name, column in columns.items() if column.stored is not None and column.name == name}
    described = [column for column in frame["columns"] if column.get("field_name") in kept]
    index = [name for name in frame["index_columns"] if name in kept]
    return frame | {"columns": described, "index_columns": index, "column_indexes": []}


def _write_binary(
    stream: IO[bytes], suffix: str, columns: Columns, recording: Recording, result: Result
) -> None:
    if suffix == ".xlsx":
        book = require("openpyxl", "files", "an Excel file").Workbook(write_only=True)
        sheet = book.create_sheet("denoised")
        for row in _rows(columns, carrying.for_excel):
            sheet.append(row)
        book.save(stream)
    elif suffix == ".parquet":
        frame = recording.table.frame
        table = require("pyarrow", "files", "a Parquet file").table(
            {name: carrying.for_arrow(column) for name, column in columns.items()},
            metadata={"pandas": json.dumps(_describing(frame, columns))} if frame else None,
        )
        require("pyarrow.parquet", "files", "a Parquet file").write_table(table, stream)
    elif suffix == ".npz":
        with zipfile.ZipFile(stream, "w") as archive:  # numpy.savez takes some names for its own options.
            for name, column in columns.items():
                with archive.open(f"{name.replace('/', '_')}.npy", "w", force_zip64=True) as member:
                    np.save(member, carrying.for_numpy(column), allow_pickle=False)
    else:
        from scipy.io import wavfile

        sound, samples = recording.table.sound, result.rows("estimate").T
        assert sound is not None
        if sound.dtype.kind != "f":
            samples = np.clip(
                np.rint(samples * sound.gain), np.iinfo(sound.dtype).min, np.iinfo(sound.dtype).max
            )
        wavfile.write(stream, sound.rate, samples.astype(sound.dtype))


def write_result(
    path: Path | None, recording: Recording, result: Result, extras: Extras, slopes: Answer | None
) -> None:
    """Write in the format of the suffix, or CSV to standard output."""
    columns, suffix = _columns(recording, result, extras, slopes), path.suffix.lower() if path else ""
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


def write_peaks(path: Path, recording: Recording, table: dict[str, np.ndarray]) -> None:
    """Write what `Result.peaks` gave as CSV, with the signals' names, and durations in seconds."""
    columns = {
        name: values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values
        for name, values in table.items()
    }
    columns["signal"] = np.array([carrying.inert(recording.signals[row].name) for row in table["signal"]])
    with atomic_write(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
