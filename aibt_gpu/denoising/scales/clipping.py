"""`clipped=`: each clipped reading is replaced by one that could have been made, beyond its limit.

The stand-ins are drawn about a rough curve, which is then fitted to them again (stochastic EM). The record
that comes out has noise like any other, so every later step works on it unchanged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aibt_gpu.denoising.scales import stretches
from aibt_gpu.denoising.scales.stated import Censoring
from aibt_gpu.model import streams
from aibt_gpu.noise import instrument, spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import in_time_order, running_mean

# The noise is measured so many times, with so many rounds after each.
# The more is clipped, the slower it settles.
_FEWEST_MEASUREMENTS, _MOST_MEASUREMENTS, _ROUNDS = 3, 14, 4
_LEAST_INFORMATION = 0.15  # Where a reading tells less than this share, its stretch's reach takes over.
_FAR = 10.0  # In units of the noise.
_NEARBY, _SELDOM = 5, 0.05

NoiseOf = Callable[[np.ndarray], NoiseModel]
"""The function from a signal's values at its rows to their noise, in the same units."""


class Completed(NamedTuple):
    """One signal with its stand-ins, and the fields of `Unseen`. Each has a value for each row."""

    values: np.ndarray
    widening: np.ndarray
    guessed: np.ndarray
    reach: np.ndarray


def _normals(generator: np.random.Generator, spectrum: np.ndarray, n: int) -> np.ndarray:
    """Draw standard normals that are correlated as the noise is."""
    power = np.interp(np.fft.rfftfreq(n), spectra.FREQUENCIES, spectrum)
    return np.fft.irfft(np.fft.rfft(generator.standard_normal(n)) * np.sqrt(power / power.mean()), n)


def _beyond(limits: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Turn standard normals into ones that are known to be above some `limits`."""
    from scipy.special import log_ndtr, ndtri_exp  # They are slow to import.

    return -ndtri_exp(log_ndtr(-limits) + log_ndtr(-normals))


def _information(scores: np.ndarray) -> np.ndarray:
    """Give the share of a reading's information that is left, if the signal is so many sd beyond a limit."""
    from scipy.special import log_ndtr

    scores = np.clip(scores, -8, 8)
    density, clipped = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi), np.exp(log_ndtr(scores))
    return 1 - clipped + scores * density + density**2 / clipped


def _grid_of(free: np.ndarray) -> float:
    """Give the step to which some true readings were rounded, or 0."""
    return instrument.step_of(free, np.spacing(np.abs(free).max()))


def thresholds(values: np.ndarray, censoring: Censoring) -> np.ndarray:
    """Move one signal's limits to where rounding decides, half a step from the nearest true reading."""
    sides, limits = censoring
    free = values[(sides == 0) & ~np.isnan(values)]
    if not (step := _grid_of(free)):
        return limits
    first_free = -sides * (np.floor(-sides * (limits - free[0]) / step + 1e-6) + 1) * step + free[0]
    # A limit that is also a true reading was written as in "<5", so only what is beyond it is clipped.
    return np.where(np.isin(limits, free), limits, first_free + sides * step / 2)


def _near_limits(censoring: Censoring, curve: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Give how many sd the curve is beyond the limit of the nearest clipped reading."""
    clipped = np.flatnonzero(censoring.sides)
    nearest = clipped[np.rint(np.interp(np.arange(len(curve)), clipped, np.arange(len(clipped)))).astype(int)]
    return censoring.sides[nearest] * (curve - censoring.limits[nearest]) / sd


def completed(values: np.ndarray, censoring: Censoring, times: np.ndarray, noise_of: NoiseOf) -> Completed:
    """Complete one signal. The stand-ins depend on its readings alone, and not on the seed."""
    from scipy.special import ndtr

    found = Completed(values.copy(), np.ones(len(values)), *np.zeros((2, len(values))))
    if not censoring.sides.any():
        return found
    order = in_time_order(values, times)
    sides, limits, times = censoring.sides[order], censoring.limits[order], times[order]
    is_clipped, places = sides != 0, np.arange(len(order))
    is_clear = running_mean(1.0 * is_clipped, max(len(order) // 8, _NEARBY)) < _SELDOM
    generator = np.random.default_rng(streams.digests(1.0 * sides, places))
    line, guessed = np.where(is_clipped, limits, values[order]), np.zeros(len(order))
    found.values[order[is_clipped]] = np.nan
    step, on_the_grid = _grid_of(line[~is_clipped]), line[~is_clipped][0]
    unit = np.ptp(line) or 1.0  # Squares in the data's own units could overflow.
    rounding = (step / unit) ** 2 / 12

    measurements = np.interp(is_clipped.mean(), [0, 1], [_FEWEST_MEASUREMENTS, _MOST_MEASUREMENTS])
    for measurement in range(round(measurements)):
        noise = noise_of(found.values)
        sd = unit * np.sqrt(np.maximum((noise.sigma * noise.profile[order] / unit) ** 2 - rounding, 0))
        # Among clipped readings the noise looks small, until the stand-ins have had time to spread.
        trusted = is_clear if measurement < measurements / 2 and is_clear.any() else ~is_clipped
        sd = np.maximum(np.interp(places, places[trusted], sd[trusted]), max(step / 3, 1e-9 * unit))
        if measurement == 1:
            guessed = sides * stretches.depths(times, line / unit, sides, sd / unit) * unit
            line = line + guessed
        for _ in range(_ROUNDS):
            curve = unit * pilot(line / unit, (sd / unit) ** 2, noise.spectrum).estimate
            normals = _normals(generator, noise.spectrum, len(order))
            stand_ins = curve + sides * sd * _beyond(sides * (limits - curve) / sd, normals)
            line = np.where(is_clipped, stand_ins, line)
        rounded = on_the_grid + step * np.rint((line - on_the_grid) / step) if step else line
        found.values[order] = np.where(is_clipped, rounded, line)

    scores = _near_limits(Censoring(sides, limits), curve, sd)
    kept = np.maximum(running_mean(_information(scores), _NEARBY), _LEAST_INFORMATION)
    # The first term is for the information that was lost, and the second for the stand-ins' own randomness.
    widening = np.sqrt(1 / kept + (1 - kept) / (1 - (1 - kept) ** 2))
    reach = stretches.reaches(curve, sides, ndtr(scores), sd)
    # Far into a stretch the doubt is all on one side, which the reach covers.
    found.widening[order] = 1 + (widening - 1) / (1 + (reach / (_FAR * sd)) ** 2)
    found.guessed[order], found.reach[order] = guessed, sides * reach
    return found
