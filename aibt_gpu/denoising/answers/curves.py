"""These answers are linear in one signal's curve: its values, its derivatives and its areas."""

from collections.abc import Callable

import numpy as np

from aibt_gpu.denoising.answers.posterior import Posterior
from aibt_gpu.denoising.answers.tally import Interval, Tally
from aibt_gpu.times.transfer import between


def _linear(
    posterior: Posterior, times: np.ndarray, function: Callable[[np.ndarray], np.ndarray], level: float
) -> Interval:
    """The estimate comes from the estimated curve, which has less Monte Carlo error than the draws' mean."""
    (estimate, show), tally = posterior.at(times), Tally(posterior.draws, level)
    show(lambda draws: tally.add(function(draws)))
    return tally.around(function(estimate))


def values(posterior: Posterior, times: np.ndarray, level: float) -> Interval:
    """Give the curve at any times."""
    return _linear(posterior, times, lambda curves: curves, level)


def area(posterior: Posterior, start: float, stop: float, level: float) -> Interval:
    """Integrate by the trapezium rule. The area is negative if `stop` comes first."""
    low, high = sorted((start, stop))
    times = np.concatenate([[low], posterior.grid[(posterior.grid > low) & (posterior.grid < high)], [high]])
    return _linear(
        posterior, times, lambda curves: np.sign(stop - start) * np.trapezoid(curves, times), level
    )


def derivative(posterior: Posterior, times: np.ndarray, order: int, level: float) -> Interval:
    """Take central differences on the grid, and read them off at some times."""
    grid = posterior.grid
    spacing = np.ptp(grid) / (len(grid) - 1) if posterior.is_even else grid
    positions = np.interp(times, grid, np.arange(len(grid)))

    def differenced(curves: np.ndarray) -> np.ndarray:
        for _ in range(order):
            curves = np.gradient(curves, spacing, axis=-1, edge_order=2 if len(grid) > 2 else 1)
        return between(curves, positions)

    return _linear(posterior, grid, differenced, level)
