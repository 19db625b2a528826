"""A study can add these kinds of noise. Unless a kind says otherwise, its root mean square is `sigma`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.studies.user.function import UserFunction

OFFERS = ("sigma", "rng", "signal", "rsnr", "replicate")
"""A user's noise function may ask for these."""


class Data(NamedTuple):
    """One replicate's data. A user's function returns `y` alone, or a mapping of these fields."""

    y: np.ndarray
    truth: np.ndarray
    sd: Any
    """The noise's standard deviation: one number, or one for each sample."""
    times: np.ndarray | None = None
    scored: np.ndarray | None = None
    """The samples that the measures are taken over, if not all."""
    unit: float = 1.0
    """Errors and widths are divided by it."""

    @property
    def sigma(self) -> float:
        """Give the noise's typical size."""
        return float(np.sqrt(np.mean(np.square(self.sd))) if np.ndim(self.sd) else self.sd)

    @property
    def sizes(self) -> np.ndarray:
        """Give the noise's size at each sample."""
        return np.broadcast_to(self.sd, len(self.y))


def _height(truth: np.ndarray) -> np.ndarray:
    return (truth - truth.min()) / (np.ptp(truth) or 1)


def _of_sizes(truth: np.ndarray, rsnr: float, rng: Generator, sizes: np.ndarray) -> Data:
    sd = sizes / np.sqrt(np.mean(sizes**2)) / rsnr
    return Data(truth + sd * rng.standard_normal(len(truth)), truth, sd)


def white(truth: np.ndarray, rsnr: float, rng: Generator) -> Data:
    """Add steady, independent and normal noise."""
    return Data(truth + rng.standard_normal(len(truth)) / rsnr, truth, 1 / rsnr)


def ar(truth: np.ndarray, rsnr: float, rng: Generator, phi: float = 0.5) -> Data:
    """Add a stationary autoregression of order 1."""
    from scipy.signal import lfilter

    shocks = rng.standard_normal(len(truth))
    shocks[1:] *= np.sqrt(1 - checks.between("phi", phi, -1, 1) ** 2)
    return Data(truth + lfilter([1], [1, -phi], shocks) / rsnr, truth, 1 / rsnr)


def coloured(truth: np.ndarray, rsnr: float, rng: Generator, weights: Any = (1, 3, 4, 3, 1)) -> Data:
    """Add a moving average of white noise."""
    weights = checks.real_array("weights", weights)
    if weights.ndim != 1 or not weights.any():
        raise InputError("weights must be a list of numbers, not all zero")
    noise = np.convolve(rng.standard_normal(len(truth) + len(weights) - 1), weights, "valid")
    return Data(truth + noise / np.linalg.norm(weights) / rsnr, truth, 1 / rsnr)


def varying(truth: np.ndarray, rsnr: float, rng: Generator, ratio: float = 10) -> Data:
    """Add noise whose size swells and falls once, and is at most `ratio` times its least."""
    wave = np.sin(2 * np.pi * np.arange(len(truth)) / len(truth))
    return _of_sizes(truth, rsnr, rng, checks.between("ratio", ratio, 0, 1e9) ** (wave / 2))


def burst(truth: np.ndarray, rsnr: float, rng: Generator, ratio: float = 5, share: float = 0.15) -> Data:
    """Add noise that is `ratio` times as large in the middle `share` of the record."""
    within = np.abs(np.linspace(-1, 1, len(truth))) < checks.between("share", share, 0, 1)
    return _of_sizes(truth, rsnr, rng, np.where(within, checks.between("ratio", ratio, 0, 1e9), 1.0))


def proportional(truth: np.ndarray, rsnr: float, rng: Generator, ratio: float = 8) -> Data:
    """Add noise whose size rises with the signal, to `ratio` times that at the signal's lowest."""
    return _of_sizes(truth, rsnr, rng, 1 + (checks.between("ratio", ratio, 0, 1e9) - 1) * _height(truth))


def poisson(truth: np.ndarray, rsnr: float, rng: Generator, floor: float = 0.02) -> Data:
    """Draw counts. The rate is the signal, from `floor` times its peak upwards, scaled to give the RSNR."""
    shape = checks.between("floor", floor, 0, 1) + (1 - floor) * _height(truth)
    shape, spread = (shape, shape.var(ddof=1)) if np.ptp(truth) else (np.ones(len(truth)), 1)
    rate = shape * rsnr**2 * shape.mean() / spread
    unit = float(rate.std(ddof=1)) if np.ptp(truth) else rsnr**2  # Either way the noise is 1 / RSNR of it.
    checks.between("the highest rate", rate.max(), 0, 1e15)
    return Data(rng.poisson(rate).astype(float), rate, np.sqrt(rate), unit=unit)


def student(truth: np.ndarray, rsnr: float, rng: Generator, df: float = 3) -> Data:
    """Add noise with heavy tails."""
    noise = rng.standard_t(checks.between("df", df, 2, np.inf), len(truth)) * np.sqrt(1 - 2 / df)
    return Data(truth + noise / rsnr, truth, 1 / rsnr)


def outliers(truth: np.ndarray, rsnr: float, rng: Generator, share: float = 0.02, size: float = 15) -> Data:
    """Add white noise, and in `share` of the samples a spike of either sign and about `size` times sigma."""
    data, n = white(truth, rsnr, rng), len(truth)
    spikes = rng.choice([-1, 1], n) * rng.uniform(0.5, 1.5, n) * checks.between("size", size, 0, np.inf)
    return data._replace(y=data.y + (rng.random(n) < checks.between("share", share, 0, 1)) * spikes / rsnr)


def rounded(truth: np.ndarray, rsnr: float, rng: Generator, step: float = 2) -> Data:
    """Add white noise, and then round the readings to steps of `step` times sigma."""
    data, size = white(truth, rsnr, rng), checks.between("step", step, 0, np.inf) / rsnr
    return data._replace(y=size * np.rint(data.y / size))


def held(truth: np.ndarray, rsnr: float, rng: Generator, samples: int = 4) -> Data:
    """Add white noise, with each reading repeated for several samples."""
    data, hold = white(truth, rsnr, rng), checks.whole("samples", samples, 1, len(truth))
    return data._replace(y=data.y[np.arange(len(truth)) // hold * hold])


def gaps(truth: np.ndarray, rsnr: float, rng: Generator, share: float = 0.05) -> Data:
    """Add white noise, with `share` of the samples missing at random."""
    data = white(truth, rsnr, rng)
    return data._replace(
        y=np.where(rng.random(len(truth)) < checks.between("share", share, 0, 1), np.nan, data.y)
    )


def uneven(truth: np.ndarray, rsnr: float, rng: Generator) -> Data:
    """Add white noise at uniformly random times. The signal is taken as straight between its samples."""
    times = np.sort(rng.uniform(0, len(truth) - 1, len(truth)))
    return white(np.interp(times, np.arange(len(truth)), truth), rsnr, rng)._replace(times=times)


_ALL = (
    white,
    ar,
    coloured,
    varying,
    burst,
    proportional,
    poisson,
    student,
    outliers,
    rounded,
    held,
    gaps,
    uneven,
)
KINDS: dict[str, Callable[..., Data]] = {kind.__name__: kind for kind in _ALL}


def defaults_of(kind: str) -> dict[str, Any]:
    """Give a kind's options."""
    return {p.name: p.default for p in list(inspect.signature(KINDS[kind]).parameters.values())[3:]}


def _as_data(returned: Any, truth: np.ndarray, sigma: float) -> Data:
    fields = {"truth": truth, "sd": sigma, **(returned if isinstance(returned, Mapping) else {"y": returned})}
    data = Data(**fields)
    arrays: dict[str, Any] = {
        name: np.asarray(value, bool)
        if name == "scored"
        else checks.real_array(name, value, gaps=name == "y")
        for name, value in fields.items()
        if name != "unit" and (name != "sd" or np.ndim(value))
    }
    if wrong := [name for name, array in arrays.items() if array.shape != truth.shape]:
        raise InputError(f"its {wrong[0]} has shape {arrays[wrong[0]].shape}, not {truth.shape}")
    if "scored" in arrays and not arrays["scored"].any():
        raise InputError("it scores no sample")
    return data._replace(**arrays)


@dataclass(frozen=True)
class NoiseLevel:
    """One level of the study's factor `noise`."""

    name: str = "white"
    kind: str = "white"
    options: Mapping[str, Any] = field(default_factory=dict)
    function: UserFunction | None = None
    point: Mapping[str, Any] = field(default_factory=dict)
    """Its place in a grid."""

    def draw(self, truth: np.ndarray, rng: Generator, signal: str, rsnr: float, replicate: int) -> Data:
        """Draw one replicate."""
        if self.function is None:
            return KINDS[self.kind](truth, rsnr, rng, **self.options)
        offers = dict(zip(OFFERS, (1 / rsnr, rng, signal, rsnr, replicate), strict=True))
        try:
            return _as_data(self.function([truth], self.options, offers), truth, 1 / rsnr)
        except (
            Exception,
            SystemExit,
        ) as error:  # With no data there is nothing to compare, so the study stops.
            raise InputError(
                f"the noise {self.name!r} failed on replicate {replicate} of {signal} "
                f"({type(error).__name__}: {error})"
            ) from error
