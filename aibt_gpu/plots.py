"""Figures. They are built without pyplot, so they need no display and leave no global state."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aibt_gpu.atomic import atomic_write
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.model import checks

if TYPE_CHECKING:
    from aibt_gpu.denoising.result import Result
    from aibt_gpu.studies.report import Summary

FORMATS = (".png", ".pdf", ".svg", ".jpg")
_MAX_SIGNALS = 4
_MAX_COLUMNS = 2048  # More than a figure has pixels for.


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot", "a plot").Figure(
        (width, height), dpi=130, layout="constrained"
    )


def _plain(text: object) -> str:
    """A label from the user's data, which must not be read as mathematics."""
    return str(text).replace("$", r"\$")


def check_figure_path(path: Path) -> None:
    """Raise now what `save_figure` would raise after the work."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw {path}: a plot's name must end in one of {', '.join(FORMATS)}")
    require("matplotlib", "plot", "a plot")


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure atomically, in the format of its suffix."""
    with atomic_write(path, binary=True) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower())


def plot_result(
    result: "Result",
    signal: int | None = None,
    time: Any = None,
    names: Sequence[str] | None = None,
    time_name: str | None = None,
) -> Any:
    """Data, estimate and band, above the scale-by-time map of inclusion probabilities."""
    labels, signals = result.labels()
    time = np.asarray(labels if time is None else time)
    if time.dtype.kind not in "iufM" or not (np.all(time[1:] > time[:-1]) or np.all(time[1:] < time[:-1])):
        time, time_name, labels = np.arange(len(time)), None, None
    if names is None:
        names = [getattr(result.data, "name", None) or "value"] if np.ndim(result.data) == 1 else signals
    shown = (
        range(len(signals))[:_MAX_SIGNALS]
        if signal is None
        else [checks.whole("signal", signal, 0, len(signals) - 1)]
    )
    figure = _figure(10, 5 * len(shown))
    axes = figure.subplots(2 * len(shown), sharex=True, height_ratios=[2.2, 1] * len(shown)).reshape(-1, 2)
    inclusion = result.inclusion.reshape(len(signals), -1, len(time))
    starts = np.arange(0, len(time), -(-len(time) // _MAX_COLUMNS))
    for row, (top, bottom) in zip(shown, axes, strict=True):
        data, estimate, lower, upper = (
            result.rows(name)[row] for name in ("data", "estimate", "lower", "upper")
        )
        top.plot(time, data, ".", color="0.55", markersize=2.5, label="data", rasterized=True, zorder=1)
        band = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
        top.fill_between(
            time[starts], *band, color="C0", alpha=0.35, linewidth=0, label=f"{100 * result.level:g}% band"
        )
        top.plot(time, estimate, color="navy", linewidth=0.9, label="estimate")
        top.set_ylabel(_plain(names[row]))
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
        strongest = np.maximum.reduceat(inclusion[row], starts, axis=1)
        mesh = bottom.pcolormesh(
            time[starts], np.arange(len(strongest)), strongest, vmin=0, vmax=1, cmap="Blues", rasterized=True
        )
        bottom.set_ylabel("level (fine at top)")
        bottom.yaxis.get_major_locator().set_params(integer=True)
        figure.colorbar(mesh, ax=bottom, label="P(non-zero)", pad=0.01, aspect=10)
    axes[-1, 1].set_xlabel(_plain(time_name or getattr(labels, "name", None) or "sample"))
    if signal is None and len(signals) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(signals)} signals")
    return figure


def plot_study(rows: Sequence["Summary"], published: Mapping[tuple[str, float, str], float]) -> Any:
    """Each method's error against RSNR, with two standard errors, in a panel for each signal and length."""
    panels = list(dict.fromkeys((row.signal, row.n) for row in rows))
    methods = list(dict.fromkeys(row.method for row in rows))
    columns = min(4, len(panels))
    figure = _figure(3 * columns + 2, 3.4 * -(-len(panels) // columns))
    for index, (signal, n) in enumerate(panels):
        axes = figure.add_subplot(-(-len(panels) // columns), columns, index + 1, yscale="log", xlabel="RSNR")
        for number, method in enumerate(methods):
            points = sorted(
                (row.rsnr, row.amse, 2 * row.se)
                for row in rows
                if (*row[:2], row.method) == (signal, n, method)
            )
            rsnr, amse, bars = zip(*points, strict=True)
            axes.errorbar(
                rsnr, amse, bars, marker="o", markersize=3, linewidth=1, color=f"C{number}", label=method
            )
            axes.plot(
                rsnr, [published.get((signal, x, method), np.nan) for x in rsnr], "x", color=f"C{number}"
            )
        axes.set(title=_plain(f"{signal}, n = {n}"), xticks=rsnr)
    if published:
        axes.plot([], [], "kx", label="published")
    figure.supylabel("average mean squared error", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
