"""Finding out which kind of noise a signal has."""

from itertools import compress

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.cpu import HOST
from aibt_gpu.noise import poisson, readings, spectra, varying, white
from aibt_gpu.noise.correlation import find_spectrum
from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.series import running_mean

_COMMON_FLOOR = 0.05  # A least value that is this common may be a count of zero.
_MANY = 4  # With so many counts, their spectrum can be checked as if they were normal.
_LONG_HOLD = 8
_DEAD = 0.03  # Times the live noise: enough to keep a dead stretch as it is, and no more.


def _counts(observed: Observed, step: float) -> NoiseFit | None:
    values = observed.values
    scales = [(observed.zero, observed.unit), (observed.zero, step)]
    if np.mean(values == values.min()) > _COMMON_FLOOR:
        scales.append((values.min(), step))
    for zero, grain in scales:
        counts = (values - zero) / grain
        whole = np.abs(counts - np.rint(counts)).max() < 0.1
        shows_its_grain = grain == observed.unit or counts.max() > 1.5
        if whole and shows_its_grain and poisson.could_be_counts(np.rint(counts)):
            (found,) = poisson.fit_together(HOST, [observed._replace(zero=zero, unit=grain)])
            many = np.median(counts) > _MANY and len(values) >= varying.SHORTEST
            if not many or find_spectrum(values, found.profile**2, grain**2 / 12).is_white:
                return found
    return None


def _flickering(observed: Observed, step: float) -> NoiseFit:
    """White flicker, and a slow sawtooth: the part of the rounding that the flicker does not average out."""
    values = observed.values
    moves = np.minimum(np.abs(np.diff(values)) / step, 2)
    flicker, dither = np.mean(moves**2) / 2, np.mean(moves) * np.sqrt(np.pi) / 2
    teeth = np.arange(1, 30)
    sawtooth = np.sum(np.exp(-((2 * np.pi * teeth * dither) ** 2)) / (2 * np.pi**2 * teeth**2))
    crossings = np.abs(np.diff(running_mean(values, 33)[::33])).sum() / step
    memory = np.exp(-6 * max(crossings, 1) / len(values))
    power = flicker + sawtooth * (1 - memory**2) * spectra.autoregressive(memory)
    variance = flicker + sawtooth
    return noise_fit(observed, "coloured", step * np.sqrt(variance), power / variance, grain=step)


def _held(observed: Observed, hold: readings.Hold) -> NoiseFit:
    values = observed.values
    (each,) = fit_together(HOST, [observed.only(hold.taken)])
    if not each.sigma.any() or (hold.length > _LONG_HOLD and each.variance > 0.3 * values.var()):
        return white.fit(observed)  # Long steps that are most of what there is are a staircase, not noise.
    sd = np.interp(np.arange(len(values)), hold.taken, np.sqrt(each.variances))
    slower = np.interp(hold.length * spectra.FREQUENCIES, spectra.FREQUENCIES, each.spectrum)
    power = np.maximum(spectra.running_mean(hold.length) * slower, 1e-3)
    # The steps between readings are few, but each is as large as the difference of two readings.
    kind, step = "coloured" if np.ptp(sd) == 0 else "varying+coloured", np.sqrt(2 * each.variance)
    return noise_fit(observed, kind, sd, power / (spectra.WIDTHS @ power), grain=step)


def _from_the_readings(observed: Observed, step: float) -> NoiseFit | None:
    """Noise that shows in how the readings were taken."""
    values = observed.values
    if step and (counted := _counts(observed, step)):
        return counted
    if held := readings.hold_of(values):
        return _held(observed, held)
    if step and readings.flickers(values, step):
        return _flickering(observed, step)
    dead = readings.dead_samples(values)
    if not dead.any():
        return None
    if not readings.has_live_stretch(dead):
        return white.fit(observed)
    (live,) = varying.models(HOST, [observed.only(~dead)], [step], correlated=True, insist=False)
    sd = np.interp(np.arange(len(values)), np.flatnonzero(~dead), np.sqrt(live.variances))
    return noise_fit(observed, live.kind, sd * np.where(dead, _DEAD, 1), live.spectrum)


def fit_together(backend: Backend, signals: list[Observed]) -> list[NoiseFit]:
    """For each of some signals of one length, the simplest model that its data support."""
    steps = [readings.step_of(each.values, each.resolution) for each in signals]
    found = list(map(_from_the_readings, signals, steps))
    left = [noise is None for noise in found]
    these, their_steps = list(compress(signals, left)), list(compress(steps, left))
    others = iter(varying.models(backend, these, their_steps, correlated=True, insist=False) if these else [])
    return [noise or next(others) for noise in found]
