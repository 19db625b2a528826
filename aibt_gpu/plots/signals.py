"""The figure of denoised signals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.plots.figure import new_figure, plain

MAX_SIGNALS = 4
_MAX_COLUMNS = 2048  # More than a figure has pixels for.


class Panel(NamedTuple):
    """What is shown of one signal."""

    name: object
    data: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    inclusion: np.ndarray
    """(levels, n)"""


def _draw_curves(axes: Any, panel: Panel, time: np.ndarray, starts: np.ndarray, level: float) -> None:
    axes.plot(time, panel.data, ".", color="0.55", markersize=2.5, label="data", rasterized=True, zorder=1)
    band = np.minimum.reduceat(panel.lower, starts), np.maximum.reduceat(panel.upper, starts)
    axes.fill_between(
        time[starts], *band, color="C0", alpha=0.35, linewidth=0, label=f"{100 * level:g}% band"
    )
    axes.plot(time, panel.estimate, color="navy", linewidth=0.9, label="estimate")
    axes.set_ylabel(plain(panel.name))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)


def _draw_inclusion(axes: Any, panel: Panel, time: np.ndarray, starts: np.ndarray) -> None:
    strongest = np.maximum.reduceat(panel.inclusion, starts, axis=1)
    mesh = axes.pcolormesh(
        time[starts], np.arange(len(strongest)), strongest, vmin=0, vmax=1, cmap="Blues", rasterized=True
    )
    axes.set_ylabel("level (fine at top)")
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.figure.colorbar(mesh, ax=axes, label="P(non-zero)", pad=0.01, aspect=10)


def plot_signals(panels: Sequence[Panel], time: np.ndarray, time_name: str | None, level: float) -> Any:
    """Data, estimate and band, above the scale-by-time map of inclusion probabilities."""
    if time.dtype.kind not in "iufM" or not (np.all(time[1:] > time[:-1]) or np.all(time[1:] < time[:-1])):
        time, time_name = np.arange(len(time)), None
    figure = new_figure(10, 5 * len(panels))
    axes = figure.subplots(2 * len(panels), sharex=True, height_ratios=[2.2, 1] * len(panels)).reshape(-1, 2)
    starts = np.arange(0, len(time), -(-len(time) // _MAX_COLUMNS))
    for panel, (top, bottom) in zip(panels, axes, strict=True):
        _draw_curves(top, panel, time, starts, level)
        _draw_inclusion(bottom, panel, time, starts)
    axes[-1, 1].set_xlabel(plain(time_name or "sample"))
    return figure
