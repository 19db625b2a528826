"""Readers run in a helper process, since the C code behind MATLAB and HDF5 files can hang on damage."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import IO

from aibt_gpu import limits
from aibt_gpu.errors import AibtError, InputError
from aibt_gpu.files.table import ReadOptions, Table
from aibt_gpu.helper import Helper, Lost

Reader = Callable[[IO[bytes], ReadOptions], Table]

SECONDS = 20.0
_SECONDS_A_BYTE = 2e-7
_SPARE_MEMORY = 1 << 30  # This is for Python and the libraries.


def _handed_over(stream: IO[bytes], folder: str) -> str | bytes:
    """Give the path of the stream's file; or else its bytes, or if those are many, the path of a copy."""
    name = getattr(stream, "name", None)
    if isinstance(name, str) and os.path.isfile(name) and not name.startswith("/dev/"):
        return name
    if len(start := stream.read(limits.IN_MEMORY_BYTES.get() + 1)) <= limits.IN_MEMORY_BYTES.get():
        return start
    with open(os.path.join(folder, "input"), "wb") as copy:
        copy.write(start)
        shutil.copyfileobj(stream, copy)
    return copy.name


def _read_there(
    reader: Reader, options: ReadOptions, most_bytes: int, file: str | bytes
) -> Table | Exception:
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
            used = resource.getpagesize() * int(Path("/proc/self/statm").read_text().split()[5])
            resource.setrlimit(resource.RLIMIT_DATA, (used + _SPARE_MEMORY + 7 * most_bytes,) * 2)
    try:
        with (
            open(file, "rb") if isinstance(file, str) else io.BytesIO(file) as stream,
            limits.files_up_to(most_bytes),
        ):
            return reader(stream, options)
    except AibtError as error:
        return error
    except MemoryError:
        return InputError("it is damaged, or unpacks to more than can be held")
    except Exception as error:
        return RuntimeError(str(error) or repr(error))


def guarded(reader: Reader, stream: IO[bytes], options: ReadOptions) -> Table:
    """Give the reader's table. Its crash or its endless loop becomes an error."""
    with tempfile.TemporaryDirectory() as folder, closing(Helper()) as helper:
        file = _handed_over(stream, folder)
        seconds = SECONDS + _SECONDS_A_BYTE * (os.path.getsize(file) if isinstance(file, str) else len(file))
        (outcome,) = helper.each(
            partial(_read_there, reader, options, limits.FILE_BYTES.get()), [file], seconds
        )
    if isinstance(outcome, Lost):
        raise RuntimeError(outcome.error)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
