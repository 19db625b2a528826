"""study.json: what a folder's study is, and how it may grow."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from aibt_gpu.atomic import atomic_write
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.version import __version__

NAME, FORMAT = "study.json", 2

Entry = dict[str, Any]
"""A cell or a method, as plain data."""


class Block(NamedTuple):
    """Replicates `start` to `stop` of the cell that has the number `cell` in the folder."""

    cell: int
    start: int
    stop: int


def key_of(method: Entry) -> str:
    """What its results are filed under. A user's function that has changed starts afresh."""
    return method["name"] + (f"@{method['code']}" if "code" in method else "")


def _from_format_1(definition: Entry) -> Entry:
    """Such a study added white noise, and `denoise` then took noise to be white."""
    white = {"name": "white", "kind": "white", "options": {}}
    methods = [
        method
        | {"defaults": {"noise": "white"} if method["kind"] == "aibt" else {}, "family": "", "point": {}}
        for method in definition["methods"]
    ]
    cells = [cell | {"noise": white} for cell in definition["cells"]]
    return definition | {"reference": None, "methods": methods, "cells": cells}


def _meaning(entry: Entry) -> Entry:
    """An entry without its code, or what says only where it came from."""
    return {
        name: _meaning(value) if name == "noise" else value
        for name, value in entry.items()
        if name not in ("code", "function", "defaults", "family", "point")
    }


def _cell_name(cell: Entry) -> str:
    return f"{cell['signal']} (n = {cell['n']}, RSNR {cell['rsnr']}, {cell['noise']['name']})"


def _losses(old: Entry, new: Entry) -> Iterator[str]:
    """The ways in which `new` is not `old` with more added."""
    yield from (f"its {key} is {old[key]}" for key in ("seed", "block_samples") if old[key] != new[key])
    if old["replicates"] > new["replicates"]:
        yield f"it has {old['replicates']} replicates"
    for part, name_of in (("methods", lambda method: method["name"]), ("cells", _cell_name)):
        now = {name_of(entry): _meaning(entry) for entry in new[part]}
        for entry in old[part]:
            if now.get(name := name_of(entry)) != _meaning(entry):
                yield f"{name} was defined otherwise" if name in now else f"it also has {name}"


def _changed_functions(old: Entry, new: Entry) -> list[str]:
    def codes(definition: Entry) -> dict[str, str | None]:
        noises = {
            f"the noise {cell['noise']['name']}": cell["noise"].get("code") for cell in definition["cells"]
        }
        return noises | {
            f"the method {method['name']}": method.get("code") for method in definition["methods"]
        }

    return [name for name, code in codes(old).items() if code != codes(new)[name]]


def _identity(cell: Entry) -> str:
    return json.dumps([_meaning(cell), cell["noise"].get("code")], sort_keys=True)


@dataclass(frozen=True)
class Record:
    """`numbered` holds every cell that the folder has had. A cell's place there names its blocks."""

    definition: Entry
    numbered: list[Entry]
    version: str = __version__
    format: int = FORMAT

    @classmethod
    def read(cls, folder: Path) -> Self:
        """In any format so far."""
        path = folder / NAME
        try:
            stored = json.loads(path.read_text("utf-8"))
            if stored["format"] not in (1, FORMAT):
                raise InputError(
                    f"{path} has format {stored['format']}, and this release reads up to {FORMAT}; upgrade"
                )
            definition = (
                _from_format_1(stored["definition"]) if stored["format"] == 1 else stored["definition"]
            )
            record = cls(
                definition, stored.get("numbered", definition["cells"]), stored["version"], stored["format"]
            )
            _ = list(_losses(definition, definition)), record.numbers  # It has every key.
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(f"{folder} is not a study's folder: it has no {NAME}") from error
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a study's record ({error!r}); choose another folder") from error
        return record

    def write(self, folder: Path) -> Self:
        """In the newest format. Returns the record as it now stands."""
        with atomic_write(folder / NAME) as stream:
            stored = {"version": self.version, "definition": self.definition, "numbered": self.numbered}
            json.dump({"format": FORMAT, **stored}, stream, indent=1)
        return replace(self, format=FORMAT)

    def grown(self, definition: Entry, folder: Path) -> Self:
        """The record of a study that holds all of this one. Any other is refused."""
        if losses := list(_losses(self.definition, definition)):
            raise InputError(
                f"{folder} holds a different study ({'; '.join(losses[:3])}); a study can only gain "
                "replicates, methods and cells, so choose another folder"
            )
        for name in _changed_functions(self.definition, definition):
            warnings.warn(
                f"the function of {name} has changed, so it is run again", AibtWarning, stacklevel=2
            )
        defaults = {method["name"]: method["defaults"] for method in self.definition["methods"]}
        methods = [m | {"defaults": defaults.get(m["name"], m["defaults"])} for m in definition["methods"]]
        known = set(map(_identity, self.numbered))
        added = [cell for cell in definition["cells"] if _identity(cell) not in known]
        return replace(self, definition=definition | {"methods": methods}, numbered=self.numbered + added)

    @property
    def numbers(self) -> list[int]:
        """Of the study's cells, in the study's order."""
        numbers = {_identity(cell): number for number, cell in enumerate(self.numbered)}
        return [numbers[_identity(cell)] for cell in self.definition["cells"]]

    @property
    def keys(self) -> list[str]:
        """Of its methods."""
        return list(map(key_of, self.definition["methods"]))

    def blocks(self, number: int) -> Iterator[Block]:
        """Of one cell. Their starts stay where they are as the study grows."""
        size = max(1, self.definition["block_samples"] // self.numbered[number]["n"])
        replicates = self.definition["replicates"]
        return (Block(number, start, min(start + size, replicates)) for start in range(0, replicates, size))
