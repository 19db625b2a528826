"""Missing samples, imputed by data augmentation: draw a curve, add noise to it in the gaps, and repeat."""

from dataclasses import replace

import numpy as np

from aibt_gpu.denoising.draw import draw
from aibt_gpu.denoising.fit.stage import fit
from aibt_gpu.denoising.prepare import interpolated, model_noise
from aibt_gpu.denoising.records import Prepared, Run
from aibt_gpu.denoising.transform import transform
from aibt_gpu.model import streams
from aibt_gpu.noise.white import first_sigma

COPIES = 16
_ROUNDS = 3
_DRAWS_PER_FIT = 3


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


def impute(run: Run, prepared: Prepared) -> Prepared:
    """Give signals that have gaps `COPIES` completed copies. Signals with none are returned as they are."""
    inputs, units, missing = prepared.inputs, prepared.units, np.isnan(prepared.inputs.signals)
    if not missing.any():
        return prepared
    generators = list(
        map(np.random.default_rng, streams.keys((*address, "gaps") for address in inputs.addresses))
    )
    copies = np.empty((len(missing), COPIES, missing.shape[1]))
    for row, (signal, given) in enumerate(zip(inputs.signals, inputs.sigma[:, -1], strict=True)):
        sigma = first_sigma(signal[~missing[row]], units.resolution[row]) if np.isnan(given) else given
        copies[row] = _first_copies(signal, sigma, generators[row])

    def completed() -> Prepared:
        return prepared._replace(copies=copies, noise=model_noise(run, inputs, units, copies[:, 0]))

    plan = replace(run.options.transform, shift_count=min(run.options.transform.shift_count, COPIES))
    options = replace(run.options, transform=plan, draws=COPIES, estimator="mean", keep_draws=True)
    one_draw_each = run._replace(options=options, progress=None)
    for turn in range(_ROUNDS):
        fitted = fit(run, transform(run, completed()))
        noise = np.sqrt(fitted.fit.noise.variance)
        for repeat in range(_DRAWS_PER_FIT):
            for row, curves in enumerate(draw(one_draw_each, fitted, ("gaps", turn, repeat)).curves):
                guesses = curves[:, missing[row]]
                copies[row][:, missing[row]] = guesses + noise[row] * generators[row].standard_normal(
                    guesses.shape
                )
    return completed()
