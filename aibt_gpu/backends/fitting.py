"""The fit's buffers: bins of scores, and parameters that stay on the backend from one step to the next."""

from functools import cache
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends import layout
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.layout import BINS
from aibt_gpu.backends.packing import download_checked, in_columns, new_weights, pack_places
from aibt_gpu.backends.records import Binning, Buffer, Chains, Fitting, Sites, Weights
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts


@cache
def magnitudes() -> np.ndarray:
    """Each bin's root mean square, for scores that are normal while they could be noise, and flat beyond."""
    edges = ((layout.ONE_BITS + (np.arange(BINS + 1) << layout.BIN_SHIFT)).view(float) - 1) / layout.BIN_SCALE
    squares, spread = (edges[1:] + edges[:-1]) ** 2 / 4, np.diff(edges) ** 2 / 12
    return np.sqrt(squares + spread * (1 - 2 * squares * (squares < 3**2)))


def bin_scores(backend: Backend, scores: Buffer, shifts: Shifts) -> Binning:
    """A bin is a sixth of the noise wide near zero, and about 9% wide far out."""
    tiers = scores.shape[0], shifts.levels
    out = Binning(
        backend.empty(scores.shape, np.uint16), backend.zeros((*tiers, BINS), np.int32), backend.zeros(tiers)
    )
    backend.sort_into_bins(pack_places(backend, shifts), scores, out=out)
    return out


def weights_for_bins(backend: Backend, binning: Binning, prior: Parameters) -> Weights:
    """Room for one site weight a bin. The prior's tau is in units of the noise."""
    models, levels = binning.largest.shape
    scores = backend.empty((models, levels * BINS))
    backend.score_bins(binning, backend.resident(magnitudes()), scores=scores)
    starts = backend.upload(BINS * np.arange(levels + 1, dtype=np.int32))
    return new_weights(backend, scores, starts, prior, for_fit=True)


class Free(NamedTuple):
    """For each model, whether a parameter is fitted."""

    lam: np.ndarray
    tau: np.ndarray
    gamma: np.ndarray


def pack_fitting(backend: Backend, free: Free, gamma_limits: np.ndarray) -> Fitting:
    """Put on the backend what the M-step may change, and how far."""
    columns = {layout.FREE_LAM: free.lam, layout.FREE_TAU: free.tau, layout.FREE_GAMMA: free.gamma}
    return Fitting(backend.upload(in_columns(columns, np.int32)), backend.upload(gamma_limits))


def estimates(backend: Backend, weights: Weights) -> Parameters:
    """Fetch each model's prior as far as the fit has got. Tau is in units of the noise."""
    (found,) = download_checked(backend, weights, weights.parameters)
    whole = found[:, 0]
    return Parameters(
        found[..., layout.LAM], found[..., layout.SCALE], whole[:, layout.GAMMA], whole[:, layout.Z]
    )


class Stepper:
    """The steps of EM on binned sites. None waits: each leaves new parameters in `weights`."""

    def __init__(self, backend: Backend, sites: Sites, weights: Weights, fitting: Fitting) -> None:
        self._backend, self._sites, self._weights, self._fitting = backend, sites, weights, fitting
        models, levels, _ = weights.parameters.shape
        self._counts = backend.zeros((models, levels * BINS, layout.THRESHOLDS), np.int32)
        self._tallies = backend.empty((models, levels, layout.THRESHOLDS, layout.TALLIES))

    def learn(self, chains: Chains) -> None:
        """Take an E-step from the chains' present states, and then an M-step."""
        backend, repeats = self._backend, chains.states.shape[0] // self._counts.shape[0]
        backend.histogram(self._sites, chains, counts=self._counts)
        backend.tally(self._weights, self._counts, repeats, tallies=self._tallies)
        backend.m_step(self._weights, self._fitting, self._sites.places, self._tallies)
