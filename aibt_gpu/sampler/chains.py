"""Running chains on a backend, in calls that are short enough to be interrupted."""

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.packing import download_checked, pack_sites, weigh
from aibt_gpu.backends.records import Buffer, Chains, Posteriors, Scored, Span
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts
from aibt_gpu.sampler.rounds import Couple

_FEWEST_CHAINS = 64  # A call is shortened in sweeps rather than left with empty lanes.
_FEWEST_SWEEPS = 8  # Taking up the chains costs several sweeps.


def exact_posteriors(
    backend: Backend,
    scored: Scored,
    prior: Parameters,
    shifts: Shifts,
    neighbourhood: str,
    approximate: bool = False,
) -> Posteriors:
    """The prior's tau is in units of the noise."""
    sites = pack_sites(backend, scored.values, scored.sizes, shifts, neighbourhood)
    return Posteriors(sites, weigh(backend, scored.scores, sites.places.slot_starts, prior, approximate))


def uploaded(backend: Backend, values: np.ndarray, sizes: np.ndarray) -> Scored:
    """Coefficients and their noise's sizes, from the host."""
    return Scored(backend.upload(values), backend.upload(sizes), backend.upload(values / sizes))


def advance(
    backend: Backend, posteriors: Posteriors, chains: Chains, todo: np.ndarray, span: Span
) -> list[Buffer]:
    """Run the chains numbered in `todo`; return, in pieces, how many sites each leaves undecided."""
    visits = posteriors.sites.lattice.order.shape[0]
    sweeps_per_call, most = (
        max(1, each // visits) for each in (backend.updates_per_call(), backend.updates_per_chain())
    )
    whole_runs = sweeps_per_call // (span.start - span.stop)
    width = max(_FEWEST_CHAINS, whole_runs // _FEWEST_CHAINS * _FEWEST_CHAINS)
    pieces = []
    for first in range(0, len(todo), width):
        some = backend.upload(todo[first : first + width].astype(np.int64))
        undecided = backend.empty(some.shape, np.int32)
        length = min(max(_FEWEST_SWEEPS, sweeps_per_call // some.shape[0]), most)
        for start in range(span.start, span.stop, -length):
            part = Span(start, max(span.stop, start - length), fresh=span.fresh and start == span.start)
            backend.sweep(posteriors, chains, some, part, undecided=undecided)
        pieces.append(undecided)
    return pieces


def coupling(backend: Backend, posteriors: Posteriors, chains: Chains) -> Couple:
    """One round of coupling from the past on these chains, as `run_rounds` wants it."""

    def couple(todo: np.ndarray, horizon: int) -> np.ndarray:
        pieces = advance(backend, posteriors, chains, todo, Span(horizon, 0, fresh=True))
        return (np.concatenate(download_checked(backend, posteriors.weights, *pieces)) == 0) * horizon

    return couple
