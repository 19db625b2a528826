"""`denoise` gives the estimate and bands of a noisy signal."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from aibt_gpu import defaults, rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import Call, as_signals
from aibt_gpu.denoising.labels import axis_number, of_one_signal
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.pipeline import denoise_rows, progress_total
from aibt_gpu.denoising.problem import Problem
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.result import Result
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import AibtWarning
from aibt_gpu.model.prior import Prior
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor, packs
from aibt_gpu.times.axis import Index, as_times, index_of

_SAMPLES_PER_TASK = 1 << 15


def _run_elsewhere(executor: Executor, call: Call, progress: Progress) -> Outputs:
    count = len(call.inputs.signals)
    out = Outputs.blank(count, call.options)
    groups = packs(executor, np.arange(count), _SAMPLES_PER_TASK // call.options.transform.length)
    tasks = ((group, (rows.take(call.inputs, group), call.options)) for group in groups)
    for group, piece in executor.map(denoise_rows, tasks):
        rows.fill(out, group, piece)
        progress.advance(progress_total(len(group)))
    return out


def _was_unfolded(index: Index, call: Call) -> bool:
    """Say whether a clock that goes back was moved on. The call then warns of that, and not of disorder."""
    return call.times is not None and not np.array_equal(call.times, as_times(index.times, call.options.n))


def denoise(
    y: ArrayLike,
    *,
    axis: int | str = defaults.AXIS,
    x: ArrayLike | Literal[False] | None = None,
    period: Any = None,
    sigma: float | ArrayLike | None = None,
    errors: ArrayLike | None = None,
    blank: Any = None,
    repeats: bool = False,
    related: bool = False,
    scale: str | None = Settings.scale,
    bounds: tuple[float | None, float | None] | None = Settings.bounds,
    clipped: tuple[Any, Any] | None = Settings.clipped,
    prior: Prior | Sequence[Prior] | None = None,
    wavelet: str | Sequence[str] = Settings.wavelet,
    boundary: str = Settings.boundary,
    shifts: int | None = Settings.shifts,
    draws: int | None = Settings.draws,
    estimator: str = Settings.estimator,
    approximation: str | None = Settings.approximation,
    level: float = Settings.level,
    noise: str | Noise = Settings.noise,
    outliers: bool | None = Settings.outliers,
    longest_outlier: int | None = Settings.longest_outlier,
    seed: int | ArrayLike | None = defaults.SEED,
    stream: int | ArrayLike = defaults.STREAM,
    backend: str | Backend = "auto",
    threads: int | None = None,
    cluster: Executor | None = None,
    keep_draws: bool = Settings.keep_draws,
    max_sweeps: int = Settings.max_sweeps,
    progress: bool | None = None,
) -> Result:
    """Estimate the signal under the noise, with credible bands.

    Whatever is not given is fitted to each signal (empirical Bayes). The draws are exact given that fit.
    The estimate at any time uses later samples, so it must not feed the back-test of a forecast.

    Args:
        y: The samples, at least 8 to a signal. NaN and masked values are gaps, where the signal is predicted.
        axis: The axis along which each signal runs: a number, an xarray dimension, "index" or "columns".
        x: The samples' times: numbers or dates, in any order, shared by a batch. By default, a pandas or
            xarray index of dates or ordered numbers. False takes the samples as evenly spaced.
        period: The length of a cycle to fit and leave out of the estimate, or several, in the units of `x`.
            With dates it is a duration such as "7d", or else a number of the usual steps between rows.
        sigma: The standard deviation of steady noise: a number, one per level, or either for each signal.
        errors: Each sample's known standard deviation: in the shape of `y`, or one row for all signals.
        blank: A recording of the noise alone, of any length and at the same rate: one for all signals, or
            one for each. Or a pair (start, stop), in the units of `x`, between which the signal is level.
        repeats: Whether the signals are trials of one curve. The result is then that one curve, with a band
            for the mean of the population that they came from.
        related: Whether the signals are channels that share structure. Each may have its own units.
        scale: "log" for noise that is in proportion to the signal, or skewed; the curve is still the mean
            of the readings, in their units. "degrees" or "radians" for angles, which may wrap round.
        bounds: A pair (low, high) that the true signal lies within; either may be infinite. Readings that are
            all at one bound or the other, such as zeros and ones, give a proportion.
        clipped: A pair (low, high) of the instrument's limits. A reading at or beyond one says only that
            much. Each is a number, which may be infinite, or has a value for each sample as `errors` does.
        prior: A `Prior`, or one for each signal. `Prior.auto(...)` fixes some fields and fits the rest.
        wavelet: The signal model: an orthogonal PyWavelets name; lapped cosines over a number of samples,
            from "cosine16" to "cosine1024"; "smooth"; or several, to be weighed by their risk. "auto" weighs
            all three families, but only wavelets for the paper's estimator or a prior with a lam or a tau.
        boundary: "reflect" mirrors each end; "periodic" joins the two.
        shifts: Circular shifts to average over: 64, or 1 for "sample_median".
        draws: Exact draws in all, over models and shifts: 256, or 25 a shift for "sample_median".
        estimator: "mean" or "median" of each coefficient's posterior, or the paper's "sample_median".
        approximation: "paper" pins the sites whose dominating rate is above e^4, as the paper does.
        level: The probability of the bands.
        noise: "auto" takes steady white noise unless the data show more. Or "white"; "coloured" for
            correlated noise; "varying" in size; "poisson" for counts; or the `noise` of an earlier result.
        outliers: Whether spikes and heavy tails are noise. By default they are signal, unless `noise` is
            that of a result which allowed for them.
        longest_outlier: The most samples for which the readings may jump away and come back, and still
            count as outliers; 3 by default. Giving it turns `outliers` on.
        seed: An integer, one for each signal, or None for a fresh one.
        stream: Signal i of a batch uses stream `stream + i`, so `stream=i` reproduces it alone.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default. Questions about the result keep to it.
        cluster: An `aibt_gpu.Cluster` to share a batch over. Its workers have their own backends.
        keep_draws: Whether to return the posterior curves themselves.
        max_sweeps: A chain that has not coalesced from this far back raises `CoalescenceError`.
        progress: Whether long work shows a bar; by default, in a terminal.

    Examples:
        >>> truth = np.sign(np.sin(np.linspace(0, 9, 500)))
        >>> result = aibt.denoise(truth + np.random.default_rng(0).normal(0, 0.2, 500))
        >>> bool(np.std(result.estimate - truth) < 0.05), round(result.sigma, 1)
        (True, 0.2)
    """
    number = axis_number(y, axis)
    data = as_signals(y, number)
    settings = Settings(
        wavelet=wavelet,
        boundary=boundary,
        shifts=shifts,
        draws=draws,
        estimator=estimator,
        approximation=approximation,
        level=level,
        noise=noise,
        outliers=outliers,
        keep_draws=keep_draws,
        max_sweeps=max_sweeps,
        scale=scale,
        bounds=bounds,
        clipped=clipped,
        longest_outlier=longest_outlier,
    )
    recipe = Recipe(settings, sigma, errors, prior, threads, blank, repeats, related)
    index = index_of(y, number) if x is None else Index(x)
    problem = Problem.of(recipe, data, number, index.times, seed, stream)
    if index.warning and not _was_unfolded(index, problem.call):
        problem = problem.warned(index.warning)
    chosen = select(backend, threads, self_check) if cluster is None else None

    def solve(call: Call, shown: bool | None = False) -> Outputs:
        with Progress("Denoising", progress_total(len(call.inputs.signals)), shown) as bar:
            if chosen is None:
                assert cluster is not None
                return _run_elsewhere(cluster, call, bar)
            return denoise_rows(chosen, call.inputs, call.options, bar)

    # Workers would have to ship every posterior back, so a cluster's result fits again if it is asked. That
    # can repeat no step but a cycle.
    problem = problem.keeping_posterior(cluster is None or not problem.is_one_pass).stepped(period, solve)
    like = of_one_signal(y, number) if repeats else y
    result, said = problem.concluded(
        solve(problem.call, progress), chosen, partial(solve, shown=progress), like
    )
    for message in said.warnings:
        warnings.warn(message, AibtWarning, stacklevel=2)
    return result
