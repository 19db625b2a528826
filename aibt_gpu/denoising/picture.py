"""Gathering what a result's figure shows. `Result.plot` explains the arguments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.scales.angles import centred
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.plots.signals import MAX_SIGNALS, Panel, View, not_shown, plot_on, plot_signals
from aibt_gpu.times.units import Clock

Table = dict[str, np.ndarray]


class Shown(NamedTuple):
    """The answers that a figure shows with the result."""

    derivative: Answer | None = None
    peaks: Table | None = None
    trend: Answer | None = None


def _at_peaks(clock: Clock, peaks: Table, row: int) -> np.ndarray:
    """Mark the sample that is nearest to each of one signal's peaks."""
    times, order = clock.read("peaks", peaks["position"]), np.argsort(clock.rows)
    times = times[peaks.get("signal", np.zeros(len(times))) == row]
    nearest = order[np.rint(np.interp(times, clock.rows[order], np.arange(len(order)))).astype(int)]
    return np.isin(np.arange(len(order)), nearest)


def _removed(result: Any, row: int) -> np.ndarray:
    """Give what was taken for noise, on the scale that was fitted. Outliers and clipped readings are NaN."""

    def own(curve: Any) -> Any:
        return 0 if curve is None else result.as_rows(curve)[row]

    data, fitted = own(result.data), own(result.estimate) + own(result.cycle)
    data = np.where((own(result.noise.outliers) > 0.5) | (own(result.clipped) != 0), np.nan, data)
    if result.is_of_logarithms:
        return np.log(data / fitted)
    return centred(data - fitted, result.circle.turn) if result.circle else data - fitted


def _panel(result: Any, row: int, name: object, shown: Shown) -> Panel:
    def own(curve: Any) -> np.ndarray:
        return result.as_rows(curve)[row]

    panel = Panel(
        name=name,
        noise=replace(result.noise, readings=()).describe(row),  # There is room only for the main reading.
        model=result.diagnostics.describe(row),
        site_inclusion=result.site_inclusion.reshape(-1, result.site_inclusion.shape[-1])[row],
        data=own(result.data),
        estimate=own(result.estimate),
        lower=own(result.lower),
        upper=own(result.upper),
        noise_sd=own(result.noise.sd),
        outliers=own(result.noise.outliers),
        cycle=None if result.cycle is None else own(result.cycle),
        trials=result.trials,
        removed=_removed(result, row),
        clipped=None if result.clipped is None else own(result.clipped),
        turn=result.circle and result.circle.wrap,
        is_of_logarithms=result.is_of_logarithms,
    )
    derivative, trend = (
        None if each is None else np.array([own(each.estimate), own(each.lower), own(each.upper)])
        for each in (shown.derivative, shown.trend)
    )
    panel = panel._replace(derivative=derivative, trend=trend)
    if shown.peaks is not None:
        panel = panel._replace(peaks=_at_peaks(Clock.of(result.x, len(panel.data)), shown.peaks, row))
    return panel


def view_of(
    result: Any,
    row: int,
    name: object,
    time: Any,
    time_name: str | None,
    shown: Shown,
) -> View:
    """Give what a figure shows of one signal."""
    panel = _panel(result, row, name, shown)
    line = labels.timeline(result.labels()[0], result.x, time, time_name)
    positions = np.arange(len(panel.data)) if result.positions is None else result.positions
    return View(panel.in_order(line.order), line, positions[line.order])


def picture(
    result: Any,
    signal: int | None,
    time: Any,
    time_name: str | None,
    names: Sequence[str] | None,
    ax: Any,
    shown: Shown,
) -> Any:
    """Draw some signals of a result, and give the figure."""
    signals = result.labels()[1]
    if names is None:
        names = [getattr(result.data, "name", None) or "value"] if np.ndim(result.data) == 1 else signals
    order = np.argsort(np.ravel(result.noise.kind) == "none", kind="stable").tolist()
    if signal is not None:
        order = [checks.whole("signal", signal, 0, len(signals) - 1)]
    if ax is not None and len(order) > 1:
        raise InputError(
            f"ax takes one signal, and there are {len(signals)}; say which, as in plot(0, ax=ax)"
        )
    views = [view_of(result, row, names[row], time, time_name, shown) for row in order[:MAX_SIGNALS]]
    if ax is not None:
        return plot_on(ax, views[0], result.level)
    return plot_signals(views, result.level, not_shown([names[row] for row in order[MAX_SIGNALS:]]))
