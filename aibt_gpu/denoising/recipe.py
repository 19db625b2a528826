"""A recipe holds the arguments of a call, which with its data are enough to repeat it."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import Call, check_call
from aibt_gpu.model import checks


class Recipe(NamedTuple):
    """Arguments as `denoise` takes them. A result keeps the times, seeds and streams elsewhere."""

    settings: Settings
    sigma: Any = None
    errors: Any = None
    prior: Any = None
    threads: int | None = None
    blank: Any = None
    """A result has None, and in its settings the noise that the blank gave."""
    repeats: bool = False
    related: bool = False

    def frozen(self) -> "Recipe":
        """Copy it, so that it no longer changes with the caller's arrays."""
        wavelet, errors = self.settings.wavelet, self.errors
        if isinstance(wavelet, list | tuple):
            wavelet = [getattr(each, "name", each) for each in wavelet]
        if np.ndim(errors):
            errors = checks.real_array("errors", errors, gaps=True)
        sigma = None if self.sigma is None else np.array(self.sigma, object).tolist()
        bounds, clipped = (
            None if pair is None else tuple(None if end is None else np.array(end, float)[()] for end in pair)
            for pair in (self.settings.bounds, self.settings.clipped)
        )
        settings = replace(
            self.settings, wavelet=getattr(wavelet, "name", wavelet), bounds=bounds, clipped=clipped
        )
        return self._replace(settings=settings, sigma=sigma, errors=errors, prior=copy.deepcopy(self.prior))

    def with_settings(self, **changes: Any) -> "Recipe":
        """Change some of its settings."""
        return self._replace(settings=replace(self.settings, **changes))

    def call(self, signals: np.ndarray, axis: int, x: Any, seed: Any, stream: Any) -> Call:
        """Check the call on some signals, which now run along their last axis."""
        given = {"sigma": self.sigma, "errors": self.errors, "prior": self.prior}
        return check_call(signals, self.settings, axis=axis, x=x, seed=seed, stream=stream, **given)
