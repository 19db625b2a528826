"""From a noise model, which knows no wavelets, to the size of the noise in each level's coefficients."""

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.transform.plan import Transform


def typical_size(by_level: np.ndarray) -> np.ndarray:
    """Give the root mean square over all coefficients, which is that over the samples, from each level's."""
    largest = by_level.max(axis=-1, keepdims=True)
    sites = 2.0 ** np.arange(by_level.shape[-1])
    relative = by_level / np.where(largest > 0, largest, 1)  # Squares of the sizes themselves could overflow.
    return largest[..., 0] * np.sqrt((relative**2 * sites).sum(axis=-1) / sites.sum())


def sizes_by_level(noise: NoiseModel, given: np.ndarray, plan: Transform) -> np.ndarray:
    """Give the typical size of one signal's noise in a coefficient, (wavelets, levels).

    A sigma that was `given` for each level holds under every wavelet. It is NaN if none was.
    """
    if not np.isnan(given[0]):
        return np.tile(given, (len(plan.names), 1))
    if np.ptp(noise.spectrum) == 0:
        return np.full((len(plan.names), plan.levels), noise.sigma)
    gains = [[spectra.level_gain(name, depth) for depth in range(plan.levels, 0, -1)] for name in plan.names]
    return noise.sigma * np.sqrt((np.array(gains) * noise.spectrum).sum(axis=-1))


def slow_variances(noise: NoiseModel, given: np.ndarray) -> np.ndarray:
    """Give, for each sample, the variance of the white noise that would trouble a local average as much."""
    typical = np.fmax(spectra.slow_power(noise.spectrum) * noise.sigma**2, given.max(axis=-1) ** 2)
    return typical[..., None] * noise.profile**2
