"""Which of `blank`, `repeats` and `related` go with which other arguments."""

import numpy as np

from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.steps.related import require_channels
from aibt_gpu.denoising.steps.repeats import require_trials
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks


def check(recipe: Recipe, call: Call) -> None:
    """Refuse, with the reason, the steps that cannot be taken together or on these signals."""
    repeats, related = checks.flag("repeats", recipe.repeats), checks.flag("related", recipe.related)
    stated = {
        "blank": recipe.blank is not None,
        "sigma": recipe.sigma is not None,
        "errors": recipe.errors is not None,
        "noise": isinstance(recipe.settings.noise, Noise)
        or (not repeats and call.options.noise in ("varying", "poisson")),
    }
    names = [name for name in stated if stated[name]]
    if repeats and related:
        raise InputError(
            "repeats makes one curve of the signals, and related keeps one for each; give only one of them"
        )
    if repeats and names:
        raise InputError(f"the trials of repeats measure their own noise, so leave out {' and '.join(names)}")
    if stated["blank"] and names[1:]:
        raise InputError(f"{' and '.join(names)} each say what the noise is; give only one of them")
    is_listed = isinstance(recipe.prior, list | tuple | np.ndarray)
    if repeats:
        require_trials(call)
        if is_listed:
            raise InputError("repeats gives one curve, so it takes one prior")
    if related:
        require_channels(call)
        if is_listed or not np.isnan(call.inputs.prior.tau).all():
            raise InputError(
                "related fits sums of the channels, which have other units, so prior must be one for all and "
                "leave tau to be fitted"
            )
