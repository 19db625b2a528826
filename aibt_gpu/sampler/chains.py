"""Running chains on a backend, in calls that are short enough to be interrupted."""

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.packing import pack_sites, weigh
from aibt_gpu.backends.records import Buffer, Chains, Posteriors, Span
from aibt_gpu.model.lattice import Shifts
from aibt_gpu.model.prior import Parameters
from aibt_gpu.sampler.rounds import Couple

_FEWEST_CHAINS = 64  # A call is shortened in sweeps rather than left with empty lanes.
_FEWEST_SWEEPS = 8  # Taking up the chains costs several sweeps.


def exact_posteriors(
    backend: Backend,
    values: np.ndarray,
    sizes: np.ndarray,
    prior: Parameters,
    shifts: Shifts,
    neighbourhood: str,
    approximate: bool = False,
) -> Posteriors:
    """For coefficients `values` whose noise has `sizes`. The prior's tau is in units of that noise."""
    return Posteriors(
        pack_sites(backend, values, sizes, shifts, neighbourhood),
        weigh(backend, values / sizes, shifts.starts, prior, approximate),
    )


def advance(
    backend: Backend, posteriors: Posteriors, chains: Chains, todo: np.ndarray, span: Span
) -> list[Buffer]:
    """Run the chains numbered in `todo`; return, in pieces, whether their bounds met."""
    sweeps_per_call = max(1, backend.updates_per_call() // posteriors.sites.visits.shape[0])
    whole_runs = sweeps_per_call // (span.start - span.stop)
    width = max(_FEWEST_CHAINS, whole_runs // _FEWEST_CHAINS * _FEWEST_CHAINS)
    pieces = []
    for first in range(0, len(todo), width):
        some = backend.upload(todo[first : first + width].astype(np.int64))
        met = backend.empty(some.shape, np.uint8)
        length = max(_FEWEST_SWEEPS, sweeps_per_call // some.shape[0])
        for start in range(span.start, span.stop, -length):
            part = Span(start, max(span.stop, start - length), fresh=span.fresh and start == span.start)
            backend.sweep(posteriors, chains, some, part, met=met)
        pieces.append(met)
    return pieces


def coupling(backend: Backend, posteriors: Posteriors, chains: Chains) -> Couple:
    """One round of coupling from the past on these chains, as `run_rounds` wants it."""

    def couple(todo: np.ndarray, horizon: int) -> np.ndarray:
        pieces = advance(backend, posteriors, chains, todo, Span(horizon, 0, fresh=True))
        return np.concatenate([backend.download(met) for met in pieces]).astype(np.int64) * horizon

    return couple
