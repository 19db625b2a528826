"""What can be learnt of a user's function by reading its code.

Reading cannot find all that a function depends on, so `studies.check` also runs it. The digest is for the
edits that one replicate might not show, such as those to a rare branch or to a measure that is 0 or 1.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from aibt_gpu.studies.user.loading import Neighbours, is_users

_PLAIN = (bool, int, float, complex, str, bytes, type(None), range, np.generic)
_APPENDS = {"append", "appendleft", "extend", "add", "update", "setdefault", "insert", "put"}
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "STORE_FAST_LOAD_FAST")
_PYTHON = "{}.{}:".format(*sys.version_info)


def may_be_the_same(stored: str | None, digest: str | None) -> bool:
    """Say whether two digests allow the code to be the same. Those of two Pythons cannot be compared."""
    if not (stored or "").startswith(_PYTHON):
        return True
    return stored in (digest, (digest or "").partition("/")[0])  # Older ones left out sets and slices.


def _hashed(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:12]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield those of a function and of the functions inside it. Comments and layout leave no trace."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif step.opname not in ("NOP", "EXTENDED_ARG"):
            yield step


def _written(steps: list[dis.Instruction]) -> set[str]:
    """Find the variables that are assigned, or changed as in `log.append(x)` or `counts[name] += 1`."""

    def start(step: dis.Instruction) -> Any:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    changes = {
        start(step)
        for step in steps
        if step.opname in ("STORE_SUBSCR", "STORE_ATTR")
        or (step.opname in ("LOAD_METHOD", "LOAD_ATTR") and step.argval in _APPENDS)
    }
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    loads = [step for step in steps if step.opname.startswith(_LOADS)]
    unexplained = {place[0] for place in changes - set(map(start, loads)) if place}
    for step in loads:
        # From Python 3.13 one step may name two variables. It has the place of the first.
        first, *second = step.argval if isinstance(step.argval, tuple) else [step.argval]
        written |= {first} if start(step) in changes else set()
        written |= set(second) if second and start(step)[0] in unexplained else set()
    return written


def _outer_variables(function: FunctionType, steps: list[dis.Instruction]) -> dict[str, Any]:
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "STORE_GLOBAL")]
    outer = {name: function.__globals__.get(name) for name in names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is empty.
            outer[name] = cell.cell_contents
    return outer


class Source:
    """A description of some functions' code, and of the user's functions and constants that they name.

    Attributes:
        digest: It changes with any of those.
        imported_late: The user's modules that are imported only when the functions run.
        needs_caller: Whether they write to the caller's variables or use Ray, and so would not do the same
            in another process.
    """

    def __init__(self, start: Any, neighbours: Neighbours) -> None:
        self._neighbours = neighbours
        self._seen: dict[int, Any] = {}
        self.imported_late: dict[str, ModuleType] = {}
        self.needs_caller = False
        self._sets_and_slices: list[Any] = []
        self.digest = _PYTHON + _hashed(self._describe(start))
        if self._sets_and_slices:
            self.digest += "/" + _hashed(self._sets_and_slices)

    def _describe(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, tuple):
            return list(map(self._describe, value))
        if id(value) in self._seen:
            return None
        self._seen[id(value)] = value
        if isinstance(value, set | frozenset):  # Their order changes from run to run.
            plain = (each for each in value if isinstance(each, (*_PLAIN, tuple)))
            self._sets_and_slices.append(sorted(repr(self._describe(each)) for each in plain))
        if isinstance(value, slice):
            self._sets_and_slices.append(self._describe((value.start, value.stop, value.step)))
        if isinstance(value, list | dict):
            return self._describe(tuple(value.items() if isinstance(value, dict) else value))
        if isinstance(value, ModuleType):
            self.needs_caller |= value.__name__ == "ray"
            return value.__name__
        if isinstance(value, FunctionType) and is_users(value.__code__.co_filename):
            return self._describe_function(value)
        if isinstance(value, partial):
            return self._describe((value.func, value.args, value.keywords))
        if inspect.ismethod(value):
            return self._describe((value.__func__, value.__self__))
        if wrapped := inspect.getattr_static(value, "__wrapped__", None):  # numba and caches wrap functions.
            return self._describe(wrapped)
        members = vars(value if isinstance(value, type) else type(value)).values()
        own = [each for each in members if inspect.isfunction(each) and is_users(each.__code__.co_filename)]
        return self._describe(tuple(own))

    def _import(self, name: str) -> None:
        self.needs_caller |= name.partition(".")[0] == "ray"
        with suppress(Exception):  # It will fail again when the function runs, and be recorded then.
            if self._neighbours.finds_users(name):
                family = accumulate(name.split("."), "{}.{}".format)
                self.imported_late |= {member: self._neighbours.load(member) for member in family}

    def _describe_function(self, function: FunctionType) -> Any:
        steps = list(_instructions(function.__code__))
        names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
        for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            self._import(name)
        outer, written = _outer_variables(function, steps), _written(steps)
        modules = [value for value in outer.values() if isinstance(value, ModuleType)]
        # np.add writes nothing.
        written -= {name for name, value in outer.items() if isinstance(value, ModuleType)}
        keeps_notes = written & {*outer, *["self"] * (function.__name__ == "__call__")}
        self.needs_caller |= bool(keeps_notes) and function.__module__ not in self._neighbours.modules
        for module in [*modules, *self.imported_late.values()]:
            if is_users(getattr(module, "__file__", None)):
                outer = {name: vars(module)[name] for name in names if name in vars(module)} | outer
        program = tuple((step.opname, step.argval) for step in steps)
        constants = tuple(value for name, value in outer.items() if name not in written)
        return self._describe((program, constants, function.__defaults__, function.__kwdefaults__))
