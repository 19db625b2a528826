"""Going from samples to the points of a grid, and back.

A point of the grid takes the spline's value there, plus the residuals of the samples beside it, weighted as
their precision deserves. So the wavelets see all that the spline missed, with about the right noise. Where
there are no samples they see the spline alone, and its uncertainty is added to the result afterwards.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.times.spline import Knots, Spline, fit_spline, wander

_PARTS = 32  # Samples share a knot if they are nearer than one part in so many of the grid's step.
_NEARBY = np.array([1, 2, 3, 3, 3, 3, 3, 2, 1]) / 21  # These average the density of samples.
_THIN = 0.5  # Below this share of the usual density, the spline has to stand in for samples.
_SIMULATIONS, _AT_ONCE = 128, 32


class Samples(NamedTuple):
    """The samples that have a value, in order of position."""

    positions: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    """The variance of the usual sample nearby, as it matters at the scale of the grid and above."""
    weights: np.ndarray
    """Each sample's own precision over the usual."""
    guess_variances: np.ndarray | None = None
    """The variance of each value that is a guess, and 0 for the others."""


class Gridded(NamedTuple):
    """Each is (size,)."""

    values: np.ndarray
    variances: np.ndarray
    """The variance of each value's noise, over that of the usual sample nearby."""
    imputation_sd: np.ndarray
    """From 0 where a value is a sample as it came, to 1 where it is the spline's."""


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


def _knots(samples: Samples, shortened: np.ndarray, reach: np.ndarray, count: np.ndarray) -> Knots:
    """Put a knot at the mean position of the samples in each part of a step, and at each other point."""
    (density, told), grid = _densities(count), np.arange(float(len(shortened)))
    last = len(shortened) - 1
    part = np.unique(np.rint(samples.positions * _PARTS), return_inverse=True)[1]
    own = np.bincount(part, samples.positions) / np.bincount(part)
    points = np.arange(np.floor(min(reach.min(), 0)), np.ceil(max(reach.max(), last)) + 1)
    positions = np.union1d(own, points[~np.isin(points, np.rint(own * _PARTS) / _PARTS)])

    knot, each = np.searchsorted(positions, own)[part], samples.weights / samples.variances
    precision = np.bincount(knot, each, len(positions))
    totals = np.bincount(knot, each * samples.values, len(positions))
    variances = np.interp(positions, samples.positions, samples.variances)
    return Knots(
        positions=positions,
        precision=precision,
        values=totals / np.where(precision > 0, precision, 1),
        density=np.interp(positions, grid, density, left=0, right=0) / variances,
        blind=np.interp(positions, grid, 1 - density / told, left=1, right=1),
        shortened=_break_lengths(shortened)[np.clip(positions, 0, last).astype(int)],
    )


@dataclass(frozen=True, eq=False)
class Transfer:
    """One signal's samples, with the spline that takes them to the grid and a result back."""

    samples: Samples
    shortened: np.ndarray
    """As in `Grid`."""
    knots: np.ndarray
    """The positions of the spline's knots."""
    blind: np.ndarray
    """As in `Knots`."""
    spline: Spline
    wander: np.ndarray | None = None
    """The variance of a rough signal's step to each knot, which a spline leaves out; or None."""

    @classmethod
    def of(
        cls, samples: Samples, shortened: np.ndarray, reach: np.ndarray, finest: float = 0.0
    ) -> "Transfer":
        """Fit a spline that spans the grid and the positions in `reach`. `finest` is as in `fit_spline`."""
        checkpoint()
        count = np.bincount(np.rint(samples.positions).astype(int), samples.weights, len(shortened))
        knots = _knots(samples, shortened, reach, count)
        spline = fit_spline(knots, finest)
        return cls(samples, shortened, knots.positions, knots.blind, spline, wander(knots, spline))

    @property
    def _points(self) -> np.ndarray:
        return np.arange(float(len(self.shortened)))

    def _summed(self, amounts: np.ndarray) -> np.ndarray:
        """Add up, at each point of the grid, an amount for each of the samples that are nearest to it."""
        return np.bincount(np.rint(self.samples.positions).astype(int), amounts, len(self.shortened))

    def mean_at(self, positions: np.ndarray) -> np.ndarray:
        """Give the spline's mean."""
        return np.interp(positions, self.knots, self.spline.mean)

    def _corrected(self, weight: np.ndarray) -> np.ndarray:
        """Give the spline at each point, plus the residuals of the samples there over `weight`."""
        samples = self.samples
        residuals = samples.weights * (samples.values - self.mean_at(samples.positions))
        return self.mean_at(self._points) + self._summed(residuals) / weight

    def detail(self, positions: np.ndarray) -> np.ndarray:
        """Give what the spline has between the grid's points, or beyond its ends."""
        return self.mean_at(positions) - between(self.mean_at(self._points), positions)

    def residuals(self, curve: np.ndarray) -> np.ndarray:
        """Give the samples' residuals from a result on the grid."""
        positions = self.samples.positions
        return self.samples.values - between(curve, positions) - self.detail(positions)

    def on_grid(self, residuals: np.ndarray) -> np.ndarray:
        """Gather residuals of the samples at the points, as `to_grid` does the spline's."""
        weights = self.samples.weights
        return self._summed(weights * residuals) / _densities(self._summed(weights))[1]

    def averages(self) -> np.ndarray:
        """Give what the samples at each point say by themselves; or the spline, where there are none."""
        count = self._summed(self.samples.weights)
        return self._corrected(np.where(count > 0, count, 1))

    def to_grid(self) -> Gridded:
        """Give what the wavelets are given."""
        count = self._summed(self.samples.weights)
        density, told = _densities(count)
        # An empty point has no noise of its own, but it has the spline's error, which is not far less.
        variances = (np.maximum(count, 0.3 * density) + told - density) / told**2
        return Gridded(self._corrected(told), variances, np.minimum(np.abs(1 - count / told), 1))

    def _unseen(self, positions: np.ndarray, normals: np.ndarray, lacking: float) -> np.ndarray:
        """Turn rows of `normals` into the errors that come of having no samples at some positions.

        Where samples are few, a result on the grid lacks all of the spline's error. Elsewhere it lacks the
        bridge from one sample to the next: nothing for a smooth signal, and most of a step for a rough one.
        """
        checkpoint()
        knots, numbers = self.knots, np.arange(len(self.knots))
        place = np.interp(positions, knots, numbers)
        at_samples = np.unique(np.rint(np.interp(self.samples.positions, knots, numbers)).astype(int))
        among_samples = np.interp(positions, knots[at_samples], np.arange(len(at_samples)))

        def less_what_samples_fix(errors: np.ndarray, share: np.ndarray | float) -> np.ndarray:
            return between(errors, place) - share * between(errors[:, at_samples], among_samples)

        beyond_the_grid = (positions < 0) | (positions > len(self.shortened) - 1)
        errors = self.spline.departures(normals[:, : len(knots)])
        unseen = less_what_samples_fix(errors, 1 - np.sqrt(between(self.blind, place)))
        unseen *= np.where(beyond_the_grid, 1, np.sqrt(lacking))
        if self.wander is not None:
            unseen += less_what_samples_fix(
                np.cumsum(np.sqrt(self.wander) * normals[:, len(knots) :], axis=1), 1
            )
        return unseen

    @property
    def _normals_for_knots(self) -> int:
        return len(self.knots) * (1 if self.wander is None else 2)

    def _guess_variances(self) -> np.ndarray:
        given = self.samples.guess_variances
        return np.zeros(len(self.shortened)) if given is None else self._summed(given)

    @property
    def normals_to_a_draw(self) -> int:
        """The number of standard normals that one row of `departures` takes."""
        return self._normals_for_knots + len(self.shortened) * bool(self._guess_variances().any())

    def departures(self, positions: np.ndarray, normals: np.ndarray, lacking: float) -> np.ndarray:
        """Turn rows of `normals` into what having no samples adds, to a result with a share `lacking` it."""
        knots = self._normals_for_knots
        departures = self._unseen(positions, normals[:, :knots], lacking)
        if normals.shape[1] > knots:
            departures += between(np.sqrt(self._guess_variances()) * normals[:, knots:], positions)
        return departures

    def variance(self, positions: np.ndarray, generator: np.random.Generator, lacking: float) -> np.ndarray:
        """Give the variance of the `departures`. The spline's part of it is found by simulation."""
        squares = np.zeros(len(positions))
        for _ in range(_SIMULATIONS // _AT_ONCE):
            normals = generator.standard_normal((_AT_ONCE, self._normals_for_knots))
            squares += (self._unseen(positions, normals, lacking) ** 2).sum(axis=0)
        return squares / _SIMULATIONS + between(self._guess_variances(), positions)
