"""The true signals of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pywt.data

from aibt_gpu.errors import InputError
from aibt_gpu.model import checks, streams
from aibt_gpu.studies.user.function import UserFunction

NULL = "null"


def standardised(values: np.ndarray) -> np.ndarray:
    """Centre a signal and give it standard deviation 1, so that the noise's is 1 / RSNR. A constant is 0."""
    return (values - values.mean()) / values.std(ddof=1) if np.ptp(values) else np.zeros(len(values))


def built_in(name: str, n: int) -> np.ndarray:
    """Make the null signal, or one of the test functions that PyWavelets makes at any length."""
    names = [known for known in pywt.data.demo_signal("list") if known not in ("Gabor", "sineoneoverx")]
    if name.lower() == NULL:
        return np.zeros(n)
    if name.lower() not in map(str.lower, names):
        raise InputError(
            f"there is no built-in signal {name!r}; give a file, or one of {', '.join([*names, NULL])}"
        )
    try:
        with np.errstate(invalid="ignore"):  # At some lengths it makes one sample too many, past t = 1.
            return standardised(pywt.data.demo_signal(name, n)[:n])
    except (IndexError, ValueError) as error:
        raise InputError(f"PyWavelets cannot make {name} with {n} samples; try another length") from error


@dataclass(frozen=True)
class Formula:
    """A user's function of the times 1/n, ..., 1, with its options."""

    function: UserFunction
    options: Mapping[str, Any]
    standardise: bool

    @property
    def is_random(self) -> bool:
        """Say whether it asks for a generator, and so differs between replicates."""
        return "rng" in self.function.parameters and "rng" not in self.options

    def values(self, n: int, rng: np.random.Generator | None = None) -> np.ndarray:
        """Make the signal."""
        try:
            returned = self.function([np.arange(1, n + 1) / n], self.options, {"rng": rng})
            values = checks.real_array("it", returned).reshape(n)
        except (Exception, SystemExit) as error:  # It is the user's code.
            raise InputError(
                f"{self.function.name} must give {n} values ({type(error).__name__}: {error})"
            ) from error
        return standardised(values) if self.standardise else values


@dataclass(frozen=True, eq=False)
class Signal:
    """A true signal at one length."""

    name: str
    n: int
    wavelet: str
    source: str
    """The built-in function's name, a digest of the user's values, or "random"."""
    given: np.ndarray | Formula
    point: Mapping[str, Any] = field(default_factory=dict)
    """Its place in a grid."""

    def truth(self, seed: int, replicate: int) -> np.ndarray:
        """Give its values. A random signal is the same under every RSNR and noise."""
        if not isinstance(self.given, Formula):
            return self.given
        key = map(int, streams.keys([(seed, self.name, self.n, "signal")])[0])
        return self.given.values(self.n, np.random.default_rng([*key, replicate]))
