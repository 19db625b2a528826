"""What a kind of noise is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aibt_gpu.model.lattice import Shifts
from aibt_gpu.transform.plan import Transform


class Observed(NamedTuple):
    """One signal, scaled to a range of about 1."""

    values: np.ndarray
    """NaN in the gaps."""
    completed: np.ndarray
    """With a guess in each gap."""
    resolution: float
    """The rounding error of the arithmetic. Smaller noise cannot be seen."""
    transform: Transform


class NoiseFit(NamedTuple):
    """The noise of one signal; or, with a row for each, of several."""

    sigma: np.ndarray
    """(levels,): the noise's standard deviation in each level's coefficients. 0 if there is no noise."""
    provisional: np.ndarray | np.bool_
    """Whether sigma is a first guess, which the fit of the prior should scale up or down."""

    @property
    def variance(self) -> np.ndarray:
        """The mean over all coefficients, which is that over the samples."""
        return np.average(self.sigma**2, axis=-1, weights=2.0 ** np.arange(self.sigma.shape[-1]))

    def sizes(self, shifts: Shifts) -> np.ndarray:
        """The standard deviation of the noise in each coefficient, which is all that the sampler is told."""
        return shifts.spread(self.sigma)


Kind = Callable[[Observed], NoiseFit]
