"""Spreading out a `grid`, which a signal, a noise or a method may have over its options."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.studies import keys

_LARGEST_GRID = 10_000


def _factors(grid: Any, prefix: str = "") -> dict[str, list[Any]]:
    """List values by dotted name. TOML reads prior.gamma, unquoted, as a table within the table."""
    if not isinstance(grid, Mapping):
        raise InputError(f"must be a table such as {{width = [3, 9]}}; got {grid!r}")
    factors: dict[str, list[Any]] = {}
    for name, values in grid.items():
        nested = isinstance(values, Mapping)
        factors |= (
            _factors(values, f"{prefix}{name}.") if nested else {f"{prefix}{name}": keys.items(grid, name)}
        )
    return factors


def _with(options: Mapping[str, Any], dotted: str, value: Any) -> dict[str, Any]:
    name, _, rest = dotted.partition(".")
    if rest and not isinstance(options.get(name, {}), Mapping):
        raise InputError(f"grid: {name} is not a table, so it has no {rest}")
    return {**options, name: _with(options.get(name, {}), rest, value) if rest else value}


def points(
    entry: Mapping[str, Any], allowed: list[str] | None = None
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each point of an entry's grid, and the entry with that point's values in place of the grid."""
    with keys.at("grid"):
        factors = _factors(entry.get("grid", {}))
        if allowed is not None:
            keys.table(dict.fromkeys(factor.partition(".")[0] for factor in factors), allowed)
        checks.whole("its size", math.prod(map(len, factors.values())), 1, _LARGEST_GRID)
    for values in itertools.product(*factors.values()):
        point, spread = dict(zip(factors, values, strict=True)), keys.without(entry, "grid")
        for factor, value in point.items():
            spread = _with(spread, factor, value)
        yield point, spread
