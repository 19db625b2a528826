"""Reading WAV files."""

import io
import struct
import warnings
from typing import IO

import numpy as np

from aibt_gpu import limits
from aibt_gpu.errors import InputError
from aibt_gpu.files import source
from aibt_gpu.files.table import Column, ReadOptions, Sound, Table, default_names, numbered

_OPEN_ENDED = 0x7FFF0000  # Programs that write to a pipe declare a size of zero, or one above this.


def _chunks(stream: IO[bytes], order: str) -> dict[bytes, tuple[int, int]]:
    """Give the start and the declared size of each chunk, up to the samples."""
    chunks: dict[bytes, tuple[int, int]] = {}
    at = 12
    while b"data" not in chunks:
        stream.seek(at)
        if len(head := stream.read(8)) < 8 or len(chunks) > 1000 or not head[:4].strip(b"\0"):
            raise InputError("it is a WAV file with no samples")
        name, size = struct.unpack(f"{order}4sI", head)
        chunks[name], at = (at + 8, size), at + 8 + size + size % 2
    return chunks


def read_wav(stream: IO[bytes], options: ReadOptions) -> Table:
    """Read a column for each channel, in the file's own units."""
    from scipy.io import wavfile

    mark, total = stream.read(4), stream.seek(0, 2)
    order = ">" if mark == b"RIFX" else "<"
    chunks = _chunks(stream, order)
    stream.seek(chunks[b"fmt "][0])
    _, channels, _, _, frame, bits = struct.unpack(f"{order}HHIIHH", stream.read(16))
    start, size = chunks[b"data"]
    streamed = size == 0 or size >= _OPEN_ENDED
    size = (total - start) // frame * frame if streamed else size
    limits.require_table(min(size, total) // frame, channels)
    raw = source.whole(stream)
    if streamed and mark != b"RF64":
        sizes = [struct.pack(f"{order}I", value) for value in (start + size - 8, size)]
        raw = b"".join([mark, sizes[0], raw[8 : start - 4], sizes[1], raw[start : start + size]])
    elif start + size > total:
        raise InputError(f"it is not a readable WAV file: it ends {start + size - total:,} bytes too soon")
    with warnings.catch_warnings(action="ignore"):
        rate, samples = wavfile.read(io.BytesIO(raw))
    # SciPy widens 24-bit samples by scaling them.
    sound = Sound(rate, samples.dtype.newbyteorder("="), 256 if bits == 24 else 1)
    with np.errstate(all="ignore"):
        signals = samples.reshape(len(samples), -1).T.astype(float) / sound.gain
    names = [name.replace("column", "channel") for name in default_names(len(signals))]
    time = Column("time", np.arange(len(samples)) / max(rate, 1))
    return numbered([time, *map(Column, names, signals)], sound=sound, may_hide_gaps=False, axes=[time])
