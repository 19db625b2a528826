"""Running a reader in a process of its own.

The C code behind MATLAB and HDF5 files can hang on damaged bytes, and nothing within a process can stop it.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import IO

from aibt_gpu import limits
from aibt_gpu.errors import AibtError, InputError
from aibt_gpu.files.table import ReadOptions, Table

Reader = Callable[[IO[bytes], ReadOptions], Table]

SECONDS = 20.0
_SECONDS_A_BYTE = 2e-7
_MEMORY = 8 * limits.MAX_BYTES
_ROOT = str(Path(__file__).parents[3])
_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve()"


def _path_of(stream: IO[bytes], folder: str) -> str:
    name = getattr(stream, "name", None)
    if isinstance(name, str) and os.path.isfile(name) and not name.startswith("/dev/"):
        return name
    with open(os.path.join(folder, "input"), "wb") as copy:
        shutil.copyfileobj(stream, copy)
    return copy.name


class Guarded:
    """A reader whose crash or endless loop becomes an error."""

    def __init__(self, reader: Reader) -> None:
        self.unguarded = reader

    def __call__(self, stream: IO[bytes], options: ReadOptions) -> Table:
        """The reader's table, or its error."""
        with tempfile.TemporaryDirectory() as folder:
            path = _path_of(stream, folder)
            seconds = SECONDS + _SECONDS_A_BYTE * os.path.getsize(path)
            request = pickle.dumps((self.unguarded.__module__, self.unguarded.__name__, path, options))
            command = [sys.executable, "-P", "-c", _START, _ROOT]
            try:
                done = subprocess.run(command, input=request, capture_output=True, timeout=seconds)
            except subprocess.TimeoutExpired:
                raise RuntimeError(f"its reader had not finished after {seconds:.0f} s") from None
        if done.returncode:
            raise RuntimeError("its reader crashed")
        outcome = pickle.loads(done.stdout)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


def serve() -> None:
    """The other process: a request on standard input, and the table or the error on standard output."""
    module, name, path, options = pickle.load(sys.stdin.buffer)
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    outcome: Table | Exception
    try:
        with open(path, "rb") as stream:
            outcome = getattr(import_module(module), name).unguarded(stream, options)
    except AibtError as error:
        outcome = error
    except MemoryError:
        outcome = InputError("it is damaged, or unpacks to more than can be held")
    except Exception as error:
        outcome = RuntimeError(str(error) or repr(error))
    pickle.dump(outcome, sys.stdout.buffer)
