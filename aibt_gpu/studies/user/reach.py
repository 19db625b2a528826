"""All of a user's code and constants that a function can reach, and a digest of them.

The digest is of compiled code, so comments, layout and the module's other functions do not change it.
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

_PLAIN = (bool, int, float, complex, str, bytes, type(None), range, np.generic, np.dtype)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class Reach:
    """`modules` are the user's that `start` needs, and `digest` changes when what it computes may have."""

    def __init__(self, start: Any, neighbours: Neighbours) -> None:
        self._neighbours = neighbours
        self._seen: dict[int, Any] = {}
        self.modules: dict[str, ModuleType] = {}
        self.imported_late: dict[str, ModuleType] = {}
        self.digest = hashlib.sha256(repr(self._describe(start, True)).encode()).hexdigest()[:12]

    def _note(self, name: str | None, module: ModuleType | None = None) -> bool:
        """Record a module if it is the user's, and say whether it is."""
        module = module or self._neighbours.modules.get(name or "") or sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        if not is_users(module.__name__, getattr(module, "__file__", None)):
            return False
        self.modules[module.__name__] = module
        return True

    def _describe(self, value: Any, settled: bool) -> Any:
        """`settled` says that lists and dictionaries are as written. Otherwise they may be logs or caches."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if id(value) in self._seen:
            return "again"
        if isinstance(value, tuple):
            return [self._describe(item, settled) for item in value]
        if isinstance(value, frozenset | set):
            return sorted(repr(self._describe(item, settled)) for item in value if settled)
        self._seen[id(value)] = value
        if isinstance(value, list | dict):
            items = list(value.items() if isinstance(value, dict) else value)
            return [self._describe(item, settled) for item in items if settled or callable(item)]
        return self._describe_object(value, settled)

    def _describe_object(self, value: Any, settled: bool) -> Any:
        if isinstance(value, partial):
            return self._describe((value.func, value.args, value.keywords), True)
        if inspect.ismethod(value):
            return self._describe((value.__func__, value.__self__), settled)
        if isinstance(value, ModuleType):
            self._note(None, value)
            return value.__name__
        if isinstance(value, FunctionType) and self._note(value.__globals__.get("__name__")):
            return self._describe_function(value)
        if callable(
            inner := inspect.getattr_static(value, "__wrapped__", None)
        ):  # Such as numba's or a cache's.
            return self._describe(inner, settled)
        kind = value if isinstance(value, type) or inspect.isroutine(value) else type(value)
        if not isinstance(kind, type) or not self._note(kind.__module__):
            return getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__name__)
        own = {
            name: item
            for name, item in getattr(value, "__dict__", {}).items()
            if callable(item) or name[0] != "_"
        }
        return self._describe((*own.items(), *(kind.__bases__ if value is kind else [kind])), settled)

    def _imported(self, codes: list[CodeType]) -> list[ModuleType]:
        """The modules that are imported only when the function runs."""
        steps = [
            step for code in codes for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"
        ]
        modules = []
        for step in steps:
            with suppress(Exception):  # It will fail again when it is called, and be recorded then.
                modules.append(module := self._neighbours.load(step.argval))
                family = accumulate(step.argval.split("."), "{}.{}".format)
                if self._note(None, module):
                    self.imported_late |= {name: self._neighbours.load(name) for name in family}
                    self.modules |= self.imported_late
        return modules

    def _describe_function(self, function: FunctionType) -> Any:
        codes = list(_nested(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        names = sorted({name for code in codes for name in code.co_names})
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                used[name] = cell.cell_contents
        modules = [value for value in used.values() if isinstance(value, ModuleType)] + self._imported(codes)
        for module in modules:  # It grows, as `package.module.name` is followed.
            if is_users(module.__name__, getattr(module, "__file__", None)):
                self._note(None, module)
                inside = {name: vars(module)[name] for name in names if name in vars(module)}
                used |= {f"{module.__name__}.{name}": value for name, value in inside.items()}
                modules += [v for v in inside.values() if isinstance(v, ModuleType) and v not in modules]
        fresh = function.__module__ in self._neighbours.modules
        program = [
            (step.opname, self._describe(step.argval, True))
            for step in steps
            if step.opname != "NOP" and not isinstance(step.argval, CodeType)
        ]
        constants = {
            name: self._describe(value, fresh) for name, value in used.items() if name not in assigned
        }
        defaults = self._describe(
            (function.__defaults__, tuple((function.__kwdefaults__ or {}).items())), fresh
        )
        return program, constants, defaults
