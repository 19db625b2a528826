"""Missing samples, imputed by data augmentation: draw a curve, add noise to it in the gaps, and repeat."""

from dataclasses import replace

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.boundary import extend
from aibt_gpu.denoising.fit import Fit, fit
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.pool import Pool
from aibt_gpu.model import streams
from aibt_gpu.model.layout import SIGMA

COPIES = 16
_ROUNDS = 3
_DRAWS_PER_FIT = 3


def interpolated(signal: np.ndarray) -> np.ndarray:
    """Straight lines across the gaps."""
    seen = np.flatnonzero(~np.isnan(signal))
    return np.interp(np.arange(len(signal)), seen, signal[seen])


def _first_copies(signal: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Noisy Brownian bridges, as rough as the signal is over the length of each gap.

    Augmentation moves slowly inside a long gap, so the copies must start as far apart as they should end.
    """
    line, missing = interpolated(signal), np.isnan(signal)
    copies = line + sigma * missing * rng.standard_normal((COPIES, len(signal)))
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    rates: dict[int, float] = {}
    for start, stop in edges:
        lag = min(1 << int(stop - start).bit_length(), len(signal) // 2)
        if lag not in rates:
            rates[lag] = max(np.mean((line[lag:] - line[:-lag]) ** 2) - 2 * sigma**2, 0) / lag
        walk = np.cumsum(np.sqrt(rates[lag]) * rng.standard_normal((COPIES, stop - start + 1)), axis=1)
        if start > 0 and stop < len(signal):
            walk -= walk[:, -1:] * np.linspace(0, 1, stop - start + 2)[1:]
        copies[:, start:stop] += walk[:, :-1] if start > 0 else walk[:, -2::-1]
    return copies


def impute(
    backend: Backend,
    signal: np.ndarray,
    given: np.ndarray,
    sigma: float,
    address: np.ndarray,
    options: Options,
    budget: int,
) -> tuple[np.ndarray, Fit]:
    """Completed and extended copies of one signal, (1, COPIES, length), and the fit that they share."""
    rng = np.random.default_rng(streams.keys([(*address, "gaps")])[0])
    missing, copies = np.isnan(signal), _first_copies(signal, sigma, rng)
    one_each = replace(
        options, draws=COPIES, shifts=min(options.shifts, COPIES), estimator="mean", keep_draws=True
    )
    for turn in range(_ROUNDS + 1):
        extended = extend(copies, options.boundary)
        fitted = fit(backend, extended[:1], given[None], np.array([sigma]), address[None], options, budget)
        if turn == _ROUNDS:
            break
        variances = fitted.parameters[0, 0, :, SIGMA] ** 2
        noise = np.sqrt(np.average(variances, weights=2.0 ** np.arange(options.levels)))
        for draw in range(_DRAWS_PER_FIT):
            keys = streams.keys([(*address, "gaps", turn, draw)])
            pool = Pool(backend, extend(copies, options.boundary)[None], fitted, keys, one_each, budget)
            curves = pool.run().curves[0][:, missing]
            copies[:, missing] = curves + noise * rng.standard_normal(curves.shape)
    return extended[None], fitted
