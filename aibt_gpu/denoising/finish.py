"""The way from curves on the grid, in working units, to curves at any position in the data's units."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.corrections import Correction
from aibt_gpu.denoising.records import Bands, Units
from aibt_gpu.model import streams
from aibt_gpu.times.transfer import Transfer, between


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

    @property
    def is_rearranged(self) -> Any:
        """Whether a signal's rows are anything but the points of its grid, in order."""
        return np.asarray(self.transfer).astype(bool) | np.any(np.diff(self.positions) < 0, axis=-1)

    def handed_out(self, draws: int) -> np.ndarray:
        """Give the number that each chain's draw is handed out under.

        The chains run model by model, and two calls with one seed share their random numbers. In an order
        that depends on the data, any few draws are a fair sample, and those of two results are unrelated.
        """
        key = streams.keys([(*self.address, int(self.digest), "order")])[0]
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
            path = (*self.address, int(self.digest), "gaps")
            normals = streams.normals(path, numbers, transfer.normals_to_a_draw)
            added = added + transfer.departures(positions, normals, self.mirrored)
        return added * self.units.scale


def _between_points(spread: Spread, finish: Finish, level: float) -> Spread:
    """Interpolate the curves, and add the uncertainty of having no samples, as independent normal errors."""
    positions, transfer = finish.positions, finish.transfer
    estimate, sd, bands = rows.each(lambda curve: between(curve, positions), spread)
    pointwise = NormalDist().inv_cdf(0.5 + level / 2)
    half_width = spread.bands.simultaneous_upper - spread.estimate
    multiples = np.divide(half_width, spread.sd, out=np.zeros(len(half_width)), where=spread.sd > 0)
    simultaneous = max(np.median(multiples), pointwise)
    generator = np.random.default_rng(streams.keys([(*finish.address, "gaps")])[0])
    extra = np.sqrt(transfer.variance(positions, generator, finish.mirrored))
    moved = estimate + transfer.detail(positions)

    def widened(band: np.ndarray, multiple: float) -> np.ndarray:
        return moved + np.sign(multiple) * np.hypot(band - estimate, multiple * extra)

    wider = Bands(*map(widened, bands, (-pointwise, pointwise, -simultaneous, simultaneous)))
    return Spread(moved, np.hypot(sd, extra), wider)


def _at_rows(spread: Spread, finish: Finish, level: float) -> Spread:
    """Take one signal's curves from the grid to its rows."""
    if finish.transfer:
        return _between_points(spread, finish, level)
    return rows.each(lambda curve: curve[finish.positions.astype(int)], spread)


def finished_spread(spread: Spread, finish: Finish, level: float) -> Spread:
    """Give the estimates and bands of some signals at their rows, in working units. `spread` is used up."""
    correction = finish.correction
    bands = rows.each(correction.apply, spread.bands)
    spread = Spread(correction.estimate.copy(), spread.sd * correction.stretch, bands)
    if finish.is_rearranged.any():
        each = zip(rows.apart(spread), rows.apart(finish), strict=True)
        spread = rows.stack([_at_rows(one, its, level) for one, its in each])
    for curve in (spread.estimate, *spread.bands):
        np.maximum(curve, finish.lowest[:, None], out=curve)
    return spread
