"""Reading NumPy arrays, and turning an array's axes into columns."""

import io
import math
from typing import IO, NamedTuple

import numpy as np

from aibt_gpu import limits
from aibt_gpu.errors import InputError
from aibt_gpu.files import source
from aibt_gpu.files.cells import from_array
from aibt_gpu.files.table import FEWEST, ReadOptions, Table, default_names, numbered


class NpyHeader(NamedTuple):
    """What the start of a .npy file declares."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype


def npy_header(stream: IO[bytes]) -> NpyHeader:
    """Read the header, and leave the stream at the data."""
    form = np.lib.format
    try:
        old = form.read_magic(stream) == (1, 0)
        return NpyHeader(*(form.read_array_header_1_0 if old else form.read_array_header_2_0)(stream))
    except Exception as error:  # The header is parsed as Python, which can fail in many ways.
        raise InputError(f"this is not a valid .npy array ({error})") from error


def load_npy(raw: bytes, times: bool = False) -> np.ndarray:
    """Load the array in .npy bytes. Nothing is unpickled, or allocated on the header's word."""
    stream = io.BytesIO(raw)
    shape, fortran, dtype = npy_header(stream)
    if dtype.kind not in ("biufmM" if times else "biuf"):
        advice = (
            "save its real and imaginary parts as two signals"
            if dtype.kind == "c"
            else "pickles are never loaded"
        )
        raise InputError(f"the .npy array holds {dtype.name} values, not real numbers; {advice}")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(raw) - stream.tell():
        raise InputError(f"the .npy array is truncated or damaged: its size does not match its shape {shape}")
    return np.frombuffer(raw, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def time_axis(shape: tuple[int, ...], axis: int | None) -> int:
    """Give the axis of a matrix along which its signals run."""
    if axis is None and min(shape) >= FEWEST:
        raise InputError(
            f"signals could run along either axis of the shape {shape}; give --axis 0 or --axis 1"
        )
    return int(shape[0] < FEWEST) if axis is None else axis


def read_npy(stream: IO[bytes], options: ReadOptions) -> Table:
    """Read one signal, or a two-dimensional batch."""
    shape = npy_header(stream).shape
    limits.require_table(max(shape, default=0))
    array = load_npy(source.whole(stream))
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"the array has shape {array.shape}; save one signal, or a two-dimensional batch")
    signals = array[None] if array.ndim == 1 else np.moveaxis(array, time_axis(shape, options.axis), 1)
    limits.require_table(signals.shape[1], len(signals))
    signals = signals.astype(np.uint8) if signals.dtype == bool else signals
    return numbered([from_array(*pair) for pair in zip(default_names(len(signals)), signals, strict=True)])
