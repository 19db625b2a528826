"""The user may know the noise from a sigma, from error bars, or from an earlier result."""

import numpy as np

from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.series import running_mean

_MOST_PRECISE = 3.0  # No sample counts as over so many times as precise as its neighbours.
_WORTH_WEIGHING = 1.2  # Samples are weighed if a plain average would have this much more variance.


def complete(observed: Observed, given: NoiseModel) -> NoiseModel:
    """Add what a result does not carry: that counts are never below zero."""
    lowest = np.minimum(observed.zero, observed.values.min(axis=-1))
    return given._replace(lowest=np.where(given.kind == "poisson", lowest, given.lowest)[()])


def usual_and_weights(noise: NoiseModel) -> tuple[np.ndarray, np.ndarray]:
    """Give the profile of the usual sample nearby, and each sample's own precision over the usual.

    A coefficient is as noisy as its worst samples. So error bars that differ from one sample to the next are
    better used as weights.
    """
    if noise.kind == "known" and np.ptp(noise.profile) > 0:
        logs = np.log(noise.profile)
        precision = np.exp(-2 * np.maximum(logs, running_mean(logs, 9) - np.log(_MOST_PRECISE)))
        usual = running_mean(precision, 9)
        if np.mean(usual * running_mean(1 / precision, 9)) > _WORTH_WEIGHING:
            return usual**-0.5, np.maximum(precision / usual, 1e-12)
    return noise.profile, np.ones(len(noise.profile))
