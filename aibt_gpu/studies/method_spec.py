"""Reading the methods of a study's description, and spreading out their grids."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from aibt_gpu.defaults import Settings
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.studies import keys
from aibt_gpu.studies.methods import PRESETS, Method, Trial, option_names
from aibt_gpu.studies.user.function import UserFunction
from aibt_gpu.studies.user.loading import Neighbours

_OWN_KEYS = ("name", "kind", "function", "grid")
_LARGEST_GRID = 10_000


def _factors(grid: Any, prefix: str = "") -> dict[str, list[Any]]:
    """By dotted name. TOML reads prior.gamma, without quotation marks, as a table within the table."""
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must be a table such as {{width = [3, 9]}}; got {grid!r}")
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


def _family(name: str, entry: Any, neighbours: Neighbours) -> Iterator[Method]:
    """One method for each point of the entry's grid."""
    entry = {"function": entry} if callable(entry) else entry
    function, preset = None, dict[str, Any]()
    if isinstance(entry, Mapping) and "function" in entry:
        kind, function = "function", UserFunction(entry["function"], neighbours)
        options = {key: value for key, value in entry.items() if key not in ("name", "function", "grid")}
    else:
        checks.choice(
            "kind", chosen := entry.get("kind", name) if isinstance(entry, Mapping) else name, PRESETS
        )
        kind, preset = PRESETS[chosen]
        keys.table(entry, [*_OWN_KEYS, *option_names(kind)])
        options = {**preset, **{key: value for key, value in entry.items() if key not in _OWN_KEYS}}
    with keys.at("grid"):
        factors = _factors(entry.get("grid", {}))
        if not function:
            keys.table(dict.fromkeys(factor.partition(".")[0] for factor in factors), option_names(kind))
        checks.whole("its size", math.prod(map(len, factors.values())), 1, _LARGEST_GRID)
    defaults = {"noise": Settings.noise} if kind == "aibt" else {}
    for values in itertools.product(*factors.values()):
        point, own = dict(zip(factors, values, strict=True)), options
        for factor, value in point.items():
            own = _with(own, factor, value)
        yield Method(
            keys.with_settings(name, point), kind, own, function, name if point else "", point, defaults
        )


def _entry(item: Any) -> tuple[Any, Any]:
    if isinstance(item, Mapping):
        return item.get("name"), item
    return (getattr(item, "__name__", None), item) if callable(item) else (item, {})


def read_methods(spec: Mapping[str, Any], trials: list[Trial], neighbours: Neighbours) -> tuple[Method, ...]:
    """From a table of tables, or a list of names, functions and named tables. Each is checked on `trials`."""
    listed = keys.items(spec, "methods")
    named = (
        list(spec["methods"].items()) if isinstance(spec["methods"], Mapping) else list(map(_entry, listed))
    )
    if not named:
        raise InputError("methods is empty")
    methods = []
    for name, entry in named:
        with keys.at(f"methods.{name}"):
            family = list(_family(keys.label(name), entry, neighbours))
            for method, trial in itertools.product(family, trials):
                method.check(trial)
        methods += family
    keys.no_repeats("methods", [method.name for method in methods])
    return tuple(methods)
