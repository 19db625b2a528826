"""Noise that the user knows: a sigma, error bars, or the noise of an earlier result."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseFit, Observed
from aibt_gpu.noise.series import running_mean

_MOST_PRECISE = 3.0  # Times its neighbours. One sample says little about the curve beside it.
_WORTH_WEIGHING = 1.2  # The variance of a plain average over that of a weighted one.


class Known(NamedTuple):
    """Of one signal's noise; or, with a row for each, of several. The fields are `NoiseFit`'s."""

    kind: np.ndarray
    sigma: np.ndarray
    """NaN if nothing is known."""
    profile: np.ndarray
    spectrum: np.ndarray
    grain: np.ndarray

    @classmethod
    def steady(cls, sigma: np.ndarray, n: int) -> "Known":
        """From (signals, levels)."""
        count, by_level = len(sigma), np.ptp(sigma, axis=1) > 0
        kind = np.where(by_level, "coloured", "white").astype(object)
        return cls(
            kind, sigma, np.broadcast_to(1.0, (count, n)), np.tile(spectra.WHITE, (count, 1)), np.zeros(count)
        )


def fit(observed: Observed, known: Known) -> NoiseFit:
    """Nothing is estimated."""
    lowest = min(observed.zero, observed.values.min()) if known.kind == "poisson" else -np.inf
    colour = spectra.colour_of(known.spectrum, observed.transform)
    return NoiseFit(known.kind, known.sigma, known.profile, known.spectrum, colour, known.grain, lowest)


def usual_and_weights(noise: NoiseFit) -> tuple[np.ndarray, np.ndarray]:
    """The profile of the usual sample nearby, and each sample's own precision over the usual.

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
