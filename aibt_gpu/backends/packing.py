"""Between the model's named arrays and the kernels' columns."""

from functools import lru_cache

import numpy as np

from aibt_gpu.backends import layout
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.records import Buffer, Chains, Sites, Tallies, Weights
from aibt_gpu.errors import InputError
from aibt_gpu.model.lattice import Shifts, lattice
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.streams import ChainPlan

BINS = layout.BINS
"""The fit groups each level's coefficients into this many magnitudes."""
BYTES_PER_ENTRY = 8 * (3 + layout.FIELDS) + layout.CUT_BYTES
BYTES_PER_LEVEL = 8 * 3 * layout.CACHED_TERMS


def _columns(columns: dict[int, np.ndarray], dtype: type) -> np.ndarray:
    packed: np.ndarray = np.empty((*columns[0].shape, len(columns)), dtype)
    for column, values in columns.items():
        packed[..., column] = values
    return packed


@lru_cache(maxsize=8)
def _visits(levels: int, neighbourhood: str) -> tuple[np.ndarray, np.ndarray]:
    tree = lattice(levels, neighbourhood)
    columns = {**dict(enumerate(tree.members.T)), layout.SIZE: tree.sizes, layout.SITE: tree.sites}
    return _columns(columns, np.int32), tree.colours


def pack_sites(
    backend: Backend,
    values: np.ndarray,
    sizes: np.ndarray,
    shifts: Shifts,
    neighbourhood: str,
    bins: np.ndarray | None = None,
) -> Sites:
    """Coefficients and their noise's sizes, (models, slots), on the lattice of `shifts`."""
    visits, colours = _visits(shifts.levels, neighbourhood)
    slots = {layout.BASE: shifts.base, layout.ROLL: shifts.roll, layout.NEAREST: shifts.nearest}
    return Sites(
        visits=backend.upload(visits),
        colours=backend.upload(colours),
        slots=backend.upload(_columns(slots, np.int32)),
        values=backend.upload(values),
        sizes=backend.upload(sizes),
        bins=None if bins is None else backend.upload(bins),
    )


def weigh(
    backend: Backend, scores: np.ndarray, starts: np.ndarray, prior: Parameters, approximate: bool = False
) -> Weights:
    """The site weights of `scores`. These and the prior's tau are in units of the noise."""
    if not np.all((prior.tau > 1e-100) & (prior.tau < 1e100)):
        raise InputError("tau must be within a factor 1e100 of sigma; both are in the data's units")
    columns = {
        layout.LAM: prior.lam,
        layout.SCALE: prior.tau,
        layout.GAMMA: prior.gamma[:, None],
        layout.Z: prior.z[:, None],
    }
    weights = Weights(
        scores=backend.upload(scores),
        starts=backend.upload(starts.astype(np.int32)),
        parameters=backend.upload(_columns(columns, np.float64)),
        approximate=approximate,
        terms=backend.empty((*prior.lam.shape, layout.CACHED_TERMS, 3)),
        table=backend.empty((*scores.shape, layout.FIELDS)),
        cuts=backend.empty((*scores.shape, layout.CUT_BYTES), np.uint8),
        overflow=backend.zeros((1,), np.int32),
    )
    backend.cache_terms(weights)
    backend.tabulate(weights)
    if backend.download(weights.overflow)[0]:
        raise InputError(
            f"tau is far too small for these coefficients: a site would hold over {layout.MAX_COUNT:,} "
            "points; tau is in the data's units, so set it near the size of the larger coefficients"
        )
    return weights


def pack_plan(backend: Backend, plan: ChainPlan) -> Buffer:
    """The `chains` of a `Chains` record."""
    columns = {
        layout.MODEL: plan.model,
        layout.DRAW: plan.draw,
        layout.KEY_LOW: plan.key[:, 0],
        layout.KEY_HIGH: plan.key[:, 1],
    }
    return backend.upload(_columns(columns, np.uint32))


def new_chains(backend: Backend, sites: Sites, plan: ChainPlan) -> Chains:
    """The chains of a plan, with every site empty."""
    width = max(sites.visits.shape[0] + 1, 32)
    return Chains(pack_plan(backend, plan), backend.zeros((len(plan.draw), width), np.uint8))


def take_tallies(backend: Backend, sites: Sites, weights: Weights, chains: Chains) -> Tallies:
    """The E-step of the fit, from the present states of chains on binned sites."""
    models, levels, _ = weights.parameters.shape
    counts = backend.zeros((models, levels * BINS, layout.THRESHOLDS), np.int32)
    tallies = backend.empty((models, levels, layout.THRESHOLDS, layout.TALLIES))
    backend.histogram(sites, chains, counts=counts)
    backend.tally(weights, counts, chains.states.shape[0] // models, tallies=tallies)
    sums = backend.download(tallies)
    return Tallies(
        sites=sums[..., layout.SITES],
        occupied=sums[..., layout.OCCUPIED],
        signal=sums[..., layout.SIGNAL],
        noise=sums[..., layout.NOISE],
    )
