"""From the arguments of `denoise`, as users give them, to the pipeline's checked rows."""

import math
import warnings
from typing import Any

import numpy as np

from aibt_gpu import limits
from aibt_gpu.denoising.options import MIN_LENGTH, Options
from aibt_gpu.denoising.pipeline import Inputs, working_bytes
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks, streams
from aibt_gpu.model.layout import SIGMA
from aibt_gpu.model.prior import Prior, as_prior


def as_signals(y: Any, axis: int) -> np.ndarray:
    """The input as floats, with the signals along the last axis."""
    data = checks.real_array("y", y, gaps=True)
    data = np.moveaxis(data, checks.whole("axis", axis, -data.ndim, data.ndim - 1), -1)
    if data.size == 0 or data.shape[-1] < MIN_LENGTH:
        shape = np.shape(y)
        advice = f"a signal needs at least {MIN_LENGTH}"
        if data.size and max(shape) >= MIN_LENGTH:
            advice += (
                f". If the signals run along the axis of length {max(shape)}, pass axis={np.argmax(shape)}"
            )
        raise InputError(f"y has shape {shape}, with {data.shape[-1]} samples along axis {axis}; {advice}")
    if (seen := (~np.isnan(data)).sum(axis=-1)).min() < MIN_LENGTH:
        which = f"signal {seen.argmin()} of y" if data.ndim > 1 else "y"
        raise InputError(f"{which} has only {seen.min()} samples that are not missing; it needs {MIN_LENGTH}")
    if hasattr(y, "columns") and axis == -1 and data.shape[0] > data.shape[1]:
        message = "the DataFrame's rows are taken as signals; pass axis=0 for columns, or axis=1 to confirm"
        warnings.warn(message, AibtWarning, stacklevel=3)
    return data


def _priors(prior: Any, count: int) -> list[Prior]:
    """One prior for all signals, or one for each."""
    if prior is None:
        return [Prior.auto()]
    if not isinstance(prior, list | tuple | np.ndarray):
        return [as_prior(prior)]
    priors = [as_prior(item) for item in np.array(prior, dtype=object).flat]
    if len(priors) != count or len({item.neighbourhood for item in priors}) != 1:
        raise InputError(f"prior must be one Prior, or {count} with one neighbourhood; got {len(priors)}")
    return priors


def _given(priors: list[Prior], sigma: Any, batch: tuple[int, ...], options: Options) -> np.ndarray:
    """What the user fixed, as (signals, wavelets, levels, PARAMETERS)."""
    tables = [
        [p.by_wavelet.get(name, p).parameters(options.levels, None) for name in options.wavelets]
        for p in priors
    ]
    given = np.repeat(tables, math.prod(batch) // len(priors), axis=0)
    if sigma is not None:
        shape = np.array(sigma, dtype=object).shape
        each = (
            np.reshape(sigma, (-1, *shape[len(batch) :]))
            if batch and shape[: len(batch)] == batch
            else [sigma]
        )
        by_level = [checks.spread("sigma", checks.per_level("sigma", item), options.levels) for item in each]
        given[..., SIGMA] = np.array(by_level)[:, None]
    return given


def prepare(
    data: np.ndarray, sigma: Any, prior: Any, seed: Any, stream: Any, **settings: Any
) -> tuple[Inputs, Options]:
    """Check everything about a call on `data`, whose signals run along its last axis."""
    batch, n = data.shape[:-1], data.shape[-1]
    count = math.prod(batch)
    priors = _priors(prior, count)
    options = Options.checked(n, neighbourhood=priors[0].neighbourhood, **settings)
    kept = 8 * count * (8 * n + options.length + options.draws * (1 + 2 * n * options.keep_draws))
    limits.require_room(count, n, options.draws, kept + working_bytes(options) + 600 * options.length)
    addresses = np.array(streams.addresses(seed, stream, count), dtype=object)
    return Inputs(data.reshape(count, n), _given(priors, sigma, batch, options), addresses), options
