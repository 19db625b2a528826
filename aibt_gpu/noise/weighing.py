"""The one weighing: from scored candidates for a signal's noise to a few readings, each with its weight."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel

LEAST_WEIGHT = 0.05
"""A reading with less would lie wholly within the tails that a 95% band leaves out."""
_TAKEN_OFF = 0.04  # This much comes off every weight, so that a reading enters the band by degrees.
_ALIKE = 0.25  # Variances whose logs differ by less give bands that differ by less than an eighth.
_MOST_COST = 100.0  # Taking signal out counts as at most so many times worse than leaving noise in.
_LEAST_LEAN = 0.03  # This much is taken off every share, since a little of a far larger noise is still much.


class Candidate(NamedTuple):
    """One account of a signal's noise."""

    noise: NoiseModel
    score: float = 0.0
    """The log of its likelihood times its prior probability, up to a constant that all candidates share."""


class Weighed(NamedTuple):
    """One reading of a signal's noise."""

    noise: NoiseModel
    weight: Any = 1.0
    """Its posterior probability, and so its share of the draws."""
    lean: Any = 1.0
    """Its share of the estimate."""

    def scaled(self, factor: float) -> "Weighed":
        """Give the same reading for data that are multiplied by `factor`."""
        noise = self.noise
        return self._replace(noise=noise._replace(sigma=noise.sigma * factor, step=noise.step * factor))


def probabilities(scores: np.ndarray) -> np.ndarray:
    """Turn scores into probabilities that add up to 1."""
    relative = np.exp(scores - scores.max())
    return relative / relative.sum()


def given(candidates: list[Candidate], score: float) -> list[Candidate]:
    """Share one `score` among the candidates that refine an account, in the proportions of their own."""
    total = np.logaddexp.reduce([each.score for each in candidates])
    return [Candidate(noise, own - total + score) for noise, own in candidates]


def _are_alike(first: NoiseModel, second: NoiseModel) -> bool:
    """Say whether two models give much the same noise at each time, and to a slow average."""
    if not (first.sigma and second.sigma):
        return first.sigma == second.sigma
    in_time = np.log(first.variances / second.variances)
    slowly = in_time.mean() + np.log(
        spectra.slowest_power(first.spectrum) / spectra.slowest_power(second.spectrum)
    )
    return bool(np.sqrt(np.mean(in_time**2)) < _ALIKE and abs(slowly) < _ALIKE)


def leans(weights: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Share the estimate among readings, in favour of those that remove less.

    An error matters in proportion to the noise that there really is, and the expected relative error is
    least when each share is its weight over its variance. The weights are squared, since they come from an
    approximate likelihood: a reading must be clearly favoured before it may remove much more than another.
    """
    costs = np.clip(variances[:, None] / variances, 1 / _MOST_COST, _MOST_COST)
    shares = weights**2 / (costs @ weights**2)
    shares = np.maximum(shares / shares.sum() - _LEAST_LEAN, 0)
    return shares / shares.sum()


def weigh(candidates: list[Candidate]) -> list[Weighed]:
    """Give the readings that matter, with the main one first: that which has most of the estimate."""
    if len(candidates) == 1:
        return [Weighed(candidates[0].noise)]
    chances = probabilities(np.array([each.score for each in candidates]))
    noises, weights = list[NoiseModel](), list[float]()
    for number in np.argsort(-chances, kind="stable").tolist():
        noise = candidates[number].noise
        twin = next((at for at, other in enumerate(noises) if _are_alike(noise, other)), None)
        if twin is None:
            noises.append(noise)
            weights.append(chances[number])
        else:
            weights[twin] += chances[number]

    kept = [at for at, weight in enumerate(weights) if weight >= min(LEAST_WEIGHT, max(weights))]
    # A record with no noise is returned as it came, which leaves no room for another reading.
    is_clean = not noises[int(np.argmax(weights))].sigma
    kept = [at for at in kept if (not noises[at].sigma) == is_clean]
    if len(kept) == 1:
        return [Weighed(noises[kept[0]])]
    shares = np.array(weights)[kept] - _TAKEN_OFF
    shares /= shares.sum()
    leaning = leans(shares, np.array([noises[at].sigma ** 2 for at in kept]))
    readings = [
        Weighed(noises[at], *each) for at, *each in zip(kept, shares.tolist(), leaning.tolist(), strict=True)
    ]
    return sorted(readings, key=lambda reading: -reading.lean)


_UPPER = 0.85  # The larger size is about this quantile, since the band must hold under it.
_FAR_BELOW = 4.0  # A variance that is so many times less gives a band of half the width.


def two_sizes(variances: np.ndarray, chances: np.ndarray) -> list[tuple[float, float]]:
    """Sum up a posterior for a variance by one or two values, each with its probability.

    The first stands for the larger values. The second stands for what lies far below, as the noise under a
    rough signal may.
    """
    order = np.argsort(variances, kind="stable")
    logs, chances = np.log(variances[order]), chances[order]
    upper = logs[np.searchsorted(np.cumsum(chances), _UPPER * chances.sum())]
    is_low = logs < upper - np.log(_FAR_BELOW)
    return [
        (float(np.exp(np.average(logs[part], weights=chances[part]))), float(chances[part].sum()))
        for part in (~is_low, is_low)
        if chances[part].sum() > 1e-9 * chances.sum()
    ]
