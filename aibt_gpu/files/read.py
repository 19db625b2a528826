"""Reading a recording from a file of any supported kind, recognised by its contents."""

from collections.abc import Callable
from pathlib import Path
from typing import IO

from aibt_gpu import limits
from aibt_gpu.errors import AibtError, InputError
from aibt_gpu.files import source
from aibt_gpu.files.formats import arrays, containers, excel, jcamp, las, parquet, sound
from aibt_gpu.files.kinds import kind_of
from aibt_gpu.files.roles import Recording, assign_roles
from aibt_gpu.files.table import ReadOptions, Table
from aibt_gpu.files.text.decoding import decode
from aibt_gpu.files.text.read import read_delimited

_DEEPEST_PACKING = 3


def _read_text(stream: IO[bytes], options: ReadOptions) -> Table:
    notes: list[str] = []
    text = decode(source.whole_text(stream), options.encoding, notes)
    if options.skip:  # The user has said where the table begins.
        table = read_delimited(text, options)
    elif jcamp.is_jcamp(text):
        table = jcamp.read_jcamp(text, options)
    elif las.is_las(text):
        table = las.read_las(text, options)
    else:
        table = read_delimited(text, options)
    table.notes += notes
    return table


_READERS: dict[str, Callable[[IO[bytes], ReadOptions], Table]] = {
    "text": _read_text,
    ".npy": arrays.read_npy,
    ".npz": containers.read_npz,
    "MATLAB": containers.read_matlab,
    "MATLAB 7.3": containers.read_hdf5,
    "HDF5": containers.read_hdf5,
    "WAV": sound.read_wav,
    ".xlsx": excel.read_xlsx,
    "Parquet": parquet.read_parquet,
}


def _table(stream: IO[bytes], options: ReadOptions) -> Table:
    kinds = [kind_of(stream, options.encoding)]
    try:
        while kinds[-1] in source.UNPACKERS:
            if len(kinds) > _DEEPEST_PACKING:
                raise InputError("it is packed many times over; unpack it first")
            stream = source.UNPACKERS[kinds[-1]](stream)
            kinds.append(kind_of(stream, options.encoding))
        if len(kinds) == 1 or kinds[-1] == "text":
            table = _READERS[kinds[-1]](stream, options)
        else:  # Binary readers jump about, and a packed stream would start again at each jump.
            with source.spooled(stream) as copy:
                table = _READERS[kinds[-1]](copy, options)
    except AibtError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        if kinds == ["text"]:
            raise
        raise InputError(f"it is not a readable {' '.join(kinds)} file ({error or repr(error)})") from error
    limits.require_table(len(table.places), len(table.columns))
    table.form = ", ".join([table.form or kinds[-1], *(f"packed by {kind}" for kind in kinds[:-1])])
    return table


def read_recording(path: Path, options: ReadOptions) -> Recording:
    """The signals in a file, or in standard input for "-"."""
    try:
        with source.opened(path) as stream:
            return assign_roles(_table(stream, options), options)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise type(error)(f"{'standard input' if str(path) == '-' else path}: {error}") from error
