"""The size of the noise in a short record, from the exact likelihood of a random curve plus white noise.

In a short record even the finest detail is mostly signal, so no filter can measure the noise. The curve is
a Gaussian process of unknown smoothness, length and size, which may also jump where the samples do.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.noise.weighing import probabilities

LONGEST = 127
"""Longer records are left to the subbands, since the exact likelihood costs the cube of the length."""

# Matérn's covariances of order 1/2, 3/2 and 5/2, and their smooth limit. Each has its prior probability, the
# number of lengths that are tried, and the least of those in steps; a shorter one would pass for white noise.
_COVARIANCES = (
    (lambda d: np.exp(-d), 0.15, 2, 12.0),
    (lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d), 0.15, 4, 4.0),
    (lambda d: (1 + 5**0.5 * d + 5 / 3 * d**2) * np.exp(-(5**0.5) * d), 0.3, 5, 3.0),
    (lambda d: np.exp(-(d**2) / 2), 0.4, 9, 1.5),
)
_RATIOS = np.geomspace(1e-13, 1e2, 76)  # These are the noise's variance over the curve's.
# Beforehand, noise of a tenth the size is half as likely; and below a thousandth of the curve, a twentieth.
_LOG_PRIOR_OF_RATIOS = 0.15 * np.log(np.minimum(_RATIOS, 1)) + np.minimum(np.log(_RATIOS / 1e-6), 0) / 2
_MOST_JUMPS, _SAMPLES_TO_A_JUMP = 4, 8
_CHANCE_OF_A_JUMP = 0.3  # Each further jump, wherever it is, multiplies the prior probability by this.
_BITS = 16  # A variance that is known to a tenth loses nothing at so many.
_DECIMALS = 3  # Nor does a log likelihood.
_ERROR_OF_A_MEDIAN = 5.0  # The log of such an estimate is seldom further off than this over the root of n.


class _Curves(NamedTuple):
    """Each array has a row for each covariance, in the basis of contrasts that makes it diagonal."""

    bases: np.ndarray
    precisions: np.ndarray
    """(covariances, ratios, contrasts): one over each contrast's variance, for a curve of size 1."""
    log_weights: np.ndarray
    """(covariances, ratios): the log of the prior probability over the root of the determinant."""


def _curves(times: np.ndarray, relative: np.ndarray) -> _Curves:
    """Diagonalise each covariance, over the contrasts between samples that are scaled to equal noise."""
    scale, distinct = relative**-0.5, len(np.unique(times))
    contrasts = scale[:, None] * np.linalg.qr(scale[:, None], "complete")[0][:, 1:]
    steps = np.abs(times - times[:, None]) * (distinct - 1) / np.ptp(times)
    matrices, priors = [], []
    for covariance, prior, count, least in _COVARIANCES:
        matrices += [covariance(steps / length) for length in np.geomspace(least, 12 + distinct, count)]
        priors += [prior / count] * count
    sizes, axes = np.linalg.eigh(contrasts.T @ np.array(matrices) @ contrasts)
    variances = np.maximum(sizes, 0)[:, None] + _RATIOS[:, None]
    log_priors = np.log(priors)[:, None] + _LOG_PRIOR_OF_RATIOS
    return _Curves(
        (contrasts @ axes).swapaxes(1, 2), 1 / variances, log_priors - np.log(variances).sum(axis=2) / 2
    )


@lru_cache(maxsize=8)
def _shared_curves(times: tuple[float, ...], relative: tuple[float, ...]) -> _Curves:
    """Do the same, once for all the signals that share their times and their noise's profile."""
    return _curves(np.array(times), np.array(relative))


def _jumps(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Give a unit step for each of the places where the samples move most, the largest move first."""
    moves = np.where(np.diff(times) > 0, np.abs(np.diff(values)), -1)
    count = min(_MOST_JUMPS, len(values) // _SAMPLES_TO_A_JUMP, np.count_nonzero(moves >= 0))
    return 1.0 * (np.arange(len(values)) > np.argsort(-moves, kind="stable")[:count, None])


def _scored(
    values: np.ndarray, times: np.ndarray, relative: np.ndarray | None, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the variances of `posterior`, each with the log of its likelihood times its prior probability."""
    relative = np.ones(len(times)) if relative is None else relative
    curves = _shared_curves(tuple(times.tolist()), tuple(relative.tolist()))
    columns = curves.bases @ np.vstack([_jumps(values, times), values]).T
    (count, contrasts, width), n = columns.shape, len(values)
    pairs = (columns[..., :, None] * columns[..., None, :]).reshape(count, contrasts, -1)
    products = (curves.precisions @ pairs).reshape(count, -1, width, width)

    # Sweeping out the jumps in turn leaves the samples' sum of squares after none, one, two and so on.
    scores, variances, log_weights = [], [], curves.log_weights
    for jump in range(width):
        curve_variance = np.maximum(products[..., -1, -1] / (contrasts - jump), 1e-300)
        noise_variance = curve_variance * _RATIOS
        # Rounding sets a least noise, so a smaller one is replaced by it, at the cost in likelihood.
        raised = np.maximum(rounding / noise_variance, 1)
        misfit = (contrasts - jump) * (np.log(curve_variance * raised) + 1 / raised) + jump
        scores.append(log_weights - misfit / 2)
        variances.append(noise_variance * raised)
        if jump < width - 1:
            pivot = np.maximum(products[..., jump, jump], 1e-300)
            products = products - products[..., jump, :, None] * (
                products[..., jump, None, :] / pivot[..., None, None]
            )
            # A jump may be at any sample, and of any size up to about the record's range.
            log_weights = (
                log_weights
                + np.log(_CHANCE_OF_A_JUMP * (jump + 1) / n)
                - np.log(pivot * np.ptp(values) ** 2) / 2
            )
    return np.ravel(variances), np.ravel(scores)


def posterior(
    values: np.ndarray, times: np.ndarray, relative: np.ndarray | None, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give many variances that the noise may have, and the probability of each.

    Args:
        times: In order, and in any unit.
        relative: Each sample's noise variance over the mean, or None if the noise is steady.
        rounding: The variance of the readings' rounding, which the noise includes.
    """
    variances, scores = _scored(values, times, relative, rounding)
    return variances, probabilities(scores)


def evidence(values: np.ndarray, times: np.ndarray, relative: np.ndarray, rounding: float) -> float:
    """Give the log likelihood of some `relative` variances over that of steady noise."""
    changing, steady = (
        np.logaddexp.reduce(_scored(values, times, each, rounding)[1]) for each in (relative, None)
    )
    # The contrasts were scaled to equal noise, and this is the log of that change's determinant.
    scaling = -(np.log(relative).sum() + np.log(np.mean(1 / relative))) / 2
    return round(float(changing + scaling - steady), _DECIMALS)


def bounded(variances: np.ndarray, in_fine_detail: float, n: int) -> np.ndarray:
    """Bring down the variances that are beyond chance above a robust estimate from the finest detail.

    No such curve follows sharp peaks or a chirp, so it leaves them as noise. Signal only raises an estimate.
    """
    excess = np.log(variances / in_fine_detail)
    is_chance = np.exp(-((np.maximum(excess, 0) / _ERROR_OF_A_MEDIAN) ** 2) * n / 2)
    return in_fine_detail * np.exp(excess * is_chance)


def to_few_digits(pairs: list[tuple[float, float]]) -> list[list[float]]:
    """Round what the posterior came to, since its last bits depend on the number of BLAS's threads."""
    fractions, exponents = np.frexp(pairs)
    return np.ldexp(np.rint(np.ldexp(fractions, _BITS)), exponents - _BITS).tolist()
