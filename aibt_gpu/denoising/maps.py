"""A map is what a step before the fit leaves behind: the way back, for the draws and for the bands."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from aibt_gpu.denoising.records import Bands, Outputs
from aibt_gpu.model import streams
from aibt_gpu.times.transfer import between

_SIMULATED, _MOST_POINTS = 1000, 500  # So many curves, at so many times, fix a simultaneous band to about 3%.


class Map(Protocol):
    """A map from fitted curves to reported ones. It is plain arrays, so that a result can save it."""

    def of_draws(self, curves: np.ndarray, times: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
        """Give the draws of these `numbers`, or without them the estimate, from those that were fitted."""

    def of_outputs(self, out: Outputs, times: np.ndarray, level: float) -> Outputs:
        """Do the same for the bands and any kept draws, at the `times` of the rows."""

    def of_signal(self, signal: int) -> "Map":
        """Give the part that belongs to one signal of the batch."""


class Cycle(NamedTuple):
    """A fitted cycle, at each row of some signals. A result's curves and answers are those without it."""

    values: np.ndarray

    def of_draws(self, curves: np.ndarray, times: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
        return curves

    def of_outputs(self, out: Outputs, times: np.ndarray, level: float) -> Outputs:
        return out

    def of_signal(self, signal: int) -> "Cycle":
        return type(self)(self.values[signal])


class Hum(Cycle):
    """A cycle that is part of the noise."""


class Scatter(NamedTuple):
    """An error of one signal that its fit does not see: a sum of known curves, with random coefficients."""

    times: np.ndarray
    """In order."""
    curves: np.ndarray
    """(curves, times). Their squares add up to the error's variance."""
    freedom: int
    """If the variance was estimated on so many degrees of freedom, the error is Student's. 0 is normal."""
    address: tuple[int, ...]
    """That of its random stream."""
    lowest: float = -np.inf
    """The signal cannot be below this."""

    def _at(self, times: np.ndarray) -> np.ndarray:
        return between(self.curves, np.interp(times, self.times, np.arange(len(self.times))))

    def _coefficients(self, normals: np.ndarray) -> np.ndarray:
        own, others = np.split(normals, [len(self.curves)], axis=1)
        return own / np.sqrt(np.mean(others**2, axis=1, keepdims=True)) if self.freedom else own

    def of_draws(self, curves: np.ndarray, times: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
        if numbers is None:
            return curves
        normals = streams.normals((*self.address, "scatter"), numbers, len(self.curves) + self.freedom)
        errors = np.einsum("dc,ct->dt", self._coefficients(normals), self._at(times))
        return np.maximum(curves + errors, self.lowest)

    def multiple(self, level: float) -> float:
        """Give the multiple of the standard error that holds the error at one time."""
        from scipy.special import stdtrit  # It is slow to import.

        chance = 0.5 + level / 2
        return float(stdtrit(self.freedom, chance)) if self.freedom else NormalDist().inv_cdf(chance)

    def _simultaneous_multiple(self, level: float) -> float:
        some = self.curves[:, :: -(-len(self.times) // _MOST_POINTS)]
        generator = np.random.default_rng(streams.keys([(*self.address, "scatter")])[0])
        coefficients = self._coefficients(generator.standard_normal((_SIMULATED, len(some) + self.freedom)))
        scores = np.einsum("dc,ct->dt", coefficients, some / np.maximum(np.hypot.reduce(some), 1e-300))
        return max(float(np.quantile(np.abs(scores).max(axis=1), level)), self.multiple(level))

    def of_outputs(self, out: Outputs, times: np.ndarray, level: float) -> Outputs:
        """Add the error to each band as an independent one. In `sd` it counts as the normal of equal band."""
        error, pointwise = np.hypot.reduce(np.abs(self._at(times))), self.multiple(level)

        def widened(band: np.ndarray, multiple: float) -> np.ndarray:
            half_width = np.hypot(band - out.estimate, multiple * error)
            return np.maximum(out.estimate + np.sign(multiple) * half_width, self.lowest)

        simultaneous = self._simultaneous_multiple(level)
        (posterior,), (kept,) = out.posteriors, out.curves
        if posterior and not posterior.fitted:  # It had no noise, and so only one draw.
            posterior = replace(posterior, kept=posterior.kept.repeat(posterior.options.draws, axis=0))
        elif posterior and posterior.kept is None and len(kept):
            posterior = replace(posterior, kept=kept)  # The result's draws no longer stand in for these.
        return out._replace(
            sd=np.hypot(out.sd, error * pointwise / NormalDist().inv_cdf(0.5 + level / 2)),
            bands=Bands(*map(widened, out.bands, (-pointwise, pointwise, -simultaneous, simultaneous))),
            curves=self.of_draws(kept, times, np.arange(len(kept)))[None],
            posteriors=np.fromiter([posterior], object),
        )

    def of_signal(self, signal: int) -> "Scatter":
        return self
