"""From the arguments of `denoise`, as users give them, to the pipeline's checked rows."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import defaults, limits, rows
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.options import MIN_LENGTH, Options
from aibt_gpu.denoising.pipeline import working_bytes
from aibt_gpu.denoising.records import Inputs
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks, streams
from aibt_gpu.model.prior import Parameters, Prior, as_prior
from aibt_gpu.transform.plan import Transform


class Call(NamedTuple):
    """A checked call of `denoise`."""

    inputs: Inputs
    options: Options
    batch: tuple[int, ...]
    """The shape of the input, without its axis of samples."""
    doubts: tuple[str, ...]
    """Warnings about arguments that could be read in two ways."""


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


def _by_level(priors: list[Prior], count: int, plan: Transform) -> Parameters:
    """(signals, wavelets, ...)"""
    tables = [
        rows.stack([p.by_wavelet.get(name, p).by_level(plan.levels) for name in plan.wavelets])
        for p in priors
    ]
    return rows.take(rows.stack(tables), np.arange(count) % len(priors))


def _one_sigma(sigma: Any, levels: int) -> np.ndarray:
    """By level. Zero, which is what a result gives for a signal with no noise, says that there is none."""
    values = np.array(sigma, dtype=object)
    if values.shape in ((), (1,), (levels,)) and all(
        value is not False and np.array_equal(value, 0) for value in values.flat
    ):
        return np.zeros(levels)
    return checks.spread(
        "sigma", checks.per_level("sigma", values[0] if values.shape == (1,) else sigma), levels
    )


def _sigmas(sigma: Any, batch: tuple[int, ...], levels: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """(signals, levels), NaN if it is to be fitted; and a warning if it could be read in two ways."""
    count, given = math.prod(batch), np.array(sigma, dtype=object)
    if sigma is None:
        return np.full((count, levels), np.nan), ()
    if not batch or given.shape[: len(batch)] != batch:
        return np.tile(_one_sigma(sigma, levels), (count, 1)), ()
    each = np.array([_one_sigma(item, levels) for item in given.reshape(count, *given.shape[len(batch) :])])
    doubt = (
        f"sigma has {levels} values, and there are {levels} signals and {levels} levels; it is read as one "
        f"for each signal. Give it the shape ({levels}, 1) to confirm, or ({levels}, {levels}) for levels"
    )
    return each, (doubt,) if given.shape == (levels,) and np.ptp(each) > 0 else ()


def check_call(
    data: np.ndarray,
    settings: Settings,
    *,
    sigma: Any = None,
    prior: Any = None,
    seed: Any = defaults.SEED,
    stream: Any = defaults.STREAM,
) -> Call:
    """Check everything about a call on `data`, whose signals run along its last axis."""
    batch, n = data.shape[:-1], data.shape[-1]
    count = math.prod(batch)
    priors = _priors(prior, count)
    options = Options.checked(settings, n, priors[0].neighbourhood)
    plan = options.transform
    kept = 8 * count * (8 * n + plan.length + options.draws + 2 * n * options.kept_draws)
    limits.require_room(count, n, options.draws, kept + working_bytes(options) + 600 * plan.length)
    addresses = np.array(streams.addresses(seed, stream, count), dtype=object)
    sigmas, doubts = _sigmas(sigma, batch, plan.levels)
    inputs = Inputs(data.reshape(count, n), sigmas, _by_level(priors, count, plan), addresses)
    return Call(inputs, options, batch, doubts)
