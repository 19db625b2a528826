"""The whole pipeline for a batch of signals on one backend: scale, fit, draw, summarise, scale back."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising import gaps, noise
from aibt_gpu.denoising.boundary import extend
from aibt_gpu.denoising.fit import CHAINS, Fit, fit
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.pool import Pool
from aibt_gpu.errors import InputError
from aibt_gpu.model import streams
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.layout import PARAMETERS, SIGMA, TAU
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import fill, in_batches

_FILTER_PRECISION = 1e-11  # Of PyWavelets' symlets, relative to the signal.
_FIT_SHARE = 0.2  # Of the work, for the progress bar.


class Inputs(NamedTuple):
    """One row to a signal."""

    signals: np.ndarray
    given: np.ndarray
    """(signals, wavelets, levels, PARAMETERS), NaN where it is to be fitted."""
    addresses: np.ndarray
    """(signals, 2): seed and stream, as Python integers."""

    def part(self, rows: slice | np.ndarray) -> "Inputs":
        """These rows alone."""
        return Inputs(*(array[rows] for array in self))


class Outputs(NamedTuple):
    """One row to a signal, in the data's units."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray
    sd: np.ndarray
    curves: np.ndarray
    inclusion: np.ndarray
    parameters: np.ndarray
    weights: np.ndarray
    gamma_limit: np.ndarray
    sweeps: np.ndarray
    monte_carlo_error: np.ndarray
    coloured: np.ndarray

    @classmethod
    def blank(cls, signals: int, options: Options) -> "Outputs":
        """Zeros of the right shapes."""
        kinds = len(options.wavelets)
        estimate, lower, upper, low, high, sd = np.zeros((6, signals, options.n))
        return cls(
            *(estimate, lower, upper, low, high, sd),
            curves=np.zeros((signals, options.draws if options.keep_draws else 0, options.n)),
            inclusion=np.zeros((signals, options.length - 1)),
            parameters=np.zeros((signals, kinds, options.levels, PARAMETERS)),
            weights=np.zeros((signals, kinds)),
            gamma_limit=np.full(signals, MAX_GAMMA),
            sweeps=np.zeros((signals, options.draws), np.int64),
            monte_carlo_error=np.zeros(signals),
            coloured=np.zeros(signals, bool),
        )

    @property
    def in_data_units(self) -> tuple[np.ndarray, ...]:
        """The curves that move with the data's offset."""
        return (
            self.estimate,
            self.lower,
            self.upper,
            self.simultaneous_lower,
            self.simultaneous_upper,
            self.curves,
        )


def working_bytes(options: Options) -> int:
    """Roughly the working memory of one signal."""
    fitting = len(options.wavelets) * (options.length * (100 + CHAINS) + options.levels * 16_000)
    summaries = options.n * (24 * options.tail + 128) + options.draws * 100
    medians = {
        "mean": 0,
        "median": 24 * options.shifts,
        "sample_median": 12 * options.draws + 48 * options.shifts,
    }
    return fitting + summaries + options.length * medians[options.estimator]


def _scale_rows(array: np.ndarray, scale: np.ndarray, offset: np.ndarray | None = None) -> None:
    np.multiply(array.T, scale, out=array.T)
    if offset is not None:
        np.add(array.T, offset, out=array.T)


def _draw(
    backend: Backend,
    signals: np.ndarray,
    fitted: Fit,
    addresses: np.ndarray,
    options: Options,
    budget: int,
    progress: Progress | None,
) -> Outputs:
    if progress:
        progress.advance(len(signals) * _FIT_SHARE / (1 - _FIT_SHARE))
    keys = streams.keys(addresses)
    pooled = Pool(backend, signals, fitted, keys, options, budget).run(progress)
    for curves, key in zip(pooled.curves, keys, strict=True):
        if len(curves):  # They were made wavelet by wavelet; in random order, any few are a fair sample.
            np.random.default_rng(key).shuffle(curves)
    return Outputs(
        pooled.estimate,
        *pooled.bands,
        curves=pooled.curves,
        inclusion=pooled.inclusion,
        parameters=fitted.parameters,
        weights=pooled.weights,
        gamma_limit=fitted.gamma_limit,
        sweeps=pooled.sweeps,
        monte_carlo_error=pooled.monte_carlo_error,
        coloured=np.zeros(len(signals), bool),
    )


def _denoise_batch(
    backend: Backend, inputs: Inputs, options: Options, budget: int, progress: Progress | None
) -> Outputs:
    low, high = np.nanmin(inputs.signals, axis=1), np.nanmax(inputs.signals, axis=1)
    centre, stated = low / 2 + high / 2, np.nan_to_num(inputs.given[:, 0, :, SIGMA])
    # A power of two rescales without rounding, so a fitted prior passed back gives the very same chains.
    scale = np.ldexp(0.5, np.frexp(np.maximum(high / 2 - low / 2, stated.max(axis=1)))[1])
    signals, given = (inputs.signals - centre[:, None]) / scale[:, None], inputs.given.copy()
    given[..., [TAU, SIGMA]] /= scale[:, None, None, None]
    if np.any(given[..., SIGMA] < 1e-50):
        raise InputError("sigma must be more than 1e-50 of the signal's range; it is in the data's units")

    resolution = np.maximum(4 * np.spacing(np.maximum(np.abs(low), np.abs(high))) / scale, _FILTER_PRECISION)
    sigma = given[:, 0, -1, SIGMA].copy()
    for row in np.flatnonzero(np.isnan(sigma)):
        sigma[row] = noise.first_sigma(signals[row][~np.isnan(signals[row])], resolution[row])
    has_gaps = np.isnan(signals).any(axis=1)

    out = Outputs.blank(len(signals), options)
    if len(rows := np.flatnonzero((sigma > 0) & ~has_gaps)):
        extended = extend(signals[rows], options.boundary)
        fitted = fit(backend, extended, given[rows], sigma[rows], inputs.addresses[rows], options, budget)
        fill(
            out,
            rows,
            _draw(backend, extended[:, None], fitted, inputs.addresses[rows], options, budget, progress),
        )
        if not options.coloured:
            out.coloured[rows] = [
                noise.looks_coloured(signals[row], signals[row] - out.estimate[row]) for row in rows
            ]
    for row in np.flatnonzero((sigma > 0) & has_gaps):
        copies, fitted = gaps.impute(
            backend, signals[row], given[row], sigma[row], inputs.addresses[row], options, budget
        )
        fill(
            out,
            np.array([row]),
            _draw(backend, copies, fitted, inputs.addresses[[row]], options, budget, progress),
        )

    for curve in out.in_data_units:
        _scale_rows(curve, scale, centre)
    for spread in (out.sd, out.monte_carlo_error, out.parameters[..., TAU], out.parameters[..., SIGMA]):
        _scale_rows(spread, scale)
    for row in np.flatnonzero(sigma == 0):
        for curve in out.in_data_units:
            curve[row] = gaps.interpolated(inputs.signals[row])
        out.parameters[row] = inputs.given[row]
        out.parameters[row, ..., SIGMA] = 0
    return out


def denoise_rows(
    backend: Backend, inputs: Inputs, options: Options, progress: Progress | None = None
) -> Outputs:
    """Denoise each row. A row's result does not depend on the others."""
    count = len(inputs.signals)

    def work(rows: slice, budget: int) -> Outputs:
        return _denoise_batch(backend, inputs.part(rows), options, budget, progress)

    return in_batches(
        work, lambda: Outputs.blank(count, options), count, 2 * working_bytes(options), backend.budget()
    )


def progress_total(signals: int) -> float:
    """The total that `denoise_rows` advances a progress bar by."""
    return signals / (1 - _FIT_SHARE)
