"""The stages of the pipeline hand these records to each other. Every array has a row for each signal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import (
    Accumulate,
    KeepExtremes,
)
from aibt_gpu.backends.records import Curves, Extremes, Moments
from aibt_gpu.denoising.options import Options
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.signs import Signs
from aibt_gpu.progress import Progress


class Run(NamedTuple):
    """This is what every stage may use."""

    backend: Backend
    options: Options
    budget: int
    """The stages may use so many bytes of working memory."""
    progress: Progress | None = None


class Inputs(NamedTuple):
    """These are a call's checked arguments, in the data's units. NaN marks a gap, or what is left to fit."""

    signals: np.ndarray
    positions: np.ndarray
    """This is the position of each row on the grid."""
    shortened: np.ndarray
    """This is as in `Grid`."""
    clock: np.ndarray
    """This is as in `Grid`."""
    noise: NoiseModel
    """Its sigma is NaN if the noise is to be found."""
    by_level: np.ndarray
    """This is (signals, levels): a sigma that was given for each level, or else NaN."""
    prior: Parameters
    """This is (signals, choices, ...)."""
    offered: np.ndarray
    """This is (signals, choices): the models that each signal may use."""
    shortlisted: np.ndarray
    """This says that only the most promising of those are fitted."""
    addresses: np.ndarray
    """This is (signals, 2): seed and stream, as Python integers."""


class Units(NamedTuple):
    """The stages work on (data - centre) / scale."""

    centre: np.ndarray
    scale: np.ndarray
    resolution: np.ndarray
    """This is the rounding error of the data, in those units."""

    def observed(self, values: np.ndarray) -> Observed:
        """Describe some samples of one signal, which are in these units."""
        return Observed(values, -self.centre / self.scale, 1 / self.scale, float(self.resolution))


class AtRows(NamedTuple):
    """These belong to the data's rows and not to the grid, so they wait for the last stage."""

    profile: np.ndarray
    """This is as in `NoiseModel`."""
    outliers: np.ndarray
    """This is each row's probability of being one."""
    transfer: Any
    """This is the `Transfer` that took the signal to the grid, or None if its rows are the grid."""
    signs: Signs


class Prepared(NamedTuple):
    """These are signals on an even grid and in working units, with a model of their noise."""

    inputs: Inputs
    """These are in working units."""
    units: Units
    values: np.ndarray
    """These are on the grid, with any outliers pulled in."""
    noise: NoiseModel
    """This is on the grid."""
    by_level: np.ndarray
    """This is (signals, choices, levels): the typical size of a coefficient's noise, and tau's unit."""
    imputation_sd: np.ndarray
    """Points that stand in for samples have a white error of this size, over sigma."""
    at_rows: AtRows
    extended: np.ndarray = np.empty(0)
    """These are the values, continued beyond their ends once the whole batch is ready."""


class Models(NamedTuple):
    """A model is one signal under one choice of `wavelet`. This indexes any array of (signals, choices)."""

    signal: np.ndarray
    choice: np.ndarray


class Fits(NamedTuple):
    """Each field has a row for each model. With the noise, this is all that the draws are conditional on."""

    models: Models
    prior: Parameters
    gamma_limit: np.ndarray
    """This is below MAX_GAMMA where the prior had to be weakened."""
    residuals: np.ndarray
    """These are the values on the grid, less the model's estimate. Once the models are weighed, they go."""
    covariance: np.ndarray
    """This is the covariance of the estimate with the data, summed over the grid."""
    state: np.ndarray
    """This holds an object with whatever else the model's own family needs for its draws."""

    @classmethod
    def blank(cls, models: Models, prior: Parameters, n: int) -> "Fits":
        """Make room for the fits of some models, on a grid of n points."""
        count = len(models.signal)
        limits, state = np.full(count, MAX_GAMMA), np.empty(count, object)
        return cls(models, rows.each(np.copy, prior), limits, np.zeros((count, n)), np.zeros(count), state)


class Fitted(NamedTuple):
    """These signals are ready to be drawn from."""

    prepared: Prepared
    fits: Fits
    weights: np.ndarray
    """This is (signals, choices)."""


class Drawn(NamedTuple):
    """These are running summaries of the draws, which themselves stay on the backend only for a moment."""

    fitted: Fitted
    allocation: np.ndarray
    """This is (signals, choices): the number of draws under each."""
    estimates: Moments
    """These sum the estimates of the signal, with one for each pool of chains."""
    scatter: np.ndarray
    """This is each signal's sum of squares, over chains and points, of a chain's estimate less its pool's."""
    spread: Moments
    """These sum the drawn curves."""
    extremes: Extremes
    inclusion: np.ndarray
    """This is (signals, sites): the sum over the draws."""
    sweeps: np.ndarray
    curves: np.ndarray
    """This is (signals, draws, n), with no draws unless they were asked for."""
    listener: Callable[[np.ndarray], None] | None
    """This is shown each block of draws as it is made."""

    def add(self, backend: Backend, draws: Curves, signals: np.ndarray, numbers: np.ndarray) -> None:
        """Take in some drawn curves, whose groups and numbers are also given on the host."""
        backend.run(Accumulate(draws, self.spread))
        backend.run(KeepExtremes(draws, self.extremes))
        if self.curves.size:
            self.curves[signals, numbers] = backend.download(draws.curves)[:, : self.curves.shape[2]]
        if self.listener:
            self.listener(backend.download(draws.curves)[:, : self.curves.shape[2]].copy())


class Bands(NamedTuple):
    """Each is (signals, n)."""

    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray


class Outputs(NamedTuple):
    """These are the results, in the data's units."""

    estimate: np.ndarray
    sd: np.ndarray
    bands: Bands
    curves: np.ndarray
    inclusion: np.ndarray
    prior: Parameters
    weights: np.ndarray
    """This is (signals, choices): the shares of the draws."""
    fitted: np.ndarray
    """This is (signals, choices): the models that were on the shortlist."""
    gamma_limit: np.ndarray
    noise: NoiseModel
    by_level: np.ndarray
    """This is (signals, levels): the typical size of the noise in the coefficients of the main model."""
    outliers: np.ndarray
    signs: Signs
    sweeps: np.ndarray
    monte_carlo_error: np.ndarray

    @classmethod
    def blank(cls, signals: int, options: Options) -> "Outputs":
        """Make the results of signals with no noise, with zeros for their curves and priors."""
        plan, n = options.transform, options.n
        models = signals, len(plan.names)
        return cls(
            estimate=np.zeros((signals, n)),
            sd=np.zeros((signals, n)),
            bands=Bands(*np.zeros((4, signals, n))),
            curves=np.zeros((signals, options.kept_draws, n)),
            inclusion=np.zeros((signals, plan.length - 1)),
            prior=Parameters(*np.zeros((2, *models, plan.levels)), *np.zeros((2, *models))),
            weights=np.zeros(models),
            fitted=np.zeros(models, bool),
            gamma_limit=np.full(signals, MAX_GAMMA),
            noise=NoiseModel.batch("none", np.zeros(signals), n)._replace(profile=np.ones((signals, n))),
            by_level=np.zeros((signals, plan.levels)),
            outliers=np.zeros((signals, n)),
            signs=Signs(
                np.zeros(signals, int), np.zeros(signals, int), np.zeros(signals, bool), np.zeros(signals)
            ),
            sweeps=np.zeros((signals, options.draws), np.int64),
            monte_carlo_error=np.zeros(signals),
        )
