"""A blank's file is read as the file that it belongs to."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from aibt_gpu.errors import InputError
from aibt_gpu.files.roles import Recording
from aibt_gpu.files.table import ReadOptions


def read_blank(read: Callable[[ReadOptions], Recording], options: ReadOptions) -> Recording:
    """Look for the columns that the user named, and otherwise for any signals."""
    options = replace(options, by=("none",), errors=(), trial=None)
    with suppress(InputError):
        return read(options)
    return read(replace(options, column=(), time=None))
