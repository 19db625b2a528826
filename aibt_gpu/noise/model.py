"""What a kind of noise is given, and what it returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.noise import spectra
from aibt_gpu.transform.plan import Transform


class Observed(NamedTuple):
    """The samples of one signal, without its gaps, scaled to a range of about 1."""

    values: np.ndarray
    zero: float
    """Where the data's own zero now lies."""
    unit: float
    """How large the data's own 1 now is."""
    resolution: float
    """The rounding error of the arithmetic. Smaller noise cannot be seen."""
    transform: Transform
    bridged: np.ndarray | None = None
    """If the samples come from one clock and some are lost: one for each tick, with lines across gaps."""

    def only(self, samples: np.ndarray) -> "Observed":
        """Some of the samples, closed up."""
        return self._replace(values=self.values[samples], bridged=None)


def typical_size(by_level: np.ndarray) -> np.ndarray:
    """The root mean square over all coefficients, which is that over the samples, from each level's size."""
    largest = by_level.max(axis=-1, keepdims=True)
    sites = 2.0 ** np.arange(by_level.shape[-1])
    relative = by_level / np.where(largest > 0, largest, 1)  # Squares of the sizes themselves could overflow.
    return largest[..., 0] * np.sqrt((relative**2 * sites).sum(axis=-1) / sites.sum())


class NoiseFit(NamedTuple):
    """The noise of one signal; or, with a row for each, of several.

    A coefficient's noise is sigma, times its level's colour, times the profile averaged under its wavelet.
    """

    kind: Any
    """Its name in `Noise.kind`."""
    sigma: np.ndarray
    """(levels,): the typical size. It is 0 if there is no noise, and the same at all levels unless it was
    given or estimated level by level."""
    profile: np.ndarray
    """(n,): each sample's standard deviation over the typical size."""
    spectrum: np.ndarray
    """The power at `spectra.FREQUENCIES`."""
    colour: np.ndarray
    """(wavelets, levels): what that spectrum does to each level's size."""
    grain: Any = 0.0
    """For counts, the size of one. So small a step is never evidence of signal."""
    lowest: Any = -np.inf
    """What the signal cannot be below."""
    provisional: Any = False
    """Whether sigma is a first guess, which the fit of the prior should scale up or down."""
    patched: Any = 0.0
    """(n,): over the typical size, that of the white error in points that stand in for samples."""

    @property
    def variance(self) -> np.ndarray:
        """That of a typical sample."""
        return typical_size(self.sigma) ** 2

    @property
    def variances(self) -> np.ndarray:
        """Of each sample."""
        return self.variance[..., None] * self.profile**2

    @property
    def slow_variances(self) -> np.ndarray:
        """Those of the white noise that would trouble a local average as much."""
        typical = np.maximum(spectra.slow_power(self.spectrum) * self.variance, self.sigma.max(axis=-1) ** 2)
        return typical[..., None] * self.profile**2

    @property
    def by_level(self) -> np.ndarray:
        """(wavelets, levels): the typical size of a coefficient's noise. Tau is relative to this."""
        return self.sigma[..., None, :] * self.colour


Kind = Callable[[Backend, list[Observed]], list[NoiseFit]]
"""It takes signals of one length, and may run kernels."""


def noise_fit(
    observed: Observed, kind: str, sd: float | np.ndarray, spectrum: np.ndarray = spectra.WHITE, **others: Any
) -> NoiseFit:
    """From the standard deviation of all samples, or of each. The typical size is their root mean square."""
    plan, steady = observed.transform, np.ndim(sd) == 0 or np.ptp(sd) == 0
    sigma = np.ravel(sd)[0] if steady else np.sqrt(np.mean(np.square(sd)))
    profile = np.ones(len(observed.values)) if steady else sd / sigma
    return NoiseFit(
        kind, np.full(plan.levels, sigma), profile, spectrum, spectra.colour_of(spectrum, plan), **others
    )
