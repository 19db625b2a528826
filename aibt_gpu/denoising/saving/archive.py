"""One file holds records, arrays and labelled data, with no pickle."""

import dataclasses
import datetime
import hashlib
import json
import math
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.denoising.saving import labelled
from aibt_gpu.errors import InputError
from aibt_gpu.version import __version__

FORMAT = 2
_HEADER = "aibt_result"
_SMALL = 1 << 16  # Arrays of fewer bytes share a member, since a batch's posteriors have thousands.
# The last two are what `zipfile` raises for a password, and for a compression or a version that it lacks.
_UNREADABLE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError),
    *(RuntimeError, NotImplementedError),
)


class _Writer:
    """Turns a value into JSON, and sets its arrays aside. Equal arrays are kept once."""

    def __init__(self, records: tuple[type, ...]) -> None:
        self._records, self._places = records, dict[bytes, dict[str, Any]]()
        self._pieces: dict[str, list[np.ndarray]] = defaultdict(list)
        self._filled: dict[str, int] = defaultdict(int)

    def members(self) -> dict[str, np.ndarray]:
        """Give the arrays that were set aside."""
        return {name: np.concatenate(each) if each[1:] else each[0] for name, each in self._pieces.items()}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return self._array(np.asarray(value), isinstance(value, np.generic))
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in self._records:
            names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
            return self._node(type(value).__name__, {name: getattr(value, name) for name in names})
        if isinstance(value, list | tuple):
            return {"is": "tuple" if isinstance(value, tuple) else "list", "items": list(map(self, value))}
        if isinstance(value, Mapping):
            return self._node("dict", {"pairs": list(value.items())})
        if isinstance(value, datetime.date):
            kind = "datetime" if isinstance(value, datetime.datetime) else "date"
            return self._node(kind, {"text": value.isoformat()})
        return self._node(*labelled.parts(value))

    def _node(self, kind: str, fields: dict[str, Any]) -> dict[str, Any]:
        return {"is": kind, **{name: self(field) for name, field in fields.items()}}

    def _array(self, array: np.ndarray, is_scalar: bool) -> dict[str, Any]:
        if array.dtype.kind == "O":
            return self._node("objects", {"shape": array.shape, "items": list(array.flat)})
        about = f"{array.dtype}{array.shape}".encode()
        digest = hashlib.blake2b(about + array.tobytes(), digest_size=12).digest()
        if digest not in self._places:
            self._places[digest] = self._place(array, digest.hex())
        return {"is": "scalar" if is_scalar else "array", **self._places[digest]}

    def _place(self, array: np.ndarray, own_name: str) -> dict[str, Any]:
        if array.nbytes >= _SMALL or array.dtype.kind not in "biuf":
            self._pieces[own_name].append(array)
            return {"member": own_name}
        name, start = array.dtype.name, self._filled[array.dtype.name]
        self._pieces[name].append(array.ravel())
        self._filled[name] += array.size
        return {"member": name, "start": start, "shape": list(array.shape)}


def _objects(shape: tuple[int, ...], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


_BUILDERS = {
    "list": lambda items: items,
    "tuple": lambda items: tuple(items),
    "dict": lambda pairs: dict(pairs),
    "date": lambda text: datetime.date.fromisoformat(text),
    "datetime": lambda text: datetime.datetime.fromisoformat(text),
    "objects": _objects,
    **labelled.BUILDERS,
}


def _built(tree: Any, member_of: Callable[[str], np.ndarray], records: tuple[type, ...]) -> Any:
    """Undo a `_Writer`."""
    whole = cache(member_of)

    def array(member: str, start: int | None = None, shape: tuple[int, ...] = ()) -> np.ndarray:
        if start is None:
            return member_of(member)
        return whole(member)[start : start + math.prod(shape)].reshape(shape).copy()

    builders: dict[str, Any] = {**_BUILDERS, **{record.__name__: record for record in records}}
    builders |= {"array": array, "scalar": lambda **place: array(**place)[()]}

    def build(node: Any) -> Any:
        if not isinstance(node, dict):
            return list(map(build, node)) if isinstance(node, list) else node
        return builders[node["is"]](**{name: build(field) for name, field in node.items() if name != "is"})

    return build(tree)


def write(value: Any, path: Path, records: tuple[type, ...]) -> None:
    """Write the whole file, or leave it untouched. Nothing is written that `read` could not give back."""
    writer = _Writer(records)
    tree, members = writer(value), dict[str, Any](writer.members())
    try:
        _built(tree, members.__getitem__, records)
    except _UNREADABLE as error:
        raise InputError(f"cannot save these labels, since they could not be read back: {error}") from error
    header = json.dumps({"format": FORMAT, "version": __version__, "result": tree}, separators=(",", ":"))
    members[_HEADER] = np.frombuffer(header.encode(), np.uint8)
    with atomic_write(path, binary=True) as stream:
        np.savez(stream, **members)


def read(path: Path, records: tuple[type, ...]) -> Any:
    """Read it back. Of all classes, only these `records` are ever made."""
    with open(path, "rb") as stream:
        try:
            members = np.lib.npyio.NpzFile(stream, allow_pickle=False)
            header = json.loads(members[_HEADER].tobytes())
            if header["format"] <= FORMAT:
                return _built(header["result"], members.__getitem__, records)
            later = f"{path} is in format {header['format']}, from aibt-gpu {header['version']}"
        except _UNREADABLE as error:
            raise InputError(f"{path} was not written by Result.save, or is damaged: {error}") from error
    raise InputError(f"{later}; upgrade to read it")
