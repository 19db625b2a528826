"""This module finds a signal's noise. Counts and an instrument's traces come first, then normal noise."""

import numpy as np

from aibt_gpu.noise import gaussian, instrument, poisson, spectra, stationary, white
from aibt_gpu.noise.bursts import SHORTEST
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.series import running_mean

_COMMON_FLOOR = 0.05  # A least value that is this common may be a count of zero.
_MANY = 4  # With so many counts, their spectrum can be checked as if they were normal.
_LONG_HOLD = 8
_DEAD = 0.03  # This share of the live noise is enough to keep a dead stretch as it is.


def _counts(observed: Observed, step: float) -> NoiseModel | None:
    values = observed.values
    scales = [(observed.zero, observed.unit), (observed.zero, step)]
    if np.mean(values == values.min()) > _COMMON_FLOOR:
        scales.append((values.min(), step))
    for zero, unit in scales:
        counts = (values - zero) / unit
        whole = np.abs(counts - np.rint(counts)).max() < 0.1
        shows_its_unit = unit == observed.unit or counts.max() > 1.5
        if whole and shows_its_unit and poisson.could_be_counts(np.rint(counts)):
            found = poisson.fit(observed._replace(zero=zero, unit=unit))
            if np.median(counts) <= _MANY or len(values) < SHORTEST:
                return found
            scatter = stationary.find(values, found.profile**2, unit**2 / 12, correlated=True)
            if scatter.is_white and scatter.variance > found.sigma**2 / 2:
                return found
    return None


def _flickering(observed: Observed, step: float) -> NoiseModel | None:
    """Model white flicker, and the slow sawtooth of the rounding that the flicker does not average out."""
    values = observed.values
    if not instrument.flickers(values, step):
        return None
    moves = np.minimum(np.abs(np.diff(values)) / step, 2)
    flicker, dither = np.mean(moves**2) / 2, np.mean(moves) * np.sqrt(np.pi) / 2
    teeth = np.arange(1, 30)
    sawtooth = np.sum(np.exp(-((2 * np.pi * teeth * dither) ** 2)) / (2 * np.pi**2 * teeth**2))
    crossings = np.abs(np.diff(running_mean(values, 33)[::33])).sum() / step
    memory = np.exp(-6 * max(crossings, 1) / len(values))
    power = flicker + sawtooth * (1 - memory**2) * spectra.autoregressive(memory)
    variance = flicker + sawtooth
    return NoiseModel("coloured", step * np.sqrt(variance), np.ones(len(values)), power / variance, step)


def _held(observed: Observed, hold: instrument.Hold, kind: str) -> NoiseModel:
    values = observed.values
    each = find(observed.only(hold.taken), kind)
    if not each.sigma or (hold.length > _LONG_HOLD and each.sigma**2 > 0.3 * values.var()):
        return _white(observed)  # Long steps that are most of what there is are a staircase, not noise.
    sd = np.interp(np.arange(len(values)), hold.taken, np.sqrt(each.variances))
    slower = np.interp(hold.length * spectra.FREQUENCIES, spectra.FREQUENCIES, each.spectrum)
    power = np.maximum(spectra.running_mean(hold.length) * slower, 1e-3)
    # The steps between readings are few, but each is as large as the difference of two readings.
    name, step = "coloured" if np.ptp(sd) == 0 else "varying+coloured", np.sqrt(2) * each.sigma
    return NoiseModel.of(name, sd, power / (spectra.WIDTHS @ power), step=step)


def _slowly_flickering(observed: Observed, step: float) -> NoiseModel | None:
    """Measure filtered noise in readings that are two waits apart. It is white there, and a walk is not."""
    values, wait = observed.values, instrument.slow_flicker(observed.values, step)
    if not wait or len(apart := values[:: round(2 * wait)]) < SHORTEST:
        return None
    found = stationary.find(apart, None, step**2 / 12, correlated=False)
    if found.tied or not step**2 / 6 < found.variance < stationary.MINOR_SHARE * values.var():
        return None
    memory = 1 - step**2 / wait / (2 * found.variance)  # This gives the mean squared move that is seen.
    power = (1 - memory**2) * spectra.autoregressive(memory)
    return NoiseModel("coloured", np.sqrt(found.variance), np.ones(len(values)), power, step)


def _white(observed: Observed) -> NoiseModel:
    return NoiseModel.white(white.first_guess(observed), len(observed.values))


def _around_dead_stretches(observed: Observed, dead: np.ndarray, step: float, kind: str) -> NoiseModel:
    """Find the noise of the other samples. Unless it must be steady, the dead ones get next to none."""
    if not instrument.has_live_stretch(dead):
        return _white(observed)
    (live,) = gaussian.fit([observed.only(~dead)], [step], kind)
    sd = np.interp(np.arange(len(dead)), np.flatnonzero(~dead), np.sqrt(live.variances))
    sd[dead] *= 1 if kind in ("white", "coloured") else _DEAD
    return NoiseModel.of(live.kind, sd, live.spectrum, alternative=live.alternative)


def _from_the_readings(observed: Observed, step: float, kind: str) -> NoiseModel | None:
    """Model noise that shows in how the readings were taken, as far as the `kind` allows."""
    values = observed.values
    if kind == "auto" and step and (counted := _counts(observed, step)):
        return counted
    if kind in ("auto", "coloured"):
        if (held := instrument.hold_of(values)) and len(held.taken) < len(values):
            return _held(observed, held, kind)
        if step and (flicker := _flickering(observed, step) or _slowly_flickering(observed, step)):
            return flicker
    dead = instrument.dead_samples(values)
    return _around_dead_stretches(observed, dead, step, kind) if dead.any() else None


def find_together(signals: list[Observed], kind: str) -> list[NoiseModel]:
    """Fit noise of a kind in `defaults.NOISES` to signals of one length. Each gets what it would alone."""
    if kind == "poisson":
        return list(map(poisson.fit, signals))
    steps = [instrument.step_of(each.values, each.resolution) for each in signals]
    found = [_from_the_readings(each, step, kind) for each, step in zip(signals, steps, strict=True)]
    if left := [row for row, noise in enumerate(found) if noise is None]:
        normal = gaussian.fit([signals[row] for row in left], [steps[row] for row in left], kind)
        for row, noise in zip(left, normal, strict=True):
            found[row] = noise
    return list(filter(None, found))


def find(observed: Observed, kind: str) -> NoiseModel:
    """Fit noise of a kind in `defaults.NOISES`. For "auto" it is the simplest that the data support."""
    return find_together([observed], kind)[0]
