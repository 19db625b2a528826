"""Checking the arguments of `denoise`, and turning them into a row for each signal."""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import defaults, limits, rows
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.choices import choices
from aibt_gpu.denoising.models.smooth import Smooth
from aibt_gpu.denoising.noise_arguments import (
    Layout,
    further_readings,
    known_noise,
    naming_the_length,
    require_counts,
    sigma_warnings,
)
from aibt_gpu.denoising.options import MIN_LENGTH, Options
from aibt_gpu.denoising.pipeline import working_bytes
from aibt_gpu.denoising.records import Inputs
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks, streams
from aibt_gpu.model.prior import Parameters, Prior, as_prior
from aibt_gpu.times import stamps
from aibt_gpu.times.axis import as_times, elapsed
from aibt_gpu.times.grid import Grid, even, grid_for
from aibt_gpu.times.units import Clock
from aibt_gpu.transform.boundary import extended_length
from aibt_gpu.transform.plan import Transform

_CLOCK_WENT_BACK = (
    "the clock goes back at sample {} while the signal runs on, so the later times were moved on to follow "
    "the earlier ones, as the result's x shows; sort the rows by time if the stretches should be averaged"
)


class Call(NamedTuple):
    """A call of `denoise` whose arguments have been checked."""

    inputs: Inputs
    options: Options
    batch: tuple[int, ...]
    """The shape of the input, without its axis of samples."""
    axis: int
    times: np.ndarray | None
    warnings: tuple[str, ...]
    """Warnings about arguments that could be read in two ways."""
    by_level: bool = False
    """Whether sigma was given for each level, and so is returned for each."""

    @property
    def clock(self) -> Clock:
        """The rows' times as numbers, without their rounding if they are even."""
        return Clock.of(self.times, self.options.n).evened(self.inputs.positions[0])

    def keeping_posterior(self, keep: bool = True) -> "Call":
        """Give the same call, with the posterior kept for questions if `keep` is true."""
        return self._replace(options=replace(self.options, keep_posterior=keep))


def as_signals(y: Any, axis: int) -> np.ndarray:
    """Give the input as floats, with the signals along the last axis."""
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
    """Give one prior for all signals, or one for each."""
    if prior is None:
        return [Prior.auto()]
    if not isinstance(prior, list | tuple | np.ndarray):
        return [as_prior(prior)]
    priors = [as_prior(item) for item in np.array(prior, dtype=object).flat]
    if len(priors) != count or len({item.neighbourhood for item in priors}) != 1:
        raise InputError(f"prior must be one Prior, or {count} with one neighbourhood; got {len(priors)}")
    return priors


def _prior_of(prior: Prior, name: str) -> Prior:
    """Give the prior of one model. The smooth curve has none."""
    return Prior.auto() if Smooth.has(name) else prior.by_wavelet.get(name, prior)


def _by_level(priors: list[Prior], layout: Layout, plan: Transform) -> Parameters:
    """Give the priors as arrays of (signals, choices, ...)."""
    with naming_the_length("prior", layout):
        tables = [
            rows.stack([_prior_of(p, name).by_level(plan.levels, layout.even_levels) for name in plan.names])
            for p in priors
        ]
    return rows.take(rows.stack(tables), np.arange(len(layout.missing)) % len(priors))


def _timing(
    times: np.ndarray | None, signals: np.ndarray
) -> tuple[np.ndarray | None, Grid, np.ndarray, tuple[str, ...]]:
    """Give the times as they are used, their grid, each row's time on a `Clock`, and any warning."""
    n = signals.shape[1]
    if times is None:
        return None, even(n), np.arange(float(n)), ()
    times, fold = stamps.unfolded(times, signals)
    marks = stamps.steps_within_stamps(times, signals)
    grid = grid_for(stamps.opened(elapsed(times), marks, for_the_grid=True), ~np.isnan(signals).all(axis=0))
    warned = () if fold is None else (_CLOCK_WENT_BACK.format(fold),)
    return times, grid, stamps.opened(Clock.of(times, n).rows, marks, for_the_grid=False), warned


def check_call(
    data: np.ndarray,
    settings: Settings,
    *,
    axis: int = defaults.AXIS,
    x: Any = None,
    sigma: Any = None,
    errors: Any = None,
    prior: Any = None,
    seed: Any = defaults.SEED,
    stream: Any = defaults.STREAM,
) -> Call:
    """Check everything about a call on `data`, whose signals ran along `axis` and now run along the last."""
    batch, n = data.shape[:-1], data.shape[-1]
    count, signals = math.prod(batch), data.reshape(-1, n)
    priors, missing = _priors(prior, count), np.isnan(signals)
    times = None if x is None or x is False else as_times(x, n)
    times, grid, row_times, about_times = _timing(times, signals)
    names, offered, shortlisted = choices(settings, priors, extended_length(grid.size, settings.boundary))
    options = Options.checked(settings, n, grid.size, priors[0].neighbourhood, names)
    plan = options.transform
    kept = 8 * count * (20 * n + 2 * plan.length + options.draws + 2 * n * options.kept_draws)
    limits.require_room(
        count, max(n, grid.size), options.draws, kept + working_bytes(options) + 600 * plan.length
    )
    if options.noise == "poisson":
        require_counts(signals)
    layout = Layout(batch, missing, axis, plan.levels, even_levels=replace(plan, n=n).levels)
    noise, by_level = known_noise(sigma, errors, settings.noise, layout)
    inputs = Inputs(
        signals=signals,
        positions=np.broadcast_to(grid.positions, signals.shape),
        shortened=np.broadcast_to(grid.shortened, (count, grid.size)),
        clock=np.broadcast_to(grid.clock, (count, grid.size)),
        noise=noise,
        by_level=by_level,
        prior=_by_level(priors, layout, plan),
        offered=np.broadcast_to(offered, (count, len(names))),
        shortlisted=np.broadcast_to(shortlisted, count),
        addresses=np.array(streams.addresses(seed, stream, count), dtype=object),
        times=np.broadcast_to(row_times, signals.shape),
        weighed=further_readings(settings.noise, noise, layout),
        digests=streams.digests(signals, grid.positions),
    )
    each_level = np.shape(sigma) == (*batch, plan.levels)
    return Call(
        inputs, options, batch, axis, times, (*about_times, *sigma_warnings(sigma, layout)), each_level
    )
