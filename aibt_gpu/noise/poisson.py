"""Counts have a variance that is equal to their mean."""

import numpy as np

from aibt_gpu.noise import in_time
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import running_mean

_FEWEST_EVENTS = 8
_ALWAYS_WHOLE = 2.0**52  # Every float that is larger is a whole number.


def _rate_of(counts: np.ndarray) -> np.ndarray:
    """Make a pilot estimate of the counts' mean, which is never quite zero."""
    floor, rate = 0.5 / len(counts), counts
    for _ in range(2):
        # With the counts as their own variance, no event stands out merely by being rare.
        rate = np.maximum(pilot(counts, (rate + counts) / 2 + floor, step=1.0).estimate, 0)
    return np.maximum(rate, running_mean(counts, 9) / 4) + floor


def fit(observed: Observed) -> NoiseModel:
    """Model values that are their `zero` plus their `unit` times a count."""
    values, zero, unit, _ = observed
    rate = _rate_of(np.maximum(values - zero, 0) / unit)
    return NoiseModel.of("poisson", unit * np.sqrt(rate), step=unit, lowest=zero)


def _ratios(counts: np.ndarray) -> np.ndarray:
    """Give the squared difference of each pair of neighbours over their sum. For counts its mean is 1."""
    totals = counts[1:] + counts[:-1]
    ratios = np.diff(counts)[totals > 0] ** 2 / totals[totals > 0]
    ceiling = 10 * max(1.0, np.median(ratios) / 0.455) if len(ratios) else 0  # More is a jump in the signal.
    return ratios[ratios < ceiling]


def _has_unit_mean(ratios: np.ndarray) -> bool:
    return len(ratios) == 0 or bool(abs(ratios.mean() - 1) < 0.1 + 3 * np.sqrt(3 / len(ratios)))


def could_be_counts(counts: np.ndarray) -> bool:
    """Say whether these whole numbers scatter as counts do, at all rates and all times alike."""
    events = np.flatnonzero(counts)
    if counts.min() < 0 or counts.max() > _ALWAYS_WHOLE or len(events) < _FEWEST_EVENTS:
        return False
    if len(events) < len(counts) / 2 and len(np.unique(np.diff(events))) <= 3:
        return False  # These are a clock's pulses.
    mean = running_mean(counts, 9)
    middle = (mean.min() + mean.max()) / 2
    parts = [
        counts,
        *(counts[side] for side in (mean < min(middle, np.median(mean)), mean > middle) if side.sum() > 16),
    ]
    if not all(_has_unit_mean(_ratios(part)) for part in parts):
        return False
    ratios = _ratios(counts)
    if len(ratios) < 32 or not ratios.any():
        return bool(ratios.any())  # A short staircase has too few steps to fail the other tests.
    return in_time.from_squares(ratios / 1.5, np.full(len(ratios), 1 / 1.5)).evidence < 5
