"""Candidates for normal noise: of a steady or a changing size, and under each, of some spectrum."""

import numpy as np

from aibt_gpu.noise import bursts, short, stationary, varying, white
from aibt_gpu.noise.bursts import SHORTEST
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.spectra import TO_AN_OCTAVE
from aibt_gpu.noise.stationary import Stationary
from aibt_gpu.noise.weighing import LEAST_WEIGHT, Candidate, given, two_sizes

_ABOVE_ROUNDING = 4.0  # A variance below this multiple of the rounding may be nothing but rounding.
_OVER_GUESS = 1.3  # Above this multiple of a median's estimate, dense features may have raised every subband.
_ROUGH = 4.0  # A stationary signal with so many times the noise's power would double the band as noise.
_WALL = 30.0  # Over the finest octave, white noise does not fall at all, and a walk falls by a factor of 2.
_INVISIBLE = 1e-10  # Less power than this, in a range of 1, is finer than a 16-bit recorder could show.
_CERTAIN = 10.0  # Higher log odds change no weight.
_NEGLIGIBLE = np.log(LEAST_WEIGHT / 2)  # Log odds below this leave no reading, so they are not pursued.


def _rounding(observed: Observed, step: float) -> float:
    return max(step**2 / 12, observed.resolution**2)


def _steady_white(values: np.ndarray, variance: float, guess: float) -> float:
    """Check a variance against a pilot's residuals, if dense features may have raised it."""
    if variance > _OVER_GUESS * guess**2:
        return min(variance, white.from_residuals(values, guess))
    return variance


def _accounts(
    observed: Observed, relative: np.ndarray | None, rounding: float, kind: str, guess: float
) -> list[Stationary]:
    values = observed.values
    if len(values) > short.LONGEST or (kind == "coloured" and len(values) >= SHORTEST):
        return stationary.accounts(values, relative, rounding, kind, observed.positions)
    times = np.arange(float(len(values))) if observed.positions is None else observed.positions
    variances, chances = short.posterior(values, times, relative, rounding)
    in_fine_detail = guess**2
    if len(values) >= SHORTEST:
        in_fine_detail = stationary.as_white(values, relative, rounding)[0]
        in_fine_detail = _steady_white(values, in_fine_detail, guess) if relative is None else in_fine_detail
    sizes = two_sizes(short.bounded(variances, max(in_fine_detail, rounding), len(values)), chances)
    return [Stationary.white(size, chance) for size, chance in short.to_few_digits(sizes)]


def _of_one_size(
    observed: Observed, relative: np.ndarray | None, rounding: float, kind: str, guess: float
) -> list[Candidate]:
    """List the candidates whose size is steady, or changes as the `relative` variances say."""
    values, found = observed.values, []
    for account in _accounts(observed, relative, rounding, kind, guess):
        is_coloured = not account.is_white or (kind == "coloured" and len(values) >= SHORTEST)
        if relative is not None:
            name, variances = "varying+coloured" if is_coloured else "varying", account.variance * relative
        elif is_coloured:
            name, variances = "coloured", np.full(len(values), account.variance)
        else:
            variance = account.variance
            if len(values) > short.LONGEST:
                variance = _steady_white(values, variance, guess)
            name, variances = "white", np.full(len(values), variance)
        noise = NoiseModel.of(name, np.sqrt(np.maximum(variances, rounding)), account.spectrum)
        if kind == "auto" and account.is_white and account.whole.max() > _ROUGH * account.variance:
            has_a_wall = account.whole[-1 - TO_AN_OCTAVE] > _WALL * max(account.whole[-1], _INVISIBLE)
            has_a_wall &= not observed.shares_times  # Rows of one time are alike without any filter.
            noise = noise._replace(alternative="filtered" if has_a_wall else "coloured")
        found.append(Candidate(noise, np.log(account.chance)))
    return found


def _unless_showers(candidate: Candidate, values: np.ndarray, score: float) -> Candidate:
    """Lower the `score` of a change in size, if it takes so much that it may be the signal, as rain is."""
    most = bursts.log_odds_of_its_share(values, candidate.noise.variances)
    return candidate._replace(score=candidate.score + min(most - min(score, _CERTAIN), 0))


def _of_one_signal(
    observed: Observed, rounding: float, kind: str, first_look: varying.FirstLook | None
) -> list[Candidate]:
    """List the candidates of a steady size; and of a changing one, if a first look allows it."""
    if not (guess := white.first_guess(observed)):
        return [Candidate(NoiseModel.white(0.0, len(observed.values)))]
    change = (
        varying.find(observed, first_look, rounding, kind == "varying") if first_look else varying.Change()
    )
    found, score = [], -np.inf
    if change.score > _NEGLIGIBLE:
        found = given(
            _of_one_size(observed, change.relative, rounding, kind, guess), min(change.score, _CERTAIN)
        )
        if kind != "varying":
            found = [_unless_showers(each, observed.values, change.score) for each in found]
        score = np.logaddexp.reduce([each.score for each in found])
    if score < -_NEGLIGIBLE:
        found += given(_of_one_size(observed, None, rounding, kind, guess), 0.0)
    if change.alternative:
        return [each._replace(noise=each.noise._replace(alternative=change.alternative)) for each in found]
    return found


def candidates(signals: list[Observed], steps: list[float], kind: str) -> list[list[Candidate]]:
    """List those of some signals of one length. The signals with plain white noise are done together.

    Args:
        steps: The spacing of the grid that each one's readings are rounded to, or 0.
        kind: "auto", "white", "coloured" or "varying".
    """
    values = np.array([each.values for each in signals])
    rounding, n = np.array(list(map(_rounding, signals, steps))), values.shape[1]
    if n < SHORTEST:
        return [
            _of_one_signal(each, least, kind, None) for each, least in zip(signals, rounding, strict=True)
        ]

    variance, doubt = stationary.as_white(values, None, rounding)
    is_plain = (
        (doubt == 0) & (variance > _ABOVE_ROUNDING * rounding) & (kind != "coloured") & (n > short.LONGEST)
    )
    is_plain &= variance < _OVER_GUESS * white.between_neighbours(values)
    first_looks = varying.first_looks(values, variance, rounding, kind)
    return [
        [Candidate(NoiseModel.white(np.sqrt(variance[row]), n))]
        if is_plain[row] and not first_looks[row]
        else _of_one_signal(observed, rounding[row], kind, first_looks[row])
        for row, observed in enumerate(signals)
    ]
