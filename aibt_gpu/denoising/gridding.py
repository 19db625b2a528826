"""Where a signal's noise model meets its times. A complete, even signal passes straight through."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.denoising.records import Inputs
from aibt_gpu.noise import known, readings, varying
from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.series import running_mean
from aibt_gpu.noise.white import mad
from aibt_gpu.times import oscillation
from aibt_gpu.times.transfer import Samples, Transfer

_SMOOTH = 3.0  # Samples. A spline that resolves nothing shorter takes up little of the noise.
_FEWEST = 16
_FEWEST_KEPT = 0.8  # Of the ticks. Lines across more gaps would hide too much of the noise.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def sorted_samples(inputs: Inputs) -> np.ndarray:
    """The rows of one signal that have a value, in order of time.

    Tied rows go by a hash of their values: that owes nothing to the rows' order, and looks like no trend.
    """
    seen = np.flatnonzero(~np.isnan(inputs.signals))
    positions = inputs.positions[seen]
    if np.all(positions[1:] > positions[:-1]):
        return seen
    bits = inputs.signals[seen].astype(np.float32).view(np.uint32).astype(np.uint64) * _MIXER
    hashes = (bits ^ bits >> np.uint64(29)) * _MIXER
    return seen[np.lexsort((inputs.noise.profile[seen], inputs.signals[seen], hashes, positions))]


class Line(NamedTuple):
    """One signal's samples in order of time, with any guesses among them."""

    positions: np.ndarray
    values: np.ndarray
    profile: np.ndarray
    """Of the noise, if that was given."""
    given: np.ndarray
    """Which are not guesses."""
    doubts: np.ndarray
    """The variance of each guess, and 0 for a sample."""


def with_guesses(inputs: Inputs, order: np.ndarray, resolution: float) -> Line:
    """Gaps in a fast oscillation are filled first. Closed up, they would look like bursts of noise."""
    positions, values, profile = inputs.positions[order], inputs.signals[order], inputs.noise.profile[order]
    guesses = oscillation.guesses(positions, values)
    if not len(guesses.positions):
        return Line(positions, values, profile, np.ones(len(order), bool), np.zeros(len(order)))
    guessed = np.clip(guesses.values, values.min(), values.max())
    if step := readings.step_of(values, resolution):  # Counts must stay whole.
        guessed = values.min() + step * np.rint((guessed - values.min()) / step)
    at = np.searchsorted(positions, guesses.positions)
    return Line(
        positions=np.insert(positions, at, guesses.positions),
        values=np.insert(values, at, guessed),
        profile=np.insert(profile, at, profile[np.minimum(at, len(profile) - 1)]),
        given=np.insert(np.ones(len(order), bool), at, False),
        doubts=np.insert(np.zeros(len(order)), at, guesses.variances),
    )


def _scatter(values: np.ndarray, positions: np.ndarray, order: int) -> float:
    """The noise's size, from divided differences that remove any polynomial of lower `order`."""
    times, runs = (sliding_window_view(each, order + 1) for each in (positions, values))
    weights = np.ones(times.shape)
    for other in range(order + 1):
        gaps = times - times[:, other, None]
        weights /= np.where(np.arange(order + 1) == other, 1, gaps + 1e-12 * (np.arange(order + 1) - other))
    return mad((weights * runs).sum(axis=1) / np.linalg.norm(weights, axis=1))


def faint_noise(observed: Observed, positions: np.ndarray) -> NoiseFit | None:
    """Noise that is far smaller than the signal's bend between uneven samples, which would hide it."""
    values = observed.values
    if len(values) < _FEWEST or np.mean(np.abs(positions - np.rint(positions)) < 0.01) > 0.5:
        return None
    sigma = _scatter(values, positions, 6)
    if sigma > max(_scatter(values, positions, 2) / 3, observed.resolution):
        return None
    still_falling = sigma < max(_scatter(values, positions, 4) / 10, observed.resolution)
    return noise_fit(observed, "white", 0.0 if still_falling else sigma)


def without_jitter(observed: Observed, positions: np.ndarray) -> Observed:
    """The samples as they would be at smoothly spaced times. On a slope, uneven steps look like noise."""
    values, steps = observed.values, np.diff(positions)
    if np.mean(np.abs(steps - 1) < 0.01) > 0.98 or len(values) < _FEWEST:
        return observed
    sigma = _scatter(values, positions, 2)
    hardly_matters = mad(np.diff(values)) / 2**0.5 < 1.05 * sigma
    if hardly_matters or sigma <= max(
        observed.resolution, readings.step_of(values, observed.resolution) / 10
    ):
        return observed
    samples = Samples(positions, values, np.full(len(values), sigma**2), np.ones(len(values)))
    smooth = Transfer(samples, np.zeros(observed.transform.n, bool), positions, _SMOOTH * steps.mean())
    line = np.linspace(positions[0], positions[-1], len(values))
    evened = line + running_mean(running_mean(running_mean(positions - line, 21), 21), 21)
    return observed._replace(values=values - smooth.spline(positions) + smooth.spline(evened))


def with_bridges(observed: Observed, positions: np.ndarray) -> Observed:
    """Closing up a gap puts a periodic signal out of step with itself, and smears its lines into noise."""
    ticks = oscillation.ticks_of(positions)
    if ticks is None:
        return observed
    every = np.arange(ticks[0], ticks[-1] + 1)
    if not _FEWEST_KEPT * len(every) < len(ticks) < len(every):
        return observed
    return observed._replace(bridged=np.interp(every, ticks, observed.values))


class OnGrid(NamedTuple):
    """One signal."""

    values: np.ndarray
    noise: NoiseFit
    transfer: Transfer | None = None


def on_grid(inputs: Inputs, line: Line, observed: Observed, noise: NoiseFit) -> OnGrid:
    """From the samples along `line`, and their noise."""
    positions, points = line.positions, np.arange(observed.transform.n)
    usual, weights = known.usual_and_weights(noise)
    nothing = np.zeros(len(points))
    if not noise.sigma.any():  # It will be returned as it came.
        return OnGrid(nothing, noise._replace(profile=nothing + 1, patched=nothing))
    complete = np.array_equal(positions, points) and len(positions) == len(inputs.signals)
    if complete and line.given.all() and np.ptp(weights) == 0:
        return OnGrid(observed.values, noise._replace(patched=nothing))

    if noise.provisional:  # The fit would take the filled points for quiet ones.
        noise = varying.settled(without_jitter(observed, positions), noise)
    variances = noise._replace(profile=usual).slow_variances + noise.grain**2 / 4
    transfer = Transfer(
        Samples(positions, observed.values, variances, weights, line.doubts),
        inputs.shortened,
        inputs.positions,
    )
    gridded, usual = transfer.to_grid(), np.interp(points, positions, usual)
    # Correlated noise is smooth, so any patch in it is rough by comparison.
    is_white = np.ptp(noise.spectrum) == 0 and np.ptp(noise.sigma) == 0
    patched = nothing if is_white else usual * gridded.patched
    return OnGrid(
        gridded.values, noise._replace(profile=usual * np.sqrt(gridded.variances), patched=patched), transfer
    )
