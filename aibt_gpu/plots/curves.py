"""The figure of a curve that was made from results, such as a difference."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.plots.figure import new_figure, plain
from aibt_gpu.plots.signals import draw_estimate, envelope, label_time, laps, legend
from aibt_gpu.plots.timeline import Timeline


class Banded(NamedTuple):
    """One signal's curve, with a value for each row."""

    name: str
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray


def _draw(
    axes: Any, curve: Banded, line: Timeline, level: float, is_about_zero: bool, turn: float | None
) -> None:
    in_order = np.array(curve[1:])[:, line.order]
    for estimate, lower, upper, *whole in laps(in_order, turn):
        draw_estimate(axes, line, estimate, color="navy", linewidth=1.1, zorder=4, label="estimate")
        envelope(axes, line, lower, upper, color="C0", alpha=0.35, zorder=3, label=f"{100 * level:g}% band")
        envelope(axes, line, *whole, color="C0", alpha=0.13, zorder=2, label="for the whole curve")
    whole_lower, whole_upper = in_order[3:]
    if is_about_zero:
        axes.axhline(0, color="0.4", linewidth=0.6)
        if (is_clear := np.logical_or.reduceat((whole_lower > 0) | (whole_upper < 0), line.starts)).any():
            style = {"color": "C1", "linewidth": 1, "label": "clear of zero"}
            axes.fill_between(
                line.times[line.starts], 0, 0.025, is_clear, transform=axes.get_xaxis_transform(), **style
            )
    axes.set_ylabel(plain(curve.name))
    legend(axes)


def plot_curves(
    curves: Sequence[Banded], line: Timeline, level: float, is_about_zero: bool, turn: float | None, ax: Any
) -> Any:
    """Draw a panel for each, or one on the user's axes. If zero matters, mark where it is ruled out."""
    panels = (
        [ax]
        if ax is not None
        else new_figure(10, 0.6 + 2.8 * len(curves)).subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    )
    for axes, curve in zip(panels, curves, strict=True):
        _draw(axes, curve, line, level, is_about_zero, turn)
    label_time(panels[-1], line)
    return panels[-1].figure
