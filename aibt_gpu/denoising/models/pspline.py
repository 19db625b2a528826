"""This is a penalised spline with free ends (Eilers and Marx, 1996), as a Gaussian model of a curve.

The curve is a sum of cubic B-splines on even knots. The differences of some order between their coefficients
are independent and normal, so the posterior is normal with a banded precision. The penalty is the ratio of
the noise's variance to theirs, and is chosen from a ladder by marginal likelihood.
"""

from typing import Any, NamedTuple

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
    """The normal law of the coefficients under the chosen penalty; or a row for each of several signals."""

    order: Any
    mean: np.ndarray
    factor: np.ndarray
    """This is the lower Cholesky factor of the precision, in banded form."""
    freedom: Any
    """These are the degrees of freedom that the mean uses."""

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


class Ladder:
    """Every penalty's factorisation, for `times` from 0 to 1.

    The relative `weights` have a row for each signal that will be fitted, or one row for any number.
    """

    def __init__(
        self, times: np.ndarray, weights: np.ndarray, order: int, most_pieces: int = 1 << 30
    ) -> None:
        from scipy.linalg import cholesky_banded  # It is slow to import.

        self.size = size = min(size_for(len(times), order), most_pieces + 3)
        self.cubics, self._weights, self._order = Cubics.at(times, size - 3), np.atleast_2d(weights), order
        count, values = len(self._weights), self.cubics.values
        self._gram = np.zeros((count, _BAND, size))
        for row in range(4):
            for lag in range(4 - row):
                self._gram[:, lag] += self._by_spline(self._weights * (values[row] * values[row + lag]), row)

        # A curve with f degrees of freedom passes frequencies up to about pi f / size.
        stiffness = (size / np.pi / np.geomspace(order / 4, size, _RUNGS)) ** (2 * order)
        self.penalties = self._weights.sum(axis=1, keepdims=True) / size * stiffness
        precisions = self.penalties[..., None] * _roughness(order, size).T.ravel()
        precisions += self._gram.swapaxes(1, 2).reshape(count, 1, -1)
        precisions[..., ::_BAND] *= 1 + _ROUNDING
        # Side by side they make one banded matrix, so one call factors them all.
        factors = cholesky_banded(
            precisions.reshape(-1, _BAND).T, overwrite_ab=True, lower=True, check_finite=False
        )
        self._factors = factors.T.reshape(count, _RUNGS, size, _BAND)
        log_determinants = 2 * np.log(np.ascontiguousarray(self._factors[..., 0])).sum(axis=2)
        self._complexity = log_determinants - (size - order) * np.log(self.penalties)
        self._freedom = order - np.gradient(self._complexity, np.log(stiffness), axis=1, edge_order=2)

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

    def fit(self, signals: np.ndarray, variances: np.ndarray) -> Coefficients:
        """Give each signal's posterior under its likeliest penalty. `variances` are at a weight of 1."""
        order, count, weighted = self._order, len(signals), self._weights * signals
        totals = np.sum(
            [self._by_spline(weighted * each, row) for row, each in enumerate(self.cubics.values)], axis=0
        )
        means = _solve(self._factors, np.repeat(totals[:, None], _RUNGS, axis=1))
        differences = np.diff(means, order)
        roughness = self.penalties * np.einsum("srk,srk->sr", differences, differences)
        rungs = np.argmin(
            (self._misfits(means, totals) + roughness) / variances[:, None] + self._complexity, axis=1
        )

        # A stiff penalty magnifies rounding, which one step of iterative refinement takes back.
        best = np.arange(count) % len(self._factors), rungs
        means, zeros, factors = means[np.arange(count), rungs], np.zeros((count, order)), self._factors[best]
        bends = (-1) ** order * np.diff(np.diff(means, order), order, prepend=zeros, append=zeros)
        means += _solve(factors, totals - self._times_gram(means) - self.penalties[best][:, None] * bends)
        factors = factors.swapaxes(1, 2) / np.sqrt(variances)[:, None, None]
        return Coefficients(np.full(count, order), means, factors, self._freedom[best])
