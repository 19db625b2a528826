"""Optional dependencies are imported when they are first used."""

import importlib
from types import ModuleType

from aibt_gpu.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]} ({error}); "
            f'install it from the aibt-gpu checkout with: pip install ".[{extra}]"'
        ) from error
