"""The figure of denoised signals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.plots.figure import new_figure, plain

MAX_SIGNALS = 4
_DOTS: dict[str, Any] = {
    "marker": ".",
    "linestyle": "",
    "color": "0.45",
    "markersize": 2.5,
    "rasterized": True,
    "zorder": 1,
}
_MAX_COLUMNS = 2048  # More than a figure has pixels for.


class Panel(NamedTuple):
    """What is shown of one signal."""

    name: object
    noise: str
    data: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise_sd: np.ndarray
    outliers: np.ndarray
    inclusion: np.ndarray
    """(levels, n)"""


def _envelope(
    axes: Any, time: np.ndarray, starts: np.ndarray, lower: np.ndarray, upper: np.ndarray, **style: Any
) -> None:
    limits = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
    axes.fill_between(time[starts], *limits, linewidth=0, **style)


def _legend(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)


def _draw_curves(axes: Any, panel: Panel, time: np.ndarray, starts: np.ndarray, level: float) -> None:
    axes.plot(time, panel.data, label="data", **_DOTS)
    _envelope(
        axes, time, starts, panel.lower, panel.upper, color="C0", alpha=0.35, label=f"{100 * level:g}% band"
    )
    axes.plot(time, panel.estimate, color="navy", linewidth=0.9, label="estimate")
    if (wild := panel.outliers > 0.5).any():
        axes.plot(time[wild], panel.data[wild], "x", color="C3", markersize=4, label="outlier")
    axes.set_ylabel(plain(panel.name))
    _legend(axes)


def _draw_removed(axes: Any, panel: Panel, time: np.ndarray, starts: np.ndarray) -> None:
    axes.plot(time, np.where(panel.outliers > 0.5, np.nan, panel.data - panel.estimate), **_DOTS)
    _envelope(
        axes,
        time,
        starts,
        -2 * panel.noise_sd,
        2 * panel.noise_sd,
        color="C1",
        alpha=0.3,
        label="twice the noise's sd",
    )
    axes.set_ylabel("removed")
    axes.set_title(panel.noise, loc="left", fontsize="medium")
    _legend(axes)


def _draw_inclusion(axes: Any, panel: Panel, time: np.ndarray, starts: np.ndarray) -> None:
    strongest = np.maximum.reduceat(panel.inclusion, starts, axis=1)
    distinct = np.unique(time[starts], return_index=True)[1]
    starts, strongest = starts[distinct], strongest[:, distinct]
    mesh = axes.pcolormesh(
        time[starts], np.arange(len(strongest)), strongest, vmin=0, vmax=1, cmap="Blues", rasterized=True
    )
    axes.set_ylabel("level (fine at top)")
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.figure.colorbar(mesh, ax=axes, label="P(non-zero)", pad=0.01, aspect=10)


def plot_signals(
    panels: Sequence[Panel], time: np.ndarray, time_name: str | None, level: float, in_order: bool
) -> Any:
    """Data, estimate and band; what was removed, against the noise's size; and the inclusion probabilities.

    `in_order` says that the signals were denoised in the order of their rows, whatever `time` says.
    """
    usable = time.dtype.kind in "iufM" and not np.isnan(time).any()
    if not usable or (in_order and not (np.all(time[1:] > time[:-1]) or np.all(time[1:] < time[:-1]))):
        time, time_name = np.arange(len(time)), None
    order = np.argsort(time, kind="stable")
    time, starts = time[order], np.arange(0, len(time), -(-len(time) // _MAX_COLUMNS))
    figure = new_figure(10, 6.2 * len(panels))
    axes = figure.subplots(3 * len(panels), sharex=True, height_ratios=[2.4, 1, 1] * len(panels)).reshape(
        -1, 3
    )
    for panel, (top, middle, bottom) in zip(panels, axes, strict=True):
        panel = Panel(panel.name, panel.noise, *(curve[..., order] for curve in panel[2:]))
        _draw_curves(top, panel, time, starts, level)
        _draw_removed(middle, panel, time, starts)
        _draw_inclusion(bottom, panel, time, starts)
    axes[-1, -1].set_xlabel(plain(time_name or "sample"))
    return figure
