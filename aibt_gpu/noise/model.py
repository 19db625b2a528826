"""The search for the noise is given an `Observed`, and returns a `NoiseModel`."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import spectra


class Observed(NamedTuple):
    """A signal's samples, without its gaps and scaled to a range of about 1; or a row for each of several."""

    values: np.ndarray
    zero: Any
    """The data's own zero now lies here."""
    unit: Any
    """The data's own 1 is now this large."""
    resolution: Any
    """The rounding error of the arithmetic. Smaller noise cannot be seen."""
    positions: np.ndarray | None = None
    """The samples' positions on the grid, if they are not simply its points."""
    unmoved: np.ndarray | None = None
    """The values as they came, if they were then moved to smoothly spaced times."""

    @property
    def shares_times(self) -> bool:
        """Whether many samples have the time of the last. They are alike because the signal is the same."""
        return self.positions is not None and bool(np.mean(np.diff(self.positions) == 0) > 0.25)

    def only(self, samples: np.ndarray | slice) -> "Observed":
        """Keep some of the samples, and close up the rest."""
        return self._replace(values=self.values[samples], positions=None, unmoved=None)


def kind_of(varies: bool, is_coloured: bool) -> str:
    """Name normal noise, as `Noise.kind` does."""
    return "+".join(["varying"] * bool(varies) + ["coloured"] * bool(is_coloured)) or "white"


class NoiseModel(NamedTuple):
    """The noise of one signal; or, with a row for each, of several.

    It is stationary noise with a `spectrum`, multiplied at each sample by `sigma` times the `profile`.
    """

    kind: Any
    """Its name in `Noise.kind`."""
    sigma: Any
    """The standard deviation of a typical sample, or 0 if there is no noise."""
    profile: np.ndarray
    """Each sample's standard deviation is this multiple of sigma."""
    spectrum: np.ndarray
    """The power at `spectra.FREQUENCIES`, with a mean of 1."""
    step: Any = 0.0
    """One count, or one step of coarse readings. So small a change is never evidence of signal."""
    lowest: Any = -np.inf
    """The signal cannot be below this."""
    alternative: Any = ""
    """What was kept as signal and might be noise: "coloured" detail; "filtered" detail, if no white noise is
    under it; "varying" stretches; the record's main "event"; or the "steps" of coarse readings."""

    @property
    def variances(self) -> np.ndarray:
        """Give the variance of each sample."""
        return np.expand_dims(self.sigma, -1) ** 2 * self.profile**2

    @classmethod
    def of(
        cls, kind: str, sd: np.ndarray, spectrum: np.ndarray = spectra.WHITE, **others: Any
    ) -> "NoiseModel":
        """Make one from each sample's standard deviation. Sigma is their root mean square."""
        if np.ptp(sd) == 0:
            return cls(kind, sd[0], np.ones(len(sd)), spectrum, **others)
        sigma = np.sqrt(np.mean(sd**2))
        return cls(kind, sigma, sd / sigma, spectrum, **others)

    @classmethod
    def white(cls, sigma: float, n: int) -> "NoiseModel":
        """Make steady white noise for `n` samples."""
        return cls("white", np.float64(sigma), np.ones(n), spectra.WHITE)

    @classmethod
    def batch(cls, kind: str, sigma: np.ndarray, n: int) -> "NoiseModel":
        """Make a row of steady white noise for each sigma, under the name `kind`."""
        count = len(sigma)
        return cls(
            kind=np.full(count, kind, object),
            sigma=sigma,
            profile=np.broadcast_to(1.0, (count, n)),
            spectrum=np.tile(spectra.WHITE, (count, 1)),
            step=np.zeros(count),
            lowest=np.full(count, -np.inf),
            alternative=np.full(count, "", object),
        )
