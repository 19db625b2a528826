"""A batch of posteriors held by a backend, and the chains that run on them."""

import numpy as np

from aibt_gpu.backends.base import Backend, Buffer
from aibt_gpu.errors import InputError
from aibt_gpu.model.lattice import Shifts, lattice
from aibt_gpu.model.layout import BINS, CACHED_TERMS, CUT_BYTES, FIELDS, MAX_COUNT, SIGMA, TAU

BYTES_PER_ENTRY = 8 + 8 * FIELDS + CUT_BYTES
BYTES_PER_LEVEL = 8 * 3 * CACHED_TERMS
_FEWEST_CHAINS = 64  # A call is shortened in sweeps rather than left with empty lanes.
_FEWEST_SWEEPS = 8  # Taking up the chains costs several sweeps.


class Posteriors:
    """The site weights of several models on one lattice.

    Args:
        values: (models, slots) coefficients; or with `bins`, (models, levels * BINS) typical magnitudes.
        parameters: (models, levels, PARAMETERS).
        bins: (models, slots) bin numbers. The fit uses them to weigh a few values in place of all.
    """

    def __init__(
        self,
        backend: Backend,
        values: np.ndarray,
        parameters: np.ndarray,
        shifts: Shifts,
        neighbourhood: str,
        *,
        approximate: bool = False,
        bins: np.ndarray | None = None,
    ) -> None:
        models, levels, _ = parameters.shape
        if not np.all(np.abs(np.log10(parameters[..., TAU]) - np.log10(parameters[..., SIGMA])) < 100):
            raise InputError("tau must be within a factor 1e100 of sigma; both are in the data's units")
        self.backend, self.approximate, self.sites = backend, int(approximate), (1 << levels) - 1
        self.visits, self.colours = map(backend.upload, lattice(levels, neighbourhood))
        self.slots = backend.upload(shifts.slots)
        self.bins = backend.upload(np.empty((0, 0), np.uint16) if bins is None else bins)
        self.starts = backend.upload(
            shifts.starts if bins is None else BINS * np.arange(levels + 1, dtype=np.int32)
        )
        self.values, self.parameters = backend.upload(values), backend.upload(parameters.copy())
        self.terms = backend.empty((models, levels, CACHED_TERMS, 3))
        self.table = backend.empty((*values.shape, FIELDS))
        self.cuts = backend.empty((*values.shape, CUT_BYTES), np.uint8)
        self._overflow = backend.zeros((1,), np.int32)
        self.weigh()
        self.check()

    def weigh(self) -> None:
        """Bring the site weights up to date with `parameters`."""
        self.backend.run("cache_terms", self.terms, self.parameters)
        outputs = self.table, self.cuts, self._overflow
        self.backend.run(
            "tabulate", *outputs, self.values, self.starts, self.terms, self.parameters, self.approximate
        )

    def check(self) -> None:
        """Refuse weights that could not be summed."""
        if self.backend.download(self._overflow)[0]:
            raise InputError(
                f"tau is far too small for these coefficients: a site would hold over {MAX_COUNT:,} points; "
                "tau is in the data's units, so set it near the size of the larger coefficients"
            )


class Chains:
    """Chains on some posteriors, with their states. `rows` comes from `streams.chains`."""

    def __init__(self, posteriors: Posteriors, rows: np.ndarray) -> None:
        self.posteriors, self.backend, self.count = posteriors, posteriors.backend, len(rows)
        self.rows = self.backend.upload(rows)
        self.states = self.backend.zeros((len(rows), max(posteriors.sites + 1, 32)), np.uint8)

    def sweep(self, todo: np.ndarray, start: int, stop: int, *, fresh: bool) -> list[Buffer]:
        """Run the chains `todo` in calls of bounded length; return, in pieces, whether their bounds met."""
        backend, p = self.backend, self.posteriors
        site_sweeps = max(1, backend.updates_per_call() // p.sites)
        width = max(_FEWEST_CHAINS, site_sweeps // (start - stop) // _FEWEST_CHAINS * _FEWEST_CHAINS)
        reads = self.rows, p.visits, p.colours, p.slots, p.bins, p.table, p.cuts, p.parameters
        pieces = []
        for first in range(0, len(todo), width):
            some = backend.upload(todo[first : first + width].astype(np.int64))
            pieces.append(backend.empty(some.shape, np.uint8))
            length = max(_FEWEST_SWEEPS, site_sweeps // some.shape[0])
            for begin in range(start, stop, -length):
                span = begin, max(stop, begin - length), int(fresh and begin == start)
                backend.sweep(self.states, pieces[-1], some, *reads, *span)
        return pieces

    def couple(self, todo: np.ndarray, horizon: int) -> np.ndarray:
        """Run the chains `todo` from `horizon` sweeps back; return `horizon` where they coalesced, or 0."""
        met = [self.backend.download(piece) for piece in self.sweep(todo, horizon, 0, fresh=True)]
        return np.concatenate(met).astype(np.int64) * horizon

    def realise(self, coefficients: Buffer, counts: Buffer | None = None, first: int = 0) -> None:
        """Draw the coefficients and counts of coalesced chains, from `first` on."""
        p = self.posteriors
        counts = self.backend.empty((0, 0), np.int32) if counts is None else counts
        reads = self.states, self.rows, p.slots, p.values, p.table, p.terms, p.parameters
        self.backend.run("realise", coefficients, counts, *reads, first, p.approximate)
