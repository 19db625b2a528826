"""These answers are linear in one signal's curve: its values, its derivatives and its areas."""

from collections.abc import Callable

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.answers.tally import Interval, RunningInterval
from aibt_gpu.denoising.mixing import Answerable
from aibt_gpu.times.transfer import between

_STEP = 3.0  # At the very turn of a parabola, the slope beside the end is twice that of the last two points.


def _linear(
    backend: Backend, posterior: Answerable, times: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> Interval:
    """The estimate comes from the estimated curve, which has less Monte Carlo error than the draws' mean."""
    running = RunningInterval(posterior.count, posterior.options.level)
    for _, draws in posterior.draws(backend, times):
        running.add(function(draws))
    return running.around(function(posterior.estimate(times)))


def values(backend: Backend, posterior: Answerable, times: np.ndarray) -> Interval:
    """Give the curve at any times."""
    return _linear(backend, posterior, times, lambda curves: curves)


def area(backend: Backend, posterior: Answerable, start: float, stop: float) -> Interval:
    """Integrate by the trapezium rule. The area is negative if `stop` comes first."""
    (low, high), grid = sorted((start, stop)), posterior.grid
    times = np.concatenate([[low], grid[(grid > low) & (grid < high)], [high]])
    return _linear(
        backend, posterior, times, lambda curves: np.sign(stop - start) * np.trapezoid(curves, times)
    )


def _slopes(curves: np.ndarray, spacing: float | np.ndarray) -> np.ndarray:
    """Take central differences. An end continues the slopes beside it, unless the second is a step."""
    plain = np.gradient(curves, spacing, axis=-1)
    if curves.shape[-1] < 3:
        return plain
    slopes = np.gradient(curves, spacing, axis=-1, edge_order=2)
    for end, beside in ((0, 1), (-1, -2)):
        is_step = np.abs(plain[..., beside]) > _STEP * np.abs(plain[..., end])
        slopes[..., end] = np.where(is_step, plain[..., end], slopes[..., end])
    return slopes


def derivative(backend: Backend, posterior: Answerable, times: np.ndarray, order: int) -> Interval:
    """Take central differences on the grid, and read them off at some times."""
    grid = posterior.grid
    spacing = np.ptp(grid) / (len(grid) - 1) if posterior.is_even else grid
    positions = np.interp(times, grid, np.arange(len(grid)))

    def differenced(curves: np.ndarray) -> np.ndarray:
        for _ in range(order):
            curves = _slopes(curves, spacing)
        return between(curves, positions)

    return _linear(backend, posterior, grid, differenced)
