"""The noise that an instrument's way of reading leaves: held readings, and flicker between coarse steps."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.noise import instrument, spectra, stationary
from aibt_gpu.noise.bursts import SHORTEST
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.series import running_mean

_MINOR_SHARE = 0.08  # A walk that waits between steps scatters by several times this share of its variance.
_DEAD = 0.03  # This share of the live noise is enough to keep a dead stretch as it is.


def rounded(values: np.ndarray, step: float) -> NoiseModel:
    """Model white flicker, and the slow sawtooth of the rounding that the flicker does not average out."""
    moves = np.minimum(np.abs(np.diff(values)) / step, 2)
    flicker, dither = np.mean(moves**2) / 2, np.mean(moves) * np.sqrt(np.pi) / 2
    sawtooth = instrument.sawtooth_variance(dither)
    crossings = np.abs(np.diff(running_mean(values, 33)[::33])).sum() / step
    memory = np.exp(-6 * max(crossings, 1) / len(values))
    power = flicker + sawtooth * (1 - memory**2) * spectra.autoregressive(memory)
    variance = flicker + sawtooth
    return NoiseModel("coloured", step * np.sqrt(variance), np.ones(len(values)), power / variance, step)


def slowly_flickering(values: np.ndarray, step: float) -> NoiseModel | None:
    """Measure filtered noise in readings that are two waits apart, where it is white.

    A walk is not white there, and does not turn back more often than it goes on.
    """
    if not (wait := instrument.slow_flicker(values, step)):
        return None
    variance, is_shown = step**2 / 6, instrument.mostly_turns_back(values)  # This is the least that flickers.
    if len(apart := values[:: round(2 * wait)]) >= SHORTEST:
        samples = rows.alone(stationary.Recorded(apart, None, step**2 / 12))
        found = rows.take(stationary.main_accounts(samples, "white"), 0)
        is_shown |= found.whole.max() < 2 * found.variance and found.variance > variance
        variance = max(variance, found.variance)
    if not is_shown or variance > _MINOR_SHARE * values.var():
        return None
    memory = 1 - step**2 / wait / (2 * variance)  # This gives the mean squared move that is seen.
    power = (1 - memory**2) * spectra.autoregressive(memory)
    return NoiseModel("coloured", np.sqrt(variance), np.ones(len(values)), power, step)


def held(each: NoiseModel, hold: instrument.Hold, n: int) -> NoiseModel:
    """Smear the noise of `each` reading over the samples for which it is held."""
    sd = np.interp(np.arange(n), hold.taken, np.sqrt(each.variances))
    slower = np.interp(hold.length * spectra.FREQUENCIES, spectra.FREQUENCIES, each.spectrum)
    power = np.maximum(spectra.running_mean(hold.length) * slower, 1e-3)
    # The steps between readings are few, but each is as large as the difference of two readings.
    name, step = "coloured" if np.ptp(sd) == 0 else "varying+coloured", np.sqrt(2) * each.sigma
    return NoiseModel.of(name, sd, power / (spectra.WIDTHS @ power), step=step)


def around_dead_stretches(live: NoiseModel, dead: np.ndarray, must_be_steady: bool) -> NoiseModel:
    """Extend the noise of the `live` samples to all. Unless it must be steady, dead ones get next to none."""
    sd = np.interp(np.arange(len(dead)), np.flatnonzero(~dead), np.sqrt(live.variances))
    sd[dead] *= 1 if must_be_steady else _DEAD
    return NoiseModel.of(live.kind, sd, live.spectrum, alternative=live.alternative)
