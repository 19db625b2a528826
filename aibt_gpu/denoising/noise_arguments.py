"""What is known of each signal's noise, from the arguments `sigma`, `errors` and `noise`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.noise_result import Noise, NoiseReading
from aibt_gpu.denoising.sizes import typical_size
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.weighing import Weighed

LEFT_OPEN = "auto"
"""The kind of a signal whose noise is still to be found, in a `Noise` that states that of other signals."""


class Layout(NamedTuple):
    """The shape of the data, which the arguments about noise must match."""

    batch: tuple[int, ...]
    missing: np.ndarray
    """(signals, n): where the gaps are."""
    axis: int
    levels: int
    even_levels: int
    """There would be so many levels if the times were ignored. A fit that was stored may have that many."""


@contextmanager
def naming_the_length(name: str, layout: Layout) -> Iterator[None]:
    """Explain values for the wrong number of levels, which usually come from a fit to another length."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"this {name} does not suit a signal of {layout.missing.shape[1]} samples: {error}. "
            f"If it was fitted to a signal of another length, leave it out to fit it again"
        ) from error


def _one_sigma(sigma: Any, layout: Layout) -> np.ndarray:
    """Give sigma by level. Zero, as in the result for a signal with no noise, says that there is none."""
    values = np.array(sigma, dtype=object)
    zeros = all(value is not False and np.array_equal(value, 0) for value in values.flat)
    if zeros and values.shape in ((), (1,), (layout.levels,), (layout.even_levels,)):
        return np.zeros(layout.levels)
    checked = checks.per_level("sigma", values[0] if values.shape == (1,) else sigma)
    with naming_the_length("sigma", layout):
        return checks.spread("sigma", checked, layout.levels, layout.even_levels)


def _sigmas(sigma: Any, layout: Layout) -> np.ndarray:
    """Give (signals, levels). A shape that begins with the batch's has a sigma for each signal."""
    batch, count, given = layout.batch, len(layout.missing), np.array(sigma, dtype=object)
    if not batch or given.shape[: len(batch)] != batch:
        return np.tile(_one_sigma(sigma, layout), (count, 1))
    return np.array([_one_sigma(item, layout) for item in given.reshape(count, *given.shape[len(batch) :])])


def sigma_warnings(sigma: Any, layout: Layout) -> tuple[str, ...]:
    """Give a warning if `sigma` could be one for each signal or one for each level."""
    n = layout.levels
    if layout.batch != (n,) or np.shape(sigma) != (n,) or np.ptp(sigma) == 0:
        return ()
    return (
        f"sigma has {n} values, and there are {n} signals and {n} levels; it is read as one for each signal. "
        f"Give it the shape ({n}, 1) to confirm, or ({n}, {n}) for levels",
    )


def by_sample(name: str, array: np.ndarray, axis: int, batch: tuple[int, ...], n: int) -> np.ndarray:
    """Give (signals, n), from a number, one for each sample of a signal, or an array like the data."""
    try:
        if array.ndim not in (0, 1, len(batch) + 1):
            raise ValueError
        along_the_last = np.moveaxis(array, axis, -1) if array.ndim > 1 else array
        return np.broadcast_to(along_the_last, (*batch, n)).reshape(-1, n)
    except ValueError as error:
        raise InputError(
            f"{name} has shape {array.shape}; give it the shape of y, or one value for each of the {n} "
            "samples of a signal"
        ) from error


def _sizes_by_sample(name: str, values: Any, axis: int, layout: Layout) -> np.ndarray:
    array = checks.real_array(name, values if np.ndim(values) else [values], gaps=True)
    return by_sample(name, array, axis, layout.batch, layout.missing.shape[1])


def _from_sigma(sigma: np.ndarray, layout: Layout) -> tuple[NoiseModel, np.ndarray]:
    """Split (signals, levels) into steady noise, and the sigmas of those signals whose levels differ."""
    differ = np.ptp(sigma, axis=1) > 0
    noise = NoiseModel.batch(
        "white", np.where(differ, typical_size(sigma), sigma[:, 0]), layout.missing.shape[1]
    )
    noise.kind[differ] = "coloured"
    return noise, np.where(differ[:, None], sigma, np.nan)


def _from_errors(errors: Any, layout: Layout) -> NoiseModel:
    sd = _sizes_by_sample("errors", errors, layout.axis, layout)
    if (bad := ~(sd > 0) & ~layout.missing).any():
        signal, sample = np.argwhere(bad)[0]
        which = f" of signal {signal}" if layout.batch else ""
        raise InputError(
            f"errors must be positive wherever there is a value, and is {sd[signal, sample]} at sample "
            f"{sample}{which}; make that sample a gap if its error is unknown"
        )
    sd = np.where(layout.missing, np.nan, sd)
    sigma = np.nanquantile(sd, 0.5, axis=1, keepdims=True, method="lower")
    if np.nanmax(np.abs(np.log10(sd) - np.log10(sigma))) > 100:
        raise InputError(
            "errors must be within a factor 1e100 of their median; make a sample a gap to leave it out"
        )
    return NoiseModel.batch("known", sigma[:, 0], sd.shape[1])._replace(
        profile=np.nan_to_num(sd / sigma, nan=1.0)
    )


def _from_noise(noise: Noise, layout: Layout) -> tuple[NoiseModel, np.ndarray]:
    count, batch = len(layout.missing), np.shape(noise.kind)
    if batch not in ((), layout.batch):
        raise InputError(f"noise describes a batch of shape {batch}, and y has one of shape {layout.batch}")

    def each(values: Any, kind: type, *shape: int) -> np.ndarray:
        array: np.ndarray = np.array(values, kind)
        if array.shape != (*batch, *shape) or (kind is float and not np.all((array >= 0) & (array < np.inf))):
            raise InputError("noise is damaged; pass it as a result gave it")
        return np.broadcast_to(array.reshape(-1, *shape), (count, *shape))

    spectrum, sd = each(noise.spectrum, float, len(spectra.WHITE)), checks.real_array("noise.sd", noise.sd)
    axis = checks.whole("noise.axis", noise.axis, -sd.ndim, sd.ndim - 1)
    if not np.ptp(sd, axis=axis).any():  # Steady noise suits a signal of any length.
        sd = sd.take([0], axis)
    sd, sigma = _sizes_by_sample("noise.sd", sd, axis, layout), noise.sigma
    if np.ndim(sigma) > len(batch):
        # These are the levels of the result's own transform. Where a spectrum made them, it makes them anew.
        levels = each(sigma, float, np.shape(sigma)[-1])
        made = (np.ptp(spectrum, axis=1) > 0) | (np.ptp(levels, axis=1) == 0)
        sigma = [
            _one_sigma(size.max() if remake else own, layout)
            for size, own, remake in zip(sd, levels, made, strict=True)
        ]
    else:
        sigma = each(sigma, float)[:, None].repeat(layout.levels, axis=1)
    steady, by_level = _from_sigma(np.array(sigma), layout)
    profile = np.divide(sd, steady.sigma[:, None], out=np.ones(sd.shape), where=steady.sigma[:, None] > 0)
    if not (profile > 0).all() or not spectrum.all():
        raise InputError("noise.sd and noise.spectrum must be positive")
    kind, step = each(noise.kind, object), each(noise.grain, float)
    sigma = np.where(kind == LEFT_OPEN, np.nan, steady.sigma)
    return steady._replace(kind=kind, sigma=sigma, profile=profile, spectrum=spectrum, step=step), by_level


def _weighed(reading: Any, layout: Layout) -> Weighed:
    """Take back one of a signal's further readings."""
    reading, n = NoiseReading(**reading) if isinstance(reading, Mapping) else reading, layout.missing.shape[1]
    profile = np.ones(n) if reading.profile is None else checks.real_array("noise.readings", reading.profile)
    spectrum = (
        spectra.WHITE if reading.spectrum is None else checks.real_array("noise.readings", reading.spectrum)
    )
    positive = np.array([*profile, *spectrum, reading.sigma, reading.weight])
    shares = np.array([reading.weight, reading.share_of_estimate])
    if (
        spectrum.shape != spectra.WHITE.shape
        or not np.all(positive > 0)
        or not np.all((shares >= 0) & (shares <= 1))
    ):
        raise InputError("noise is damaged; pass it as a result gave it")
    # The first reading is steady if the lengths differ, and so another can only be taken as steady too.
    profile = profile if len(profile) == n else np.ones(n)
    noise = NoiseModel(reading.kind, np.float64(reading.sigma), profile, spectrum, np.float64(reading.grain))
    return Weighed(noise, reading.weight, reading.share_of_estimate)


def further_readings(noise: Any, reported: NoiseModel, layout: Layout) -> np.ndarray:
    """Give `Inputs.weighed`, from the argument `noise` and each signal's `reported` reading of it."""
    found = np.full(len(layout.missing), None)
    if not isinstance(noise, Noise) or not len(noise.readings):
        return found
    listed = list(np.ravel(noise.readings) if isinstance(noise.readings, np.ndarray) else noise.readings)
    by_signal = listed if np.ndim(noise.kind) else [listed] * len(found)
    for row, readings in enumerate(by_signal[: len(found)]):
        if len(readings) > 1:
            first, *others = (_weighed(each, layout) for each in readings)
            weight, lean = np.sum([(each.weight, each.lean) for each in (first, *others)], axis=0)
            if abs(weight - 1) > 1e-6 or not lean:
                raise InputError("noise is damaged; the weights of its readings must add up to 1")
            found[row] = [first._replace(noise=rows.take(reported, row)), *others]
    return found


def require_counts(signals: np.ndarray) -> None:
    """Refuse what `noise="poisson"` would give the wrong variance."""
    values = signals[~np.isnan(signals)]
    if (bad := (values < 0) | (values > 2**53) | (np.abs(values - np.rint(values)) > 1e-9 * values)).any():
        raise InputError(
            f'noise="poisson" is for whole counts, and y has the value {values[bad][0]:.10g}; '
            'for counts that were scaled, or have a background taken off or read noise, use noise="auto"'
        )


def known_noise(sigma: Any, errors: Any, noise: Any, layout: Layout) -> tuple[NoiseModel, np.ndarray]:
    """Give `Inputs.noise` and `Inputs.by_level`. At most one of the arguments may say what the noise is."""
    noise = noise if isinstance(noise, Noise) else str(noise)
    stated = {
        "sigma": sigma is not None,
        "errors": errors is not None,
        "noise": isinstance(noise, Noise)
        or noise in ("varying", "poisson")
        or (errors is not None and noise != "auto"),
    }
    if len(names := [name for name in stated if stated[name]]) > 1:
        raise InputError(f"{' and '.join(names)} each say what the noise is; give only one of them")
    if isinstance(noise, Noise):
        return _from_noise(noise, layout)
    unknown = np.full((len(layout.missing), layout.levels), np.nan)
    if errors is not None:
        return _from_errors(errors, layout), unknown
    return _from_sigma(unknown if sigma is None else _sigmas(sigma, layout), layout)
