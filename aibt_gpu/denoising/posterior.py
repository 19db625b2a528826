"""The fitted posterior of one signal, as a value that a result keeps and saves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.corrections import Correction
from aibt_gpu.denoising.draw import draws_on_the_grid
from aibt_gpu.denoising.finish import Finish
from aibt_gpu.denoising.maps import Map
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Fitted, Inputs, Run, Units
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.times.grid import placed
from aibt_gpu.times.transfer import Samples, Transfer, between

MOST_AT_ONCE = 1 << 22
"""Draws with more values than this are handed out in several blocks."""

Numbered = tuple[np.ndarray, np.ndarray]
"""The numbers of some draws, and those draws as (draws, times)."""


def in_order(blocks: Iterable[Numbered], numbers: np.ndarray, length: int) -> np.ndarray:
    """Gather blocks of draws, each of some `length`, in the order of their `numbers`."""
    row_of, curves = np.empty(numbers.max(initial=0) + 1, int), np.empty((len(numbers), length))
    row_of[numbers] = np.arange(len(numbers))
    for some, block in blocks:
        curves[row_of[some]] = block
    return curves


@dataclass(frozen=True, eq=False)
class Posterior:
    """Plain arrays from which any draw is made again, with nothing left to fit.

    Times are as a `Clock` gives them, and curves are in the data's units.

    Attributes:
        options: Those of the call.
        fitted: The readings of the noise with their weights, and their models. None if there is no noise.
        finish: What takes a draw from the grid to any time.
        maps: The steps that were taken before the fit, in order.
        kept: (draws, points) corrected draws on the grid, if they are at hand.
    """

    options: Options
    fitted: Fitted | None
    finish: Finish
    maps: tuple[Map, ...] = ()
    kept: np.ndarray | None = None

    @classmethod
    def certain(cls, curve: np.ndarray, inputs: Inputs, options: Options) -> "Posterior":
        """Make that of one signal with no noise, whose only draw is the `curve` at its rows."""
        place = np.unique(inputs.times, return_inverse=True)[1]
        values = np.bincount(place, curve) / np.bincount(place)
        finish = Finish(
            correction=Correction(values, values, np.ones(len(values))),
            mirrored=0.0,
            transfer=None,
            lowest=-np.inf,
            units=Units(*np.array([0.0, 1.0, 0.0])),
            positions=place.astype(float),
            times=inputs.times,
            address=inputs.addresses,
            digest=inputs.digests,
        )
        return cls(options, None, finish, kept=values[None])

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.options.draws if self.fitted or self.kept is None else len(self.kept)

    @property
    def _points(self) -> np.ndarray:
        return np.arange(float(len(self.finish.correction.estimate)))

    @property
    def grid(self) -> np.ndarray:
        """The time of each point of the grid, between which the curves have next to no detail."""
        positions, times = self.finish.positions, self.finish.times
        order = np.lexsort((times, positions))
        return np.interp(self._points, positions[order], times[order])

    @property
    def is_even(self) -> bool:
        """Whether the grid's times are even but for rounding."""
        if not self.fitted or not np.array_equal(np.sort(self.finish.positions), self._points):
            return False
        steps = np.diff(self.grid)
        return bool(steps.min() > steps.mean() / 4)  # The two sides of a step may share their time.

    def estimate(self, times: np.ndarray) -> np.ndarray:
        """Give the estimate at some times."""
        on_grid = self.finish.in_data_units(self.finish.correction.estimate.copy())
        return _Destination(self, times).reached(on_grid, None)

    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]:
        """Yield finished draws at some times: those of some distinct `numbers`, or by default all.

        A draw depends on nothing but its number. The draws come as one block, in the order asked for,
        unless they are too many to hold.
        """
        numbers = np.arange(self.count) if numbers is None else numbers
        destination = _Destination(self, times)
        for some, curves in self._on_the_grid(backend, numbers):
            size = max(1, MOST_AT_ONCE // max(len(times), curves.shape[1]))
            for start in range(0, len(some), size):
                part = slice(start, start + size)
                yield some[part], destination.reached(curves[part], some[part])

    def has_room_for(self, draws: int) -> bool:
        """Say whether so many draws on the grid may be held at once."""
        return draws * len(self._points) <= MOST_AT_ONCE

    def holding_draws(self, backend: Backend) -> "Posterior":
        """Give the same posterior with its draws at hand, if there is room, for several passes over them."""
        if self.kept is not None or not self.has_room_for(self.count):
            return self
        ((_, curves),) = self._on_the_grid(backend, np.arange(self.count))
        return replace(self, kept=curves)

    def _on_the_grid(self, backend: Backend, numbers: np.ndarray) -> Iterator[Numbered]:
        size = max(1, MOST_AT_ONCE // len(self._points))
        if self.kept is not None:
            yield from (
                (some, self.kept[some]) for some in np.split(numbers, range(size, len(numbers), size))
            )
        elif len(numbers) > size:
            yield from self._drawn(backend, numbers)
        else:
            yield numbers, in_order(self._drawn(backend, numbers), numbers, len(self._points))

    def _drawn(self, backend: Backend, numbers: np.ndarray) -> Iterator[Numbered]:
        assert self.fitted
        finish, run = self.finish, Run(backend, self.options, backend.budget())
        number_of = finish.handed_out(self.count)
        for block in draws_on_the_grid(run, self.fitted, np.isin(number_of, numbers)):
            curves = backend.download(block.curves)[:, : len(self._points)].copy()
            yield number_of[block.chains], finish.in_data_units(finish.correction.apply(curves))

    def spline_to(self, positions: np.ndarray) -> Transfer:
        """Fit the spline that carries the main reading on to some positions beyond the record."""
        assert self.fitted
        main, points = rows.take(self.fitted.readings, 0), self._points
        if main.transfer:
            return Transfer.of(main.transfer.samples, main.transfer.shortened, positions)
        variances = slow_variances(main.noise, main.given_by_level) + main.noise.step**2 / 4
        samples = Samples(points, main.values, variances, np.ones(len(points)))
        return Transfer.of(samples, np.zeros(len(points), bool), positions)


class _Destination:
    """Some times, and the splines that a posterior's curves need to get there from the grid."""

    def __init__(self, posterior: Posterior, times: np.ndarray) -> None:
        grid, transfer = posterior.grid, posterior.finish.transfer
        self._posterior, self._times = posterior, times
        self._positions = positions = placed(times, grid, np.arange(len(grid)))
        first, last = transfer.knots[[0, -1]] if transfer else (0, len(grid) - 1)
        is_beyond = (positions < first - 1e-9) | (positions > last + 1e-9)
        self._splines = [(~is_beyond, transfer)] if transfer else []
        if posterior.fitted and is_beyond.any():
            self._splines.append((is_beyond, posterior.spline_to(positions)))

    def reached(self, on_grid: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
        """Finish the draws of these `numbers`, or without them the estimate."""
        finish, curves = self._posterior.finish, between(on_grid, self._positions)
        for where, transfer in self._splines:
            curves[..., where] += finish.off_the_grid(self._positions[where], numbers, transfer)
        if finish.allowance is not None and numbers is not None:
            curves += finish.allowed_for(self._positions, numbers)
        np.maximum(curves, finish.lowest * finish.units.scale + finish.units.centre, out=curves)
        for each in reversed(self._posterior.maps):
            curves = each.of_draws(curves, self._times, numbers)
        return curves
