"""The size of the noise in each level's coefficients, from a model of the noise that knows no wavelets."""

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.transform.plan import Transform
from aibt_gpu.transform.wavelets import is_wavelet

_NEARLY_OCTAVES = "sym10"


def typical_size(by_level: np.ndarray) -> np.ndarray:
    """Give the root mean square over all coefficients, which is that over the samples, from each level's."""
    largest = by_level.max(axis=-1, keepdims=True)
    sites = 2.0 ** np.arange(by_level.shape[-1])
    relative = by_level / np.where(largest > 0, largest, 1)  # Squares of the sizes themselves could overflow.
    return largest[..., 0] * np.sqrt((relative**2 * sites).sum(axis=-1) / sites.sum())


def level_powers(spectrum: np.ndarray, name: str, levels: int) -> np.ndarray:
    """Give the power that each level of a wavelet passes. Any other model's levels are whole octaves."""
    wavelet = name if is_wavelet(name) else _NEARLY_OCTAVES
    gains = np.array([spectra.level_gain(wavelet, depth) for depth in range(levels, 0, -1)])
    return (gains * spectrum[..., None, :]).sum(axis=-1)


def sizes_by_level(noise: NoiseModel, given: np.ndarray, plan: Transform) -> np.ndarray:
    """Give the typical size of the noise in a coefficient, (..., choices, levels), for one signal or several.

    A sigma that was `given` for each level holds under every model. It is NaN if none was.
    """
    sizes = np.multiply.outer(noise.sigma, np.ones((len(plan.names), plan.levels)))
    if (is_coloured := np.ptp(noise.spectrum, axis=-1) > 0).any():
        powers = [level_powers(noise.spectrum[is_coloured], name, plan.levels) for name in plan.names]
        sizes[is_coloured] *= np.sqrt(np.stack(powers, axis=1))
    return np.where(np.isnan(given[..., None, :]), sizes, given[..., None, :])


def slow_variances(noise: NoiseModel, given: np.ndarray) -> np.ndarray:
    """Give, for each sample, the variance of the white noise that would trouble a local average as much."""
    typical = np.fmax(spectra.slow_power(noise.spectrum) * noise.sigma**2, given.max(axis=-1) ** 2)
    return typical[..., None] * noise.profile**2
