"""A method with `blank`, `repeats` or `related` is given further measurements of each replicate's signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.steps.blank import FEWEST
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.studies.attempts import Trial
from aibt_gpu.studies.noises import Data

KEYS = ("blank", "repeats", "related")
_MOST = 10_000


def asked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Give those of a method's options that ask for further measurements."""
    return {key: options[key] for key in KEYS if options.get(key, False) is not False}


def _again(trial: Trial, number: int) -> Data:
    """Measure a trial's signal again. One that only serves to check the options is simply repeated."""
    return trial.again(number) if trial.again else trial.data._replace(truth=0 * trial.data.y)


def _blank(trial: Trial, given: Any) -> Any:
    if isinstance(given, list | tuple):
        return given
    n, data = len(trial.data.y), _again(trial, 1)
    return (data.y - data.truth)[: n if given is True else checks.whole("blank", given, FEWEST, n)]


def _signals(trial: Trial, name: str, count: Any) -> np.ndarray:
    if count is True:
        raise InputError(f"in a study, {name} is the number of times that the signal is measured, such as 4")
    others = [_again(trial, 1 + number) for number in range(1, checks.whole(name, count, 2, _MOST))]
    if not all(np.array_equal(np.asarray(each.times), np.asarray(trial.data.times)) for each in others):
        raise InputError(f"{name} needs measurements at the same times, and this noise draws new times")
    return np.array([trial.data.y, *(each.y for each in others)])


def measured(recipe: Recipe, trial: Trial, given: Mapping[str, Any]) -> tuple[Recipe, np.ndarray]:
    """Give the recipe and the data for what was `asked`. The replicate's own data are the first signal."""
    y = trial.data.y
    if "blank" in given:
        recipe = recipe._replace(blank=_blank(trial, given["blank"]))
    for name in {"repeats", "related"} & set(given):
        y = _signals(trial, name, given[name])
    return recipe._replace(repeats="repeats" in given, related="related" in given), y
