"""Reading a recording from a file of any supported kind, recognised by its contents."""

import gzip
import sys
from collections.abc import Callable
from pathlib import Path

from aibt_gpu.errors import AibtError, InputError
from aibt_gpu.files import binary
from aibt_gpu.files.roles import Recording, assign_roles
from aibt_gpu.files.table import ReadOptions, Table
from aibt_gpu.files.text import read_text

_BINARY: dict[bytes, tuple[str, Callable[[bytes, ReadOptions], Table]]] = {
    b"\x93NUMPY": (".npy", binary.read_npy),
    b"RIFF": ("WAV", binary.read_wav),
    b"RF64": ("WAV", binary.read_wav),
    b"PK\x03\x04": (".xlsx", binary.read_xlsx),
    b"PAR1": ("Parquet", binary.read_parquet),
    b"\x1f\x8b": ("gzip", lambda raw, options: _table(gzip.decompress(raw), options)),
}


def _table(raw: bytes, options: ReadOptions) -> Table:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file; save it as .xlsx or CSV")
    for magic, (kind, reader) in _BINARY.items():
        if raw.startswith(magic):
            try:
                return reader(raw, options)
            except (AibtError, MemoryError):
                raise
            except Exception as error:  # Each library has its own errors for a damaged file.
                raise InputError(f"it is not a readable {kind} file ({error})") from error
    return read_text(raw, options)


def read_recording(path: Path, options: ReadOptions) -> Recording:
    """The signals in a file, or in standard input for "-"."""
    piped = str(path) == "-"
    try:
        return assign_roles(_table(sys.stdin.buffer.read() if piped else path.read_bytes(), options), options)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{'standard input' if piped else path}: {error}") from error
