"""`denoise`: from arrays as users have them to the pipeline's rows, and back."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aibt_gpu import limits
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.options import MIN_LENGTH, Options
from aibt_gpu.denoising.pipeline import Inputs, Outputs, denoise_rows, progress_total, working_bytes
from aibt_gpu.denoising.result import CURVES, Diagnostics, Result
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks, streams
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.layout import GAMMA, LAM, SIGMA, TAU, Z
from aibt_gpu.model.prior import Prior, as_prior
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.rounds import MAX_SWEEPS
from aibt_gpu.sampler.sample import Executor

_SAMPLES_PER_TASK = 1 << 15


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


def probe(backend: Backend) -> Outputs:
    """The self-check that a GPU must pass before it denoises."""
    signal = 6.0 * (np.arange(16) > 6) + np.sin(np.arange(16.0) ** 2)
    inputs, options = prepare(signal, None, None, 0, 0, wavelet=("haar", "db2"), draws=16)
    return denoise_rows(backend, inputs, options)


def _run_elsewhere(executor: Executor, inputs: Inputs, options: Options, progress: Progress) -> Outputs:
    count = len(inputs.signals)
    size = max(1, min(_SAMPLES_PER_TASK // options.length, -(-count // executor.size)))
    packs = (slice(start, start + size) for start in range(0, count, size))
    out = Outputs.blank(count, options)
    for rows, piece in executor.map(denoise_rows, ((pack, (inputs.part(pack), options)) for pack in packs)):
        out.fill(rows, piece)
        progress.advance(progress_total(len(piece.estimate)))
    return out


def _prior(parameters: np.ndarray, weights: np.ndarray, options: Options) -> Prior:
    """One signal's priors as one: that of its main wavelet, carrying those of the others."""

    def value(by_level: np.ndarray) -> Any:
        return None if np.isnan(by_level[0]) else by_level[0] if np.ptp(by_level) == 0 else by_level.tolist()

    priors = [
        Prior(
            value(table[:, LAM]),
            value(table[:, GAMMA]),
            value(table[:, TAU]),
            table[0, Z],
            options.neighbourhood,
        )
        for table in parameters
    ]
    main = priors[int(weights.argmax())]
    return (
        main
        if len(set(priors)) == 1
        else replace(main, by_wavelet=dict(zip(options.wavelets, priors, strict=True)))
    )


def _notes(inputs: Inputs, out: Outputs) -> tuple[list[str], list[str]]:
    """Reservations about the result: those that deserve a warning, and the rest."""

    def note(affected: np.ndarray, text: str) -> list[str]:
        where = f"in {affected.sum()} of {len(affected)} signals, " if len(affected) > 1 else ""
        return [where + text] if affected.any() else []

    missing = np.isnan(inputs.signals)
    gaps = (
        f"{missing.sum()} missing samples were imputed, so the result is approximate "
        "and its bands are wider there"
    )
    coloured = 'the residuals are clearly not white; noise="coloured" (--noise coloured) allows for that'
    slow = "the fitted prior coalesced too slowly, so its gamma was lowered for all chains"
    clean = "no noise was found, so the signal is returned as it came; give sigma to smooth it anyway"
    warned = (
        note(missing.any(axis=1), gaps)
        + note(out.coloured, coloured)
        + note(out.gamma_limit < MAX_GAMMA, slow)
    )
    return warned, note(out.parameters[:, 0, 0, SIGMA] == 0, clean)


def package(
    inputs: Inputs,
    out: Outputs,
    options: Options,
    backend: str,
    batch: tuple[int, ...] = (),
    axis: int = -1,
    like: Any = None,
) -> Result:
    """The pipeline's rows as a `Result` with the shape and labels of `like`."""

    def shaped(array: np.ndarray) -> Any:
        array = array.reshape((*batch, *array.shape[1:]))
        return array.item() if array.ndim == 0 else array

    def curve(array: np.ndarray) -> Any:
        array = np.moveaxis(shaped(array), -1, axis)
        if hasattr(like, "iloc"):
            return type(like)(array, *like.axes, **({"name": like.name} if array.ndim == 1 else {}))
        return like.copy(data=array) if hasattr(like, "dims") else array

    sigma, priors = out.parameters[:, 0, :, SIGMA], np.empty(len(out.weights), object)
    priors[:] = [_prior(*row, options) for row in zip(out.parameters, out.weights, strict=True)]
    warned, others = _notes(inputs, out)
    diagnostics = Diagnostics(
        wavelets=options.wavelets,
        weights=shaped(out.weights),
        lam=shaped(out.parameters[..., LAM]),
        tau=shaped(out.parameters[..., TAU]),
        gamma=shaped(out.parameters[..., 0, GAMMA]),
        sweeps=shaped(out.sweeps),
        monte_carlo_error=shaped(out.monte_carlo_error),
        weakened=shaped(out.gamma_limit < MAX_GAMMA),
        shifts=options.shifts,
        backend=backend,
        seed=inputs.addresses[0, 0]
        if len(set(inputs.addresses[:, 0])) == 1
        else shaped(inputs.addresses[:, 0]),
        stream=shaped(inputs.addresses[:, 1]),
        notes=(*warned, *others),
    )
    return Result(
        data=curve(inputs.signals),
        **{name: curve(getattr(out, name)) for name in CURVES},
        level=options.level,
        sigma=shaped(sigma if options.coloured or np.ptp(sigma, axis=1).any() else sigma[:, 0]),
        prior=shaped(priors),
        draws=shaped(out.curves) if options.keep_draws else None,
        site_inclusion=shaped(out.inclusion),
        axis=axis,
        diagnostics=diagnostics,
    )


def denoise(
    y: ArrayLike,
    *,
    axis: int = -1,
    sigma: float | ArrayLike | None = None,
    prior: Prior | Sequence[Prior] | None = None,
    wavelet: str | Sequence[str] = "auto",
    boundary: str = "reflect",
    shifts: int | None = None,
    draws: int | None = None,
    estimator: str = "mean",
    approximation: str | None = None,
    level: float = 0.95,
    noise: str = "white",
    seed: int | ArrayLike | None = 0,
    stream: int | ArrayLike = 0,
    backend: str | Backend = "auto",
    threads: int | None = None,
    cluster: Executor | None = None,
    keep_draws: bool = False,
    max_sweeps: int = MAX_SWEEPS,
    progress: bool | None = None,
) -> Result:
    """Estimate the signal under Gaussian noise, with credible bands.

    Whatever is not given is fitted to each signal (empirical Bayes). The draws are exact given that fit.
    The estimate at any time uses later samples, so it must not feed the back-test of a forecast.

    Args:
        y: Evenly spaced samples, at least 8 to a signal. NaN and masked values are gaps.
        axis: The axis along which each signal runs.
        sigma: The noise's standard deviation: a number, one per level, or either for each signal.
        prior: A `Prior`, or one for each signal. `Prior.auto(...)` fixes some fields and fits the rest.
        wavelet: An orthogonal PyWavelets name, several to be weighed by their risk, or "auto".
        boundary: "reflect" mirrors each end; "periodic" joins the two.
        shifts: Circular shifts to average over: 64, or 1 for "sample_median".
        draws: Exact draws in all, over wavelets and shifts: 256, or 25 a shift for "sample_median".
        estimator: "mean" or "median" of each coefficient's posterior, or the paper's "sample_median".
        approximation: "paper" pins the sites whose dominating rate is above e^4, as the paper does.
        level: The probability of the bands.
        noise: "white", or "coloured" to estimate sigma for each level.
        seed: An integer, one for each signal, or None for a fresh one.
        stream: Signal i of a batch uses stream `stream + i`, so `stream=i` reproduces it alone.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default.
        cluster: An `aibt_gpu.Cluster` to share a batch over. Its workers have their own backends.
        keep_draws: Whether to return the posterior curves themselves.
        max_sweeps: A chain that has not coalesced from this far back raises `CoalescenceError`.
        progress: Whether long work shows a bar; by default, in a terminal.

    >>> truth = np.sign(np.sin(np.linspace(0, 9, 500)))
    >>> result = denoise(truth + np.random.default_rng(0).normal(0, 0.2, 500))
    >>> bool(np.std(result.estimate - truth) < 0.05), round(result.sigma, 1)
    (True, 0.2)
    """
    data = as_signals(y, axis)
    inputs, options = prepare(
        *(data, sigma, prior, seed, stream),
        wavelet=wavelet,
        boundary=boundary,
        shifts=shifts,
        draws=draws,
        estimator=estimator,
        approximation=approximation,
        level=level,
        noise=noise,
        keep_draws=keep_draws,
        max_sweeps=max_sweeps,
    )
    with Progress("Denoising", progress_total(len(inputs.signals)), progress) as bar:
        if cluster is None:
            chosen = select(backend, threads, probe)
            name, out = chosen.name, denoise_rows(chosen, inputs, options, bar)
        else:
            name, out = "ray", _run_elsewhere(cluster, inputs, options, bar)
    for message in _notes(inputs, out)[0]:
        warnings.warn(message, AibtWarning, stacklevel=2)
    return package(inputs, out, options, name, data.shape[:-1], axis, y)
