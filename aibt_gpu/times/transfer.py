"""From samples to the points of a grid, and back.

A point of the grid takes the spline's value there, plus the residuals of the samples beside it, weighted as
their precision deserves. So the wavelets see all that the spline missed, with about the right noise. Where
there are no samples they see the spline alone, and its uncertainty is added to the result afterwards.
"""

from typing import NamedTuple

import numpy as np

from aibt_gpu.times.spline import Knots, Spline, fit_spline

_PARTS = 32  # Of a step of the grid: samples nearer than one of these share a knot.
_NEARBY = np.array([1, 2, 3, 3, 3, 3, 3, 2, 1]) / 21  # How the density of samples is averaged.
_THIN = 0.5  # Of the usual density. Below it the spline has to stand in for samples.
_SIMULATIONS, _AT_ONCE = 128, 32


class Samples(NamedTuple):
    """Those that have a value, in order of position."""

    positions: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    """Of the usual sample nearby, as it matters at the scale of the grid and above."""
    weights: np.ndarray
    """A sample's own precision over the usual."""


class Gridded(NamedTuple):
    """Each is (size,)."""

    values: np.ndarray
    variances: np.ndarray
    """Of the values' noise, over that of the usual sample nearby."""
    patched: np.ndarray
    """From 0 where a value is a sample as it came, to 1 where it is the spline's."""


class Return(NamedTuple):
    """What each row needs besides the result on the grid."""

    detail: np.ndarray
    """What the spline has between the grid's points, or beyond its ends."""
    variance: np.ndarray
    """The uncertainty that comes from having no samples there."""
    departures: np.ndarray
    """(draws, rows): draws with that variance."""


def between(curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Curves on the grid, along their last axis, at `positions`. Beyond an end they keep its value."""
    inside = np.clip(positions, 0, curves.shape[-1] - 1)
    below = np.minimum(inside.astype(int), curves.shape[-1] - 2)
    share = inside - below
    return curves[..., below] * (1 - share) + curves[..., below + 1] * share


def _nearby(values: np.ndarray) -> np.ndarray:
    return np.convolve(np.pad(values, len(_NEARBY) // 2, "symmetric"), _NEARBY, "valid")


class Transfer:
    """One signal's samples on a grid, for results at `wanted` positions. `shortened` is the `Grid`'s."""

    def __init__(
        self, samples: Samples, shortened: np.ndarray, wanted: np.ndarray, finest: float = 0.0
    ) -> None:
        self._samples, self._wanted, self._points = samples, wanted, np.arange(float(len(shortened)))
        self._cell = np.rint(samples.positions).astype(int)
        self._count = np.bincount(self._cell, samples.weights, len(shortened))
        self._density = _nearby(self._count)
        occupied = self._count > 0
        usual = np.interp(
            self._points,
            self._points[occupied],
            (self._density / _nearby(occupied * 1.0).clip(1e-9))[occupied],
        )
        self._told = np.maximum(self._density, _THIN * np.minimum(usual, self._count.sum() / occupied.sum()))
        self._knots = self._make_knots(shortened)
        self._spline: Spline = fit_spline(self._knots, finest)

    def _make_knots(self, shortened: np.ndarray) -> Knots:
        samples, size = self._samples, len(shortened)
        low, high = min(self._wanted.min(), 0), max(self._wanted.max(), size - 1)
        part = np.unique(np.rint(samples.positions * _PARTS), return_inverse=True)[1]
        own = np.bincount(part, samples.positions) / np.bincount(part)
        points = np.arange(np.floor(low), np.ceil(high) + 1)
        positions = np.union1d(own, points[~np.isin(points, np.rint(own * _PARTS) / _PARTS)])
        knot, precisions = np.searchsorted(positions, own)[part], samples.weights / samples.variances
        precision = np.bincount(knot, precisions, len(positions))
        values = np.bincount(knot, precisions * samples.values, len(positions)) / np.where(
            precision, precision, 1
        )
        density = np.interp(positions, self._points, self._density, 0, 0) / np.interp(
            positions, samples.positions, samples.variances
        )
        blind = np.interp(positions, self._points, 1 - self._density / self._told, 1, 1)
        breaks = np.cumsum(~shortened)
        lengths = np.where(shortened, np.bincount(breaks)[breaks], 0)
        return Knots(
            positions,
            precision,
            values,
            density,
            blind,
            lengths[np.clip(positions, 0, size - 1).astype(int)] * 1.0,
        )

    def spline(self, positions: np.ndarray) -> np.ndarray:
        """The spline's mean."""
        return np.interp(positions, self._knots.positions, self._spline.mean)

    def to_grid(self) -> Gridded:
        """What the wavelets are given."""
        samples, count, told = self._samples, self._count, self._told
        residuals = samples.weights * (samples.values - self.spline(samples.positions))
        values = self.spline(self._points) + np.bincount(self._cell, residuals, len(count)) / told
        # An empty point has no noise of its own, but it has the spline's error, which is not far less.
        variances = (np.maximum(count, 0.3 * self._density) + told - self._density) / told**2
        return Gridded(values, variances, np.minimum(np.abs(1 - count / told), 1))

    def way_back(self, draws: int, generator: np.random.Generator) -> Return:
        """With `draws` departures."""
        wanted, knots = self._wanted, self._knots
        detail = self.spline(wanted) - between(self.spline(self._points), wanted)
        place = np.interp(wanted, knots.positions, np.arange(len(knots.positions)))
        share = np.sqrt(between(knots.blind, place))
        squares, departures = np.zeros(len(wanted)), np.zeros((draws, len(wanted)))
        for first in range(0, max(draws, _SIMULATIONS) if share.any() else 0, _AT_ONCE):
            some = between(self._spline.departures(_AT_ONCE, generator), place) * share
            squares += (some**2).sum(axis=0) * (first < _SIMULATIONS)
            departures[first : first + _AT_ONCE] = some[: max(draws - first, 0)]
        return Return(detail, squares / _SIMULATIONS, departures)
