"""Writing a denoised recording: the input's columns, with the estimate and the band beside them."""

import csv
import io
import json
import os
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from aibt_gpu.atomic import atomic_write, require_not_held
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.files.roles import Recording
from aibt_gpu.files.table import Column
from aibt_gpu.recordings import carrying
from aibt_gpu.recordings.run import Denoised

FORMATS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".npz", ".wav", "")
_LIBRARIES = {".xlsx": "openpyxl", ".parquet": "pyarrow.parquet"}
_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_575, 16_384

Columns = dict[str, Column]


def check_target(path: Path, source: Path) -> None:
    """Refuse, before any work, a file that cannot be written or that is the input."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.is_file():
        require_not_held(path)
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


def check_format(path: Path, recording: Recording, added: list[str]) -> None:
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
    columns += len(recording.signals) * len(added)
    if suffix == ".xlsx" and (rows > _EXCEL_ROWS or columns > _EXCEL_COLUMNS):
        raise InputError(
            f"cannot write {path}: the result has {rows:,} rows and {columns:,} columns, and Excel holds at "
            f"most {_EXCEL_ROWS:,} and {_EXCEL_COLUMNS:,}; use .csv or .parquet"
        )


def _columns(denoised: Denoised) -> Columns:
    def unique(name: str, *taken: Columns) -> str:
        while any(name in names for names in taken):
            name += "_"
        return name

    recording, added = denoised.recording, Columns()
    signals = recording.signals[: len(denoised.curves["estimate"])]
    for row, signal in enumerate(signals):
        for curve, values in denoised.curves.items():
            name = curve if len(signals) == 1 else f"{signal.name}_{curve}"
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
    """Give pandas' description of the input, for the columns that kept their names."""
    kept = {name for name, column in columns.items() if column.stored is not None and column.name == name}
    described = [column for column in frame["columns"] if column.get("field_name") in kept]
    index = [name for name in frame["index_columns"] if name in kept]
    return frame | {"columns": described, "index_columns": index, "column_indexes": []}


def _workbook(columns: Columns) -> bytes:
    """Make a workbook in memory. On a full disk, openpyxl's half-written files would raise errors later."""
    book, content = require("openpyxl", "files", "an Excel file").Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("denoised")
    try:
        for row in _rows(columns, carrying.for_excel):
            sheet.append(row)
    except OSError:
        with suppress(Exception):
            sheet.close()
        raise
    book.save(content)
    return content.getvalue()


def _write_binary(stream: IO[bytes], suffix: str, denoised: Denoised) -> None:
    columns, recording = _columns(denoised), denoised.recording
    if suffix == ".xlsx":
        stream.write(_workbook(columns))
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

        sound, samples = recording.table.sound, denoised.curves["estimate"].T
        assert sound is not None
        if sound.dtype.kind != "f":
            samples = np.clip(
                np.rint(samples * sound.gain), np.iinfo(sound.dtype).min, np.iinfo(sound.dtype).max
            )
        wavfile.write(stream, sound.rate, samples.astype(sound.dtype))


def write_text(stream: IO[str], denoised: Denoised, delimiter: str = ",") -> None:
    """Write the result as CSV or TSV."""
    csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerows(_rows(_columns(denoised)))


def write_result(path: Path | None, denoised: Denoised) -> None:
    """Write in the format of the suffix, or CSV to standard output."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write_text(sys.stdout, denoised)
        sys.stdout.flush()
    elif (suffix := path.suffix.lower()) in (".csv", ".tsv", ".txt", ""):
        with atomic_write(path) as stream:
            write_text(stream, denoised, "\t" if suffix == ".tsv" else ",")
    else:
        with atomic_write(path, binary=True) as stream:
            _write_binary(stream, suffix, denoised)


def peak_rows(denoised: Denoised) -> Iterator[list[Any]]:
    """Yield the header and the rows of the table of peaks, with durations in seconds."""
    recording = denoised.recording
    for number, (series, solved) in enumerate(denoised.series.items()):
        peaks = solved.answers.peaks
        assert peaks is not None
        own = peaks["signal"] == solved.row if "signal" in peaks else slice(None)
        columns = {
            name: values[own] / np.timedelta64(1, "s") if values.dtype.kind == "m" else values[own]
            for name, values in peaks.items()
            if name != "signal"
        }
        if not number:
            yield [*(carrying.inert(column.name) for column in recording.by), "signal", *columns]
        labels = series.labels(recording, solved.trials)
        yield from ([*map(carrying.inert, labels), *peak] for peak in zip(*columns.values(), strict=True))


def area_rows(denoised: Denoised) -> Iterator[list[Any]]:
    """Yield the header and the rows of the table of areas."""
    recording = denoised.recording
    by = (carrying.inert(column.name) for column in recording.by)
    yield [*by, "signal", "start", "stop", "area", "area_lower", "area_upper", "area_sd"]
    for series, solved in denoised.series.items():
        labels = list(map(carrying.inert, series.labels(recording, solved.trials)))
        for ends, area in solved.areas(denoised.asked):
            yield [*labels, *ends, area.estimate, area.lower, area.upper, area.sd]


def write_rows(path: Path, rows: Iterator[list[Any]]) -> None:
    """Write the table of peaks or of areas as CSV."""
    with atomic_write(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)
