"""A penalised spline with free ends (Eilers and Marx, 1996), as a Gaussian model of a curve.

The curve is a sum of cubic B-splines on even knots. The differences of some order between their coefficients
are independent and normal, so the posterior is normal with a banded precision. The penalty is the ratio of
the noise's variance to theirs, and is chosen from a ladder by marginal likelihood.
"""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows

_BAND = 5  # This many diagonals hold the cubics' overlaps, and differences up to the fourth.
_RUNGS = 28
# The likelihood is smooth along the ladder. So every third rung is tried, and then those beside the best.
_COARSE, _BESIDE = np.arange(0, _RUNGS, 3)[None], np.array([-2, -1, 1, 2])
_ROUNDING = 2e-15  # This share of the diagonal keeps the stiffest precision positive after rounding.
_MOST_PIECES = {2: 256, 3: 128, 4: 64, 1: 1}
"""The most pieces for each order of difference. Order 1 serves only a signal that is level.

With more pieces under the others, a penalty stiff enough for a polynomial would be lost to rounding.
"""
ORDERS = tuple(_MOST_PIECES)


class Cubics(NamedTuple):
    """The four B-splines that are not zero at each of some times."""

    first: np.ndarray
    values: np.ndarray
    """(4, times)."""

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
    """The normal law of the coefficients under the chosen penalty; or a row for each of several signals."""

    order: Any
    mean: np.ndarray
    factor: np.ndarray
    """The lower Cholesky factor of the precision, in banded form."""
    freedom: Any
    """The degrees of freedom that the mean uses."""

    def draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Give (count, coefficients) exact draws."""
        from scipy.linalg.lapack import dtbtrs

        return (
            self.mean
            + dtbtrs(self.factor, generator.standard_normal((count, len(self.mean))).T, "L", "T")[0].T
        )


def size_for(samples: int, order: int) -> int:
    """Give the number of coefficients of a curve through so many samples."""
    return min(max(samples // 2, order), _MOST_PIECES[order]) + 3


def _solve(factors: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Solve banded systems that lie side by side, for one set of `totals` or several. Those are used up."""
    from scipy.linalg.lapack import dpbtrs

    banded = factors.reshape(-1, _BAND).T
    solved = dpbtrs(banded, totals.reshape(-1, banded.shape[1]).T, lower=True, overwrite_b=True)[0]
    return solved.T.reshape(totals.shape)


class _Tried(NamedTuple):
    """Each field has a row for each signal, and then a place for each rung that was tried."""

    rung: np.ndarray
    cost: np.ndarray
    """Minus twice the log of the marginal likelihood, up to a constant."""
    complexity: np.ndarray
    mean: np.ndarray
    factor: np.ndarray


class Ladder:
    """The splines and the penalties for `times` from 0 to 1.

    The relative `weights` have a row for each signal that will be fitted, or are one vector for any number.
    """

    def __init__(
        self, times: np.ndarray, weights: np.ndarray, order: int, most_pieces: int = 1 << 30
    ) -> None:
        self.size = size = min(size_for(len(times), order), most_pieces + 3)
        self.cubics, self._weights, self._order = Cubics.at(times, size - 3), np.atleast_2d(weights), order
        count, values = len(self._weights), self.cubics.values
        self._gram = np.zeros((count, _BAND, size))
        for row in range(4):
            for lag in range(4 - row):
                self._gram[:, lag] += self._by_spline(self._weights * (values[row] * values[row + lag]), row)

        # A curve with f degrees of freedom passes frequencies up to about pi f / size.
        self._stiffness = (size / np.pi / np.geomspace(order / 4, size, _RUNGS)) ** (2 * order)
        self.penalties = self._weights.sum(axis=1, keepdims=True) / size * self._stiffness
        self._roughness = _roughness(order, size).T.ravel()
        self._shared = self._factored(self.penalties) if weights.ndim == 1 else None

    def _factored(self, penalties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the precisions' Cholesky factors under some penalties, and what their complexity costs."""
        from scipy.linalg import cholesky_banded  # It is slow to import.

        precisions = penalties[..., None] * self._roughness
        precisions += self._gram.swapaxes(1, 2).reshape(len(penalties), 1, -1)
        precisions[..., ::_BAND] *= 1 + _ROUNDING
        # Side by side they make one banded matrix, so one call factors them all.
        factors = cholesky_banded(
            precisions.reshape(-1, _BAND).T, overwrite_ab=True, lower=True, check_finite=False
        )
        factors = factors.T.reshape(*penalties.shape, self.size, _BAND)
        log_determinants = 2 * np.log(np.ascontiguousarray(factors[..., 0])).sum(axis=2)
        return factors, log_determinants - (self.size - self._order) * np.log(penalties)

    def _by_spline(self, terms: np.ndarray, row: int) -> np.ndarray:
        """Add up each signal's terms by the spline that has this place among the four at their times."""
        places = self.cubics.first + row + self.size * np.arange(len(terms))[:, None]
        return np.bincount(places.ravel(), terms.ravel(), len(terms) * self.size).reshape(len(terms), -1)

    def _times_gram(self, coefficients: np.ndarray) -> np.ndarray:
        product = self._gram[:, 0] * coefficients
        for lag in range(1, 4):
            product[:, lag:] += self._gram[:, lag, :-lag] * coefficients[:, :-lag]
            product[:, :-lag] += self._gram[:, lag, :-lag] * coefficients[:, lag:]
        return product

    def _misfits(self, means: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Give each rung's weighted sum of squared residuals, up to a constant."""
        misfits, size = -2 * np.einsum("srk,sk->sr", means, totals), self.size
        for lag in range(4):
            gram = np.broadcast_to(self._gram[:, lag], totals.shape)[:, : size - lag]
            products = np.einsum("srk,srk,sk->sr", means[..., lag:], means[..., : size - lag], gram)
            misfits += 2 * products if lag else products
        return misfits

    def _tried(self, rungs: np.ndarray, totals: np.ndarray, variances: np.ndarray) -> _Tried:
        """Solve at some rungs: a row for each signal, or one for all."""
        count, own = len(totals), (np.arange(len(self.penalties))[:, None], rungs)
        penalties = self.penalties[own]
        shared = self._shared
        factors, complexity = (shared[0][own], shared[1][own]) if shared else self._factored(penalties)
        means = _solve(factors, np.repeat(totals[:, None], rungs.shape[1], axis=1))
        differences = np.diff(means, self._order)
        roughness = penalties * np.einsum("srk,srk->sr", differences, differences)
        cost = (self._misfits(means, totals) + roughness) / variances[:, None] + complexity
        return rows.each(
            lambda field: np.broadcast_to(field, (count, *field.shape[1:])),
            _Tried(rungs, cost, complexity, means, factors),
        )

    def fit(self, signals: np.ndarray, variances: np.ndarray) -> Coefficients:
        """Give each signal's posterior under its likeliest penalty. `variances` are at a weight of 1."""
        order, each, weighted = self._order, np.arange(len(signals)), self._weights * signals
        totals = np.sum(
            [self._by_spline(weighted * cubic, row) for row, cubic in enumerate(self.cubics.values)], axis=0
        )
        coarse = self._tried(_COARSE, totals, variances)
        near = rows.take(coarse, (each, coarse.cost.argmin(axis=1)))
        fine = self._tried(np.clip(near.rung[:, None] + _BESIDE, 0, _RUNGS - 1), totals, variances)
        best = rows.take(fine, (each, fine.cost.argmin(axis=1)))
        rows.fill(best, near.cost <= best.cost, rows.take(near, near.cost <= best.cost))

        complexity = np.full((len(signals), _RUNGS), np.nan)
        for tried in (coarse, fine):
            complexity[each[:, None], tried.rung] = tried.complexity
        slopes = np.asarray(np.gradient(complexity, np.log(self._stiffness), axis=1, edge_order=2))
        freedom = order - slopes[each, best.rung]

        # A stiff penalty magnifies rounding, which one step of iterative refinement takes back.
        zeros = np.zeros((len(signals), order))
        penalty = self.penalties[each % len(self.penalties), best.rung]
        bends = (-1) ** order * np.diff(np.diff(best.mean, order), order, prepend=zeros, append=zeros)
        means = best.mean + _solve(
            best.factor, totals - self._times_gram(best.mean) - penalty[:, None] * bends
        )
        factors = best.factor.swapaxes(1, 2) / np.sqrt(variances)[:, None, None]
        return Coefficients(np.full(len(signals), order), means, factors, freedom)
