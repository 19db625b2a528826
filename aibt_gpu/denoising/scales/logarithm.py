"""`scale="log"`: the logarithm is fitted, and the way back gives the mean of the readings."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aibt_gpu.denoising.finish import Spread
from aibt_gpu.denoising.records import Bands
from aibt_gpu.model import streams
from aibt_gpu.noise.series import in_time_order, mad, running_median

_LARGEST = 700.0  # A larger exponent overflows.
_LARGE_NOISE = 0.4  # Noise of this size in the logarithm brings readings near to zero.
_LOW, _NEARBY = 1.5, 7  # A reading is low if it is so many sd below the median of so many.


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, _LARGEST))


class Exponential(NamedTuple):
    """The way back from a logarithm.

    The exponential of a mean logarithm is below the mean, by a factor that grows with the noise's variance.
    Duan's smearing estimate of that factor is the mean of the residuals' exponentials.
    """

    times: np.ndarray
    """In order."""
    lift: np.ndarray
    """The logarithm of the factor at each time."""
    lift_error: np.ndarray
    """Its standard error."""
    address: tuple[int, ...]
    """That of its random stream."""

    @classmethod
    def fitted(
        cls, times: np.ndarray, residuals: np.ndarray, sd: np.ndarray, address: tuple[int, ...]
    ) -> "Exponential":
        """Find the factor from (trials, rows) of `residuals`, with NaN for none, and the noise's `sd`."""
        order, is_seen = np.argsort(times, kind="stable"), ~np.isnan(residuals)
        if not sd.max():
            return cls(times[order], sd, sd, address)
        variances = (sd / sd.max()) ** 2
        seen, shape = residuals[is_seen], np.broadcast_to(variances, residuals.shape)[is_seen]
        seen, most = seen - seen.mean(), 0.0
        # Newton's method makes the ratios' mean 1, with a lift in proportion to variance.
        for _ in range(20):
            ratios = _exp(seen - most * shape)
            most += np.log(ratios.mean()) / np.average(shape, weights=ratios)
        error = np.std(ratios - seen) / np.sqrt(len(seen)) / shape.mean()
        return cls(times[order], most * variances[order], error * variances[order], address)

    def of_estimate(self, estimate: np.ndarray, times: np.ndarray) -> np.ndarray:
        return _exp(estimate + np.interp(times, self.times, self.lift))

    def of_draws(
        self, curves: np.ndarray, estimate: np.ndarray, times: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        normals = streams.normals((*self.address, "lift"), numbers, 1)
        return self.of_estimate(curves + normals * np.interp(times, self.times, self.lift_error), times)

    def of_spread(self, spread: Spread, times: np.ndarray, level: float) -> Spread:
        estimate, error = spread.estimate, np.interp(times, self.times, self.lift_error)

        def away(distance: np.ndarray) -> np.ndarray:
            return self.of_estimate(estimate + distance, times)

        widening, sd = NormalDist().inv_cdf(0.5 + level / 2) * error, np.hypot(spread.sd, error)
        edges = zip(spread.bands, (-1, 1, -1, 1), strict=True)
        bands = Bands(*(away(side * np.hypot(band - estimate, widening)) for band, side in edges))
        return Spread(self.of_estimate(estimate, times), away(sd) / 2 - away(-sd) / 2, bands)


def relative_errors(errors: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Give the standard deviation of a logarithm, from that of a log-normal reading."""
    return np.sqrt(np.log1p((errors / readings) ** 2))


def without_deep_dips(logs: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Raise one signal's lowest logarithms to at most 2.5 sd below their neighbours, if its noise is large.

    A reading that is near zero by chance has a very low logarithm, which would be kept as a spike. In the
    data's units it hardly moves.
    """
    order, raised = in_time_order(logs, times), logs.copy()
    line = logs[order]
    if (sd := mad(np.diff(line, 2)) / np.sqrt(6)) > _LARGE_NOISE:
        depth = np.maximum(running_median(line, _NEARBY) - _LOW * sd - line, 0)
        raised[order] = line + depth + sd * np.expm1(-depth / sd)
    return raised
