"""Here a signal's noise model meets its times. A complete, even signal passes straight through."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.denoising.records import Inputs
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.model import streams
from aibt_gpu.noise import instrument, known
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.series import mad, running_mean
from aibt_gpu.times import oscillation
from aibt_gpu.times.transfer import Samples, Transfer

_SMOOTH = 3.0  # A spline that resolves nothing shorter than so many samples takes up little of the noise.
_STEEP = 6.0  # One step in twenty is under half so many times the noise, unless the signal makes it.
_FEWEST = 16


def sorted_samples(inputs: Inputs) -> np.ndarray:
    """Give the rows of one signal that have a value, in order of time.

    Tied rows go by a hash of their values: that owes nothing to the rows' order, and looks like no trend.
    """
    seen = np.flatnonzero(~np.isnan(inputs.signals))
    positions = inputs.positions[seen]
    if np.all(positions[1:] > positions[:-1]):
        return seen
    hashes = streams.mixed(inputs.signals[seen].astype(np.float32).view(np.uint32).astype(np.uint64))
    return seen[np.lexsort((inputs.noise.profile[seen], inputs.signals[seen], hashes, positions))]


class Line(NamedTuple):
    """One signal's samples in order of time, with any guesses among them."""

    positions: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    """The row that each sample came from. A guess has that of the next sample."""
    given: np.ndarray
    """True for a sample, and False for a guess."""
    guess_variances: np.ndarray
    """The variance of each guess, and 0 for a sample."""


def with_guesses(inputs: Inputs, order: np.ndarray, resolution: float) -> Line:
    """Gaps in a fast oscillation are filled first. Closed up, they would look like bursts of noise."""
    positions, values = inputs.positions[order], inputs.signals[order]
    guesses = oscillation.guesses(positions, values)
    if not len(guesses.positions):
        return Line(positions, values, order, np.ones(len(order), bool), np.zeros(len(order)))
    guessed = np.clip(guesses.values, values.min(), values.max())
    if step := instrument.step_of(values, resolution):  # Counts must stay whole.
        guessed = values.min() + step * np.rint((guessed - values.min()) / step)
    at = np.searchsorted(positions, guesses.positions)
    return Line(
        positions=np.insert(positions, at, guesses.positions),
        values=np.insert(values, at, guessed),
        rows=np.insert(order, at, order[np.minimum(at, len(order) - 1)]),
        given=np.insert(np.ones(len(order), bool), at, False),
        guess_variances=np.insert(np.zeros(len(order)), at, guesses.variances),
    )


def _scatter(values: np.ndarray, positions: np.ndarray, order: int) -> float:
    """Give the noise's size, from divided differences that remove any polynomial of lower `order`."""
    times, runs = (sliding_window_view(each, order + 1) for each in (positions, values))
    weights = np.ones(times.shape)
    for other in range(order + 1):
        gaps = times - times[:, other, None]
        weights /= np.where(np.arange(order + 1) == other, 1, gaps + 1e-12 * (np.arange(order + 1) - other))
    return mad((weights * runs).sum(axis=1) / np.linalg.norm(weights, axis=1))


def faint_noise(observed: Observed, positions: np.ndarray) -> NoiseModel | None:
    """Find noise that is far smaller than the signal's bend between uneven samples, which would hide it."""
    values = observed.values
    if len(values) < _FEWEST or np.mean(np.abs(positions - np.rint(positions)) < 0.01) > 0.5:
        return None
    sigma = _scatter(values, positions, 6)
    if sigma > max(_scatter(values, positions, 2) / 3, observed.resolution):
        return None
    still_falling = sigma < max(_scatter(values, positions, 4) / 10, observed.resolution)
    return NoiseModel.white(0.0 if still_falling else sigma, len(values))


def without_jitter(observed: Observed, positions: np.ndarray, points: int) -> Observed:
    """Move the samples to smoothly spaced times. On a slope, uneven steps look like noise."""
    values, steps = observed.values, np.diff(positions)
    if np.mean(np.abs(steps - 1) < 0.01) > 0.98 or len(values) < _FEWEST:
        return observed
    sigma = _scatter(values, positions, 2)
    closed_up = min(mad(np.diff(values)) / 2**0.5, _scatter(values, np.arange(float(len(values))), 2))
    has_steep_flanks = np.quantile(np.abs(np.diff(values)), 0.95) > _STEEP * sigma
    hardly_matters = closed_up < 1.05 * sigma and not has_steep_flanks
    if hardly_matters or sigma <= max(
        observed.resolution, instrument.step_of(values, observed.resolution) / 10
    ):
        return observed
    samples = Samples(positions, values, np.full(len(values), sigma**2), np.ones(len(values)))
    smooth = Transfer.of(samples, np.zeros(points, bool), positions, _SMOOTH * steps.mean())
    line = np.linspace(positions[0], positions[-1], len(values))
    evened = line + running_mean(running_mean(running_mean(positions - line, 21), 21), 21)
    return observed._replace(
        values=values - smooth.mean_at(positions) + smooth.mean_at(evened), unmoved=values
    )


class OnGrid(NamedTuple):
    """One signal, or a row for each of several, with the fields of `Readings`."""

    values: np.ndarray
    noise: NoiseModel
    imputation_sd: np.ndarray
    transfer: Any = None


def on_grid(inputs: Inputs, line: Line, values: np.ndarray, noise: NoiseModel) -> OnGrid:
    """Move the `values` along a line, and their noise, onto the grid."""
    positions, points = line.positions, np.arange(len(inputs.shortened))
    usual, weights = known.usual_and_weights(noise)
    nothing = np.zeros(len(points))
    if not noise.sigma:  # It will be returned as it came.
        return OnGrid(nothing, noise._replace(profile=nothing + 1), nothing)
    complete = np.array_equal(positions, points) and len(positions) == len(inputs.signals)
    if complete and line.given.all() and np.ptp(weights) == 0:
        return OnGrid(values, noise, nothing)

    variances = slow_variances(noise._replace(profile=usual), inputs.by_level) + noise.step**2 / 4
    samples = Samples(positions, values, variances, weights, line.guess_variances)
    transfer = Transfer.of(samples, inputs.shortened, inputs.positions)
    gridded, usual = transfer.to_grid(), np.interp(points, positions, usual)
    # Correlated noise is smooth, so any imputed stretch in it is rough by comparison.
    is_white = np.ptp(noise.spectrum) == 0 and np.isnan(inputs.by_level[0])
    imputation_sd = nothing if is_white else usual * gridded.imputation_sd
    return OnGrid(
        gridded.values, noise._replace(profile=usual * np.sqrt(gridded.variances)), imputation_sd, transfer
    )
