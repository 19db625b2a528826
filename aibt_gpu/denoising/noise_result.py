"""A `Noise` is what a result says of its noise, and what `denoise` takes back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aibt_gpu.denoising.sizes import typical_size
from aibt_gpu.noise import spectra
from aibt_gpu.noise.weighing import Weighed

# A measured spectrum is never flat. One that is within this of flat is not called correlated.
_NEARLY_WHITE = 0.25


@dataclass(frozen=True)
class NoiseReading:
    """One account of a signal's noise that the data allow.

    Attributes:
        kind: As in `Noise`; or "measured", for the largest noise that a blank or some trials allow.
        sigma: The typical standard deviation of a sample.
        correlation: The correlation between neighbouring samples.
        weight: Its probability, and so its share of the draws that make the bands.
        share_of_estimate: More than its weight if it removes less than the other readings do.
        spectrum: As in `Noise`, or None if it is white.
        profile: Each sample's standard deviation over `sigma`; or None if it is steady, or in `Noise.sd`.
        grain: As in `Noise`.
    """

    kind: str
    sigma: float
    correlation: float
    weight: float
    share_of_estimate: float
    spectrum: Any = field(default=None, repr=False, compare=False)
    profile: Any = field(default=None, repr=False, compare=False)
    grain: float = field(default=0.0, repr=False)

    @classmethod
    def of(cls, reading: Weighed) -> "NoiseReading":
        """Describe a reading that is in the data's units."""
        (kind, sigma, profile, spectrum, step, *_), weight, lean = reading
        correlation = float(spectra.neighbour_correlation(spectrum))
        return cls(
            kind, sigma, correlation, weight, lean, spectrum, profile if np.ptp(profile) else None, step
        )

    def in_words(self) -> str:
        """Name its kind and its size."""
        kinds = {
            "poisson": "the noise of counts",
            "varying": "noise of changing size",
            "white": "white noise",
        }
        return f"{kinds.get(self.kind, 'correlated noise')} of sd {self.sigma:.3g}"


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise that `denoise` found or was given. Pass it back as `noise=` to use it again.

    For a batch, `kind`, `sigma`, `spectrum` and `grain` have the batch's axes first.

    Attributes:
        kind: "white", "coloured", "varying", "varying+coloured", "poisson", "binomial" (zeros and ones),
            "known" (error bars) or "none".
        sd: Each sample's standard deviation, in the shape of the data.
        outliers: Each sample's probability of being an outlier; zero unless `outliers=True`.
        sigma: The typical size, as in `Result.sigma`.
        spectrum: The power at each of `frequencies`, over that of white noise of the same size.
        grain: The size of one count or one step of the readings, where that matters; else 0.
        axis: The axis along which the signals run.
        readings: Each `NoiseReading` that the data allow. The other fields describe the first. For a batch
            it is an array of such tuples.

    Examples:
        >>> t = np.linspace(0, 10, 500)
        >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
        >>> result = aibt.denoise(y, x=t)
        >>> result.noise.kind, round(result.noise.sigma, 2)
        ('white', 0.02)
        >>> later = aibt.denoise(y[:100], noise=result.noise)
    """

    kind: Any
    sd: Any = field(repr=False)
    outliers: Any = field(repr=False)
    sigma: Any
    spectrum: np.ndarray = field(repr=False)
    grain: Any = field(repr=False)
    axis: int = field(repr=False)
    readings: Any = field(default=(), repr=False)

    @classmethod
    def steady(cls, sigma: Any, shape: tuple[int, ...], axis: int) -> "Noise":
        """Make steady noise for data of `shape`, from a `Result.sigma`."""
        batch = tuple(np.delete(shape, axis))
        by_level = np.reshape(sigma, (*batch, -1))
        kind = np.select(
            [by_level.max(axis=-1) == 0, np.ptp(by_level, axis=-1) > 0], ["none", "coloured"], "white"
        )
        sd = np.broadcast_to(np.expand_dims(typical_size(by_level), axis), shape).copy()
        spectrum = np.ones((*batch, len(spectra.WHITE)))
        return cls(kind.astype(object)[()], sd, np.zeros(shape), sigma, spectrum, np.zeros(batch)[()], axis)

    @classmethod
    def of_readings(cls, signals: list[list[Weighed]], batch: tuple[int, ...]) -> "Noise":
        """Gather the readings of each signal of a batch. The signals run along the last axis."""

        def shaped(each: list[Any], kind: type = float) -> Any:
            return np.array(each, kind).reshape((*batch, *np.shape(each[0])))[()]

        firsts = [each[0].noise for each in signals]
        readings = [tuple(map(NoiseReading.of, each)) for each in signals]
        sd = shaped([each.sigma * each.profile for each in firsts])
        return cls(
            kind=shaped([each.kind for each in firsts], object),
            sd=sd,
            outliers=np.zeros(sd.shape),
            sigma=shaped([each.sigma for each in firsts]),
            spectrum=shaped([each.spectrum for each in firsts]),
            grain=shaped([each.step for each in firsts]),
            axis=-1,
            readings=np.fromiter(readings, object).reshape(batch) if batch else readings[0],
        )

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies of `spectrum`, in cycles a sample."""
        return spectra.FREQUENCIES.copy()

    def describe(self, signal: int = 0) -> str:
        """Describe in plain words the noise of one signal of the flattened batch."""

        def row(samples: Any) -> np.ndarray:
            moved = np.moveaxis(np.asarray(samples), self.axis, -1)
            return moved.reshape(-1, moved.shape[-1])[signal]

        kind, sd, wild = np.ravel(self.kind)[signal], row(self.sd), np.count_nonzero(row(self.outliers) > 0.5)
        low, high = f"{sd.min():.3g}", f"{sd.max():.3g}"
        size = f"sd {low}" if low == high else f"sd from {low} to {high}"
        spectrum = self.spectrum.reshape(-1, len(spectra.WHITE))[signal]
        memory = spectra.neighbour_correlation(spectrum)
        alike = f" ({memory:.2f} between neighbours)" if abs(memory) > 0.01 else ""
        is_nearly_white = 0 < spectra.mean_power((spectrum - 1) ** 2) < _NEARLY_WHITE**2
        coloured = "nearly white noise" if is_nearly_white else f"correlated noise{alike}"
        words = {
            "none": "no noise was found",
            "white": f"white noise, {size}",
            "coloured": f"{coloured}, {size}",
            "varying": f"noise of changing size, {size}",
            "varying+coloured": f"{coloured} of changing size, {size}",
            "poisson": f"the noise of counts, {size}",
            "known": f"the errors given, {size}",
        }.get(kind, f"{kind} noise, {size}")
        readings = self.readings.flat[signal] if isinstance(self.readings, np.ndarray) else self.readings
        others = "".join(
            f", or at most sd {each.sigma:.3g}"
            if each.kind == "measured"
            else f", or with weight {each.weight:.0%} {each.in_words()}"
            for each in readings[1:]
        )
        return words + (f", {wild} outlier{'s' if wild > 1 else ''}" if wild else "") + others

    def __str__(self) -> str:
        return "\n".join(self.describe(signal) for signal in range(np.size(self.kind)))
