"""This module goes from samples to the points of a grid, and back.

A point of the grid takes the spline's value there, plus the residuals of the samples beside it, weighted as
their precision deserves. So the wavelets see all that the spline missed, with about the right noise. Where
there are no samples they see the spline alone, and its uncertainty is added to the result afterwards.
"""

from typing import NamedTuple

import numpy as np

from aibt_gpu.times.spline import Knots, Spline, fit_spline

_PARTS = 32  # Samples share a knot if they are nearer than one part in so many of the grid's step.
_NEARBY = np.array([1, 2, 3, 3, 3, 3, 3, 2, 1]) / 21  # These average the density of samples.
_THIN = 0.5  # Below this share of the usual density, the spline has to stand in for samples.
_SIMULATIONS, _AT_ONCE = 128, 32


class Samples(NamedTuple):
    """These are the samples that have a value, in order of position."""

    positions: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    """This is the variance of the usual sample nearby, as it matters at the scale of the grid and above."""
    weights: np.ndarray
    """This is a sample's own precision over the usual."""
    guess_variances: np.ndarray | None = None
    """This is the variance of each value that is a guess, and 0 for the others."""


class Gridded(NamedTuple):
    """Each is (size,)."""

    values: np.ndarray
    variances: np.ndarray
    """This is the variance of each value's noise, over that of the usual sample nearby."""
    imputation_sd: np.ndarray
    """This runs from 0 where a value is a sample as it came, to 1 where it is the spline's."""


class Return(NamedTuple):
    """This is what each row needs besides the result on the grid."""

    detail: np.ndarray
    """This is what the spline has between the grid's points, or beyond its ends."""
    variance: np.ndarray
    """This is the uncertainty that comes from having no samples there."""
    departures: np.ndarray
    """This is (draws, rows): draws with that variance."""


def between(curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate curves along their last axis, at `positions`. Beyond an end they keep its value."""
    inside = np.clip(positions, 0, curves.shape[-1] - 1)
    below = np.minimum(inside.astype(int), curves.shape[-1] - 2)
    share = inside - below
    return curves[..., below] * (1 - share) + curves[..., below + 1] * share


def _nearby(values: np.ndarray) -> np.ndarray:
    return np.convolve(np.pad(values, len(_NEARBY) // 2, "symmetric"), _NEARBY, "valid")


def _densities(count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the weight of samples near each point, and what the wavelets are told it is, even in a gap."""
    density, occupied = _nearby(count), np.flatnonzero(count)
    per_occupied_point = density[occupied] / _nearby(np.sign(count))[occupied]
    usual = np.minimum(np.interp(np.arange(len(count)), occupied, per_occupied_point), count[occupied].mean())
    return density, np.maximum(density, _THIN * usual)


def _break_lengths(shortened: np.ndarray) -> np.ndarray:
    """Give, for each point, the length on the grid of the shortened break that it is in, or 0."""
    number = np.cumsum(~shortened)
    return np.where(shortened, np.bincount(number)[number], 0.0)


class Transfer:
    """This grids one signal's samples, for results at `wanted` positions. `shortened` is as in `Grid`."""

    def __init__(
        self, samples: Samples, shortened: np.ndarray, wanted: np.ndarray, finest: float = 0.0
    ) -> None:
        self.samples, self._wanted, self._points = samples, wanted, np.arange(float(len(shortened)))
        self._cell = np.rint(samples.positions).astype(int)
        self._count = np.bincount(self._cell, samples.weights, len(shortened))
        self._density, self._told = _densities(self._count)
        self._knots = self._make_knots(shortened)
        self._spline: Spline = fit_spline(self._knots, finest)

    def _make_knots(self, shortened: np.ndarray) -> Knots:
        """Put a knot at the mean position of the samples in each part of a step, and at each other point."""
        samples, last = self.samples, len(shortened) - 1
        part = np.unique(np.rint(samples.positions * _PARTS), return_inverse=True)[1]
        own = np.bincount(part, samples.positions) / np.bincount(part)
        points = np.arange(np.floor(min(self._wanted.min(), 0)), np.ceil(max(self._wanted.max(), last)) + 1)
        positions = np.union1d(own, points[~np.isin(points, np.rint(own * _PARTS) / _PARTS)])

        knot, each = np.searchsorted(positions, own)[part], samples.weights / samples.variances
        precision = np.bincount(knot, each, len(positions))
        totals = np.bincount(knot, each * samples.values, len(positions))
        variances = np.interp(positions, samples.positions, samples.variances)
        return Knots(
            positions=positions,
            precision=precision,
            values=totals / np.where(precision > 0, precision, 1),
            density=np.interp(positions, self._points, self._density, left=0, right=0) / variances,
            blind=np.interp(positions, self._points, 1 - self._density / self._told, left=1, right=1),
            shortened=_break_lengths(shortened)[np.clip(positions, 0, last).astype(int)],
        )

    def spline(self, positions: np.ndarray) -> np.ndarray:
        """Give the spline's mean."""
        return np.interp(positions, self._knots.positions, self._spline.mean)

    def _corrected(self, weight: np.ndarray) -> np.ndarray:
        """Give the spline at each point, plus the residuals of the samples there over `weight`."""
        samples = self.samples
        residuals = samples.weights * (samples.values - self.spline(samples.positions))
        return self.spline(self._points) + np.bincount(self._cell, residuals, len(weight)) / weight

    def detail(self, positions: np.ndarray) -> np.ndarray:
        """Give what the spline has between the grid's points, or beyond its ends."""
        return self.spline(positions) - between(self.spline(self._points), positions)

    def residuals(self, curve: np.ndarray) -> np.ndarray:
        """Give the samples' residuals from a result on the grid."""
        positions = self.samples.positions
        return self.samples.values - between(curve, positions) - self.detail(positions)

    def on_grid(self, residuals: np.ndarray) -> np.ndarray:
        """Gather residuals of the samples at the points, as `to_grid` does the spline's."""
        return np.bincount(self._cell, self.samples.weights * residuals, len(self._told)) / self._told

    def averages(self) -> np.ndarray:
        """Give what the samples at each point say by themselves; or the spline, where there are none."""
        return self._corrected(np.where(self._count > 0, self._count, 1))

    def to_grid(self) -> Gridded:
        """Give what the wavelets are given."""
        count, told = self._count, self._told
        # An empty point has no noise of its own, but it has the spline's error, which is not far less.
        variances = (np.maximum(count, 0.3 * self._density) + told - self._density) / told**2
        return Gridded(self._corrected(told), variances, np.minimum(np.abs(1 - count / told), 1))

    def _blind_departures(self, count: int, generator: np.random.Generator, lacking: float) -> np.ndarray:
        wanted, knots = self._wanted, self._knots
        place = np.interp(wanted, knots.positions, np.arange(len(knots.positions)))
        beyond_the_grid = (wanted < 0) | (wanted > self._points[-1])
        share = np.sqrt(between(knots.blind, place) * np.where(beyond_the_grid, 1, lacking))
        if not share.any():
            return np.zeros((count, len(wanted)))
        return between(self._spline.departures(count, generator), place) * share

    def _guess_variances(self) -> np.ndarray:
        guess_variances = (
            np.zeros(len(self._cell))
            if self.samples.guess_variances is None
            else self.samples.guess_variances
        )
        return between(np.bincount(self._cell, guess_variances, len(self._points)), self._wanted)

    def departures(self, count: int, generator: np.random.Generator, lacking: float) -> np.ndarray:
        """Draw what having no samples adds, to a result with a share that is `lacking` it."""
        departures = self._blind_departures(count, generator, lacking)
        guess_variances = self._guess_variances()
        if guess_variances.any():
            departures += np.sqrt(guess_variances) * generator.standard_normal(departures.shape)
        return departures

    def way_back(self, draws: int, generator: np.random.Generator, lacking: float) -> Return:
        """Give `draws` departures, and their variance."""
        blocks = (
            self._blind_departures(_AT_ONCE, generator, lacking) for _ in range(_SIMULATIONS // _AT_ONCE)
        )
        variance = sum((block**2).sum(axis=0) for block in blocks) / _SIMULATIONS + self._guess_variances()
        departures = np.empty((draws, len(self._wanted)))
        for block in np.split(departures, range(_AT_ONCE, draws, _AT_ONCE)) if draws else []:
            block[:] = self.departures(len(block), generator, lacking)
        return Return(self.detail(self._wanted), variance, departures)
