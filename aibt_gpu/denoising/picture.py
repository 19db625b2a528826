"""From a result to what its figure shows. `Result.plot` says what the arguments are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.plots.figure import plain
from aibt_gpu.plots.signals import MAX_SIGNALS, Panel, not_shown, plot_on, plot_signals
from aibt_gpu.plots.timeline import Timeline
from aibt_gpu.times.units import Clock

Table = dict[str, np.ndarray]


def _at_peaks(clock: Clock, peaks: Table, row: int) -> np.ndarray:
    """Mark the sample that is nearest to each of one signal's peaks."""
    times, order = clock.read("peaks", peaks["position"]), np.argsort(clock.rows)
    times = times[peaks.get("signal", np.zeros(len(times))) == row]
    nearest = order[np.rint(np.interp(times, clock.rows[order], np.arange(len(order)))).astype(int)]
    return np.isin(np.arange(len(order)), nearest)


def _panel(result: Any, row: int, name: object, derivative: Answer | None, peaks: Table | None) -> Panel:
    def own(curve: Any) -> np.ndarray:
        return result.as_rows(curve)[row]

    panel = Panel(
        name=name,
        noise=result.noise.describe(row),
        model=result.diagnostics.describe(row),
        site_inclusion=result.site_inclusion.reshape(-1, result.site_inclusion.shape[-1])[row],
        data=own(result.data),
        estimate=own(result.estimate),
        lower=own(result.lower),
        upper=own(result.upper),
        noise_sd=own(result.noise.sd),
        outliers=own(result.noise.outliers),
        cycle=None if result.cycle is None else own(result.cycle),
    )
    if derivative is not None:
        curves = derivative.estimate, derivative.lower, derivative.upper
        panel = panel._replace(derivative=np.array(list(map(own, curves))))
    if peaks is not None:
        panel = panel._replace(peaks=_at_peaks(Clock.of(result.x, len(panel.data)), peaks, row))
    return panel


def _timeline(result: Any, labels: Any, time: Any, name: str | None) -> Timeline:
    name = name or getattr(labels if time is None else time, "name", None)
    if time is None:
        time = labels if result.x is None else result.x
        if time.dtype.kind in "iuf" and not np.array_equal(time, np.arange(len(time))):
            name = name or "x"
    return Timeline.of(np.asarray(time), name, in_order=result.x is None)


def picture(
    result: Any,
    signal: int | None,
    time: Any,
    time_name: str | None,
    names: Sequence[str] | None,
    ax: Any,
    derivative: Answer | None,
    peaks: Table | None,
) -> Any:
    """Draw some signals of a result, and give the figure."""
    labels, signals = result.labels()
    if names is None:
        names = [getattr(result.data, "name", None) or "value"] if np.ndim(result.data) == 1 else signals
    shown = range(len(signals))[:MAX_SIGNALS]
    if signal is not None:
        shown = range(checks.whole("signal", signal, 0, len(signals) - 1), signal + 1)
    if ax is not None and len(shown) > 1:
        raise InputError(
            f"ax takes one signal, and there are {len(signals)}; say which, as in plot(0, ax=ax)"
        )
    panels = [_panel(result, row, names[row], derivative, peaks) for row in shown]
    line = _timeline(result, labels, time, time_name)
    if ax is not None:
        return plot_on(ax, panels[0], line, result.level)
    positions = np.arange(len(labels)) if result.positions is None else result.positions
    figure = plot_signals(panels, line, positions, result.level)
    if signal is None and len(signals) > len(shown):
        figure.suptitle(plain(not_shown(names[len(shown) :])), fontsize="medium", wrap=True)
    return figure
