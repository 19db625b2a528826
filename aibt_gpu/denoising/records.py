"""The records that the stages hand to each other. Unless one says otherwise, it has a row for each signal."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.records import Extremes, Moments
from aibt_gpu.denoising.options import Options
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.signs import Signs
from aibt_gpu.progress import Progress


class Run(NamedTuple):
    """What every stage may use."""

    backend: Backend
    options: Options
    budget: int
    """The stages may use so many bytes of working memory."""
    progress: Progress | None = None


class Inputs(NamedTuple):
    """A call's checked arguments, in the data's units. NaN marks a gap, or what is left to fit."""

    signals: np.ndarray
    positions: np.ndarray
    """The position of each row on the grid."""
    shortened: np.ndarray
    """For each point of the grid, whether it is in a break that is really longer."""
    clock: np.ndarray
    """The true time of each point of the grid, in any unit."""
    noise: NoiseModel
    """Its sigma is NaN if the noise is to be found."""
    by_level: np.ndarray
    """(signals, levels): a sigma that was given for each level, or else NaN."""
    prior: Parameters
    """(signals, choices, ...)."""
    offered: np.ndarray
    """(signals, choices): the models that each signal may use."""
    shortlisted: np.ndarray
    """Whether only the most promising of those are fitted."""
    addresses: np.ndarray
    """(signals, 2): seed and stream, as Python integers."""
    times: np.ndarray
    """Each row's time, as a `Clock` gives it."""
    digests: np.ndarray
    """A number made from each signal's data, so that other data get other draws from the same seed."""
    weighed: np.ndarray
    """A list of `Weighed` if the noise of an earlier result had several readings, and otherwise None."""


class Units(NamedTuple):
    """The stages work on (data - centre) / scale."""

    centre: np.ndarray
    scale: np.ndarray
    resolution: np.ndarray
    """The rounding error of the data, in those units."""

    def observed(self, values: np.ndarray) -> Observed:
        """Describe some samples, which are in these units."""
        return Observed(values, -self.centre / self.scale, 1 / self.scale, self.resolution)


class AtRows(NamedTuple):
    """What belongs to the data's rows and not to the grid, and so waits for the last stage."""

    profile: np.ndarray
    """Each row's noise, as a multiple of sigma."""
    outliers: np.ndarray
    """Each row's probability of being an outlier."""
    signs: Signs
    other_profiles: Any
    """A list with the profile of each further reading, or None for one that is steady."""


class Readings(NamedTuple):
    """Signals on an even grid and in working units, with a row for each reading of a signal's noise.

    The models see nothing else. A signal's rows are together, and its main reading comes first.
    """

    signal: np.ndarray
    """The number of the signal that the reading is of."""
    weight: np.ndarray
    """The reading's share of the signal's draws."""
    lean: np.ndarray
    """Its share of the signal's estimate."""
    values: np.ndarray
    """The signal on the grid, with any outliers pulled in."""
    extended: np.ndarray
    """The values, continued beyond their ends."""
    noise: NoiseModel
    """The noise of the values."""
    sample_profile: np.ndarray
    """The noise's profile in a single sample near each point. A point may average several, or have none."""
    by_level: np.ndarray
    """(readings, choices, levels): the typical size of a coefficient's noise, and tau's unit."""
    imputation_sd: np.ndarray
    """Points that stand in for samples have a white error of this size, over sigma."""
    transfer: Any
    """The `Transfer` that took the signal to the grid, or None if its rows are the grid."""
    given_by_level: np.ndarray
    """The `by_level` of `Inputs`. The remaining fields are also as they are there."""
    clock: np.ndarray
    prior: Parameters
    offered: np.ndarray
    shortlisted: np.ndarray
    addresses: np.ndarray

    @property
    def firsts(self) -> np.ndarray:
        """The row of each signal's first reading."""
        return self.signal.searchsorted(np.arange(self.signal[-1] + 1))

    @property
    def reported(self) -> "Readings":
        """The first reading of each signal, which its result reports as the noise."""
        firsts = self.firsts
        return self if len(firsts) == len(self.signal) else rows.take(self, firsts)

    @property
    def mains(self) -> np.ndarray:
        """The row of each signal's main reading, which has most of its estimate."""
        return np.lexsort((-self.lean, self.signal))[self.firsts]

    @property
    def main(self) -> "Readings":
        """The main reading of each signal. Draws are finished under it."""
        mains = self.mains
        return self if len(mains) == len(self.signal) else rows.take(self, mains)


class Prepared(NamedTuple):
    """Signals in working units, with the readings of their noise."""

    inputs: Inputs
    units: Units
    at_rows: AtRows
    readings: Readings

    def only(self, signals: np.ndarray) -> "Prepared":
        """Keep some signals, which are listed in order, and number them afresh."""
        readings = rows.take(self.readings, np.flatnonzero(np.isin(self.readings.signal, signals)))
        return Prepared(
            rows.take(self.inputs, signals),
            rows.take(self.units, signals),
            rows.take(self.at_rows, signals),
            readings._replace(signal=np.searchsorted(signals, readings.signal)),
        )


class Models(NamedTuple):
    """A model is one reading under one choice of `wavelet`. It indexes any array of (readings, choices)."""

    reading: np.ndarray
    choice: np.ndarray


class Fits(NamedTuple):
    """Each field has a row for each model. With the noise, this is all that the draws are conditional on."""

    models: Models
    prior: Parameters
    gamma_limit: np.ndarray
    """Below MAX_GAMMA where the prior had to be weakened."""
    residuals: np.ndarray
    """The values on the grid, less the model's estimate. They are dropped once the models are weighed."""
    covariance: np.ndarray
    """The covariance of the estimate with the data, summed over the grid."""
    state: np.ndarray
    """An object with whatever else the model's own family needs for its draws."""

    @classmethod
    def blank(cls, models: Models, prior: Parameters, n: int) -> "Fits":
        """Make room for the fits of some models, on a grid of n points."""
        count = len(models.reading)
        limits, state = np.full(count, MAX_GAMMA), np.empty(count, object)
        return cls(models, rows.each(np.copy, prior), limits, np.zeros((count, n)), np.zeros(count), state)


class Fitted(NamedTuple):
    """All that the draws on the grid are conditional on."""

    readings: Readings
    fits: Fits
    allocation: np.ndarray
    """(readings, choices): the number of draws under each model."""

    def of_signal(self, signal: int) -> "Fitted":
        """Keep one signal, with only the models that it draws from. The large arrays are not copied."""
        start, stop = self.readings.signal.searchsorted([signal, signal + 1]).tolist()
        readings, models = rows.take(self.readings, slice(start, stop)), self.fits.models
        is_used = (self.readings.signal[models.reading] == signal) & (self.allocation[models] > 0)
        fits = rows.take(self.fits, np.flatnonzero(is_used))
        return Fitted(
            readings._replace(signal=np.zeros(stop - start, int)),
            fits._replace(models=fits.models._replace(reading=fits.models.reading - start)),
            self.allocation[start:stop],
        )

    def by_signal(self) -> np.ndarray:
        """Give (signals, choices): the number of draws under each choice, over all readings."""
        return np.add.reduceat(self.allocation, self.readings.firsts)


class Allotment(NamedTuple):
    """The chains that some models run. Those of model m are numbered from `first[m]` within its signal."""

    first: np.ndarray
    counts: np.ndarray
    wanted: np.ndarray
    """For each number, whether to run that chain."""


class DrawBlock(NamedTuple):
    """Some draws on the grid, with a row for each. They last only until the next block is asked for."""

    curves: Buffer
    """The rows may go on beyond the end of the grid."""
    signals: np.ndarray
    chains: np.ndarray
    """Each draw's number in the order in which a signal's draws are allotted."""


class Means(NamedTuple):
    """Running sums of what each chain says besides its draw."""

    estimates: Moments
    """Sums of the estimates of each signal, with one for each pool of chains."""
    emphasis: np.ndarray
    """For each reading, how many times one of its chains counts in the estimate."""
    scatter: np.ndarray
    """Each signal's sum of squares, over chains and points, of a chain's estimate less its pool's."""
    inclusion: np.ndarray
    """(signals, sites): the sum over the draws."""
    sweeps: np.ndarray


class Drawn(NamedTuple):
    """Running summaries of the draws, which themselves stay on the backend only for a moment."""

    means: Means
    spread: Moments
    """Sums of the drawn curves."""
    extremes: Extremes
    curves: np.ndarray
    """(signals, chains, n), with no chains unless the draws are kept."""


class Bands(NamedTuple):
    """Each is (signals, n)."""

    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray


class Outputs(NamedTuple):
    """The pipeline's results, in the data's units."""

    estimate: np.ndarray
    sd: np.ndarray
    bands: Bands
    curves: np.ndarray
    inclusion: np.ndarray
    prior: Parameters
    weights: np.ndarray
    """(signals, choices): the shares of the draws."""
    fitted: np.ndarray
    """(signals, choices): the models that were on the shortlist."""
    gamma_limit: np.ndarray
    noise: NoiseModel
    by_level: np.ndarray
    """(signals, levels): the typical size of the noise in the coefficients of the main model."""
    outliers: np.ndarray
    signs: Signs
    sweeps: np.ndarray
    monte_carlo_error: np.ndarray
    readings: np.ndarray
    """Each signal's tuple of `NoiseReading`."""
    posteriors: np.ndarray
    """Each signal's `Posterior` if the options keep it, or else None."""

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
            signs=Signs.none(signals),
            sweeps=np.zeros((signals, options.draws), np.int64),
            monte_carlo_error=np.zeros(signals),
            readings=np.fromiter([()] * signals, object),
            posteriors=np.full(signals, None),
        )
