"""Making files, and reading them without denoising."""

import io
import tempfile
from pathlib import Path

import openpyxl

from aibt_gpu.files.read import read_recording
from aibt_gpu.files.table import ReadOptions


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"run{number}")
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, ReadOptions(**options))


def names(recording):
    return [signal.name for signal in recording.signals]


def warned(recording):
    return " ".join(filter(None, [*recording.table.warnings, recording.timing.warning]))
