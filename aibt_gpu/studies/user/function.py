"""A user's function can be called here, or in a process that does not have its code."""

import inspect
import io
import marshal
import pickle
import sys
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.studies.user.loading import Neighbours, is_users, visible
from aibt_gpu.studies.user.source import Source


def _signature(function: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):  # Some compiled functions have none.
        return None


class _Pickler(cloudpickle.Pickler):
    """A pickler that keeps each function's file name, which cloudpickle drops and a traceback needs."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _copied(value: Any) -> Any:
    return value.copy() if hasattr(value, "__array__") else value


class UserFunction:
    """A user's function, called with some arrays, its options, and any offer that it has a parameter for."""

    def __init__(self, given: Any, neighbours: Neighbours) -> None:
        self._function = neighbours.function(given) if isinstance(given, str) else given
        if not callable(self._function):
            raise InputError(
                f'function must be "module:name" of a function, or a callable; got {given!r:.60}'
            )
        self.name = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
        self._folder = neighbours.folder if isinstance(given, str) else None
        source, signature = Source(self._function, neighbours), _signature(self._function)
        self.digest, self.needs_caller, self._late = source.digest, source.needs_caller, source.imported_late
        self._modules = neighbours.modules | self._late
        self.parameters = list(signature.parameters) if signature else []
        self.required = {
            name
            for name in self.parameters
            if signature and signature.parameters[name].default is inspect.Parameter.empty
        }

    @property
    def short_name(self) -> str:
        """Give its name without its module."""
        return self.name.rpartition(":")[2].strip("<>")

    @property
    def is_installed(self) -> bool:
        """Say whether it comes from a library, and so was not written with a study's offers in mind."""
        code = getattr(inspect.unwrap(self._function), "__code__", None)
        return bool(code and not is_users(code.co_filename))

    def check(self, options: Mapping[str, Any], offers: Collection[str], arrays: int = 1) -> None:
        """Raise now if it cannot take these arguments."""
        asked = dict.fromkeys(name for name in offers if name in self.parameters[arrays:])
        try:
            if signature := _signature(self._function):
                signature.bind(*[None] * arrays, **{**asked, **options})
        except TypeError as error:
            raise InputError(
                f"{self.name}{signature} cannot be called: {error}; it gets "
                f"{'one array' if arrays == 1 else 'two arrays'}, its options, "
                f"and any of {', '.join(offers)} that it names"
            ) from error

    def __call__(self, arrays: Sequence[Any], options: Mapping[str, Any], offers: Mapping[str, Any]) -> Any:
        """Call it. Arrays are copied, so that it may change them."""
        asked = {name: _copied(offers[name]) for name in self.parameters[len(arrays) :] if name in offers}
        with visible(self._modules):
            return self._function(*map(_copied, arrays), **{**asked, **options})

    def of_each(
        self, arrays: Sequence[Any], options: Mapping[str, Any], offers: Mapping[str, Any]
    ) -> list[Any]:
        """Call it on each of some arrays."""
        asked = {name: _copied(offers[name]) for name in self.parameters[1:] if name in offers} | dict(
            options
        )
        with visible(self._modules):
            return [self._function(array, **asked) for array in np.array(arrays, float)]

    @cached_property
    def _shipped(self) -> bytes:
        """The user's modules go by value, since by default a pickle would only name them."""
        with visible(self._modules):
            already = cloudpickle.list_registry_pickle_by_value()
            modules = [
                module
                for name, module in list(sys.modules.items())
                if name not in already and is_users(inspect.getattr_static(module, "__file__", None))
                if getattr(module, "__name__", None) == name
            ]
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                _Pickler(packed := io.BytesIO()).dump(
                    partial(_restored, vars(self) | {"_modules": self._late})
                )
                return packed.getvalue()
            except Exception as error:  # Pickling runs the user's code.
                if self._folder:
                    return pickle.dumps(partial(_imported, self.name, self._folder))
                raise InputError(f"{self.name} cannot be sent to another process ({error})") from error
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._shipped,)


def _restored(attributes: dict[str, Any]) -> UserFunction:
    function = UserFunction.__new__(UserFunction)
    vars(function).update(attributes)
    return function


def _imported(name: str, folder: Path) -> UserFunction:
    return UserFunction(name, Neighbours(folder))


@lru_cache(256)
def _received(shipped: bytes) -> UserFunction:
    """Unpack it once in each process, so that whatever it compiles or caches is kept between tasks."""
    function = pickle.loads(shipped)()
    function._shipped = shipped
    return function
