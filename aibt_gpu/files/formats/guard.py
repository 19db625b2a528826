"""Readers run in a helper process, since the C code behind MATLAB and HDF5 files can hang on damage."""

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


def _path_of(stream: IO[bytes], folder: str) -> str:
    name = getattr(stream, "name", None)
    if isinstance(name, str) and os.path.isfile(name) and not name.startswith("/dev/"):
        return name
    with open(os.path.join(folder, "input"), "wb") as copy:
        shutil.copyfileobj(stream, copy)
    return copy.name


def _read_there(reader: Reader, options: ReadOptions, most_bytes: int, path: str) -> Table | Exception:
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
            used = resource.getpagesize() * int(Path("/proc/self/statm").read_text().split()[5])
            resource.setrlimit(resource.RLIMIT_DATA, (used + _SPARE_MEMORY + 7 * most_bytes,) * 2)
    try:
        with open(path, "rb") as stream, limits.files_up_to(most_bytes):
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
        path = _path_of(stream, folder)
        seconds = SECONDS + _SECONDS_A_BYTE * os.path.getsize(path)
        (outcome,) = helper.each(
            partial(_read_there, reader, options, limits.FILE_BYTES.get()), [path], seconds
        )
    if isinstance(outcome, Lost):
        raise RuntimeError(outcome.error)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
