"""A user's function, ready to be called here or on a worker that does not have its code."""

import inspect
import pickle
from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from typing import Any

from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.studies.user.loading import Neighbours, visible
from aibt_gpu.studies.user.reach import Reach


def _signature(function: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):  # Some compiled functions have none.
        return None


class UserFunction:
    """It is given one array, its options, and whichever of the study's offers it has a parameter for."""

    def __init__(self, given: Any, neighbours: Neighbours) -> None:
        self._function = neighbours.function(given) if isinstance(given, str) else given
        if not callable(self._function):
            raise InputError(
                f'function must be "module:name" of a function, or a callable; got {given!r:.60}'
            )
        self.name = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
        reach, signature = Reach(self._function, neighbours), _signature(self._function)
        self.digest, self._modules, self._late = reach.digest, reach.modules, reach.imported_late
        self._parameters = list(signature.parameters)[1:] if signature else []

    def check(self, options: Mapping[str, Any], offers: Collection[str]) -> None:
        """Raise now if it cannot take these arguments."""
        asked = dict.fromkeys(name for name in offers if name in self._parameters)
        try:
            if signature := _signature(self._function):
                signature.bind(None, **{**asked, **options})
        except TypeError as error:
            raise InputError(
                f"{self.name}{signature} cannot be called: {error}; it gets one array, its options, "
                f"and any of {', '.join(offers)} that it names"
            ) from error

    def __call__(self, array: Any, options: Mapping[str, Any], offers: Mapping[str, Any]) -> Any:
        """Arrays are copied, so that it may change them."""
        asked = {name: value for name, value in offers.items() if name in self._parameters}
        asked = {name: value.copy() if hasattr(value, "copy") else value for name, value in asked.items()}
        with visible(self._modules):
            return self._function(array.copy(), **{**asked, **options})

    @cached_property
    def _shipped(self) -> bytes:
        """With the user's modules by value. By default a pickle would only name them."""
        cloudpickle = require("ray.cloudpickle", "ray", "a cluster")
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [module for name, module in self._modules.items() if name not in already]
        with visible(self._modules):
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps(vars(self) | {"_modules": self._late})
            except Exception as error:  # Pickling runs the user's code.
                raise InputError(f"{self.name} cannot be sent to the workers ({error})") from error
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._shipped,)


@lru_cache(256)
def _received(shipped: bytes) -> UserFunction:
    """Once in each worker, so that whatever the function compiles or caches is kept between tasks."""
    function = UserFunction.__new__(UserFunction)
    vars(function).update(pickle.loads(shipped))
    return function
