"""A stretch of clipped readings does not say how far beyond the limit the signal goes."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.finish import Spread
from aibt_gpu.denoising.records import Bands
from aibt_gpu.model import streams
from aibt_gpu.noise.instrument import equal_runs

_SHORTEST_FLANK, _LONGER = 5, 1.5
_MISFIT = 3.0  # A parabola fits a flank if its misfit is within so many standard errors of the noise's.
_FURTHEST = 2.0  # A flank is followed for at most so many times its own length.
_DEEPEST = 1.5  # A straight flank that would lead so many ranges of the readings away must have stopped.
_DEEP_BEFOREHAND = 0.01  # The odds that some stretch goes far beyond the limit, whatever their lengths.
_AT_THE_EDGE = NormalDist().inv_cdf(0.975)


def runs_of(sides: np.ndarray) -> list[tuple[int, int]]:
    """List the start and stop of each stretch that is clipped on one side."""
    starts, lengths = (each.tolist() for each in equal_runs(sides))
    return [(start, start + length) for start, length in zip(starts, lengths, strict=True) if sides[start]]


def _flank(before: np.ndarray, heights: np.ndarray, sd: float, most: int) -> tuple[float, float]:
    """Give the slope at which a flank reaches the limit, and the rate at which that slope dies away.

    Both err on the side of a shallow continuation. The flank's samples lie `before` the limit by some times,
    from the nearest back, and the longest part that a parabola fits is used.
    """
    found, count = (0.0, 1.0), _SHORTEST_FLANK
    while count <= min(len(before), most):
        span = before[count - 1]
        if len(np.unique(before[:count])) > 3:
            powers = np.vander(-before[:count] / span, 3)
            covariance = np.linalg.pinv(powers.T @ powers)
            fitted = covariance @ powers.T @ heights[:count]
            misfit = np.sum((heights[:count] - powers @ fitted) ** 2) / (count - 3) / sd**2
            if misfit > 1 + _MISFIT * np.sqrt(2 / (count - 3)):
                break
            bend, slope, _ = fitted - sd * np.sqrt(np.diag(covariance))
            found = max(slope, 0) / span, max(-2 * bend, slope / _FURTHEST, 1e-300) / span**2
        count = int(_LONGER * count)
    return found


def _continued(slope: float, dying: float, into: np.ndarray, longest: float) -> np.ndarray:
    """Follow a flank `into` a stretch until it levels off, which it does after the `longest` time at most."""
    dying = max(dying, slope / longest)
    moving = np.minimum(into, slope / dying)
    return slope * moving - dying * moving**2 / 2


def depths(times: np.ndarray, values: np.ndarray, sides: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Guess how far beyond its limit the signal is at each sample, by continuing the flanks of each stretch.

    A guess that is too deep does more harm than none, so the shallower of the two flanks decides.
    """
    found, deepest = np.zeros(len(values)), _DEEPEST * np.ptp(values[sides == 0])
    for start, stop in runs_of(sides):
        checkpoint()
        inside, most = times[start:stop], 2 * (stop - start)
        if most < _SHORTEST_FLANK or not np.ptp(inside):
            continue
        guesses = []
        for edge, flank in ((start, np.arange(start)[::-1]), (stop - 1, np.arange(stop, len(values)))):
            if len(flank := flank[:most]):
                heights = sides[start] * (values[flank] - values[edge])
                slope, dying = _flank(np.abs(times[flank] - times[edge]), heights, sd[flank[0]], most)
                guesses.append(_continued(slope, dying, np.abs(inside - times[edge]), np.ptp(inside) / 2))
        guess = np.min(guesses, axis=0)
        found[start:stop] = guess * (guess.max() < deepest)
    return found


def reaches(curve: np.ndarray, sides: np.ndarray, chances: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Give how much further than a rough `curve` the signal may go at each sample, unseen.

    In the time since the nearest true reading, it may move as far as it does anywhere in the record; and
    further, the less of the record is seen. A stretch hides nothing if the `chances` of being clipped
    beside it make its length likely.
    """
    lags, runs = 1 << np.arange((len(curve) - 1).bit_length()), runs_of(sides)
    moves = np.maximum.accumulate([np.abs(curve[lag:] - curve[:-lag]).max() for lag in lags])
    found, beforehand = np.zeros(len(curve)), _DEEP_BEFOREHAND / len(runs)
    for start, stop in runs:
        ends, length = [end for end in (start - 1, stop) if 0 <= end < len(curve)], stop - start
        since = np.abs(np.arange(start, stop) - np.array(ends)[:, None]).min(axis=0)
        beside = np.append(sides[max(start - length, 0) : start], sides[stop : stop + length])
        by_chance = max(chances[ends].mean(), np.mean(beside == sides[start])) ** length
        is_deep = beforehand / (beforehand + by_chance)
        found[start:stop] = is_deep * (np.interp(since, lags, moves) + sd[start:stop])
    return found / np.mean(sides == 0)


class Unseen(NamedTuple):
    """Uncertainty that the fit does not see, as clipped readings add. Arrays have a value for each time."""

    times: np.ndarray
    """In order."""
    widening: np.ndarray
    """The factor by which the fit is less certain than it would be of true readings."""
    guessed: np.ndarray
    """How far beyond the limit the signal was guessed to be, with the sign of the limit's side."""
    reach: np.ndarray
    """How much further it may be, likewise. Each is where a 95% band ends."""
    address: tuple[int, ...]
    """That of its random stream."""

    def _at(self, times: np.ndarray) -> list[np.ndarray]:
        return [np.interp(times, self.times, each) for each in (self.widening, self.guessed, self.reach)]

    def _moved(self, scores: np.ndarray | float, times: np.ndarray) -> np.ndarray:
        """Give the move at a normal score: outwards above zero, and below it back as far as the limit."""
        _, guessed, reach = self._at(times)
        shares = np.divide(scores, _AT_THE_EDGE)
        return reach * np.maximum(shares, 0) + guessed * np.clip(shares, -1, 0)

    def of_estimate(self, estimate: np.ndarray, times: np.ndarray) -> np.ndarray:
        return estimate

    def of_draws(
        self, curves: np.ndarray, estimate: np.ndarray, times: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        firsts = self.times[[max(start - 1, 0) for start, _ in runs_of(np.sign(self.reach))]]
        stretch = firsts[1:].searchsorted(times, "left")  # Each has a depth of its own.
        scores = streams.normals((*self.address, "clipped"), numbers, len(firsts) + 1)[:, stretch]
        return estimate + (curves - estimate) * self._at(times)[0] + self._moved(scores, times)

    def of_spread(self, spread: Spread, times: np.ndarray, level: float) -> Spread:
        estimate, (widening, guessed, reach) = spread.estimate, self._at(times)
        stretches = max(np.count_nonzero(np.diff(np.abs(self.reach) > np.abs(self.reach).max() / 4)) / 2, 1)

        def edge(band: np.ndarray, side: int, outside: float) -> np.ndarray:
            score = -NormalDist().inv_cdf(outside / 2)
            furthest = np.maximum(side * self._moved(score, times), side * self._moved(-score, times))
            return estimate + side * np.hypot((band - estimate) * widening, furthest)

        outside = (1 - level, 1 - level, (1 - level) / stretches, (1 - level) / stretches)
        moves_sd = (np.abs(reach) + np.abs(guessed)) / (2 * _AT_THE_EDGE)
        bands = Bands(*map(edge, spread.bands, (-1, 1, -1, 1), outside))
        return Spread(estimate, np.hypot(spread.sd * widening, moves_sd), bands)
