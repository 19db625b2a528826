"""Which stored results still stand, so that none is stale or is run again for nothing.

No reading of a user's code can find all that it depends on. So at each start one stored replicate of every
cell is made again, and the stored results stand only if the code's digest, the data and the scores all agree.
"""

import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.studies.attempts import Rules
from aibt_gpu.studies.blocks import read_block
from aibt_gpu.studies.design import Cell, Study
from aibt_gpu.studies.measures import SCATTER, Outcome
from aibt_gpu.studies.methods import Method
from aibt_gpu.studies.record import OBJECT, Entry, Record, cell_name, defined_alike, names_of, usual_block
from aibt_gpu.studies.task import Wanted, results_of
from aibt_gpu.studies.user.source import may_be_the_same

Runner = Callable[[Callable[..., Any], Iterator[tuple[Any, tuple]]], Iterable[tuple[Any, Any]]]
"""It takes a function and its tasks, and runs them here or on a cluster."""

_SCORES, _ERRATIC = "its scores", "each time"  # Neither can be the name of a measure.


def _close(first: Any, second: Any) -> bool:
    """Allow for another machine's rounding."""
    return bool(np.allclose(first, second, rtol=1e-7, atol=1e-12, equal_nan=True))


def _fingerprint(cell: Cell, seed: int) -> list[float]:
    """Sum up each part of the first replicate's data, with weights that have no pattern."""
    parts = [np.nan_to_num(np.ravel(0 if part is None else part) * 1.0) for part in cell.trial(seed, 0).data]
    return [float(np.sum(part * np.cos(np.arange(len(part)) ** 2.0))) for part in parts]


def _differences(old: Outcome, new: Outcome) -> set[str]:
    """Say that the method's scores differ, or else which of the user's measures do."""
    same_fate = old.error.partition(":")[0] == new.error.partition(":")[0]
    if not same_fate or not _close(old.scores[:-1], new.scores[:-1]):  # The last is the time.
        return {_SCORES}
    compared = {name: value for name, value in new.measures.items() if not name.endswith(SCATTER)}
    return {
        name.partition(".")[0]
        for name, value in compared.items()
        if not _close(old.measures.get(name, value), value)
    }


class _Stored(NamedTuple):
    method: Method
    replicate: int
    outcome: Outcome


def _repeat(backend: Backend, cell: Cell, seed: int, rules: Rules, stored: list[_Stored]) -> list[set[str]]:
    """Run stored replicates again. One that differs is run once more, to tell a change from chance."""

    def run(method: Method, replicate: int) -> Outcome:
        return results_of(backend, cell, seed, rules, [Wanted("", method, np.array([replicate]))]).outcomes[
            ""
        ][replicate]

    found = []
    for method, replicate, old in stored:
        differences = _differences(old, new := run(method, replicate))
        found.append({_ERRATIC} if differences and _differences(new, run(method, replicate)) else differences)
    return found


def _same_code(old: Entry, new: Entry) -> bool:
    return may_be_the_same(old.get("code"), new.get("code"))


def _fits(old: Entry, new: Entry) -> bool:
    """Say whether the results that are filed for a cell or a method may serve for the new one."""
    if old.get("withdrawn") or not defined_alike(old, new) or not _same_code(old, new):
        return False
    if "noise" in new:
        return _same_code(old["noise"], new["noise"])
    taken = {measure["name"]: measure for measure in old["measures"]}
    return all(
        each["name"] in taken
        and defined_alike(taken[each["name"]], each)
        and _same_code(taken[each["name"]], each)
        for each in new["measures"]
    )


class _Check:
    """The filing of a study's cells and methods, under the stored numbers and keys where those stand."""

    def __init__(self, folder: Path, study: Study, stored: Record, run: Runner) -> None:
        self._folder, self._study, self._stored, self._run = folder, study, stored, run
        self.numbered, self.keyed = list(map(dict, stored.numbered)), list(map(dict, stored.keyed))
        self.messages: dict[str, None] = {}
        self._checkable: list[tuple[Cell, int]] = []

    def withdraw(self, names: Collection[str]) -> None:
        """Give up all results of these methods, signals, noises and measures."""
        for entry in (*self.numbered, *self.keyed):
            measures = {measure["name"] for measure in entry.get("measures", ())}
            if not (names_of(entry) | measures).isdisjoint(names):
                entry["withdrawn"] = True

    def _changed(self, what: str) -> None:
        self.messages[f"{what} has changed, so it is run again"] = None

    def _erratic(self, what: str, name: str) -> None:
        self.messages[
            f"{what} gives other results each time, so a change in it may not be noticed; its stored results "
            f'are kept. Have it draw from a parameter rng, or after an edit give --rerun "{name}"'
        ] = None

    def _first_stored(self, number: int, methods: dict[str, Method]) -> list[_Stored]:
        """Pick a replicate of each method: a success, or else a failure that need not be waited for."""
        picked: dict[str, _Stored] = {}
        for block in self._stored.blocks(number):
            for key, outcomes in read_block(self._folder, block).outcomes.items():
                for replicate, outcome in outcomes.items() if key in methods else ():
                    better = key not in picked or (picked[key].outcome.error and not outcome.error)
                    if better and outcome.summed and not outcome.error.startswith("TimeLimit"):
                        picked[key] = _Stored(methods[key], replicate, outcome)
            if sum(not each.outcome.error for each in picked.values()) == len(methods):
                break
        return list(picked.values())

    def _repeated(
        self, cells: list[tuple[Cell, int]], methods: dict[str, Method]
    ) -> Iterator[tuple[str, set[str]]]:
        """Yield a method's name, and what differs, for each cell in which it has results under its key."""
        tasks = [
            ([each.method.name for each in stored], (cell, self._study.seed, self._study.rules, stored))
            for cell, number in cells
            if (stored := self._first_stored(number, methods))
        ]
        for names, found in self._run(_repeat, iter(tasks)) if tasks else ():
            yield from zip(names, found, strict=True)

    def _scores_agree(self, cell: Cell, old: Entry) -> bool:
        """Judge the data of format 2, which kept no fingerprint, by whether any method scores as it did."""
        named = {method.name: method for method in self._study.methods}
        methods = {e["key"]: named[e["name"]] for e in self._stored.keyed if e["name"] in named}
        found = dict(self._repeated([(cell, old["number"])], methods))
        if not found or any(_SCORES not in differences for differences in found.values()):
            return True
        if any(named[name].kind != "aibt" for name in found):
            return False
        noise = cell.noise.name  # Another release's `denoise` gives other scores on the same data.
        self.messages[
            f'the noise {noise} was stored with no means of checking it; after an edit give --rerun "{noise}"'
        ] = None
        return True

    def _standing(self, cell: Cell, entry: Entry, fitting: list[Entry]) -> Entry | None:
        """Find the stored cell whose data the user's functions still make."""
        for old in fitting:
            if "fingerprint" not in old:
                return old if self._scores_agree(cell, old) else None
            if _close(old["fingerprint"], entry["fingerprint"]):
                return old
        return None

    def cells(self, entries: list[Entry]) -> list[Entry]:
        """Give each cell its number."""
        by_name, in_use = defaultdict(list), set(self._stored.numbers)
        for old in sorted(self.numbered, key=lambda old: old["number"] not in in_use):
            by_name[cell_name(old)].append(old)
        for cell, entry in zip(self._study.cells, entries, strict=True):
            earlier = [old for old in by_name[cell_name(entry)] if not old.get("withdrawn")]
            fitting = [old for old in earlier if _fits(old, entry)]
            users = {"signal": cell.signal.name} if cell.formula else {}
            users |= {"noise": cell.noise.name} if cell.noise.function else {}
            what, erratic = " or ".join(f"the {part} {name}" for part, name in users.items()), False
            if users:
                entry["fingerprint"] = _fingerprint(cell, self._study.seed)
                erratic = not _close(entry["fingerprint"], _fingerprint(cell, self._study.seed))
            standing = (
                self._standing(cell, entry, fitting) if users and not erratic else next(iter(fitting), None)
            )
            if standing and erratic:
                self._erratic(what, [*users.values()][-1])
            elif standing:
                self._checkable.append((cell, standing["number"]))
            elif earlier:
                self._changed(what)
            entry["number"] = standing["number"] if standing else len(self.numbered)
            self.numbered[entry["number"] : entry["number"] + 1] = [entry]
        return entries

    def _weed(self, entries: dict[str, Entry], fitting: dict[str, list[Entry]]) -> None:
        """Drop from each method's list, latest first, the stored results that it does not give again."""
        named = {method.name: method for method in self._study.methods}
        # A built-in method changes only with the release, which is no reason to run it again.
        users = {name for name, e in entries.items() if "code" in e or OBJECT in json.dumps(e["options"])}
        doubted = set(entries) if self._study.rules.measures else users
        while doubted := {name for name in doubted if fitting[name]}:
            methods = {
                old["key"]: replace(named[name], defaults=old["defaults"])
                for name in sorted(doubted)
                for old in fitting[name][-1:]
            }
            found: dict[str, set[str]] = defaultdict(set)
            for name, differences in self._repeated(self._checkable, methods):
                found[name] |= differences
            for name in sorted(name for name in found if _ERRATIC in found[name]):
                what = f"the method {name}" + ", or a measure of it," * bool(self._study.rules.measures)
                self._erratic(what, name)
                del found[name]
            doubted = {name for name in found if _SCORES in found[name] and name in users}
            # A measure that agrees for one method may do so by chance, so it is given up for all.
            for measure in sorted(set().union(*(found[name] for name in found.keys() - doubted)) - {_SCORES}):
                self._changed(f"the measure {measure}")
                self.withdraw([measure])
            for name in fitting:
                kept = fitting[name][:-1] if name in doubted else fitting[name]
                fitting[name] = [old for old in kept if not old.get("withdrawn")]

    def methods(self, listed: list[Entry], measures: list[Entry]) -> list[Entry]:
        """Give each method its key, and the defaults that it first had."""
        entries = {entry["name"]: entry | {"measures": measures} for entry in listed}
        earlier = defaultdict(list)
        for old in self.keyed:
            earlier[old["name"]].append(old)
        fitting = {name: [old for old in earlier[name] if _fits(old, e)] for name, e in entries.items()}
        self._weed(entries, fitting)
        for name, entry in entries.items():
            kept = [old for old in earlier[name] if not old.get("withdrawn") and defined_alike(old, entry)]
            entry["defaults"] = (fitting[name] or kept or [entry])[-1]["defaults"]
            if fitting[name]:
                standing = fitting[name][-1]
                taken = {each["name"]: each for each in (*standing["measures"], *measures)}
                entry |= {"key": standing["key"], "measures": list(taken.values())}
                continue
            entry["key"] = f"{name}@{len(earlier[name]) + 1}" if earlier[name] else name
            if kept:
                self._explain(kept[-1], entry)
        keys = {entry["key"] for entry in entries.values()}
        self.keyed = [old for old in self.keyed if old["key"] not in keys] + list(entries.values())
        return list(entries.values())

    def _explain(self, old: Entry, new: Entry) -> None:
        """Say why a method is run again, unless it is for a measure that the user has just added."""
        taken = {measure["name"] for measure in old["measures"]}
        other = [each["name"] for each in new["measures"] if not _fits(old, old | {"measures": [each]})]
        for name in taken.intersection(other):
            self._changed(f"the measure {name}")
        if not other:
            self._changed(f"the method {new['name']}")


def settled(folder: Path, study: Study, stored: Record | None, rerun: Collection[str], run: Runner) -> Record:
    """Give the folder's record for this study, which must be the stored one or have grown from it."""
    definition = study.definition()
    definition["block_samples"] = (  # It changes no result, so a folder keeps its own.
        stored.definition["block_samples"] if stored else study.block_samples or usual_block(definition)
    )
    stored = stored or Record(definition | {"cells": [], "methods": []})
    known = set().union(
        *map(names_of, (*definition["methods"], *definition["cells"], *definition["measures"]))
    )
    if unknown := [name for name in rerun if name not in known]:
        raise InputError(
            f"rerun: the study has no method, measure, signal or noise {unknown[0]!r}; its methods are "
            + ", ".join(dict.fromkeys(method.family or method.name for method in study.methods))
        )
    if losses := list(stored.losses(definition, rerun)):
        raise InputError(
            f"{folder} holds a different study ({'; '.join(losses[:3])}); choose another folder, or give "
            "--rerun with the name of a method, signal or noise whose results are to be replaced"
        )
    check = _Check(folder, study, stored, run)
    check.withdraw(rerun)
    definition["cells"] = check.cells(definition["cells"])
    definition["methods"] = check.methods(definition["methods"], definition["measures"])
    for message in check.messages:
        warnings.warn(message, AibtWarning, stacklevel=3)
    return replace(stored, definition=definition, numbered=check.numbered, keyed=check.keyed)
