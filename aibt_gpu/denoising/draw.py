"""Share the draws among the models, and gather their running summaries."""

from collections.abc import Callable

import numpy as np

from aibt_gpu import machine, rows
from aibt_gpu.backends.records import Extremes, Moments
from aibt_gpu.denoising.models.catalogue import by_family
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Drawn, Fitted, Run

_VERY_LONG = 1 << 18  # The draws of such a signal take far more memory than a batch is allowed.


def _allocate(weights: np.ndarray, options: Options) -> np.ndarray:
    """Give each signal's draws under each model. The paper's estimator takes all from the best."""
    if options.estimator == "sample_median":
        weights = np.eye(weights.shape[1])[weights.argmax(axis=1)]
    return np.diff(np.rint(np.cumsum(weights, axis=1) * options.draws).astype(np.int64), prepend=0)


def _nothing_drawn(run: Run, fitted: Fitted, listener: Callable[[np.ndarray], None] | None) -> Drawn:
    backend, options = run.backend, run.options
    count, n = fitted.prepared.values.shape
    # Curves are summed as departures from the data, so that their squares lose no precision.
    origin, heaps = backend.upload(fitted.prepared.values), (count, 2, n, options.tail)
    return Drawn(
        fitted=fitted,
        allocation=_allocate(fitted.weights, options),
        estimates=Moments(backend.zeros((count, n)), backend.zeros((count, n)), origin),
        scatter=np.zeros(count),
        spread=Moments(backend.zeros((count, n)), backend.zeros((count, n)), origin),
        extremes=Extremes(backend.empty(heaps), backend.empty(heaps, np.int32)),
        inclusion=np.zeros((count, options.transform.length - 1)),
        sweeps=np.zeros((count, options.draws), np.int64),
        curves=np.empty((count, options.kept_draws, n)),
        listener=listener,
    )


def draw(run: Run, fitted: Fitted, listener: Callable[[np.ndarray], None] | None = None) -> Drawn:
    """Make each model's share of the draws. A signal's are numbered in the order in which they are made."""
    drawn = _nothing_drawn(run, fitted, listener)
    used = rows.take(fitted.fits, np.flatnonzero(drawn.allocation[fitted.fits.models]))
    made = np.zeros(len(drawn.allocation), np.int64)
    for family, own in by_family(run, fitted.prepared, used.models):
        if run.options.transform.n >= _VERY_LONG:
            machine.return_freed_memory()
        fits, shares = rows.take(used, own), np.zeros_like(drawn.allocation)
        shares[fits.models] = drawn.allocation[fits.models]
        first = made[:, None] + np.cumsum(shares, axis=1) - shares
        family.draw(fits, first[fits.models], shares[fits.models], drawn)
        made += shares.sum(axis=1)
    return drawn
