"""study.json says what a folder's study is, how it may grow, and what its results are filed under."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from aibt_gpu.atomic import atomic_write
from aibt_gpu.errors import InputError
from aibt_gpu.version import __version__

NAME, FORMAT = "study.json", 3
OBJECT = "<object>"
"""What stands for an option that can be neither stored nor compared."""
SMALLEST_BLOCK = 1 << 15
"""Unless the user asks for less, a block and a task have at least so many samples."""
_OUTCOMES_IN_A_BLOCK = 1 << 14  # A block is read whole, so it has about so many replicates times methods.

Entry = dict[str, Any]
"""A cell, a method or a measure, as plain data."""

_BOOKKEEPING = {"code", "function", "defaults", "family", "point"}
_BOOKKEEPING |= {"key", "number", "measures", "fingerprint", "withdrawn"}


class Block(NamedTuple):
    """Replicates `start` to `stop` of the cell that has the number `cell` in the folder."""

    cell: int
    start: int
    stop: int


def usual_block(definition: Entry) -> int:
    """Give `block_samples` for a new folder whose study does not say."""
    shortest = min(cell["n"] for cell in definition["cells"])
    return max(SMALLEST_BLOCK, _OUTCOMES_IN_A_BLOCK * shortest // len(definition["methods"]))


def cell_name(cell: Entry) -> str:
    """Name a cell for the user. No two of one study have the same name."""
    return f"{cell['signal']} (n = {cell['n']}, RSNR {cell['rsnr']}, {cell['noise']['name']})"


def names_of(entry: Entry) -> set[str]:
    """Give the names by which `rerun` can ask for a method or a cell."""
    own = {entry["signal"], entry["noise"]["name"]} if "signal" in entry else {entry["name"]}
    return own | {name.partition("(")[0] for name in own}


def _meaning(entry: Entry) -> Entry:
    """Leave out its code, and what says only where it came from or where it is filed."""
    meaning = {name: value for name, value in entry.items() if name not in _BOOKKEEPING}
    if entry.get("kind") == "function" and entry["options"].get("sigma") == "true":  # It is given anyway.
        meaning["options"] = {name: value for name, value in entry["options"].items() if name != "sigma"}
    return meaning | ({"noise": _meaning(entry["noise"])} if "noise" in entry else {})


def _equal(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_equal(old[name], new[name]) for name in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_equal, old, new))
    return new == OBJECT or old is new or old == new


def defined_alike(old: Entry, new: Entry) -> bool:
    """Say whether two entries have the same name and options."""
    return _equal(_meaning(old), _meaning(new))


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


def _from_format_2(definition: Entry, numbered: list[Entry]) -> tuple[Entry, list[Entry], list[Entry]]:
    """Such a study had no measures of its own, and filed results under digests of the user's code."""

    def identity(cell: Entry) -> str:
        return json.dumps([_meaning(cell), cell["noise"].get("code")], sort_keys=True)

    numbers = {identity(cell): number for number, cell in enumerate(numbered)}
    cells = [
        cell | {"number": numbers[identity(cell)], "point": {}, "noise": cell["noise"] | {"point": {}}}
        for cell in definition["cells"]
    ]
    in_use = {cell["number"]: cell for cell in cells}
    numbered = [in_use.get(n, cell | {"number": n, "withdrawn": True}) for n, cell in enumerate(numbered)]
    methods = [
        method | {"key": method["name"] + (f"@{method['code']}" if "code" in method else ""), "measures": []}
        for method in definition["methods"]
    ]
    return definition | {"cells": cells, "methods": methods, "measures": []}, numbered, methods


@dataclass(frozen=True)
class Record:
    """A study's definition, as its folder keeps it.

    Each cell is filed by a `number`, and each method by a `key`.

    Attributes:
        numbered: Every cell that the folder has had, by number.
        keyed: Every method that it has had, with the measures that were taken of it, and the latest last.
            When a user's function changes, its method or cell is filed afresh and the old one stays here.
            One that is `withdrawn` is never used again.
    """

    definition: Entry
    numbered: list[Entry] = field(default_factory=list)
    keyed: list[Entry] = field(default_factory=list)
    version: str = __version__
    format: int = FORMAT

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read any format so far."""
        path = folder / NAME
        try:
            stored = json.loads(path.read_text("utf-8"))
            if stored["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} has format {stored['format']}, and this release reads up to {FORMAT}; upgrade"
                )
            definition = (
                _from_format_1(stored["definition"]) if stored["format"] == 1 else stored["definition"]
            )
            if stored["format"] == FORMAT:
                parts = definition, stored["numbered"], stored["keyed"]
            else:
                parts = _from_format_2(definition, stored.get("numbered", definition["cells"]))
            record = cls(*parts, stored["version"], stored["format"])
            _ = list(record.losses(definition, ())), record.numbers, record.keys  # It has every key.
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(f"{folder} is not a study's folder: it has no {NAME}") from error
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a study's record ({error!r}); choose another folder") from error
        return record

    def write(self, folder: Path) -> Self:
        """Write it in the newest format, and return it as it now stands."""
        record = replace(self, format=FORMAT)
        with atomic_write(folder / NAME) as stream:
            json.dump({"format": FORMAT} | vars(record), stream, indent=1)
        return record

    def losses(self, new: Entry, rerun: Collection[str]) -> Iterator[str]:
        """Yield the ways in which `new` is another study, and not this one grown."""
        old = self.definition
        if old["seed"] != new["seed"]:
            yield f"its seed is {old['seed']}"
        if old["replicates"] > new["replicates"]:
            yield f"it has {old['replicates']} replicates"
        for part, name_of in (("methods", lambda method: method["name"]), ("cells", cell_name)):
            now = {name_of(entry): entry for entry in new[part]}
            for entry in old[part]:
                if (name := name_of(entry)) not in now:
                    yield from [f"it also has {name}"] if part == "cells" else []
                elif not defined_alike(entry, now[name]) and names_of(entry).isdisjoint(rerun):
                    yield f"{name} was defined otherwise"

    @property
    def numbers(self) -> list[int]:
        """Give the numbers of the study's cells, in the study's order."""
        return [cell["number"] for cell in self.definition["cells"]]

    @property
    def keys(self) -> list[str]:
        """Give the keys of its methods."""
        return [method["key"] for method in self.definition["methods"]]

    @property
    def measures(self) -> list[str]:
        """Give the names of its own measures."""
        return [each["name"] for each in self.definition["measures"] if not each.get("estimand")]

    @property
    def estimands(self) -> list[str]:
        """The names of its estimands."""
        return [each["name"] for each in self.definition["measures"] if each.get("estimand")]

    def blocks(self, number: int) -> Iterator[Block]:
        """Yield the blocks of one cell. Their starts stay where they are as the study grows."""
        size = max(1, self.definition["block_samples"] // self.numbered[number]["n"])
        replicates = self.definition["replicates"]
        return (Block(number, start, min(start + size, replicates)) for start in range(0, replicates, size))
