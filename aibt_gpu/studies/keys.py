"""All parts of a study's description share these checks. Every mistake is reported by its key."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from aibt_gpu.errors import InputError


@contextmanager
def at(key: str) -> Iterator[None]:
    """Put `key` before the message of any mistake found within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def table(value: Any, allowed: Collection[str]) -> Mapping[str, Any]:
    """Require a mapping that has no other keys."""
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table with keys among {', '.join(allowed)}; got {value!r}")
    for key in value:
        if key not in allowed:
            close = difflib.get_close_matches(str(key).lower(), allowed, 1)
            advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(allowed)}"
            raise InputError(f"unknown key {key!r}; {advice}")
    return value


def without(entry: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Copy an entry, leaving out some keys."""
    return {key: value for key, value in entry.items() if key not in names}


def items(spec: Mapping[str, Any], key: str) -> list[Any]:
    """Require a list, or one value that stands for a list of one."""
    if key not in spec:
        raise InputError(f"the key {key!r} is missing")
    value = spec[key].tolist() if isinstance(spec[key], np.ndarray) else spec[key]
    found = list(value) if isinstance(value, list | tuple | range) else [value]
    if not found:
        raise InputError(f"{key} is empty")
    return found


def is_function(item: Any) -> bool:
    """Say whether an item is a function, or names one as "module:name"."""
    return callable(item) or (isinstance(item, str) and ":" in item)


def label(name: Any) -> str:
    """Names go into CSV files, where one that began with a symbol could be run as a formula."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+=()-]*", name):
        raise InputError(
            f"name must begin with a letter or digit and hold no symbols but .+=()-; got {name!r}"
        )
    return name


def with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """Give a name with its settings, such as "ar(phi=0.5)"."""

    def shown(value: Any) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return re.sub(r"[^\w.+=-]+", "_", str(getattr(value, "__name__", value))).strip("_")

    listed = " ".join(f"{key}={shown(settings[key])}" for key in sorted(settings))
    return f"{name}({listed})" if settings else name


def no_repeats(key: str, values: list[Any]) -> None:
    """Refuse any repeat among values that can be hashed."""
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{key}: {value!r} appears twice")
        seen.add(value)
