"""This module gives one signal's estimate and draws at any times. The draws pass in blocks, to save room."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.draw import draw
from aibt_gpu.denoising.finish import adjust
from aibt_gpu.denoising.fit import fit
from aibt_gpu.denoising.pipeline import kernels_for
from aibt_gpu.denoising.prepare import prepare
from aibt_gpu.denoising.records import Fitted, Inputs, Run
from aibt_gpu.denoising.shortlist import shortlist
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.denoising.summarise import on_the_grid, unchanged
from aibt_gpu.model import streams
from aibt_gpu.times.grid import placed
from aibt_gpu.times.transfer import Samples, Transfer, between
from aibt_gpu.times.units import Clock

_MOST_KEPT = 1 << 22  # Draws with more values than this are made a second time instead.

Revision = Callable[[Run, Fitted], Fitted]
Listener = Callable[[np.ndarray], None]
"""This takes a block of draws, as (draws, times)."""


class Posterior:
    """Times are as a `Clock` gives them, and curves are in the data's units.

    Attributes:
        grid: The time of each point of the grid, between which the curves have next to no detail.
        is_even: Whether those times are even but for rounding.
    """

    def __init__(self, run: Run, inputs: Inputs, clock: Clock, revise: Revision | None) -> None:
        """`inputs` have one row. A function may `revise` the fit before it is drawn from."""
        self._run, self._batch, points = run, prepare(inputs, run.options), np.arange(run.options.transform.n)
        self._prepared, positions = rows.take(self._batch, 0), inputs.positions[0]
        order = np.lexsort((clock.rows, positions))
        self.grid = np.interp(points, positions[order], clock.rows[order])
        self.is_even = np.array_equal(positions[order], points)
        self._kept: list[np.ndarray] | None = []
        if not self._prepared.noise.sigma:
            curve = unchanged(run, self._batch.inputs, self._batch.at_rows.outliers).estimate[0]
            self.grid, place = np.unique(clock.rows, return_inverse=True)  # The samples are the curve.
            self._estimate = np.bincount(place, curve) / np.bincount(place)
            self._raw_estimate, self._stretch, self._kept = self._estimate, 1.0, [self._estimate[None]]
            self.draws = 1
            return

        self._fitted, self.draws = fit(run, self._batch, shortlist(run, self._batch)), run.options.draws
        if revise:
            self._fitted = revise(run, self._fitted)
        if self.draws * len(points) > _MOST_KEPT:
            self._kept = None
        drawn = draw(run, self._fitted, None if self._kept is None else self._kept.append)
        summary, _, self._mirrored = on_the_grid(run, drawn)
        self._raw_estimate, raw_sd = summary.estimate[0].copy(), summary.sd[0].copy()
        adjust(run.options, summary, self._batch, self._mirrored)
        self._estimate = summary.estimate[0]
        self._stretch = np.divide(summary.sd[0], raw_sd, out=np.ones(len(points)), where=raw_sd > 0)

    def _transfer(self, positions: np.ndarray) -> Transfer | None:
        """Give the spline that fills in between and beyond the samples, if any of these positions need it."""
        prepared, points = self._prepared, np.arange(float(len(self.grid)))
        if prepared.at_rows.transfer:
            return Transfer(prepared.at_rows.transfer.samples, prepared.inputs.shortened, positions)
        if not prepared.noise.sigma or np.isin(positions, points).all():
            return None
        variances = slow_variances(prepared.noise, prepared.inputs.by_level) + prepared.noise.step**2 / 4
        return Transfer(
            Samples(points, prepared.values, variances, np.ones(len(points))),
            prepared.inputs.shortened,
            positions,
        )

    def at(self, times: np.ndarray) -> tuple[np.ndarray, Callable[[Listener], None]]:
        """Give the estimate at some times, and a function that shows a listener every draw at them."""
        positions = placed(times, self.grid, np.arange(len(self.grid)))
        centre, scale, _ = self._prepared.units
        transfer = self._transfer(positions)
        detail = transfer.detail(positions) if transfer else 0.0

        def finished(on_grid: np.ndarray, departures: np.ndarray | float = 0.0) -> np.ndarray:
            curves = between(on_grid, positions) + detail + departures
            return np.maximum(curves, self._prepared.noise.lowest) * scale + centre

        def show(listener: Listener) -> None:
            generator = np.random.default_rng(
                streams.keys([(*self._prepared.inputs.addresses, "answers")])[0]
            )

            def pass_on(raw: np.ndarray) -> None:
                stretched = self._estimate + self._stretch * (raw - self._raw_estimate)
                departures = transfer.departures(len(raw), generator, self._mirrored[0]) if transfer else 0.0
                listener(finished(stretched, departures))

            if self._kept is None:
                draw(self._run, self._fitted, pass_on)
            else:
                pass_on(np.concatenate(self._kept))

        return finished(self._estimate), show


def posteriors(
    backend: Backend, call: Call, clock: Clock, revise: Revision | None = None
) -> Iterator[Posterior]:
    """Yield that of each signal in turn."""
    backend.prepare(kernels_for(call.options), False)
    run = Run(backend, replace(call.options, keep_draws=False), backend.budget())
    for row in range(len(call.inputs.signals)):
        yield Posterior(run, rows.take(call.inputs, slice(row, row + 1)), clock, revise)
