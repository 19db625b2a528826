"""A smoothing spline, whose roughness changes along it, is a Gaussian model of the signal between samples.

Its second derivative is white noise of a local intensity. That makes its precision matrix banded, so a fit
or a draw costs as little as the knots are few, whatever their spacing.
"""

from typing import NamedTuple

import numpy as np

_ROUNDS = 13
_CAUTION = 1.75  # A local estimate of roughness is noisy, and too much costs more than too little.
_HALF_WIDTH = 2.5  # The roughness is averaged over so many degrees of freedom each way.
_AROUND = 3.0  # The signal within so many lengths of a gap shows what may be in it.
# These multiply that roughness for the uncertainty in a gap, and with one side open.
_WARY, _AT_AN_END = 4.0, 3.0
_BINS_TO_A_DEGREE = 4
_FEWEST_FOR_A_WALK, _BENDS_NEARBY = 8, 61  # A median of so many squares is good to about a third.
_STIFFEST = 1e12  # A spline stiffer than so many times a sample's precision would be lost to rounding.
_FREEDOM = 8**-0.5  # A unit of length has so many degrees of freedom if density x roughness is 1.


class Knots(NamedTuple):
    """A spline's knots, in order along the grid."""

    positions: np.ndarray
    precision: np.ndarray
    """The precision of what was observed there, or 0 if nothing was."""
    values: np.ndarray
    density: np.ndarray
    """The precision in a unit of length nearby."""
    blind: np.ndarray
    """From 0 where there are samples enough, to 1 where there are none."""
    shortened: np.ndarray
    """The length of the longer break that the knot is in, or else 0."""


class Spline(NamedTuple):
    """The posterior of a spline."""

    mean: np.ndarray
    factor: np.ndarray
    """The lower Cholesky factor of its precision, in banded form."""

    def departures(self, normals: np.ndarray) -> np.ndarray:
        """Turn (draws, knots) standard normals into draws at the knots, less the mean."""
        from scipy.linalg.lapack import dtbtrs

        return dtbtrs(self.factor, normals.T, "L", "T")[0].T


def _solve(
    knots: Knots, bends: np.ndarray, stiffness: np.ndarray, anchor: np.ndarray, centre: float
) -> Spline:
    """`bends` is (3, knots - 2): the weights of each change of slope. `anchor` pulls towards `centre`."""
    from scipy.linalg import cho_solve_banded, cholesky_banded  # It is slow to import.

    band = np.zeros((3, len(knots.values)))
    band[0] = knots.precision + anchor
    for row in range(3):
        for lag in range(3 - row):
            band[lag, row : row + len(stiffness)] += stiffness * bends[row] * bends[row + lag]
    band[0] *= 1 + 1e-15
    factor = cholesky_banded(band, lower=True, check_finite=False)
    departure = cho_solve_banded(
        (factor, True), knots.precision * (knots.values - centre), check_finite=False
    )
    return Spline(centre + departure, factor)


def _nearby_sums(amounts: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Sum each row of `amounts` over the knots within `_HALF_WIDTH` degrees of freedom."""
    # They are summed in bins, since differences of a running total would lose the smallest to rounding.
    bins = ((np.cumsum(freedom) - freedom / 2) * _BINS_TO_A_DEGREE).astype(int)
    half_width = round(_HALF_WIDTH * _BINS_TO_A_DEGREE)
    return np.array(
        [
            np.convolve(np.bincount(bins, row), np.ones(2 * half_width + 1))[bins + half_width]
            for row in amounts
        ]
    )


def _raised_in_gaps(knots: Knots, roughness: np.ndarray, factor: float) -> np.ndarray:
    """Raise the roughness in each gap, which may hide whatever the signal does around it."""
    positions, raised = knots.positions[1:-1], roughness.copy()
    edges = np.flatnonzero(np.diff(knots.blind[1:-1] > 0.9, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        half_width = _AROUND * (positions[stop - 1] - positions[start] + 4)
        first, last = np.searchsorted(
            positions, [positions[start] - half_width, positions[stop - 1] + half_width]
        )
        around = np.sort(np.concatenate([roughness[first:start], roughness[stop - 1 : last]]))
        at_an_end = start == 0 or stop == len(positions)
        floor = factor * around[len(around) * 2 // 3] * (_AT_AN_END if at_an_end else 1)
        raised[start:stop] = np.maximum(roughness[start:stop], floor)
    return raised


def fit_spline(knots: Knots, finest: float = 0.0) -> Spline:
    """Start from a spline that all but interpolates, and let each stretch grow as stiff as its data allow.

    The update is MacKay's: the squared changes of slope nearby, over the degrees of freedom that they use.
    With `finest`, the spline resolves nothing shorter than about that length.
    """
    steps = np.diff(knots.positions)
    lengths, density = (steps[1:] + steps[:-1]) / 2, knots.density[1:-1]
    bends = np.array([1 / steps[:-1], -1 / steps[:-1] - 1 / steps[1:], 1 / steps[1:]])
    seen = knots.precision > 0
    centre, usual = float(knots.values[seen].mean()), np.median(knots.precision[seen])
    spread = max(float(knots.values[seen].var()), 1 / usual)
    nominal = np.interp(knots.positions[1:-1], knots.positions[seen], knots.density[seen])

    # Across a break of unknown length, the spline must be free to wander as far as the signal does.
    wandering = np.divide(
        192 * spread, knots.shortened**3, out=np.zeros(len(seen)), where=knots.shortened > 0
    )[1:-1]
    least = np.maximum(bends[1] ** 2 / lengths / (_STIFFEST * usual), wandering)
    most = np.maximum(1 / (nominal * finest**4), least) if finest else 1e4 * spread
    roughness = np.clip(16 / nominal, least, most)

    def solve(roughness: np.ndarray) -> Spline:
        # Far from any sample it returns to the signal's mean, with the signal's variance.
        returning = (_FREEDOM * roughness**0.25 / spread) ** (4 / 3) * lengths
        anchor = np.concatenate([returning[:1], returning, returning[-1:]]) * knots.blind**4
        return _solve(knots, bends, 1 / (roughness * lengths), anchor + 1e-9 / spread / len(seen), centre)

    for _ in range(_ROUNDS):
        spline = solve(roughness)
        squares = np.diff(np.diff(spline.mean) / steps) ** 2 / lengths
        freedom = np.minimum(_FREEDOM * (density * roughness) ** 0.25, density / nominal) * lengths + 1e-12
        energy, used = _nearby_sums(np.array([squares, freedom]), freedom)
        roughness = np.clip(energy / used / _CAUTION, np.maximum(least, roughness / 8), most)
    likely, wary = (solve(_raised_in_gaps(knots, roughness, factor)) for factor in (1, _WARY))
    return Spline(likely.mean, wary.factor)


def wander(knots: Knots, spline: Spline) -> np.ndarray | None:
    """Give the variance of the step to each knot, as far as the signal is a random walk; or else None.

    A walk's slope changes at random from sample to sample, so its bends alternate. A smooth signal's persist.
    """
    from scipy.ndimage import median_filter  # It is slow to import.

    seen = knots.precision > 0
    positions, mean = knots.positions[seen], spline.mean[seen]
    if len(positions) < _FEWEST_FOR_A_WALK:
        return None
    steps = np.diff(positions)
    bends = np.diff(np.diff(mean) / steps) / np.sqrt(1 / steps[1:] + 1 / steps[:-1])
    # Successive bends of a walk have opposite signs two times in three, and those of a smooth curve seldom.
    share = np.clip((np.mean(bends[1:] * bends[:-1] < 0) - 1 / 3) * 3, 0, 1)
    if not share:
        return None
    intensity = median_filter(bends**2, _BENDS_NEARBY, mode="reflect") / 0.455  # That is a square's median.
    lengths = np.diff(knots.positions, prepend=knots.positions[0])
    return share * np.interp(knots.positions, positions[1:-1], intensity) * lengths
