"""What the stages of the pipeline hand to each other. Every array has a row for each signal."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.records import Buffer, Extremes, Moments
from aibt_gpu.denoising.options import Options
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.progress import Progress


class Run(NamedTuple):
    """What every stage may use."""

    backend: Backend
    options: Options
    budget: int
    """Bytes of working memory."""
    progress: Progress | None = None


class Inputs(NamedTuple):
    """A call's checked arguments, in the data's units. NaN marks a gap, or what is left to fit."""

    signals: np.ndarray
    sigma: np.ndarray
    """(signals, levels)"""
    prior: Parameters
    """(signals, wavelets, ...)"""
    addresses: np.ndarray
    """(signals, 2): seed and stream, as Python integers."""


class Units(NamedTuple):
    """The stages work on (data - centre) / scale."""

    centre: np.ndarray
    scale: np.ndarray
    resolution: np.ndarray
    """The rounding error of the data, in those units."""


class Prepared(NamedTuple):
    """Signals in working units, with a model of their noise."""

    inputs: Inputs
    """In working units."""
    units: Units
    copies: np.ndarray
    """(signals, copies, n): the data, completed in several ways if they have gaps."""
    noise: NoiseFit


class Transformed(NamedTuple):
    """Signals with their wavelet coefficients."""

    prepared: Prepared
    coefficients: np.ndarray
    """(signals, wavelets, slots), of the first copy at the fit's shifts."""


class Fit(NamedTuple):
    """All that the draws are conditional on."""

    prior: Parameters
    """(signals, wavelets, ...)"""
    noise: NoiseFit
    weights: np.ndarray
    """(signals, wavelets)"""
    gamma_limit: np.ndarray
    """Below MAX_GAMMA where the prior had to be weakened."""


class Fitted(NamedTuple):
    """Signals that are ready to be drawn from."""

    prepared: Prepared
    fit: Fit
    horizons: np.ndarray
    """(signals, wavelets): where the real chains start, as far back as most trial ones had to."""


class Drawn(NamedTuple):
    """Running summaries of the draws. The draws themselves stay on the backend, and only for a moment."""

    fitted: Fitted
    allocation: np.ndarray
    """(signals, wavelets): the number of draws under each."""
    estimates: Moments
    """Of each chain's estimate of the signal."""
    spread: Moments
    """Of the drawn curves."""
    extremes: Extremes
    inclusion: Buffer
    """(signals, sites): the sum over the chains."""
    sweeps: np.ndarray
    curves: np.ndarray
    """(signals, draws, n), with no draws unless they were asked for."""


class Bands(NamedTuple):
    """Each is (signals, n)."""

    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray


class Outputs(NamedTuple):
    """The results, in the data's units."""

    estimate: np.ndarray
    sd: np.ndarray
    bands: Bands
    curves: np.ndarray
    inclusion: np.ndarray
    fit: Fit
    """Its weights are the shares of the draws."""
    sweeps: np.ndarray
    monte_carlo_error: np.ndarray
    looks_coloured: np.ndarray

    @classmethod
    def blank(cls, signals: int, options: Options) -> "Outputs":
        """Zeros of the right shapes."""
        plan = options.transform
        models, levels = (signals, len(plan.wavelets)), plan.levels
        return cls(
            estimate=np.zeros((signals, plan.n)),
            sd=np.zeros((signals, plan.n)),
            bands=Bands(*np.zeros((4, signals, plan.n))),
            curves=np.zeros((signals, options.kept_draws, plan.n)),
            inclusion=np.zeros((signals, plan.length - 1)),
            fit=Fit(
                prior=Parameters(*np.zeros((2, *models, levels)), *np.zeros((2, *models))),
                noise=NoiseFit(np.zeros((signals, levels)), np.zeros(signals, bool)),
                weights=np.zeros(models),
                gamma_limit=np.full(signals, MAX_GAMMA),
            ),
            sweeps=np.zeros((signals, options.draws), np.int64),
            monte_carlo_error=np.zeros(signals),
            looks_coloured=np.zeros(signals, bool),
        )
