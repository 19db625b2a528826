"""Running chains on a backend, in calls that are short enough to be interrupted."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.packing import download_checked, new_weights, pack_sites, weigh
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
    weights = weigh(
        backend, new_weights(backend, scored.scores, sites.places.slot_starts, prior, approximate)
    )
    return Posteriors(sites, weights._replace(scores=None))


def uploaded(backend: Backend, values: np.ndarray, sizes: np.ndarray) -> Scored:
    """Coefficients and their noise's sizes, from the host."""
    return Scored(backend.upload(values), backend.upload(sizes), backend.upload(values / sizes))


def _calls(backend: Backend, todo: np.ndarray, updates: int) -> Iterator[tuple[Buffer, Buffer]]:
    """Some of the chains at a time, each of which makes so many updates; and room for what they leave."""
    width = max(1, backend.updates_per_call() // updates // _FEWEST_CHAINS) * _FEWEST_CHAINS
    for first in range(0, len(todo), width):
        some = backend.upload(todo[first : first + width].astype(np.int64))
        yield some, backend.empty(some.shape, np.int32)


def advance(
    backend: Backend, posteriors: Posteriors, chains: Chains, todo: np.ndarray, span: Span
) -> list[Buffer]:
    """Run the chains numbered in `todo`; return, in pieces, how many sites each leaves undecided."""
    visits, pieces = posteriors.sites.lattice.order.shape[0], []
    for some, undecided in _calls(backend, todo, visits * (span.start - span.stop)):
        length = max(_FEWEST_SWEEPS, backend.updates_per_call() // visits // some.shape[0])
        length = min(length, max(1, backend.updates_per_chain() // visits))
        for start in range(span.start, span.stop, -length):
            part = Span(start, max(span.stop, start - length), fresh=span.fresh and start == span.start)
            backend.sweep(posteriors, chains, some, part, undecided=undecided)
        pieces.append(undecided)
    return pieces


def advance_locally(
    backend: Backend, posteriors: Posteriors, chains: Chains, todo: np.ndarray, horizon: int, reach: int
) -> list[Buffer]:
    """The same for `Backend.finish_locally`. A patch may grow to be the whole lattice."""
    pieces = []
    for some, undecided in _calls(backend, todo, posteriors.sites.lattice.order.shape[0] * horizon):
        backend.finish_locally(posteriors, chains, some, horizon, reach, undecided=undecided)
        pieces.append(undecided)
    return pieces


def coupling(backend: Backend, posteriors: Posteriors, chains: Chains) -> Couple:
    """One round of coupling from the past on these chains, as `run_rounds` wants it."""

    def couple(todo: np.ndarray, horizon: int) -> np.ndarray:
        pieces = advance(backend, posteriors, chains, todo, Span(horizon, 0, fresh=True))
        return (np.concatenate(download_checked(backend, posteriors.weights, *pieces)) == 0) * horizon

    return couple
