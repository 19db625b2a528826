"""Running chains on a backend, in calls that are short enough to be interrupted."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu.backends.arrays import NO_REALS, Buffer
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import (
    FinishLocally,
    Realise,
    Sweep,
)
from aibt_gpu.backends.packing import download_checked, new_weights, pack_sites, weigh
from aibt_gpu.backends.records import Chains, Posteriors, Scored, Span
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts

_FEWEST_CHAINS = 64  # A call is shortened in sweeps rather than left with empty lanes.
_FEWEST_SWEEPS = 16  # Taking up the chains costs several sweeps.

FEWEST_SITES_FOR_PATCHES = 32768
"""On a smaller lattice, a patch for one chain costs about as much as the whole for 32."""
_SITES_PER_UNDECIDED = 2048  # With fewer, a patch would cost more than sweeping the whole lattice.
_FIRST_RADIUS, _WIDENING = 7, 3  # These count neighbourhoods. From much nearer, the outside seeps in.
# A local run cannot be cut into shorter calls, and on a GPU it looks at every site in each sweep.
_FURTHEST, _MOST_LOOKS = 512, 1 << 28


def exact_posteriors(
    backend: Backend,
    scored: Scored,
    prior: Parameters,
    shifts: Shifts,
    neighbourhood: str,
    approximate: bool = False,
) -> Posteriors:
    """Set up what chains read, with a weight for every score. The prior's tau is in units of the noise."""
    sites = pack_sites(backend, scored.values, scored.sizes, shifts, neighbourhood)
    weights = weigh(
        backend, new_weights(backend, scored.scores, sites.places.slot_starts, prior, approximate)
    )
    return Posteriors(sites, weights._replace(scores=NO_REALS))


def uploaded(backend: Backend, values: np.ndarray, sizes: np.ndarray) -> Scored:
    """Upload coefficients and their noise's sizes."""
    return Scored(backend.upload(values), backend.upload(sizes), backend.upload(values / sizes))


def _calls(backend: Backend, todo: np.ndarray, updates: int) -> Iterator[tuple[Buffer, Buffer]]:
    """Yield some of the chains at a time, each of which makes so many updates, and room for their results."""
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
            backend.run(Sweep(posteriors, chains, some, part, undecided))
        pieces.append(undecided)
    return pieces


class Coupling:
    """The `Couple` of some chains on a backend.

    From a horizon nearer than `patches_until`, a chain with few sites undecided goes back only in a patch
    around them, which widens each round. docs/method.md says why the draws are the same. If that is the
    last horizon, then the last round sweeps the whole lattice, and a chain fails only if it must.

    Attributes:
        whole: How far back each chain's whole lattice has started.
    """

    def __init__(
        self, backend: Backend, posteriors: Posteriors, chains: Chains, patches_until: int = 0
    ) -> None:
        self._backend, self._posteriors, self._chains = backend, posteriors, chains
        count, self.sites = chains.states.shape[0], posteriors.sites.lattice.order.shape[0]
        is_long = self.sites >= FEWEST_SITES_FOR_PATCHES
        self._patches_until = is_long * min(patches_until, _FURTHEST, _MOST_LOOKS // self.sites)
        self._undecided, (self._radii, self.whole) = np.full(count, self.sites), np.zeros((2, count), int)

    def __call__(self, todo: np.ndarray, horizons: np.ndarray) -> np.ndarray:
        local = (self._undecided[todo] * _SITES_PER_UNDECIDED < self.sites) & (horizons < self._patches_until)
        radii = self._radii[todo] = local * np.maximum(self._radii[todo] + _WIDENING, _FIRST_RADIUS)
        self.whole[todo[~local]] = horizons[~local]

        # Chains of one horizon and one radius run together, and all are started before any is waited for.
        order = np.lexsort((radii, horizons))
        changes = np.flatnonzero(np.diff([horizons[order], radii[order]]).any(axis=0)) + 1
        pieces = []
        for alike in np.split(order, changes):
            pieces += self._start(todo[alike], int(horizons[alike[0]]), int(radii[alike[0]]))
        self._undecided[todo[order]] = np.concatenate(
            download_checked(self._backend, self._posteriors.weights, *pieces)
        )
        return self._undecided[todo]

    def _start(self, todo: np.ndarray, horizon: int, radius: int) -> list[Buffer]:
        backend, posteriors, chains = self._backend, self._posteriors, self._chains
        if not radius:
            return advance(backend, posteriors, chains, todo, Span(horizon, 0, fresh=True))
        calls = list(_calls(backend, todo, self.sites * horizon))  # A patch may grow to be the whole lattice.
        for some, undecided in calls:
            backend.run(FinishLocally(posteriors, chains, some, horizon, radius, undecided))
        return [undecided for _, undecided in calls]


def realised(backend: Backend, posteriors: Posteriors, chains: Chains) -> list[np.ndarray]:
    """Draw the counts and the coefficients of chains that have coalesced."""
    shape = chains.states.shape[0], posteriors.sites.lattice.visit_of.shape[0]
    counts, coefficients = backend.empty(shape, np.int32), backend.empty(shape)
    backend.run(Realise(posteriors, chains, coefficients, counts))
    return backend.download_all(counts, coefficients)
