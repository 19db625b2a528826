"""A file's bytes are unpacked, and measured before any are kept."""

import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from aibt_gpu import limits
from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.errors import InputError
from aibt_gpu.files.table import listed

_CHUNK = 1 << 20
_SPARE_LINES = 1 << 16  # These are for titles, comments and footers.


def only_member(stream: IO[bytes]) -> IO[bytes]:
    """Open the one file in a zip archive."""
    archive = zipfile.ZipFile(stream)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(
            f"it is a zip archive of {len(names)} files ({listed(names)}); unpack the one wanted"
        )
    return archive.open(names[0])


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    total = 0
    while chunk := stream.read(_CHUNK):
        checkpoint()
        limits.require_bytes(total := total + len(chunk))
        yield chunk


@contextmanager
def spooled(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Make a copy that can be read in any order. A large one is kept on the disk."""
    with tempfile.SpooledTemporaryFile(limits.IN_MEMORY_BYTES.get()) as copy:
        for chunk in _chunks(stream):
            copy.write(chunk)
        copy.seek(0)
        yield copy


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open the file, or standard input for "-", as a stream that can be rewound."""
    if str(path) == "-":
        with spooled(sys.stdin.buffer) as copy:
            yield copy
        return
    with path.open("rb") as stream:
        if stream.seekable():
            yield stream
        else:
            with spooled(stream) as copy:
                yield copy


def whole(stream: IO[bytes]) -> bytes:
    """Read all the bytes, if they are within the limit."""
    limits.require_bytes(stream.seek(0, 2))
    stream.seek(0)
    return stream.read()


def whole_text(stream: IO[bytes]) -> bytes:
    """Read all the bytes, after a pass that counts lines and fields and keeps nothing."""
    lines = fields = 0
    for chunk in _chunks(stream):
        codes = np.frombuffer(chunk, np.uint8)
        ends = np.count_nonzero(codes == ord("\n")) or np.count_nonzero(codes == ord("\r"))
        lines += int(ends)
        fields = 0 if ends else fields + max(len(chunk) // 32, *map(chunk.count, b",;\t|"))
        limits.require_table(max(lines - _SPARE_LINES, fields))
    stream.seek(0)
    return stream.read()
