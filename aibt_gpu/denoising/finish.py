"""The way from curves on the grid, in working units, to curves at any position in the data's units."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.corrections import Correction
from aibt_gpu.denoising.records import Bands, Units
from aibt_gpu.model import streams
from aibt_gpu.times.transfer import Transfer, between

_WAVES = np.array([8, 4, 2, 1, 1]) / 16  # An allowance's variance is so shared by 0, 1, 2, ... half cycles.


class Spread(NamedTuple):
    """An estimate and its uncertainty: of one signal or, with a row for each, of several."""

    estimate: np.ndarray
    sd: np.ndarray
    bands: Bands


class Finish(NamedTuple):
    """All that finishes the curves of one signal; or, with a row for each, of several."""

    correction: Correction
    mirrored: Any
    """The share of the draws that saw only the grid, and so lack the uncertainty of ends and gaps."""
    transfer: Any
    """The main reading's `Transfer`, or None."""
    lowest: Any
    """The signal cannot be below this, in working units."""
    units: Units
    positions: np.ndarray
    """As in `Inputs`, like the remaining fields."""
    times: np.ndarray
    address: np.ndarray
    digest: Any
    allowance: Any = None
    """The standard deviation at each point of a slow error that the draws on the grid lack, or None."""

    @property
    def is_changed_at_rows(self) -> bool:
        """Whether one signal's curves at its rows are anything but those on its grid."""
        return bool(self.transfer or self.allowance is not None or np.any(np.diff(self.positions) < 0))

    @property
    def path(self) -> tuple[int, ...]:
        """The start of the path of each random stream that depends on one signal's data."""
        return *self.address, int(self.digest)

    def handed_out(self, draws: int) -> np.ndarray:
        """Give the number that each chain's draw is handed out under.

        The chains run model by model, and two calls with one seed share their random numbers. In an order
        that depends on the data, any few draws are a fair sample, and those of two results are unrelated.
        """
        key = streams.keys([(*self.path, "order")])[0]
        return np.random.default_rng(key).permutation(draws)

    def in_data_units(self, curves: np.ndarray) -> np.ndarray:
        """Convert curves in place, since kept draws can be large, and return them."""
        np.multiply(curves.T, self.units.scale, out=curves.T)
        np.add(curves.T, self.units.centre, out=curves.T)
        return curves

    def corrected_in_order(self, by_chain: np.ndarray) -> np.ndarray:
        """Give all one signal's draws on the grid as a `Posterior` keeps them. `by_chain` is used up."""
        on_grid = np.empty(by_chain.shape)
        on_grid[self.handed_out(len(by_chain))] = self.in_data_units(self.correction.apply(by_chain))
        return on_grid

    def off_the_grid(
        self, positions: np.ndarray, numbers: np.ndarray | None, transfer: Transfer
    ) -> np.ndarray:
        """Give what a spline adds to one signal's draws of these `numbers`, or else to its estimate."""
        added = transfer.detail(positions)
        if numbers is not None:
            normals = streams.normals((*self.path, "gaps"), numbers, transfer.normals_to_a_draw)
            added = added + transfer.departures(positions, normals, self.mirrored)
        return added * self.units.scale

    def allowed_for(self, positions: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Give what the allowance adds to one signal's draws of these `numbers`: slow random waves."""
        phases = np.pi * np.arange(len(_WAVES))[:, None] * positions / len(self.allowance)
        waves = np.concatenate([np.cos(phases), np.sin(phases)]) * np.sqrt(np.tile(_WAVES, 2))[:, None]
        normals = streams.normals((*self.path, "allowance"), numbers, len(waves))
        return np.einsum("dw,wp->dp", normals, waves) * between(self.allowance, positions) * self.units.scale


def _between_points(spread: Spread, finish: Finish, level: float) -> Spread:
    """Interpolate the curves, and add the uncertainty of gaps and any allowance, as independent normals."""
    positions, transfer = finish.positions, finish.transfer
    estimate, sd, bands = rows.each(lambda curve: between(curve, positions), spread)
    pointwise = NormalDist().inv_cdf(0.5 + level / 2)
    half_width = spread.bands.simultaneous_upper - spread.estimate
    multiples = np.divide(half_width, spread.sd, out=np.zeros(len(half_width)), where=spread.sd > 0)
    simultaneous = max(np.median(multiples), pointwise)
    moved, extra = estimate, np.zeros(len(positions))
    if transfer:
        generator = np.random.default_rng(streams.keys([(*finish.address, "gaps")])[0])
        extra = np.sqrt(transfer.variance(positions, generator, finish.mirrored))
        moved = estimate + transfer.detail(positions)
    if finish.allowance is not None:
        extra = np.hypot(extra, between(finish.allowance, positions))

    def widened(band: np.ndarray, multiple: float) -> np.ndarray:
        return moved + np.sign(multiple) * np.hypot(band - estimate, multiple * extra)

    wider = Bands(*map(widened, bands, (-pointwise, pointwise, -simultaneous, simultaneous)))
    return Spread(moved, np.hypot(sd, extra), wider)


def _at_rows(spread: Spread, finish: Finish, level: float) -> Spread:
    """Take one signal's curves from the grid to its rows."""
    if finish.transfer or finish.allowance is not None:
        return _between_points(spread, finish, level)
    return rows.each(lambda curve: curve[finish.positions.astype(int)], spread)


def finished_spread(spread: Spread, finish: Finish, level: float) -> Spread:
    """Give the estimates and bands of some signals at their rows, in working units. `spread` is used up."""
    correction = finish.correction
    bands = rows.each(correction.apply, spread.bands)
    spread = Spread(correction.estimate.copy(), spread.sd * correction.stretch, bands)
    is_added_to = any(finish.transfer) or any(each is not None for each in finish.allowance)
    if is_added_to or np.any(np.diff(finish.positions) < 0):
        each = zip(rows.apart(spread), rows.apart(finish), strict=True)
        spread = rows.stack([_at_rows(one, its, level) for one, its in each])
    for curve in (spread.estimate, *spread.bands):
        np.maximum(curve, finish.lowest[:, None], out=curve)
    return spread
