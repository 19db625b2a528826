"""Choosing the noise's spectrum: the simplest shape that the probes' testimony supports."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.cpu import HOST
from aibt_gpu.backends.noise_records import Candidates, Finalists, Testimony
from aibt_gpu.backends.records import Buffer
from aibt_gpu.noise import probes, spectra

_COST_OF_COLOUR, _COST_OF_A_PARAMETER = 4.0, 2.0  # In log likelihood.
_COST_OF_ERASING = 9.0  # Of taking all the data for noise, where white noise would leave a signal.
_FINALISTS = 40
_NUDGES = np.linspace(-0.6, 0.6, 25)  # To a finalist's log variance.


class Spectrum(NamedTuple):
    """Steady noise, in one signal; or, with a row for each, in several."""

    power: np.ndarray
    """Of mean 1."""
    variance: Any

    @property
    def is_white(self) -> Any:
        """Whether the power is the same at all frequencies."""
        return (self.power == spectra.WHITE).all(axis=-1)

    @classmethod
    def of_white(cls, variances: np.ndarray) -> "Spectrum":
        """A row for each variance."""
        return cls(np.tile(spectra.WHITE, (len(variances), 1)), variances)


class _Choice(NamedTuple):
    """For each signal."""

    shape: np.ndarray
    variance: np.ndarray
    score: np.ndarray


@cache
def _costs() -> np.ndarray:
    parameters = spectra.shapes().parameters
    return _COST_OF_A_PARAMETER * parameters + _COST_OF_COLOUR * (parameters > 0)


def _finalists(
    backend: Backend, heard: Testimony, log_gains: Buffer, rounding: np.ndarray, others: int
) -> Finalists:
    """White noise and so many others, on the host."""
    count, width = len(rounding), 1 + others
    out = Finalists(
        backend.empty((count, width), np.int32),
        backend.empty((count, width)),
        backend.empty((count, len(_NUDGES), width)),
    )
    candidates = Candidates(log_gains, backend.resident(_costs()), backend.resident(_NUDGES))
    backend.try_spectra(heard, candidates, backend.upload(np.log(rounding)), out=out)
    return Finalists(*backend.download_all(*out))


def _best(tried: Finalists) -> _Choice:
    signal, scores = np.arange(len(tried.trials)), tried.trials.reshape(len(tried.trials), -1)
    nudge, finalist = np.divmod(scores.argmax(axis=1), tried.trials.shape[2])
    variance = np.exp(tried.sizes[signal, finalist] + _NUDGES[nudge])
    return _Choice(tried.shapes[signal, finalist], variance, tried.trials[signal, nudge, finalist])


def _jumpiness(values: np.ndarray, power: np.ndarray) -> float:
    """1 if each sample follows from the last as under normal noise, and up to 2 if there are jumps."""
    surprises = values[1:] - spectra.neighbour_correlation(power) * values[:-1]
    squares = (surprises - surprises.mean()) ** 2
    return float(np.clip(np.mean(squares**2) / (3 * squares.mean() ** 2), 1, 2)) if squares.any() else 1.0


def _is_credible(gain: float, misfit: float, share: float, at_stake: float) -> bool:
    """Whether a coloured spectrum fits well, and not merely better than white noise does.

    A dense signal refutes white noise too. The larger the `share` of the data's variance that would be
    removed as noise, the smaller must be the `misfit` that remains beside the `gain` over white noise.

    In a short record, a signal with many jumps fits a long memory well, and would be erased. So the gain must
    also grow with the share that is `at_stake`: noise under this spectrum, and signal under white noise.
    That share counts for more if the data have jumps.
    """
    if gain < _COST_OF_ERASING * at_stake:
        return False
    return share < 2 and gain > misfit * (0.3 + 3 * min(share, 0.5)) and misfit * min(share, 0.25) < 2.2


def find_spectra(
    backend: Backend,
    values: np.ndarray,
    relative: np.ndarray,
    rounding: np.ndarray,
    white: bool = False,
    bridged: np.ndarray | None = None,
) -> Spectrum:
    """The simplest spectrum that explains each of several signals.

    Args:
        relative: Each sample's noise variance over the mean.
        rounding: The variance of the readings' rounding, which is white whatever the rest is.
        white: Whether to find only the variance.
        bridged: For a lone signal, `Observed.bridged`.
    """
    heard, log_gains = probes.listen(backend, values, relative, rounding / 16, bridged)
    tried = _finalists(backend, heard, log_gains, rounding, 0 if white else _FINALISTS)
    plain, best = _best(rows.each(lambda array: array[..., :1], tried)), _best(tried)
    found = Spectrum.of_white(plain.variance)
    for row in np.flatnonzero(best.shape).tolist():
        (shape, variance, score), spread = rows.take(best, row), values[row].var()
        power, share = spectra.shapes().spectra[shape], variance / spread
        at_stake = min(share - plain.variance[row] / spread, 1) * _jumpiness(values[row], power)
        if _is_credible(score - plain.score[row], -score - _costs()[shape], share, at_stake):
            rows.fill(found, row, Spectrum(np.maximum(power, rounding[row] / variance), variance))
    return found


def find_spectrum(values: np.ndarray, relative: np.ndarray | None, rounding: float) -> Spectrum:
    """The same for one. Its noise is steady if `relative` is None."""
    relative = np.ones(len(values)) if relative is None else relative
    return rows.take(find_spectra(HOST, values[None], relative[None], np.array([rounding])), 0)
