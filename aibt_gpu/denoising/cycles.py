"""A cycle has a known period, and its size and shape may drift. It is fitted in turn with the signal.

The cycle is a sum of harmonics. Each one's cosine and sine have an amplitude that is a smooth curve, which
may be level, and may be in proportion to the signal, as a weekly pattern in counts is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.models.pspline import Ladder
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.noise import poisson
from aibt_gpu.times.units import Clock

_MOST_HARMONICS = 24
_FEWEST_CYCLES = 2
_CYCLES_TO_A_PIECE = 3  # An amplitude that changed faster would take the signal beside its frequency.
_PRICE = 4.0  # A degree of freedom must explain this many times the noise's variance.
_PASSES, _ROUNDS = 3, 2
_MANY = 10  # Rounding adds under 1% to the variance of so many counts.
_FEWEST_SQUARES = 40  # These give a variance to about a fifth.


def checked_periods(period: Any, clock: Clock) -> list[float]:
    """Give the periods as the clock measures them. With dates, a plain number counts rows."""
    periods = []
    for given in period if isinstance(period, list | tuple) or np.ndim(period) else [period]:
        if isinstance(given, str | np.timedelta64) or hasattr(given, "total_seconds"):
            if not clock.has_dates:
                raise InputError(
                    f"the times are not dates, so period must be a number in their unit; got {given!r}"
                )
            length = clock.length("period", given)
        else:
            length = checks.between("period", given, 0, np.inf) * (clock.step if clock.has_dates else 1)
        if not 1.99 * clock.step <= length <= (np.ptp(clock.rows) + clock.step) / _FEWEST_CYCLES:
            raise InputError(
                f"period={given} is {length / clock.step:.3g} steps between rows; it must be at least 2, and "
                f"fit {_FEWEST_CYCLES} times into the record. It is in the units of x"
            )
        periods.append(length)
    if not periods:
        raise InputError("period must be a number or a list of them; got an empty list")
    return periods


class _Wave(NamedTuple):
    """The cosine or the sine of one harmonic, at each row."""

    values: np.ndarray
    period: float
    """The period of the whole cycle, not of the harmonic."""


def _waves(clock: Clock, periods: list[float]) -> list[_Wave]:
    """List the harmonics that the rows resolve. One that two cycles share is listed once."""
    frequencies: list[float] = []
    waves, resolution = [], 0.5 / np.ptp(clock.rows)
    for period in sorted(periods):
        for frequency in np.arange(1, min(int(period / clock.step / 1.99), _MOST_HARMONICS) + 1) / period:
            if all(abs(frequency - other) > resolution for other in frequencies):
                frequencies.append(frequency)
                waves += [
                    _Wave(wave(2 * np.pi * frequency * clock.rows), period) for wave in (np.cos, np.sin)
                ]
    return [wave for wave in waves if np.mean(wave.values**2) > 0.01]  # At two steps, the sine vanishes.


def _running_mean(times: np.ndarray, signal: np.ndarray, period: float, step: float) -> np.ndarray:
    """Average over the nearest whole period to each time, which no harmonic passes."""
    seen = ~np.isnan(signal)
    known, place = np.unique(times[seen], return_inverse=True)
    values = np.bincount(place, signal[seen]) / np.bincount(place)
    edges = np.concatenate([[known[0] - step / 2], (known[1:] + known[:-1]) / 2, [known[-1] + step / 2]])
    integral = np.append(0, np.cumsum((values - values[0]) * np.diff(edges)))
    starts = np.clip(times - period / 2, edges[0], edges[-1] - period)
    return (
        values[0]
        + (np.interp(starts + period, edges, integral) - np.interp(starts, edges, integral)) / period
    )


def _backfit(
    times: np.ndarray, waves: list[_Wave], residuals: np.ndarray, weights: np.ndarray, envelope: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give the cycle under an envelope, and its score, by fitting each wave to what the others leave."""
    seen, span, scaled = weights > 0, np.ptp(times), (times - times.min()) / np.ptp(times)
    precision, left = weights * envelope**2, np.where(seen, residuals, 0) / envelope
    level = Ladder(scaled, precision, order=1)
    pieces = {wave.period: int(span / wave.period / _CYCLES_TO_A_PIECE) for wave in waves}
    drifting = {
        period: [Ladder(scaled, precision, 2, most)] if most > 1 else [] for period, most in pieces.items()
    }
    amplitudes, freedom = [np.zeros(1) for _ in waves], np.zeros(len(waves))
    for _ in range(_PASSES):
        for number, (wave, period) in enumerate(waves):
            checkpoint()
            power = np.average(wave**2, weights=precision) + 1e-9
            variance = np.sum(precision * left**2) / seen.sum() + 1e-300
            target = amplitudes[number] + left * wave / power  # This is the amplitude, plus faster things.
            left = left + amplitudes[number] * wave
            choices = [(np.zeros(1), 0.0)]
            for ladder in (level, *drifting[period]):
                law = ladder.fit(target[None], np.array([variance / power]))
                choices.append((ladder.cubics.curves(law.mean[0]), law.freedom[0]))
            scores = [
                np.sum(precision * (left - each * wave) ** 2) + _PRICE * variance * used
                for each, used in choices
            ]
            amplitudes[number], freedom[number] = choices[int(np.argmin(scores))]
            left = left - amplitudes[number] * wave
    cycle = envelope * sum(amplitude * wave.values for amplitude, wave in zip(amplitudes, waves, strict=True))
    return cycle, seen.sum() * np.log(np.sum(precision * left**2) + 1e-300) + _PRICE * freedom.sum()


def _cycle(
    clock: Clock, waves: list[_Wave], signal: np.ndarray, trend: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Fit one signal's cycle about a trend: added to it, or in proportion to it if that does better.

    The samples are weighed by their scatter about the `last` cycle and a running mean. A finer trend could
    have followed the noise where it is loud, and hidden it.
    """
    times, step, period = clock.rows, clock.step, max(wave.period for wave in waves)
    scale, slow = np.nanmax(np.abs(signal - trend)) or 1.0, _running_mean(times, signal - last, period, step)
    window = min(max(_CYCLES_TO_A_PIECE * period, _FEWEST_SQUARES * step), np.ptp(times) / 2)
    scatter = _running_mean(times, ((signal - last - slow) / scale) ** 2, window, step)
    scatter = np.maximum(scatter, 1e-4 * scatter.max() + 1e-30)
    weights, envelopes = np.where(np.isnan(signal), 0, scatter.min() / scatter), [np.ones(len(trend))]
    if np.nanmin(signal) >= 0 and slow.max() > 0:
        envelopes.append(np.maximum(slow / slow.max(), 1e-3))
    fits = (_backfit(times, waves, (signal - trend) / scale, weights, each) for each in envelopes)
    return scale * min(fits, key=lambda fit: fit[1])[0]


def _leaving_counts_whole(signal: np.ndarray, cycle: np.ndarray) -> np.ndarray:
    """Round the cycle of many counts, so that what is left is still known for counts."""
    rest = (signal - np.rint(cycle))[~np.isnan(signal)]
    are_counts = (
        np.array_equal(rest, np.rint(rest)) and np.median(rest) >= _MANY and poisson.seem_to_be_counts(rest)
    )
    return np.rint(cycle) if are_counts else cycle


def fit_cycles(
    signals: np.ndarray, clock: Clock, periods: list[float], denoised: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Give each signal's cycle at every row, fitted about a running mean and then the `denoised` rest."""
    waves, cycles = _waves(clock, periods), np.zeros(signals.shape)
    trends = np.array([_running_mean(clock.rows, signal, max(periods), clock.step) for signal in signals])
    for turn in range(2 * _ROUNDS):
        if turn >= _ROUNDS:
            trends = denoised(signals - cycles)
        cycles = np.array([_cycle(clock, waves, *each) for each in zip(signals, trends, cycles, strict=True)])
    return np.array(list(map(_leaving_counts_whole, signals, cycles)))
