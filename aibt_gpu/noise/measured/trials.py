"""Repeated trials depart from their mean by noise, and by how they really differ. Here the two are parted."""

from typing import NamedTuple

import numpy as np
import pywt
from scipy.special import fdtri, gammaincinv

from aibt_gpu.noise.series import running_mean

NO_NOISE = 1e-12
"""Departures below this, where the data's size is 1, are the arithmetic's rounding."""
_WAVELET = "sym4"
_NEARBY = 9  # A departure is carried across a gap from its mean over so many samples.
_FILLINGS = 6
_FALSE_ALARMS = 0.002  # Noise alone is taken for a difference at this share of the coefficients.
_ENOUGH_SITES, _ENOUGH_DEGREES = 8, 24  # A level needs so many of each for its median to measure the noise.
_DEGREES_OF_A_SIZE = 100  # A changing size is followed over so many squares, which give it to a tenth.
# Steady noise is so many standard errors off, for a hundredth of the time, next to never.
_CLEAR_CHANGE = 4.0
_FAR, _SELDOM = 3.0, 0.02  # A far trial is so many times the noise away, and further than chance this seldom.


def _across_gaps(departure: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Smooth one trial's departure a little, and carry it across its gaps."""
    seen = ~np.isnan(departure)
    return np.interp(steps, steps[seen], running_mean(departure[seen], _NEARBY))


def mean_of(trials: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Average the trials. Where one is missing, the mean does not jump by how that one differs."""
    counts = np.count_nonzero(~np.isnan(trials), axis=0)
    present = np.where(counts, counts, np.nan)
    mean = np.nansum(trials, axis=0) / present
    for _ in range(_FILLINGS * bool(np.any(present < len(trials)))):
        smooth = np.array([_across_gaps(each - mean, steps) for each in trials])
        mean = np.nansum(trials - smooth, axis=0) / present + smooth.mean(axis=0)
    return mean


def profile_of(departures: np.ndarray, insisted: bool) -> np.ndarray:
    """Give the size of the noise at each time over its usual size; or 1, unless it clearly changes."""
    bends = np.pad(np.diff(departures, 2) ** 2, [(0, 0), (1, 1)], "edge")
    width = max(_DEGREES_OF_A_SIZE // (len(departures) - 1), 3)
    counts = running_mean(np.count_nonzero(~np.isnan(bends), axis=0), width)
    variances = running_mean(np.nansum(bends, axis=0), width) / np.maximum(counts, 1e-9)
    if not (is_known := (counts > 0.5) & (variances > NO_NOISE**2)).any():
        return np.ones(len(variances))
    logs = np.log(variances[is_known] / np.median(variances[is_known]))
    # Successive bends share samples, which halves their degrees of freedom.
    scores = logs * np.sqrt(counts[is_known] * min(width, len(counts)) * (1 - 1 / len(departures)) / 4)
    if not insisted and np.quantile(np.abs(scores), 0.99) < _CLEAR_CHANGE:
        return np.ones(len(variances))
    logs = np.interp(np.arange(len(variances)), np.flatnonzero(is_known), logs)
    return np.exp(running_mean(logs, width) / 2)


class Parted(NamedTuple):
    """Each is (trials, times). At any time their variances add up to that of the departures."""

    noise: np.ndarray
    """It is stationary, and NaN where the departures are."""
    differences: np.ndarray


def _filled(departures: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Fill the gaps with the smooth departure, plus the trial's own scatter from elsewhere."""
    filled = np.nan_to_num(departures)
    for row, gaps in enumerate(np.isnan(departures)):
        if gaps.any() and np.count_nonzero(~gaps) > 1:
            smooth = _across_gaps(departures[row], steps)
            filled[row, gaps] = smooth[gaps] + np.resize((departures[row] - smooth)[~gaps][::-1], gaps.sum())
    return filled


def parted(departures: np.ndarray, steps: np.ndarray) -> Parted:
    """Take for a real difference the excess at any time and scale where the trials scatter beyond chance.

    The trials are judged together, so a difference is seen even where no one trial shows it clearly.
    """
    (count, n), filled = departures.shape, _filled(departures, steps)
    levels, degrees = n.bit_length() - 2, count - 1
    length = n + n // 2 + -(n + n // 2) % (1 << levels)
    before = (length - n) // 2
    padded = np.pad(filled, [(0, 0), (before, length - n - before)], "symmetric")
    median, by_chance = gammaincinv(degrees / 2, [0.5, 1 - _FALSE_ALARMS]) / (degrees / 2)
    frequencies, low_pass = np.fft.rfftfreq(length), np.ones(length // 2 + 1)
    transformed, noise, differences = np.fft.rfft(padded), np.zeros((count, n)), np.zeros((count, n))
    for depth in range(1, levels + 2):
        passed = _low_pass(frequencies * 2 ** (depth - 1)) if depth <= levels else 0.0
        band, low_pass = np.sqrt(low_pass * (1 - passed)), low_pass * passed
        coefficients, sites = np.fft.irfft(transformed * band, length), n / 2 ** min(depth, levels)
        energies = np.mean(coefficients**2, axis=0) / sites
        if depth == 1 or (sites >= _ENOUGH_SITES and sites * degrees >= _ENOUGH_DEGREES):
            usual = np.median(energies[before : before + n]) / median
        share = np.where(energies > by_chance * usual, 1 - usual / np.maximum(energies, 1e-300), 0)
        for whole, its_share in ((noise, 1 - share), (differences, share)):
            whole += np.fft.irfft(np.fft.rfft(coefficients * np.sqrt(its_share)) * band, length)[:, before:][
                :, :n
            ]
    return Parted(np.where(np.isnan(departures), np.nan, noise), differences)


def _low_pass(frequencies: np.ndarray) -> np.ndarray:
    """Give the share of the power that the wavelet's scaling filter passes. The first frequency is 0."""
    taps = np.array(pywt.Wavelet(_WAVELET).dec_lo)
    response = np.polynomial.polynomial.polyval(np.exp(2j * np.pi * frequencies), taps)
    return np.minimum(np.abs(response) ** 2 / np.abs(response[0]) ** 2, 1)


def far_trial(departures: np.ndarray, noise_variance: float) -> tuple[int, float] | None:
    """Find a trial that is far from the others. Give its number, and its distance over theirs."""
    if (count := len(departures)) < 3:
        return None
    departures = np.nan_to_num(departures)
    farthest = int(np.mean(departures**2, axis=1).argmax())
    others = np.delete(departures, farthest, axis=0)
    own = np.mean((departures[farthest] - others.mean(axis=0)) ** 2) * (count - 1) / count
    theirs = np.mean(others.var(axis=0, ddof=1))
    # Real differences may be a single number for each trial, such as an offset, and so are poorly known.
    real = max(theirs - noise_variance, 0)
    most = _FAR**2 * (theirs - real) + fdtri(1, count - 2, 1 - _SELDOM / count) * real
    return (farthest, float(np.sqrt(own / max(theirs, 1e-12 * own)))) if own > most else None
