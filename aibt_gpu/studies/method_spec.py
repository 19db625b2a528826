"""Reading the methods and the measures of a study's description."""

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from aibt_gpu.defaults import Settings
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks
from aibt_gpu.studies import estimands, grids, keys
from aibt_gpu.studies.attempts import MEASURE_OFFERS, Measure, Trial
from aibt_gpu.studies.estimands import Estimand
from aibt_gpu.studies.methods import PRESETS, Method, option_names
from aibt_gpu.studies.tables import is_reserved
from aibt_gpu.studies.user.function import UserFunction
from aibt_gpu.studies.user.loading import Neighbours


def _family(name: str, entry: Any, neighbours: Neighbours) -> Iterator[Method]:
    """Yield a method for each point of the entry's grid."""
    entry = {"function": entry} if keys.is_function(entry) else entry
    if isinstance(entry, Mapping) and "function" in entry:
        kind, function, allowed = "function", UserFunction(entry["function"], neighbours), None
    else:
        chosen = entry.get("kind", name) if isinstance(entry, Mapping) else name
        checks.choice("kind", chosen, PRESETS)
        (kind, preset), function = PRESETS[chosen], None
        allowed = option_names(kind)
        entry = preset | keys.without(
            keys.table(entry, ["name", "kind", "function", "grid", *allowed]), "kind"
        )
    defaults = {"noise": Settings.noise} if kind == "aibt" else {}
    for point, options in grids.points(keys.without(entry, "name", "function"), allowed):
        yield Method(
            keys.with_settings(name, point), kind, options, function, name if point else "", point, defaults
        )


def _warn_of_another_sigma(name: str, method: Method) -> None:
    """Warn if a library's function is given `sigma` unasked, since there it often means a filter's width."""
    function = method.function
    if function and function.is_installed and "sigma" in set(function.parameters) - set(method.options):
        warnings.warn(
            f"methods.{name}: {function.name} is given the noise's standard deviation as its sigma; if its "
            'sigma means something else, such as a width, give a number, and otherwise say sigma = "true"',
            AibtWarning,
            stacklevel=2,
        )


def _named(spec: Mapping[str, Any], key: str) -> list[tuple[Any, Any]]:
    """Give the names and entries of a table of tables, or of a list of names, functions and named tables."""

    def named(item: Any) -> tuple[Any, Any]:
        if isinstance(item, Mapping):
            return item.get("name"), item
        if not keys.is_function(item):
            return item, {}
        return getattr(item, "__name__", None) if callable(item) else re.split("[:.]", item)[-1], item

    listed = keys.items(spec, key)
    return list(spec[key].items()) if isinstance(spec[key], Mapping) else list(map(named, listed))


def read_methods(spec: Mapping[str, Any], trials: list[Trial], neighbours: Neighbours) -> tuple[Method, ...]:
    """Read the methods, and check the options of each on `trials`."""
    methods = []
    for name, entry in _named(spec, "methods"):
        with keys.at(f"methods.{name}"):
            family = list(_family(keys.label(name), entry, neighbours))
            for method, trial in itertools.product(family, trials):
                method.check(trial)
        _warn_of_another_sigma(name, family[0])
        methods += family
    if not methods:
        raise InputError("methods is empty")
    keys.no_repeats("methods", [method.name for method in methods])
    return tuple(methods)


def _function_of(name: Any, entry: Any, neighbours: Neighbours) -> tuple[str, UserFunction, dict[str, Any]]:
    """Give the name, the function and the options of a measure or an estimand."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name):
        raise InputError("its name becomes a column's, so it must be a word of letters, digits and _")
    entry = entry if isinstance(entry, Mapping) else {"function": entry}
    if "function" not in entry:
        raise InputError("the key 'function' is missing; give it as \"module:name\"")
    return name, UserFunction(entry["function"], neighbours), keys.without(entry, "name", "function")


def _refuse_a_clash(columns: list[str], earlier_estimands: list[str]) -> None:
    taken = {column for name in earlier_estimands for column in estimands.columns_of(name)}
    if any(is_reserved(column) or column in taken for column in columns):
        raise InputError("the tables already have a column of that name, or would make one; choose another")


def read_measures(spec: Mapping[str, Any], neighbours: Neighbours) -> tuple[Measure | Estimand, ...]:
    """Read the user's own measures, and the estimands."""
    measures, wanted = list[Measure](), list[Estimand]()
    for name, entry in _named(spec, "estimands") if spec.get("estimands") else ():
        with keys.at(f"estimands.{name}"):
            wanted.append(estimand := Estimand(*_function_of(name, entry, neighbours)))
            estimand.function.check(estimand.options, estimands.OFFERS)
            _refuse_a_clash([f"{name}_bias", f"{name}_coverage"], [])
    for name, entry in _named(spec, "measures") if spec.get("measures") else ():
        with keys.at(f"measures.{name}"):
            if isinstance(name, str):
                _refuse_a_clash([name], [each.name for each in wanted])
            measures.append(measure := Measure(*_function_of(name, entry, neighbours)))
            measure.function.check(measure.options, MEASURE_OFFERS, len(measure.leading))
    both: tuple[Measure | Estimand, ...] = (*measures, *wanted)
    keys.no_repeats("measures", [each.name for each in both])
    return both
