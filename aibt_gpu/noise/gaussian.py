"""Normal noise is steady and white unless the data show more, or the user names its kind."""

import numpy as np

from aibt_gpu.noise import stationary, varying, white
from aibt_gpu.noise.bursts import SHORTEST
from aibt_gpu.noise.model import NoiseModel, Observed

_ABOVE_ROUNDING = 4.0  # A variance below this multiple of the rounding may be nothing but rounding.
_OVER_GUESS = 1.3  # Above this multiple of a median's estimate, dense features may have raised every subband.


def _rounding(observed: Observed, step: float) -> float:
    return max(step**2 / 12, observed.resolution**2)


def _steady_white(values: np.ndarray, variance: float, guess: float) -> float:
    """Check the subbands' variance against the residuals, if dense features may have raised every subband."""
    if variance > _OVER_GUESS * guess**2:
        return min(variance, white.from_residuals(values, guess))
    return variance


def _fit_one(
    observed: Observed, rounding: float, kind: str, first_look: varying.FirstLook | None
) -> NoiseModel:
    """Find how the size changes, if a first look says that it may; then the variance and the spectrum."""
    values, n, guess = observed.values, len(observed.values), white.first_guess(observed)
    if not guess:
        return NoiseModel.white(0.0, n)
    change = (
        varying.find(observed, first_look, rounding, kind == "varying") if first_look else varying.Change()
    )
    if kind == "coloured":
        found = stationary.find_correlated(values, rounding)
    else:
        found = stationary.find(values, change.relative, rounding, correlated=kind == "auto")

    if change.relative is not None:
        name = "varying" if found.is_white else "varying+coloured"
        variances = found.variance * change.relative
    elif kind == "coloured" or not found.is_white:
        name, variances = "coloured", np.full(n, found.variance)
    else:
        name, variances = "white", np.full(n, _steady_white(values, found.variance, guess))
    noise = NoiseModel.of(name, np.sqrt(np.maximum(variances, rounding)), found.spectrum)
    if kind != "auto":
        return noise
    return noise._replace(alternative="coloured" if found.tied else "varying" if change.doubtful else "")


def fit(signals: list[Observed], steps: list[float], kind: str) -> list[NoiseModel]:
    """Model the noise of some signals of one length. Those with plain white noise are done together.

    Args:
        steps: The spacing of the grid that each one's readings are rounded to, or 0.
        kind: "auto", "white", "coloured" or "varying".
    """
    values = np.array([each.values for each in signals])
    rounding, n = np.array(list(map(_rounding, signals, steps))), values.shape[1]
    if n < SHORTEST:
        return [NoiseModel.white(white.first_guess(each), n) for each in signals]

    variance, is_plain = stationary.as_white(values, None, rounding)
    is_plain &= (variance > _ABOVE_ROUNDING * rounding) & (kind != "coloured")
    is_plain &= variance < _OVER_GUESS * white.between_neighbours(values)
    first_looks = varying.first_looks(values, variance, rounding, kind)
    return [
        NoiseModel.white(np.sqrt(variance[row]), n)
        if is_plain[row] and not first_looks[row]
        else _fit_one(observed, rounding[row], kind, first_looks[row])
        for row, observed in enumerate(signals)
    ]


def shows_correlation(observed: Observed, step: float) -> bool:
    """Say whether steady noise would be found to be correlated."""
    values, n = observed.values, len(observed.values)
    return n >= SHORTEST and not stationary.find(values, None, _rounding(observed, step), True).is_white
