"""One driver at a time may take charge of a study's folder."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from aibt_gpu.atomic import PARTIAL
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.studies import record
from aibt_gpu.studies.record import Record

_LOCK = ".lock"


def _refuse_a_strangers(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a study needs a folder")
    names = [path.name for path in folder.glob("*") if path.suffix != PARTIAL and path.name != _LOCK]
    if names and not (folder / record.NAME).exists():
        raise InputError(f"{folder} holds files but no {record.NAME}; choose a new or empty folder")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, which the system releases however the driver ends."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / _LOCK, timeout=0))
        except Timeout:
            raise InputError(
                f"another run is using {folder}; wait for it, or read it with load_study"
            ) from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                raise
            warnings.warn(
                f"{folder} cannot be locked, so start no second run on it", AibtWarning, stacklevel=2
            )
        yield


@contextmanager
def opened(folder: Path) -> Iterator[Record | None]:
    """Lock a folder, making it if need be, and give its record if it has one."""
    _refuse_a_strangers(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        for abandoned in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"blocks/.*{PARTIAL}")]:
            abandoned.unlink(missing_ok=True)
        yield Record.read(folder) if (folder / record.NAME).exists() else None
