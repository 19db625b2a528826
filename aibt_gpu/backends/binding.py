"""Giving each of a kernel's parameters the field of its name."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, get_type_hints


def _paths(kind: type, prefix: str = "") -> dict[str, str]:
    """To each field of a kind of record, and of the records inside it."""
    paths: dict[str, str] = {}
    for name, inner in get_type_hints(kind).items():
        paths |= _paths(inner, f"{prefix}{name}.") if hasattr(inner, "_fields") else {name: prefix + name}
    return paths


@cache
def _getters(kinds: tuple[type, ...]) -> dict[str, tuple[int, Callable[[Any], Any]]]:
    return {
        name: (number, attrgetter(path))
        for number, kind in enumerate(kinds)
        for name, path in _paths(kind).items()
    }


def bind(names: list[str], records: tuple[Any, ...], others: dict[str, Any]) -> list[Any]:
    """The value for each name: from `others`, or else from the records."""
    getters = _getters(tuple(map(type, records)))

    def field(name: str) -> Any:
        number, get = getters[name]
        return get(records[number])

    return [others[name] if name in others else field(name) for name in names]
