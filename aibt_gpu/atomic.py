"""Writing a file so that it is either whole or untouched, and filling a cache from one process at a time."""

import errno
import os
import platform
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

PARTIAL = ".partial"
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_LONGEST_WAIT = 600  # No compiler takes so many seconds, so the process that holds the lock has been stopped.


def _held(path: Path) -> OSError:
    return PermissionError(
        errno.EACCES, "it is read-only, or open in another program; close it there", str(path)
    )


def require_not_held(path: Path) -> None:
    """Refuse a file that Windows will not let be replaced, as while Excel has it open."""
    if os.name == "nt":
        try:
            path.open("r+b").close()
        except PermissionError as error:
            raise _held(path) from error


def _replace(partial: Path, path: Path) -> None:
    """Rename a file over another. Windows refuses while either is open, as it may be to a virus scanner."""
    for wait in _RETRY_SECONDS if os.name == "nt" else ():
        with suppress(PermissionError):
            return os.replace(partial, path)
        time.sleep(wait)
    try:
        os.replace(partial, path)
    except PermissionError as error:
        raise _held(path) if os.name == "nt" else error from None


@contextmanager
def atomic_write(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Give a stream that replaces `path` once it is complete and on the disk."""
    mode: dict[str, Any] = {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    if path.exists() and not path.is_file():  # A device or a pipe cannot be replaced.
        with open(path, **mode) as stream:
            yield stream
        return
    path = path.resolve()
    partial = path.with_name(f".{secrets.token_hex(6)}{PARTIAL}")
    try:
        with open(partial, **mode) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        _replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):  # Windows removes no file that is marked read-only.
            partial.chmod(0o600)
        partial.unlink(missing_ok=True)


@contextmanager
def one_at_a_time(cache: str | Path | None) -> Iterator[None]:
    """Make this machine's other processes wait, and so load from a cache what the first one compiles.

    Where the folder cannot be locked, each compiles for itself.
    """
    from filelock import FileLock  # It is slow to import.

    with ExitStack() as held:
        if cache:
            with suppress(OSError, NotImplementedError):
                held.enter_context(FileLock(Path(cache, f".aibt-{platform.node()}.lock"), _LONGEST_WAIT))
        yield
