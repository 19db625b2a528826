"""Limits on size and work. They are far above real use, and turn a typing error into a quick refusal."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from aibt_gpu import machine
from aibt_gpu.errors import LimitError

MAX_LENGTH = 1 << 23
MAX_DRAWS = 100_000_000
MAX_WORK = 10**13
"""One call may have so many signals times samples times draws."""
MAX_COLUMNS = 1 << 17
FILE_BYTES = ContextVar("file_bytes", default=1 << 30)
"""The most bytes in a file once it is unpacked. A table may have a value for every four of them."""
IN_MEMORY_BYTES = ContextVar("in_memory_bytes", default=32 << 20)
"""A larger copy of a file is kept on the disk while it is read."""


@contextmanager
def files_up_to(count: int) -> Iterator[None]:
    """Set another limit on files for a while, in this thread. No copy of one is then written to the disk."""
    limit, in_memory = FILE_BYTES.set(count), IN_MEMORY_BYTES.set(count)
    try:
        yield
    finally:
        FILE_BYTES.reset(limit)
        IN_MEMORY_BYTES.reset(in_memory)


def require_room(signals: int, length: int, draws: int, memory: float) -> None:
    """Refuse a call that is beyond the limits or would not fit in memory."""
    request = f"{signals:,} x {length:,} samples with {draws:,} draws needs about {memory / 1e9:,.1f} GB"
    if length > MAX_LENGTH:
        raise LimitError(f"{request}, and a signal is limited to {MAX_LENGTH:,} samples; cut it into pieces")
    if signals * length * draws > MAX_WORK:
        raise LimitError(
            f"{request}, and one call is limited to {MAX_WORK:.0e} sample-draws; split the batch"
        )
    if memory > (available := machine.memory()):
        raise LimitError(
            f"{request}, but this process may use {available / 1e9:,.1f} GB; ask for fewer draws or signals"
        )


def require_table(rows: int, columns: int = 1) -> None:
    """Refuse a file that holds more than can be denoised."""
    if rows > MAX_LENGTH:
        raise LimitError(f"it has more than the limit of {MAX_LENGTH:,} rows; cut it into pieces")
    if columns > MAX_COLUMNS:
        raise LimitError(
            f"it has more than the limit of {MAX_COLUMNS:,} columns; cut it into pieces, or check --axis"
        )
    if rows * columns > (most := FILE_BYTES.get() // 4):
        raise LimitError(f"it has more than the limit of {most:,} values; cut it into pieces")


def require_bytes(count: int) -> None:
    """Refuse a file that is too large to hold."""
    if count > (most := FILE_BYTES.get()):
        size = f"{most:,} bytes" if most % (1 << 30) else f"{most >> 30} GiB"
        raise LimitError(f"unpacked, it is more than the limit of {size}; cut it into pieces")
