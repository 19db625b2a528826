"""This is a penalised spline with free ends (Eilers and Marx, 1996), as a Gaussian model of a curve.

The curve is a sum of cubic B-splines on even knots. The differences of some order between their coefficients
are independent and normal, so the posterior is normal with a banded precision. The penalty is the ratio of
the noise's variance to theirs, and is chosen from a ladder by marginal likelihood.
"""

from typing import NamedTuple

import numpy as np

_BAND = 5  # This many diagonals hold the cubics' overlaps, and differences up to the fourth.
_RUNGS = 28
_ROUNDING = 2e-15  # This share of the diagonal keeps the stiffest precision positive after rounding.
_MOST_PIECES = {2: 256, 3: 128, 4: 64, 1: 1}
"""These are for each order of difference. Order 1 is there only for a signal that is level. With more
pieces under the others, a penalty stiff enough for a polynomial would be lost to rounding."""
ORDERS = tuple(_MOST_PIECES)


class Cubics(NamedTuple):
    """These are the four B-splines that are not zero at each of some times."""

    first: np.ndarray
    values: np.ndarray
    """This is (4, times)."""

    @classmethod
    def at(cls, times: np.ndarray, pieces: int) -> "Cubics":
        """Evaluate them at times from 0 to 1."""
        first = np.minimum((times * pieces).astype(int), pieces - 1)
        u = times * pieces - first
        v = 1 - u
        return cls(first, np.array([v**3, 4 - 3 * u**2 * (1 + v), 4 - 3 * v**2 * (1 + u), u**3]) / 6)

    def curves(self, coefficients: np.ndarray) -> np.ndarray:
        """Sum them, with coefficients along the last axis."""
        curves = np.take(coefficients, self.first, axis=-1) * self.values[0]
        for row in range(1, 4):
            curves += np.take(coefficients, self.first + row, axis=-1) * self.values[row]
        return curves


def _roughness(order: int, size: int) -> np.ndarray:
    """Give D'D in lower banded form, where D takes the differences of that order."""
    band, taps = np.zeros((_BAND, size)), np.diff(np.eye(order + 1), order)[:, 0]
    for row in range(order + 1):
        for lag in range(order + 1 - row):
            band[lag, row : row + size - order] += taps[row] * taps[row + lag]
    return band


class Coefficients(NamedTuple):
    """This is the normal law of the coefficients, under the chosen penalty."""

    order: int
    mean: np.ndarray
    factor: np.ndarray
    """This is the lower Cholesky factor of the precision, in banded form."""
    freedom: float
    """These are the degrees of freedom that the mean uses."""

    def draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Give (count, coefficients) exact draws."""
        from scipy.linalg.lapack import dtbtrs

        return (
            self.mean
            + dtbtrs(self.factor, generator.standard_normal((count, len(self.mean))).T, "L", "T")[0].T
        )


class Ladder:
    """This holds every penalty's factorisation, for `times` from 0 to 1 with relative `weights`."""

    def __init__(
        self, times: np.ndarray, weights: np.ndarray, order: int, most_pieces: int = 1 << 30
    ) -> None:
        from scipy.linalg import cholesky_banded  # It is slow to import.

        pieces = min(max(len(times) // 2, order), _MOST_PIECES[order], most_pieces)
        self.cubics, self.size = Cubics.at(times, pieces), pieces + 3
        self._weights, self._order = weights, order
        (first, values), size = self.cubics, self.size
        self._gram = np.zeros((_BAND, size))
        for row in range(4):
            for lag in range(4 - row):
                self._gram[lag] += np.bincount(first + row, weights * values[row] * values[row + lag], size)

        # A curve with f degrees of freedom passes frequencies up to about pi f / size.
        self.penalties = (
            weights.sum() / size * (size / np.pi / np.geomspace(order / 4, size, _RUNGS)) ** (2 * order)
        )
        precisions = self._gram[:, None] + self.penalties[:, None] * _roughness(order, size)[:, None]
        precisions[0] *= 1 + _ROUNDING
        # Side by side they make one banded matrix, so one call factors them all.
        self._factors = cholesky_banded(precisions.reshape(_BAND, -1), lower=True, check_finite=False)
        log_determinants = 2 * np.log(self._factors[0]).reshape(_RUNGS, size).sum(axis=1)
        self._complexity = log_determinants - (size - order) * np.log(self.penalties)
        self._freedom = order - np.gradient(self._complexity, np.log(self.penalties), edge_order=2)

    def _times_gram(self, coefficients: np.ndarray) -> np.ndarray:
        product = self._gram[0] * coefficients
        for lag in range(1, 4):
            product[..., lag:] += self._gram[lag, :-lag] * coefficients[..., :-lag]
            product[..., :-lag] += self._gram[lag, :-lag] * coefficients[..., lag:]
        return product

    def _solve(self, factor: np.ndarray, totals: np.ndarray) -> np.ndarray:
        from scipy.linalg.lapack import dpbtrs

        return dpbtrs(factor, totals.T, lower=True)[0].T

    def fit(self, signals: np.ndarray, variances: np.ndarray) -> list[Coefficients]:
        """Give each signal's posterior under its likeliest penalty. `variances` are at a weight of 1."""
        (first, cubics), order, size, count = self.cubics, self._order, self.size, len(signals)
        places, weighted = first + size * np.arange(count)[:, None], self._weights * signals
        totals = np.zeros((count, size))
        for row in range(4):
            totals += np.bincount(
                places.ravel() + row, (weighted * cubics[row]).ravel(), totals.size
            ).reshape(count, -1)
        means = self._solve(self._factors, np.tile(totals, _RUNGS)).reshape(count, _RUNGS, size)
        misfit = np.einsum("srk,srk->sr", means, self._times_gram(means) - 2 * totals[:, None])
        roughness = self.penalties * (np.diff(means, order) ** 2).sum(axis=2)
        best = np.argmin((misfit + roughness) / variances[:, None] + self._complexity, axis=1)

        # A stiff penalty magnifies rounding, which one step of iterative refinement takes back.
        means, zeros = means[np.arange(count), best], np.zeros((count, order))
        bends = (-1) ** order * np.diff(np.diff(means, order), order, prepend=zeros, append=zeros)
        unexplained = totals - self._times_gram(means) - self.penalties[best, None] * bends
        factors = (self._factors[:, rung * size : (rung + 1) * size] for rung in best)
        return [
            Coefficients(order, mean + self._solve(factor, rest), factor / np.sqrt(variance), freedom)
            for mean, factor, rest, variance, freedom in zip(
                means, factors, unexplained, variances, self._freedom[best], strict=True
            )
        ]
