"""Reading a recording from a file of any supported format."""

from pathlib import Path
from typing import IO

from aibt_gpu import limits
from aibt_gpu.errors import AibtError, InputError
from aibt_gpu.files import source
from aibt_gpu.files.kinds import DELIMITED, FORMATS, format_of
from aibt_gpu.files.roles import Recording, assign_roles
from aibt_gpu.files.table import ReadOptions, Table
from aibt_gpu.files.text.decoding import NOT_TEXT, decode, reads_as_gibberish

_DEEPEST_PACKING = 3


def _read_text(stream: IO[bytes], options: ReadOptions) -> Table:
    notes: list[str] = []
    text = decode(source.whole_text(stream), options.encoding, notes)
    found = next(each for each in FORMATS if each.takes == "text" and each.recognises(text))
    try:
        # --skip says where a table begins.
        table = (DELIMITED if options.skip else found).read(text, options)
    except InputError as error:
        raise InputError(NOT_TEXT) if reads_as_gibberish(text) and not options.encoding else error from None
    table.notes += notes
    return table


def _table(stream: IO[bytes], options: ReadOptions) -> Table:
    found = format_of(stream, options.encoding)
    names = [found.name]
    try:
        while found.takes == "packed":
            if len(names) > _DEEPEST_PACKING:
                raise InputError("it is packed many times over; unpack it first")
            found = format_of(stream := found.read(stream), options.encoding)
            names.append(found.name)
        if found.takes == "text":
            table = _read_text(stream, options)
        elif len(names) == 1:
            table = found.read(stream, options)
        else:  # Binary readers jump about, and a packed stream would start again at each jump.
            with source.spooled(stream) as copy:
                table = found.read(copy, options)
    except AibtError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        if names == ["text"]:
            raise
        raise InputError(f"it is not a readable {' '.join(names)} file ({error or repr(error)})") from error
    limits.require_table(len(table.places), len(table.columns))
    table.form = ", ".join([table.form or found.name, *(f"packed by {name}" for name in names[:-1])])
    return table


def read_stream(stream: IO[bytes], name: str, options: ReadOptions) -> Recording:
    """Read the signals in a stream that can be rewound. Its `name` begins any error's message."""
    try:
        return assign_roles(_table(stream, options), options)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error


def read_recording(path: Path, options: ReadOptions) -> Recording:
    """Read the signals in a file, or in standard input for "-"."""
    try:
        with source.opened(path) as stream:
            return read_stream(stream, "standard input" if str(path) == "-" else str(path), options)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
