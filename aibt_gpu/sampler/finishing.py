"""Rounds that go further back only where they must. docs/method.md says why the draws are the same."""

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.packing import download_checked
from aibt_gpu.backends.records import Buffer, Chains, Posteriors, Span
from aibt_gpu.sampler.chains import advance, advance_locally

# A local run cannot be cut into shorter calls, and on a GPU it looks at every site in each sweep.
_FURTHEST, _MOST_LOOKS = 512, 1 << 28
_SITES_PER_UNDECIDED = 256  # With fewer, a patch would cost more than sweeping the whole lattice.
_FIRST_REACH, _WIDENING = 7, 3  # In neighbourhoods. From much nearer, the "either" outside a patch seeps in.


class Coupling:
    """Coupling from the past for some chains, each of which doubles its horizon from `first` up to `last`.

    A chain with few sites undecided is finished locally, in a patch that widens each round. That depends on
    nothing but the chain itself. The last round sweeps the whole lattice, so a chain fails only if it must.

    Attributes:
        undecided: The sites at which each chain's bounds differ.
        horizons: How far back each has started.
        whole: How far back its whole lattice has.
    """

    def __init__(
        self, backend: Backend, posteriors: Posteriors, chains: Chains, first: int | np.ndarray, last: int
    ) -> None:
        self._backend, self._posteriors, self._chains, self._last = backend, posteriors, chains, last
        count, self._visits = chains.states.shape[0], posteriors.sites.lattice.order.shape[0]
        self.undecided, self.horizons = np.full(count, self._visits), np.full(count, np.minimum(first, last))
        self._reach, self.whole = np.zeros(count, np.int64), self.horizons.copy()
        self._round(np.arange(count))

    def go_back(self, wanted: np.ndarray | bool = True, share: float = 0.0) -> np.ndarray:
        """Until the chains that are `wanted` leave at most that `share` of their sites undecided.

        Returns the horizon of each chain that has coalesced, and 0 for the others.
        """
        while True:
            again = wanted & (self.undecided > share * self._visits) & (self.horizons < self._last)
            if not again.any():
                return np.where(self.undecided, 0, self.horizons)
            self.horizons[again] = np.minimum(2 * self.horizons[again], self._last)
            few = self.undecided * _SITES_PER_UNDECIDED < self._visits
            local = few & (self.horizons < min(self._last, _FURTHEST, _MOST_LOOKS // self._visits))
            self._reach[again] = np.where(local, np.maximum(self._reach + _WIDENING, _FIRST_REACH), 0)[again]
            self.whole[again & ~local] = self.horizons[again & ~local]
            self._round(np.flatnonzero(again))

    def _round(self, todo: np.ndarray) -> None:
        """Start all the runs before waiting for any."""
        todo = todo[np.lexsort((self._reach[todo], self.horizons[todo]))]
        changes = np.flatnonzero(np.diff([self.horizons[todo], self._reach[todo]]).any(axis=0)) + 1
        pieces = [piece for alike in np.split(todo, changes) for piece in self._start(alike)]
        self.undecided[todo] = np.concatenate(
            download_checked(self._backend, self._posteriors.weights, *pieces)
        )

    def _start(self, todo: np.ndarray) -> list[Buffer]:
        """Chains of one horizon and one reach, which is 0 for the whole lattice."""
        run = self._backend, self._posteriors, self._chains, todo
        horizon, reach = int(self.horizons[todo[0]]), int(self._reach[todo[0]])
        return advance_locally(*run, horizon, reach) if reach else advance(*run, Span(horizon, 0, fresh=True))
