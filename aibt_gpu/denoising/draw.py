"""Exact draws on the grid, and their running summaries."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu import machine, rows
from aibt_gpu.backends.kernels import Accumulate, KeepExtremes
from aibt_gpu.backends.records import Curves, Extremes, Moments
from aibt_gpu.denoising.models.catalogue import by_family
from aibt_gpu.denoising.records import Allotment, DrawBlock, Drawn, Fitted, Means, Run

_VERY_LONG = 1 << 18  # The draws of such a signal take far more memory than a batch is allowed.


def draws_on_the_grid(
    run: Run, fitted: Fitted, wanted: np.ndarray, means: Means | None = None
) -> Iterator[DrawBlock]:
    """Yield the draws of the chains that are `wanted`, and add their estimates to any `means`.

    A signal's chains are numbered by reading, then by family, then by model.
    """
    readings, fits, allocation = fitted
    used = rows.take(fits, np.flatnonzero(allocation[fits.models]))
    counts, wanted_before = allocation.sum(axis=1), np.append(0, np.cumsum(wanted))
    allotted = np.cumsum(counts) - counts - readings.signal * run.options.draws
    for family, own in by_family(run, readings, used.models):
        if run.options.transform.n >= _VERY_LONG:
            machine.return_freed_memory()
        its_fits, shares = rows.take(used, own), np.zeros_like(allocation)
        shares[its_fits.models] = count = allocation[its_fits.models]
        first = (allotted[:, None] + np.cumsum(shares, axis=1) - shares)[its_fits.models]
        allotted += shares.sum(axis=1)
        if len(needed := np.flatnonzero(wanted_before[first + count] > wanted_before[first])):
            allotment = Allotment(first[needed], count[needed], wanted)
            yield from family.draw(rows.take(its_fits, needed), allotment, means)


def _emphasis(fitted: Fitted) -> np.ndarray:
    """Give each reading's share of the estimate over its share of the draws."""
    readings, counts = fitted.readings, fitted.allocation.sum(axis=1)
    lean = np.where(counts > 0, readings.lean, 0)
    lean_in_all, draws = (np.add.reduceat(each, readings.firsts)[readings.signal] for each in (lean, counts))
    return lean / lean_in_all * draws / np.maximum(counts, 1)


def _nothing_drawn(run: Run, fitted: Fitted) -> Drawn:
    backend, options, values = run.backend, run.options, fitted.readings.main.values
    count, n = values.shape
    # Curves are summed as departures from the data, so that their squares lose no precision.
    origin, heaps = backend.upload(values), (count, 2, n, options.tail)
    return Drawn(
        means=Means(
            estimates=Moments(backend.zeros((count, n)), backend.zeros((count, n)), origin),
            emphasis=_emphasis(fitted),
            scatter=np.zeros(count),
            inclusion=np.zeros((count, options.transform.length - 1)),
            sweeps=np.zeros((count, options.draws), np.int64),
        ),
        spread=Moments(backend.zeros((count, n)), backend.zeros((count, n)), origin),
        extremes=Extremes(backend.empty(heaps), backend.empty(heaps, np.int32)),
        curves=np.empty((count, options.kept_draws, n)),
    )


def _in_order_of_arrival(signals: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """Give each draw of a block the next number of its signal, and add them to the counts of `arrived`.

    A signal's heaps are emptied by its number 0. Its chain 0 need not come first, since the families draw in
    turn, and its first reading may have no share in the first family.
    """
    numbers = arrived[signals] + np.arange(len(signals)) - signals.searchsorted(signals)
    arrived += np.bincount(signals, minlength=len(arrived))
    return numbers


def draw(run: Run, fitted: Fitted) -> Drawn:
    """Make all the draws, and keep what the estimate and the bands need of them."""
    backend, drawn = run.backend, _nothing_drawn(run, fitted)
    arrived = np.zeros(len(drawn.curves), np.int64)
    for block in draws_on_the_grid(run, fitted, np.ones(run.options.draws, bool), drawn.means):
        labels = np.array([block.signals, _in_order_of_arrival(block.signals, arrived)], np.int32)
        curves = Curves(block.curves, *map(backend.upload, (*labels, np.ones(len(block.chains)))))
        backend.run(Accumulate(curves, drawn.spread))
        backend.run(KeepExtremes(curves, drawn.extremes))
        if drawn.curves.size:
            on_host = backend.download(block.curves)
            drawn.curves[block.signals, block.chains] = on_host[:, : drawn.curves.shape[2]]
        del block, curves  # The next family needs their room.
    return drawn
