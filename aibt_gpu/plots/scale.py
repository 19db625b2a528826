"""A few wild values must not set the vertical range of a plot."""

import numpy as np

_FEW = 0.05
_FLATTENED = 5  # The rest of the signal would get under a fifth of the height.


def _is_wild(values: np.ndarray) -> np.ndarray:
    """Mark the values that lie far outside the bulk and do not get there smoothly, as a real peak does."""
    low, centre, high = np.quantile(values, [_FEW, 0.5, 1 - _FEW])
    far = np.abs(values - centre) > 2 * (high - low)
    padded = np.pad(values - centre, 1, "reflect")
    shoulders = (padded[:-2] + padded[2:]) / 2 * np.sign(values - centre)
    ragged = far & (shoulders < 0.2 * np.abs(values - centre))
    stretch = np.cumsum(np.diff(far, prepend=False) & far)  # This numbers the runs of far values.
    shares = np.bincount(stretch, ragged) / np.maximum(np.bincount(stretch, far), 1)
    return far & (shares[stretch] > 1 / 3) & (high > low)


def bulk_range(
    data: np.ndarray, lower: np.ndarray, upper: np.ndarray, outliers: np.ndarray
) -> tuple[float, float] | None:
    """Give the range of the data and band without outliers and wild values, or None if there are none."""

    def range_without(left_out: np.ndarray) -> tuple[float, float]:
        band = ~left_out | outliers  # At an outlier the band has not followed the data.
        shown = np.concatenate([lower[band], upper[band], data[~left_out]])
        return float(np.nanmin(shown)), float(np.nanmax(shown))

    known, wild = ~np.isnan(data) & ~outliers, outliers.copy()
    wild[known] = _is_wild(data[known])
    whole, bulk = range_without(outliers), range_without(wild)
    if wild[known].mean() <= _FEW and np.ptp(whole) > _FLATTENED * np.ptp(bulk):
        return bulk
    return whole if outliers.any() else None
