"""The fit sorts scores into bins, and keeps its parameters on the backend from one step to the next."""

from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends import layout
from aibt_gpu.backends.arrays import Buffer
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import Histogram, MStep, SortIntoBins, Tally
from aibt_gpu.backends.layout import BINS
from aibt_gpu.backends.packing import download_checked, in_columns, new_weights, pack_places
from aibt_gpu.backends.records import Binning, Chains, Sites, SiteWeights
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts


@cache
def magnitudes() -> np.ndarray:
    """Give each bin's root mean square. Scores are taken as normal up to 3, and as flat beyond."""
    edges = ((layout.ONE_BITS + (np.arange(BINS + 1) << layout.BIN_SHIFT)).view(float) - 1) / layout.BIN_SCALE
    squares, spread = (edges[1:] + edges[:-1]) ** 2 / 4, np.diff(edges) ** 2 / 12
    return np.sqrt(squares + spread * (1 - 2 * squares * (squares < 3**2)))


def bin_scores(backend: Backend, scores: Buffer, shifts: Shifts) -> Binning:
    """Sort scores into bins, which are a sixth of the noise wide near zero and about 9% wide far out."""
    by_level = scores.shape[0], shifts.levels
    bins, members = backend.empty(scores.shape, np.uint16), backend.zeros((*by_level, BINS), np.int32)
    binning = Binning(bins, members, backend.zeros(by_level))
    backend.run(SortIntoBins(pack_places(backend, shifts).slot_starts, scores, binning))
    return binning


class BinnedScores(NamedTuple):
    """The number of scores in each bin, and their magnitude. Each is (models, levels, bins)."""

    members: np.ndarray
    scores: np.ndarray
    """An empty bin has NaN."""

    @classmethod
    def of(cls, backend: Backend, binning: Binning) -> "BinnedScores":
        """Fetch them from the backend. The last bin takes its largest score."""
        members, largest = backend.download_all(binning.members, binning.largest)
        scores = np.where(members > 0, magnitudes(), np.nan)
        scores[..., -1] = np.where(members[..., -1] > 0, largest, np.nan)
        return cls(members, scores)

    def new_weights(self, backend: Backend, prior: Parameters) -> SiteWeights:
        """Make room for one site weight a bin. The prior's tau is in units of the noise."""
        models, levels, _ = self.scores.shape
        starts = backend.upload(BINS * np.arange(levels + 1, dtype=np.int32))
        return new_weights(
            backend, backend.upload(self.scores.reshape(models, -1)), starts, prior, for_fit=True
        )


class Free(NamedTuple):
    """For each model, which parameters are fitted."""

    lam: np.ndarray
    tau: np.ndarray
    gamma: np.ndarray


class EmSteps:
    """The steps of EM on binned sites.

    None waits for the backend: each leaves new parameters in `weights`.
    """

    def __init__(
        self, backend: Backend, sites: Sites, weights: SiteWeights, free: Free, gamma_limits: np.ndarray
    ) -> None:
        self._backend, self._sites, self._weights = backend, sites, weights
        models, levels, _ = weights.parameters.shape
        self._counts = backend.zeros((models, levels * BINS, layout.THRESHOLDS), np.int32)
        columns = {layout.FREE_LAM: free.lam, layout.FREE_TAU: free.tau, layout.FREE_GAMMA: free.gamma}
        self._m_step = MStep(
            tallies=backend.empty((models, levels, layout.THRESHOLDS, layout.TALLIES)),
            tallied=sites.places.tallied,
            free=backend.upload(in_columns(columns, np.int32)),
            gamma_limits=backend.upload(gamma_limits),
            overflow=weights.overflow,
            parameters=weights.parameters,
        )

    def learn(self, chains: Chains) -> None:
        """Take an E-step from the chains' present states, and then an M-step."""
        repeats = chains.states.shape[0] // self._counts.shape[0]
        self._backend.run(Histogram(self._sites, chains.states, self._counts))
        self._backend.run(Tally(self._weights, self._counts, repeats, self._m_step.tallies))
        self._backend.run(self._m_step)


def estimates(backend: Backend, weights: SiteWeights) -> Parameters:
    """Fetch each model's prior as far as the fit has got. Tau is in units of the noise."""
    (found,) = download_checked(backend, weights, weights.parameters)
    whole = found[:, 0]
    return Parameters(
        found[..., layout.LAM], found[..., layout.SCALE], whole[:, layout.GAMMA], whole[:, layout.Z]
    )
