"""One file holds records, arrays and labelled data, with no pickle. docs/answers.md has the format."""

import dataclasses
import datetime
import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.version import __version__

FORMAT = 1
_HEADER = "aibt_result"


class _Writer:
    """This turns a value into JSON, and sets its arrays aside. Equal arrays are kept once."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return self._array(np.asarray(value), isinstance(value, np.generic))
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
            names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
            return self._node(type(value).__name__, **{name: getattr(value, name) for name in names})
        if isinstance(value, list | tuple):
            return {"is": "tuple" if isinstance(value, tuple) else "list", "items": list(map(self, value))}
        if isinstance(value, Mapping):
            return self._node("dict", pairs=list(value.items()))
        if isinstance(value, datetime.date):
            return self._node(
                "datetime" if isinstance(value, datetime.datetime) else "date", text=value.isoformat()
            )
        return self._labelled(value)

    def _node(self, kind: str, /, **fields: Any) -> dict[str, Any]:
        return {"is": kind, **{name: self(field) for name, field in fields.items()}}

    def _array(self, array: np.ndarray, is_scalar: bool) -> dict[str, Any]:
        if array.dtype.kind == "O":
            return self._node("objects", shape=array.shape, items=list(array.flat))
        name = hashlib.blake2b(
            f"{array.dtype}{array.shape}".encode() + array.tobytes(), digest_size=12
        ).hexdigest()
        self.arrays[name] = array
        return self._node("scalar" if is_scalar else "array", member=name)

    def _labelled(self, value: Any) -> dict[str, Any]:
        if hasattr(value, "iloc"):
            name = value.name if value.ndim == 1 else None
            return self._node("pandas", values=value.to_numpy(), axes=list(value.axes), name=name)
        if hasattr(value, "dims"):
            coordinates = {
                name: (each.dims, value.indexes[name] if name in value.dims else each.values, each.attrs)
                for name, each in value.coords.items()
            }
            return self._node(
                "xarray",
                values=value.values,
                coordinates=coordinates,
                dims=value.dims,
                name=value.name,
                attrs=value.attrs,
            )
        if not hasattr(value, "nlevels"):
            raise InputError(
                f"cannot save a label or attribute of type {type(value).__name__}; make it text or a number"
            )
        if value.nlevels > 1:
            return self._node(
                "levels", levels=[value.get_level_values(level) for level in range(value.nlevels)]
            )
        zone = getattr(value, "tz", None)
        plain = (
            value.tz_convert(None) if zone else value.astype(str) if "period" in str(value.dtype) else value
        )
        dtype = None if zone else str(value.dtype)
        return self._node(
            "index", values=np.asarray(plain), dtype=dtype, zone=zone and str(zone), name=value.name
        )


def _index(values: np.ndarray, dtype: str | None, zone: str | None, name: Any) -> Any:
    index = _pandas().Index(values, dtype=dtype, name=name, tupleize_cols=False)
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def _pandas() -> Any:
    return require("pandas", "frames", "a result with labels")


def _objects(shape: tuple[int, ...], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


_BUILDERS = {
    "list": lambda items: items,
    "tuple": lambda items: tuple(items),
    "dict": lambda pairs: dict(pairs),
    "date": lambda text: datetime.date.fromisoformat(text),
    "datetime": lambda text: datetime.datetime.fromisoformat(text),
    "objects": _objects,
    "index": _index,
    "levels": lambda levels: _pandas().MultiIndex.from_arrays(levels),
    "pandas": lambda values, axes, name: (
        _pandas().DataFrame(values, *axes) if values.ndim > 1 else _pandas().Series(values, *axes, name=name)
    ),
    "xarray": lambda values, coordinates, **others: require(
        "xarray", "frames", "a result with labels"
    ).DataArray(values, coordinates, **others),
}


def write(value: Any, path: Path) -> None:
    """Write the whole file, or leave it untouched."""
    writer = _Writer()
    header = json.dumps({"format": FORMAT, "version": __version__, "result": writer(value)})
    members: dict[str, Any] = {_HEADER: np.frombuffer(header.encode(), np.uint8), **writer.arrays}
    with atomic_write(path, binary=True) as stream:
        np.savez(stream, **members)


def read(path: Path, records: tuple[type, ...]) -> Any:
    """Read it back. Of all classes, only these `records` are ever made."""
    builders: dict[str, Any] = {**_BUILDERS, **{record.__name__: record for record in records}}

    def built(node: Any) -> Any:
        if not isinstance(node, dict):
            return list(map(built, node)) if isinstance(node, list) else node
        kind, fields = node["is"], {name: built(field) for name, field in node.items() if name != "is"}
        if kind in ("array", "scalar"):
            return members[fields["member"]] if kind == "array" else members[fields["member"]][()]
        return builders[kind](**fields)

    with open(path, "rb") as stream:
        try:
            members = np.lib.npyio.NpzFile(stream, allow_pickle=False)
            header = json.loads(members[_HEADER].tobytes())
            if header["format"] <= FORMAT:
                return built(header["result"])
        except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} was not written by Result.save, or is damaged: {error}") from error
    raise InputError(
        f"{path} is in format {header['format']}, from aibt-gpu {header['version']}; upgrade to read it"
    )
