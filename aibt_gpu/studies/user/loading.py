"""Finding the function that "module:name" stands for."""

import importlib.util
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, reduce
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from aibt_gpu.errors import InputError

_OURS = ("aibt_gpu", "cpu_reference")


@cache
def is_users(file: str | None) -> bool:
    """Say whether code from this file is the user's own, and not something that a worker has installed."""
    if not file or file.startswith("<frozen") or not file.endswith((".py", ">")):  # <stdin> is such a name.
        return False
    path = Path(file).resolve()
    others = [Path(sysconfig.get_path("stdlib")), *(Path(__file__).parents[3] / name for name in _OURS)]
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(path.is_relative_to(other.resolve()) for other in others)


@contextmanager
def visible(modules: Mapping[str, ModuleType | None]) -> Iterator[None]:
    """For a while, `import` finds these modules under these names. None hides a name."""

    def put(entries: Mapping[str, ModuleType | None]) -> None:
        for name, module in entries.items():
            if module is None:
                sys.modules.pop(name, None)
            else:
                sys.modules[name] = module

    before = {name: sys.modules.get(name) for name in modules}
    put(modules)
    try:
        yield
    finally:
        put(before)


class _FromSource(SourceFileLoader):
    """Python's cache of compiled files can miss an edit that is made within the second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class Neighbours:
    """The modules beside a study file.

    They are read afresh for each study and kept out of `sys.modules`, so that an edit is seen, and two
    studies can each have a `mine.py`.
    """

    def __init__(self, folder: Path = Path()) -> None:
        self.folder = folder.resolve()
        self._found: set[str] = set()
        self.modules: dict[str, ModuleType] = {}

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        """Find one of those modules, when Python's import system asks."""
        if path is not None and name.partition(".")[0] not in self._found:
            return None
        spec = PathFinder.find_spec(name, path or [str(self.folder)])
        if spec is None or not (is_users(spec.origin) or (spec.origin is None and name in self._found)):
            return None
        if spec.origin:
            spec.loader = _FromSource(name, spec.origin)
        self._found.add(name)
        return spec

    def _has(self, top: str) -> bool:
        beside = (self.folder / f"{top}.py").exists() or any(self.folder.glob(f"{top}/*.py"))
        return beside and top not in _OURS

    def finds_users(self, name: str) -> bool:
        """Say, without importing it, whether a module is the user's own."""
        top = name.partition(".")[0]
        return self._has(top) or is_users(getattr(importlib.util.find_spec(top), "origin", None))

    def load(self, name: str) -> ModuleType:
        """Import a module from beside the study, or else from anywhere."""
        top, stale = name.partition(".")[0], []
        importlib.invalidate_caches()
        if self._has(top):
            self._found.add(top)
            stale = [known for known in sys.modules if known.partition(".")[0] == top]
        with visible({**dict.fromkeys(stale), **self.modules}):
            sys.meta_path.insert(0, self)
            try:
                return importlib.import_module(name)
            finally:
                sys.meta_path.remove(self)
                self.modules |= {
                    found: sys.modules.pop(found) for found in self._found if found in sys.modules
                }

    def function(self, address: str) -> Any:
        """Find what "module:name" stands for."""
        module, _, name = address.partition(":")
        module = module.removesuffix(".py")
        if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
            raise InputError(f'function must have the form "module:name"; got {address!r}')
        try:
            return reduce(getattr, name.split("."), self.load(module))
        except (Exception, SystemExit) as error:  # Importing runs the user's code.
            raise InputError(
                f"cannot load {address!r}, beside the study in {self.folder} or from Python's path "
                f"({type(error).__name__}: {error})"
            ) from error
