"""Against spikes and heavy tails, a sample is pulled towards a pilot estimate as far as it may be wild."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise.instrument import step_of
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import NORMAL_MAD, interpolated, pieces_of
from aibt_gpu.noise.weighing import Weighed

WIDEST = 3  # A spike has at most so many samples.
_SHOULDERS = 3.0  # A true peak may stand this many times higher above its neighbours than they above theirs.
_CLEAR_RISE = 3.5  # Both sides of a spike rise by so many sd by chance once in 20,000.
_SUSPECT, _UNMISTAKABLE = 2.5, 8.0  # These are in units of the noise.
_LEVEL_SHOULDERS = 5.0  # Both sides of a lone spike together rise towards it by at most so many sd.
# The mixed normal laws have these sizes.
_SCALES = np.array([0.7, 1.0, 1.8, 4.0, 10.0, 40.0, 400.0, 1e4, 1e7])
_SHARES = np.array([0.1, 0.8, 0.05, 0.02, 0.02, 0.005, 0.003, 0.001, 0.001])  # Their shares start here.
_WILD = _SCALES >= 4
_ROUNDS = 3
_FEWEST_MOVES = 16  # With fewer changes of value, the spikes themselves would pass for the steps of a grid.


class Cleaned(NamedTuple):
    """Each is (n,)."""

    values: np.ndarray
    probability: np.ndarray
    """The probability that each sample was an outlier."""


def _prominence(values: np.ndarray, rough: np.ndarray, sd: np.ndarray, width: int) -> np.ndarray:
    """Say how far each run of `width` samples stands above both sides, beyond what its shoulders explain.

    It is measured in units of `rough`, which counts fast signal as well as the noise of size `sd`.
    """
    # Beyond an end stand the samples next but one, so that a spike there is not its own neighbour.
    before, after = values[..., width : width + 3], values[..., -width - 3 : -width]
    padded = np.concatenate([before[..., ::-1], values, after[..., ::-1]], axis=-1)
    places = values.shape[-1] - width + 1
    left3, left2, left, *run, right, right2, right3 = (
        padded[..., at : at + places] for at in range(width + 6)
    )
    unit, noise = rough[..., :places], sd[..., :places]
    rises = left - np.minimum(left2, left3), right - np.minimum(right2, right3)
    shoulders = np.maximum(np.minimum(*rises) - unit, 0)
    excess = (np.min(run, axis=0) - np.maximum(left, right) - _SHOULDERS * shoulders) / unit
    # A line can be any number of times as high as its shoulders. It is enough that both are clearly there.
    return np.where(np.minimum(left - left2, right - right2) > _CLEAR_RISE * noise, 0, excess)


def _standing_out(
    values: np.ndarray, rough: np.ndarray, sd: np.ndarray, by: float, widest: int
) -> np.ndarray:
    found, n = np.zeros(values.shape, bool), values.shape[-1]
    for width in range(1, widest + 1):
        runs = np.maximum(_prominence(values, rough, sd, width), _prominence(-values, rough, sd, width)) > by
        for place in range(width):
            found[..., place : place + runs.shape[-1]] |= runs
    # What lies between two spikes stands out from them, but not from the samples around.
    *signal, at = spikes = np.nonzero(found)
    mirrored = np.pad(np.arange(n), WIDEST, "reflect")
    around = values[*signal, mirrored[at + np.arange(2 * WIDEST + 1)[:, None]]]
    distance = np.zeros((*values.shape[:-1], n + 2))
    distance[*signal, at + 1] = own = np.abs(values[spikes] - np.sort(around, axis=0)[WIDEST])
    beside = np.maximum(distance[*signal, at], distance[*signal, at + 2])
    found[spikes] = own > np.maximum(by * rough[spikes], beside / 2)  # The greater of two goes first.
    return found


def _roughness(values: np.ndarray) -> np.ndarray:
    """Give the usual step near each sample as a standard deviation, of noise and fast signal alike."""
    n = values.shape[-1]
    steps, width = np.abs(np.diff(values)), min(31, n - 1)
    medians = np.sort(pieces_of(steps, width, 4))[..., width // 2]
    centres = width / 2 + 4 * np.arange(medians.shape[-1])
    return interpolated(np.arange(n), centres, medians) / NORMAL_MAD / 2**0.5


def lone_spikes(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Count the samples of each row that stand far out from both neighbours, with no sign of a peak."""
    # Nearly always no sample passes these two tests, which are weaker and far quicker.
    steps, counts = np.diff(values), np.zeros(len(values), int)
    signal, at = np.nonzero(steps[:, 1:-2] * steps[:, 2:-1] < -((_UNMISTAKABLE * sd[:, 2:-2]) ** 2))
    to_left, to_top, to_right, beyond = steps[signal, at + np.arange(4)[:, None]]
    stands = np.minimum(np.abs(to_top), np.abs(to_right)) / _UNMISTAKABLE
    if not len(some := np.unique(signal[np.abs(to_left - beyond) < _LEVEL_SHOULDERS * stands])):
        return counts
    values, padded = values[some], np.pad(sd[some], [(0, 0), (2, 2)], "edge")
    sd = np.max([_roughness(values), *(padded[:, at : at + values.shape[1]] for at in range(5))], axis=0)
    shoulders = values[:, 1:-3] + values[:, 3:-1] - values[:, :-4] - values[:, 4:]
    are_level = np.abs(shoulders) < _LEVEL_SHOULDERS * sd[:, 2:-2]
    counts[some] = (_standing_out(values, sd, sd, _UNMISTAKABLE, 1)[:, 2:-2] & are_level).sum(axis=1)
    return counts


def without_spikes(
    values: np.ndarray, sd: np.ndarray | None = None, step: float = 0.0, widest: int = WIDEST
) -> np.ndarray:
    """Clean the samples roughly. What stands out is replaced from the samples on either side.

    Values on a grid of that `step` stay on it, and a step or two never stands out.
    """
    floor = max(1e-3 * np.abs(np.diff(values)).mean(), step, np.finfo(float).tiny)
    for _ in range(2):  # One spike can hide another beside it.
        rough = np.maximum(_roughness(values), floor)
        local = rough if sd is None else sd
        usual = np.minimum(local, np.median(local))  # Among dense lines the local size is too large.
        found = _standing_out(values, np.maximum(local, rough - local / 2), usual, _SUSPECT, widest)
        if not found.any() or found.all():
            break
        kept, values = np.flatnonzero(~found), values.copy()
        after = np.searchsorted(kept, np.flatnonzero(found))
        sides = values[kept[np.clip([after - 1, after], 0, len(kept) - 1)]]
        # Beside a jump, the sample belongs with whichever side it is nearer to.
        nearer = np.clip(values[found], sides.min(axis=0), sides.max(axis=0))
        between = sides[0] if step else sides.mean(axis=0)
        values[found] = np.where(np.ptp(sides, axis=0) > 6 * rough[found], nearer, between)
    return values


def _memberships(scores: np.ndarray) -> np.ndarray:
    """Give (n, scales): the probability that a score comes from each normal law. EM fits the laws' shares."""
    log_densities = -0.5 * (scores[:, None] / _SCALES) ** 2 - np.log(_SCALES)
    densities, shares = np.exp(log_densities - log_densities.max(axis=1, keepdims=True)), _SHARES
    for _ in range(12):
        joint = densities * shares
        joint /= joint.sum(axis=1, keepdims=True)
        shares = (joint.sum(axis=0) + _SHARES) / (len(scores) + 1)
    return joint


def clean(values: np.ndarray, noise: NoiseModel, widest: int = WIDEST) -> Cleaned:
    """`noise` is that of the ordinary samples."""
    sd = np.sqrt(noise.variances + noise.step**2)
    cleaned = without_spikes(values, sd, widest=widest)
    for _ in range(_ROUNDS):
        fitted = pilot(cleaned, noise.variances, noise.spectrum, noise.step)
        scores = (values - fitted.estimate) / sd
        joint = _memberships(scores)
        # This is a Newton step for the mixture's likelihood, so the result is about as noisy as its maximum.
        precision, second = joint @ _SCALES**-2, joint @ _SCALES**-4
        slope = max(np.mean(precision - scores**2 * (second - precision**2)), precision.mean() / 2)
        cleaned = fitted.estimate + sd * scores * precision / slope
    return Cleaned(cleaned, joint[:, _WILD].sum(axis=1))


def fit(
    observed: Observed, readings_of: Callable[[Observed], list[Weighed]], longest: int = WIDEST
) -> tuple[Observed, list[Weighed], np.ndarray]:
    """Give the cleaned signal, the readings of its noise, and each sample's chance of being an outlier."""
    values, widest = observed.values, min(longest, WIDEST)
    many_moves = np.count_nonzero(np.diff(values)) >= _FEWEST_MOVES
    first = without_spikes(
        values, step=step_of(values, observed.resolution) if many_moves else 0.0, widest=widest
    )
    readings = readings_of(observed._replace(values=first))
    if not (noise := _likeliest(readings)).sigma:
        return observed._replace(values=first), readings, (first != values).astype(float)
    if not noise.step:  # Counts and coarse readings are known by their grid, which cleaning would blur.
        again = readings_of(observed._replace(values=clean(values, noise, widest).values))
        # Cleaning can leave a coarse record with none.
        readings = again if again[0].noise.sigma else readings
    cleaned, probability = clean(values, _likeliest(readings), widest)
    return observed._replace(values=cleaned), readings, probability


def _likeliest(readings: list[Weighed]) -> NoiseModel:
    return max(readings, key=lambda reading: reading.weight).noise
