"""A Griffe extension. The source names each default, and the reference should show its value."""

import importlib
import inspect
from typing import Any

import griffe


class DefaultValues(griffe.Extension):
    """For the functions of a module that take theirs from `aibt_gpu.defaults`."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        named = [p for p in func.parameters if str(p.default).startswith(("defaults.", "Settings."))]
        if named and func.parent and func.parent.is_module:
            real = inspect.signature(getattr(importlib.import_module(func.module.path), func.name))
            for parameter in named:
                parameter.default = repr(real.parameters[parameter.name].default)
