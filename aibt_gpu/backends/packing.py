"""Translating between the model's named arrays and the kernels' columns."""

from functools import cache, lru_cache

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends import layout
from aibt_gpu.backends.arrays import NO_BINS, Buffer
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.kernels import CacheTerms, Tabulate
from aibt_gpu.backends.records import (
    Chains,
    Frames,
    Lattice,
    Places,
    Pools,
    Sites,
    SiteWeights,
    Sizing,
)
from aibt_gpu.errors import InputError
from aibt_gpu.model.lattice import visits
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import Shifts, Window
from aibt_gpu.model.streams import ChainPlan

BYTES_PER_LEVEL = 8 * 3 * layout.CACHED_TERMS


def bytes_per_entry(backend: Backend) -> int:
    """Give the bytes for a coefficient, its size and score, its row of the table, and its cuts."""
    return 8 * (3 + layout.FIELDS) + backend.cut_bytes


def in_columns(columns: dict[int, np.ndarray], dtype: type) -> np.ndarray:
    """Make one array, with each of these in the column of its number."""
    packed: np.ndarray = np.empty((*columns[0].shape, len(columns)), dtype)
    for column, values in columns.items():
        packed[..., column] = values
    return packed


@lru_cache(maxsize=4)
def _lattice(window: Window, neighbourhood: str) -> Lattice:
    (sites, inner, set_starts), full = visits(window), neighbourhood == "full"
    visit_of = np.full((1 << len(window) - 1) - 1, -1, np.int32)
    visit_of[sites] = np.arange(len(sites))
    return Lattice(np.where(inner & full, sites, ~sites), visit_of, set_starts, full, np.diff(set_starts))


@lru_cache(maxsize=32)
def _places(shifts: Shifts) -> Places:
    slots = {
        layout.BASE: shifts.base,
        layout.ROLL: shifts.roll,
        layout.KEPT: shifts.kept,
        layout.NEAREST: shifts.nearest,
        layout.LAG: shifts.lag,
    }
    windows = (np.transpose(window) for window in (shifts.window, shifts.tallied))
    window, tallied = (
        in_columns({layout.WINDOW_FIRST: a, layout.WINDOW_STOP: b}, np.int32) for a, b in windows
    )
    return Places(shifts.offsets, shifts.origins, in_columns(slots, np.int32), shifts.starts, window, tallied)


def pack_places(backend: Backend, shifts: Shifts) -> Places:
    """Put the shifts' tables of places on the backend, where they stay between calls."""
    return Places(*map(backend.resident, _places(shifts)))


@cache
def _angles() -> np.ndarray:
    angles = np.pi * np.arange(layout.HALF_TURN) / layout.HALF_TURN
    return np.column_stack([np.cos(angles), np.sin(angles)])


def pack_frames(backend: Backend, widths: np.ndarray, starts: np.ndarray, filters: np.ndarray) -> Frames:
    """Put some models' lapped cosines on the backend. The coarse `filters` must be a cached array."""
    widths, starts = (backend.upload(each.astype(np.int32)) for each in (widths, starts))
    return Frames(widths, starts, backend.resident(_angles()), backend.resident(filters))


def pack_sites(
    backend: Backend,
    values: Buffer,
    sizes: Buffer,
    shifts: Shifts,
    neighbourhood: str,
    bins: Buffer = NO_BINS,
) -> Sites:
    """Put coefficients and their noise's sizes, (models, slots), on the lattice of `shifts`."""
    on_host, keep = _lattice(shifts.window, neighbourhood), backend.resident
    lattice = on_host._replace(
        order=keep(on_host.order), visit_of=keep(on_host.visit_of), set_starts=keep(on_host.set_starts)
    )
    return Sites(lattice, pack_places(backend, shifts), values, sizes, bins)


def pack_sizing(
    backend: Backend,
    by_level: np.ndarray,
    floors: np.ndarray,
    profile: np.ndarray,
    imputation: np.ndarray,
    variances: Buffer,
) -> Sizing:
    """`profile` and `imputation` are each model's rows of `variances`, or -1."""
    uneven = in_columns({layout.PROFILE: profile, layout.IMPUTATION: imputation}, np.int32)
    return Sizing(backend.upload(by_level), backend.upload(floors), backend.upload(uneven), variances)


def new_weights(
    backend: Backend,
    scores: Buffer,
    starts: Buffer,
    prior: Parameters,
    approximate: bool = False,
    for_fit: bool = False,
) -> SiteWeights:
    """Make room for the site weights of `scores`. These and the prior's tau are in units of the noise."""
    if not np.all((prior.tau > 1e-100) & (prior.tau < 1e100)):
        raise InputError("tau must be within a factor 1e100 of sigma; both are in the data's units")
    columns = {
        layout.LAM: prior.lam,
        layout.SCALE: prior.tau,
        layout.GAMMA: prior.gamma[:, None],
        layout.Z: prior.z[:, None],
    }
    return SiteWeights(
        scores=scores,
        starts=starts,
        parameters=backend.upload(in_columns(columns, np.float64)),
        approximate=approximate,
        terms=backend.empty((*prior.lam.shape, layout.CACHED_TERMS, 3)),
        table=backend.empty((*scores.shape, layout.FIT_FIELDS if for_fit else layout.FIELDS)),
        cuts=backend.new_cuts(*scores.shape),
        overflow=backend.zeros((1,), np.int32),
    )


def weigh(backend: Backend, weights: SiteWeights) -> SiteWeights:
    """Work them out. Whoever next waits for the backend should do so by `download_checked`."""
    backend.run(CacheTerms(weights.parameters, weights.terms))
    backend.run(Tabulate(weights))
    return weights


def download_checked(backend: Backend, weights: SiteWeights, *buffers: Buffer) -> list[np.ndarray]:
    """Download results that were made from `weights`, provided that those could be summed."""
    overflow, *results = backend.download_all(weights.overflow, *buffers)
    if overflow[0]:
        raise InputError(
            f"tau is far too small for these coefficients: a site would hold over {layout.MAX_COUNT:,} "
            "points; tau is in the data's units, so set it near the size of the larger coefficients"
        )
    return results


def pack_plan(backend: Backend, plan: ChainPlan) -> Buffer:
    """Give the `chains` of a `Chains` record."""
    columns = {
        layout.MODEL: plan.model,
        layout.DRAW: plan.draw,
        layout.KEY_LOW: plan.key[:, 0],
        layout.KEY_HIGH: plan.key[:, 1],
    }
    return backend.upload(in_columns(columns, np.uint32))


def pack_pools(backend: Backend, plan: ChainPlan, firsts: np.ndarray) -> Pools:
    """Cut the chains of a plan into pools that start at `firsts`."""
    counts = np.diff(firsts, append=len(plan.draw))
    return Pools(
        pack_plan(backend, rows.take(plan, firsts)),
        backend.upload(firsts.astype(np.int32)),
        backend.upload(counts.astype(np.int32)),
    )


def new_chains(backend: Backend, sites: Sites, plan: ChainPlan) -> Chains:
    """Make the chains of a plan, with every site empty."""
    width = max(sites.lattice.visit_of.shape[0] + 1, 32)
    return Chains(pack_plan(backend, plan), backend.zeros((len(plan.draw), width), np.uint8))
