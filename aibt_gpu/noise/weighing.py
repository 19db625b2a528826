"""The one weighing: from scored candidates for a signal's noise to a few readings, each with its weight."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel

LEAST_WEIGHT = 0.05
"""A reading with less would lie wholly within the tails that a 95% band leaves out."""
_TAKEN_OFF = 0.04  # This much comes off every weight, so that a reading enters the band by degrees.
_ALIKE = 0.25  # Variances whose logs differ by less give bands that differ by less than an eighth.
_MOST_COST = 100.0  # Between kinds, taking signal out is at most so many times worse than leaving noise in.
# Keeping a short record's scatter costs a smooth signal twice or thrice its error, and saves a rough one a
# hundredfold. That pays from a chance of about 1 in 10, which is this weight once `_TAKEN_OFF` is off it.
_TOO_UNLIKELY = 0.06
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


def leans(weights: np.ndarray, variances: np.ndarray, differ_in_kind: bool = True) -> np.ndarray:
    """Share the estimate among readings, in favour of those that remove less.

    An error matters in proportion to the noise that there really is, and the expected relative error is
    least when each share is its weight over its variance. That rule stands for sizes of one uncorrelated
    noise, whose weights come from the likelihood. Between kinds of noise the weights rest on a judgement,
    so they are squared, and a kind that is clearly favoured prevails.
    """
    costs = variances[:, None] / variances
    if differ_in_kind:
        weights, costs = weights**2, np.clip(costs, 1 / _MOST_COST, _MOST_COST)
    else:
        weights = np.maximum(weights - _TOO_UNLIKELY, 0)
    shares = weights / (costs @ weights)
    shares = np.maximum(shares / shares.sum() - _LEAST_LEAN, 0)
    return shares / shares.sum()


def _differ_in_kind(noises: list[NoiseModel]) -> bool:
    """Say whether the noises differ in more than size. Correlated ones each have a spectrum of their own."""
    return len({noise.kind for noise in noises}) > 1 or "coloured" in noises[0].kind


def weigh(candidates: list[Candidate]) -> list[Weighed]:
    """Give the readings that matter, beginning with the one to report.

    That is the one with most of the estimate. Of sizes of one noise it is the likeliest, since a size that
    the estimate heeds only for safety would mislead as sigma.
    """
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
    noises = [noises[at] for at in kept]
    if len(noises) == 1:
        return [Weighed(noises[0])]
    shares = np.array(weights)[kept] - _TAKEN_OFF
    shares /= shares.sum()
    differ_in_kind = _differ_in_kind(noises)
    leaning = leans(shares, np.array([noise.sigma**2 for noise in noises]), differ_in_kind)
    readings = map(Weighed, noises, shares.tolist(), leaning.tolist())
    return sorted(readings, key=lambda reading: -(reading.lean if differ_in_kind else reading.weight))


_UPPER = 0.85  # The larger size is about this quantile, since the band must hold under it.
_FAR_BELOW = 4.0  # A variance that is so many times less gives a band of half the width.


def two_sizes(
    variances: np.ndarray, chances: np.ndarray, is_cautious: bool = False
) -> list[tuple[float, float]]:
    """Sum up a posterior for a variance by one or two values, each with its probability.

    The first stands for the larger values. The second stands for what lies far below, as the noise under a
    rough signal may. Each is a geometric mean.

    Args:
        is_cautious: Take the harmonic mean of the smaller standard deviations instead. It heeds the least of
            them, under which smoothing does most harm, and so needs a posterior whose far tail is right.
    """
    order = np.argsort(variances, kind="stable")
    logs, chances = np.log(variances[order]), chances[order]
    upper = logs[np.searchsorted(np.cumsum(chances), _UPPER * chances.sum())]
    is_low = logs < upper - np.log(_FAR_BELOW)

    def size(part: np.ndarray) -> float:
        if is_cautious and part is is_low:
            return float(np.average(np.exp(-logs[part] / 2), weights=chances[part]) ** -2)
        return float(np.exp(np.average(logs[part], weights=chances[part])))

    parts = (part for part in (~is_low, is_low) if chances[part].sum() > 1e-9 * chances.sum())
    return [(size(part), float(chances[part].sum())) for part in parts]
