"""The maxima of an estimate, and the probability that each is a peak of the true curve."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

_FAR_STRONGER = 3.0  # Peaks with so many times its z say nothing of how common a maximum's like are.
_STRONGEST = 10.0  # With no other prior, a true peak's z is taken to be anywhere up to about this.
_SURE = 5.0  # A maximum with this z is all but certain.
_ROUNDS = 5  # The share of real peaks and each one's probability are found in turn.


def _bases(heights: list[float], valleys: list[int], depths: list[float]) -> list[int]:
    """Give the deepest point between each top and the last higher one. A valley precedes each top."""
    bases, higher = [], list[tuple[float, float, int]]()
    for height, valley, depth in zip(heights, valleys, depths, strict=False):
        while higher and higher[-1][0] <= height:
            _, its_depth, its_valley = higher.pop()
            depth, valley = (its_depth, its_valley) if its_depth < depth else (depth, valley)
        higher.append((height, depth, valley))
        bases.append(valley)
    return bases


def valleys_between(curve: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """Give the lowest point before each top, and after the last."""
    starts = np.append(0, tops)
    lowest = np.repeat(np.minimum.reduceat(curve, starts), np.diff(starts, append=len(curve)))
    return np.minimum.reduceat(np.where(curve == lowest, np.arange(len(curve)), len(curve)), starts)


class Proposals(NamedTuple):
    """Each array has a value for each maximum, in order of time. Places are points of the grid."""

    top: np.ndarray
    base: np.ndarray
    """The higher of the two valleys that part it from higher ground, or from the ends."""
    prominence: np.ndarray
    width: np.ndarray
    """The number of points from the valley before it to the next that are within half its rise of the top."""

    @classmethod
    def of(cls, estimate: np.ndarray) -> "Proposals":
        """List all that are more than rounding. SciPy's prominences would take quadratic time on a slope."""
        from scipy.signal import find_peaks  # It is slow to import.

        tops = find_peaks(estimate)[0]
        valleys, heights = valleys_between(estimate, tops), estimate[tops].tolist()
        depths = estimate[valleys].tolist()
        before = np.array(_bases(heights, valleys.tolist(), depths), int)
        # Of tops that are equally high, as at a bound, only the last stands above the others.
        heights = (estimate[tops] + np.arange(len(tops)) * np.spacing(np.abs(estimate[tops]))).tolist()
        after = np.array(_bases(heights[::-1], valleys[::-1].tolist(), depths[::-1])[::-1], int)
        bases = np.where(estimate[before] > estimate[after], before, after)
        prominence = estimate[tops] - estimate[bases]
        halves = np.repeat(estimate[tops] - prominence / 2, np.diff(valleys))
        widths = np.diff(
            np.append(0, np.cumsum(estimate[valleys[0] : valleys[-1]] > halves))[valleys - valleys[0]]
        )
        kept = prominence > 1e-12 * np.abs(estimate).max()
        return cls(tops[kept], bases[kept], prominence[kept], widths[kept])

    def scatter(self, draws: np.ndarray) -> np.ndarray:
        """Sum, over some draws, the squared relative error of their prominences."""
        return (((draws[:, self.top] - draws[:, self.base]) / self.prominence - 1) ** 2).sum(axis=0)

    def strengths(self, scatter: np.ndarray, estimate: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Give each one's z: its prominence in units of the draws' mean `scatter` about that.

        A base may be where little is known, as at a derivative's end. A point on the way then serves.
        """
        z = 1 / np.sqrt(np.maximum(scatter, 1e-12))
        for at in np.flatnonzero((z < _SURE) & (self.prominence > _SURE * sd[self.top])).tolist():
            top, way = self.top[at], slice(*sorted((self.top[at], self.base[at])))
            z[at] = max(z[at], np.max((estimate[top] - estimate[way]) / (sd[top] + sd[way] + 1e-300)))
        return np.minimum(z, 1e6)

    def probabilities(self, z: np.ndarray, points: int, is_shrunk: bool) -> np.ndarray:
        """Give the probability that each is real, from its strength, on a grid of so many points.

        Its odds rise as exp(z^2 / 2) if the draws are normal, and as z^2 if a draw has the whole peak or none
        of it; the product is taken. But it was picked from all the places of its width. So the odds start
        from the share of those that have a real peak which is not far stronger. That is no theorem, and
        `./run bench answers` measures how well it holds.

        Args:
            is_shrunk: Whether a prior has already flattened the curve where it could. None has flattened
                the difference of two results, so its z is an ordinary one, between two picked places.
        """
        order, real = np.argsort(z), np.zeros(len(z))
        strongest_peer = z[order].searchsorted(_FAR_STRONGER * z, "right") - 1
        for _ in range(_ROUNDS):
            peers = np.cumsum(real[order])[strongest_peer] - real
            share = np.minimum((1 + peers) * np.maximum(self.width, 1) / points, 1)
            beforehand = share * (z**2 + 1e-300) if is_shrunk else share**2 / _STRONGEST
            real = expit(np.log(beforehand) + z**2 / 2)
        return real
