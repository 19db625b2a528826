"""The figure of denoised signals."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.plots.figure import new_figure, plain
from aibt_gpu.plots.scale import bulk_range
from aibt_gpu.plots.timeline import Timeline

MAX_SIGNALS, MOST_TRIALS = 4, 200
_MOST_NAMES = 8
_MOST_DOTS, _MOST_POINTS = 1 << 20, 1 << 14  # These limit the data's dots, and a line's points.
_MOST_SCALES = 6  # The inclusion map has at most so many labels.
_SHORT_NAME = 8  # So many characters fit beside it.
_MARGIN = 0.06  # This share of the range is left above and below what is shown.


class Panel(NamedTuple):
    """What is shown of one signal. The arrays have a value for each row."""

    name: object
    noise: str
    model: str
    site_inclusion: np.ndarray
    """Unlike the other arrays, it has a value for each site."""
    data: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise_sd: np.ndarray
    outliers: np.ndarray
    removed: np.ndarray
    """What was taken for noise, on the scale of `noise_sd`."""
    cycle: np.ndarray | None = None
    derivative: np.ndarray | None = None
    """(3, rows): the slope's estimate and its band."""
    peaks: np.ndarray | None = None
    """Which rows are nearest to the top of a peak."""
    trials: np.ndarray | None = None
    """(trials, rows), if the data are their mean."""
    trend: np.ndarray | None = None
    """(3, rows), like `derivative`."""
    clipped: np.ndarray | None = None
    """As in `Result`."""
    turn: float | None = None
    """A full turn, if the data are angles that wrap round."""
    is_of_logarithms: bool = False

    def in_order(self, order: np.ndarray) -> "Panel":
        """Sort the rows."""
        by_row: list[Any] = [each[..., order] if isinstance(each, np.ndarray) else each for each in self[4:]]
        return Panel(self.name, self.noise, self.model, self.site_inclusion, *by_row)


class View(NamedTuple):
    """A panel in order of time, with its horizontal axis and its places on the transformed grid."""

    panel: Panel
    line: Timeline
    positions: np.ndarray


def _dots(
    axes: Any, line: Timeline, values: np.ndarray, marker: Any = ".", color: str = "0.4", **style: Any
) -> None:
    kept = line.thinned(values, _MOST_DOTS)
    size = float(np.clip(100 / np.sqrt(len(kept)), 1.0, 6.0))
    axes.plot(
        line.times[kept],
        values[kept],
        linestyle="",
        marker=marker,
        color=color,
        markersize=size,
        markeredgewidth=0.3,
        zorder=2,
        rasterized=True,
        **style,
    )


def _broken(line: Timeline, samples: np.ndarray, *curves: np.ndarray) -> list[np.ndarray]:
    """Give some samples' times, and curves at them, with a NaN at each break so that no line crosses it."""
    at, times = samples.searchsorted(line.breaks()), line.times[samples]
    return [np.insert(times, at, times[at - 1]), *(np.insert(curve, at, np.nan) for curve in curves)]


def envelope(axes: Any, line: Timeline, lower: np.ndarray, upper: np.ndarray, **style: Any) -> None:
    """Shade a band."""
    limits = np.fmin.reduceat(lower, line.starts), np.fmax.reduceat(upper, line.starts)
    axes.fill_between(*_broken(line, line.starts, *limits), linewidth=0, **style)


def draw_estimate(axes: Any, line: Timeline, curve: np.ndarray, **style: Any) -> None:
    """Draw a line through as many of a curve's points as can be seen."""
    kept = line.thinned(curve, _MOST_POINTS)
    axes.plot(*_broken(line, kept, curve[kept]), **style)


def laps(curves: np.ndarray, turn: float | None) -> Iterator[np.ndarray]:
    """Yield an estimate and its bands in parts that can each be drawn as one line, with NaN elsewhere.

    Angles come in two parts, the odd laps and the even, so that no line crosses the plot where they wrap.
    Each lap runs on by a sample at both ends.
    """
    if not turn:
        yield curves
        return
    lap = np.cumsum(np.rint(np.diff(curves[0], prepend=curves[0, 0]) / turn))
    beside = lap, np.append(lap[0], lap[:-1]), np.append(lap[1:], lap[-1])
    for parity in (0, 1):
        yield curves + turn * (np.select([each % 2 == parity for each in beside], beside, np.nan) - lap)


def _shade_gaps(axes: Any, line: Timeline, panel: Panel, **style: Any) -> None:
    if len(gaps := line.gaps(np.isnan(panel.data))):
        edges = axes.convert_xunits(line.times[gaps].ravel()).reshape(-1, 2)
        runs = [(first, last - first) for first, last in edges]
        axes.broken_barh(
            runs, (0, 1), transform=axes.get_xaxis_transform(), color="0.88", linewidth=0, zorder=0, **style
        )


def _fit_to_the_bulk(axes: Any, line: Timeline, panel: Panel) -> None:
    """Mark the outliers. A value that is far beyond the rest is drawn at the edge of the axes."""
    outliers = panel.outliers > 0.5
    if limits := bulk_range(panel.data, panel.lower, panel.upper, outliers):
        low, high = limits
        margin = _MARGIN * (high - low or 1.0)
        axes.set_ylim(low - margin, high + margin)
        values = np.clip(panel.data, low - 0.6 * margin, high + 0.6 * margin)
        within, above, below = values == panel.data, values < panel.data, values > panel.data
        beyond = "outlier, off the scale" if outliers[above | below].all() else "off the scale"
        marks = [
            ("x", outliers & within, "outlier"),
            ("^", above, beyond),
            ("v", below, "" if above.any() else beyond),
        ]
        for marker, these, label in marks:
            if these.any():
                axes.plot(
                    line.times[these], values[these], marker, color="C3", markersize=5, label=label, zorder=6
                )


def legend(axes: Any) -> None:
    """Put the legend in a row above the axes. A label that comes twice is shown once."""
    handles, labels = axes.get_legend_handles_labels()
    by_label = dict(zip(labels, handles, strict=True))
    axes.legend(
        by_label.values(),
        by_label,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=6,
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
        markerscale=1.3,
    )


def _draw_trials(axes: Any, line: Timeline, trials: np.ndarray) -> None:
    faint = float(np.clip(0.9 / np.sqrt(len(trials)), 0.08, 0.4))
    for number, trial in enumerate(trials[:MOST_TRIALS]):
        kept, label = line.thinned(trial, _MOST_POINTS // 4), "" if number else "trials"
        axes.plot(
            *_broken(line, kept, trial[kept]), color="tan", alpha=faint, linewidth=0.5, zorder=1, label=label
        )


def _draw_curves(axes: Any, line: Timeline, panel: Panel, level: float) -> None:
    if panel.trials is not None:
        _draw_trials(axes, line, panel.trials)
    name = "data" if panel.trials is None else "their mean"
    sides = np.zeros(len(panel.data)) if panel.clipped is None else panel.clipped
    _dots(axes, line, np.where((panel.outliers > 0.5) | (sides != 0), np.nan, panel.data), label=name)
    for side, marker, label in ((-1, 11, "below a limit"), (1, 10, "above a limit")):
        if (sides == side).any():
            _dots(axes, line, np.where(sides == side, panel.data, np.nan), marker, "C4", label=label)
    for estimate, *band in laps(np.array([panel.estimate, panel.lower, panel.upper]), panel.turn):
        draw_estimate(axes, line, estimate, color="navy", linewidth=1.1, zorder=4, label="estimate")
        envelope(axes, line, *band, color="C0", alpha=0.35, zorder=3, label=f"{100 * level:g}% band")
    for trend, *band in () if panel.trend is None else laps(panel.trend, panel.turn):
        draw_estimate(axes, line, trend, color="C1", linewidth=1.4, zorder=5, label="trend")
        envelope(axes, line, *band, color="C1", alpha=0.3, zorder=4)
    _shade_gaps(axes, line, panel, label="no data")
    if panel.is_of_logarithms:
        axes.set_yscale("log", nonpositive="mask")
    else:
        _fit_to_the_bulk(axes, line, panel)
    if panel.peaks is not None:
        axes.plot(
            line.times[panel.peaks],
            panel.upper[panel.peaks],
            marker=7,
            linestyle="",
            color="C2",
            label="peak",
            zorder=5,
        )
    axes.set_ylabel(plain(panel.name))
    legend(axes)


def _draw_other(
    axes: Any, line: Timeline, panel: Panel, name: str, curve: np.ndarray, *band: np.ndarray
) -> None:
    draw_estimate(axes, line, curve, color="navy", linewidth=0.9, zorder=4)
    if band:
        envelope(axes, line, *band, color="C0", alpha=0.35, zorder=3)
    axes.axhline(0, color="0.6", linewidth=0.6)
    _shade_gaps(axes, line, panel)
    axes.set_ylabel(name)


def _draw_removed(axes: Any, line: Timeline, panel: Panel) -> None:
    _dots(axes, line, panel.removed)
    half_width = 2 * panel.noise_sd
    envelope(
        axes, line, -half_width, half_width, color="C1", alpha=0.3, zorder=3, label="twice the noise's sd"
    )
    _shade_gaps(axes, line, panel)
    axes.set_ylabel("removed (log)" if panel.is_of_logarithms else "removed")
    axes.set_title(panel.noise, loc="left", fontsize="medium")
    legend(axes)


def _draw_inclusion(axes: Any, line: Timeline, panel: Panel, positions: np.ndarray) -> None:
    """Map where the signal has detail, up to the record's length. A site at depth d spans 2^d points."""
    levels = len(panel.site_inclusion).bit_length()
    points = np.clip(np.rint(positions).astype(int), 0, len(panel.site_inclusion))
    depths = np.arange(1, min(levels, max(int(np.ptp(points) + 1).bit_length() - 1, 1)) + 1)
    by_sample = (panel.site_inclusion[(1 << levels - depth) - 1 + (points >> depth)] for depth in depths)
    strongest = np.array([np.maximum.reduceat(each, line.starts) for each in by_sample])

    # A column on each side of a break keeps the map from being stretched across it.
    columns = np.arange(len(line.starts))
    after = line.starts.searchsorted(line.breaks())
    times = line.times[line.starts[np.insert(columns, after.repeat(2), np.ravel([after - 1, after], "F"))]]
    strongest = np.insert(strongest, after.repeat(2), np.nan, axis=1)
    mesh = axes.pcolormesh(times, depths, strongest, vmin=0, vmax=1, cmap="Blues", rasterized=True)
    _shade_gaps(axes, line, panel)

    apart, labelled = np.abs(np.diff(positions)), depths[:: -(-len(depths) // _MOST_SCALES)]
    step = np.median(np.diff(line.elapsed)[apart > 0] / apart[apart > 0])
    axes.set_yticks(labelled, [line.span(step * 2.0**depth) for depth in labelled])
    axes.set_ylim(depths[-1] + 0.5, 0.5)
    axes.set_ylabel(
        "scale"
        if line.has_dates or len(line.name) > _SHORT_NAME or "(" in line.name
        else f"scale ({plain(line.name)})"
    )
    axes.set_title(panel.model, loc="left", fontsize="medium")
    axes.figure.colorbar(mesh, ax=axes, label="P(signal)", pad=0.01, aspect=10)


def not_shown(names: Sequence[object]) -> str:
    """Name the signals of a batch that a figure has no room for."""
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"not shown: {', '.join(map(str, names[:_MOST_NAMES]))}{more}" if len(names) else ""


def label_time(axes: Any, line: Timeline) -> None:
    """Name the horizontal axis, and write its dates briefly."""
    axes.set_xlabel(plain(line.name))
    if line.has_dates:
        from matplotlib.dates import ConciseDateFormatter

        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def plot_on(axes: Any, view: View, level: float) -> Any:
    """Draw the data, the estimate and the band on the user's own axes, and give their figure."""
    _draw_curves(axes, view.line, view.panel, level)
    label_time(axes, view.line)
    return axes.figure


def plot_signals(views: Sequence[View], level: float, title: str) -> Any:
    """Draw the data, estimate and band; what was removed, against the noise's size; and the inclusion map.

    A cycle and a derivative each add a panel. Signals with the same times share their horizontal axis.
    """
    first = views[0]
    heights = [2.4, *[1] * (2 + (first.panel.cycle is not None) + (first.panel.derivative is not None))]
    figure = new_figure(10, 1.41 * sum(heights) * len(views))
    shared = all(
        len(view.line.times) == len(first.line.times) and np.all(view.line.times == first.line.times)
        for view in views
    )
    axes = figure.subplots(len(heights) * len(views), sharex=shared, height_ratios=heights * len(views))
    for (panel, line, positions), (top, *others, middle, bottom) in zip(
        views, axes.reshape(len(views), -1), strict=True
    ):
        for above in () if shared else (top, *others, middle):
            above.sharex(bottom)
            above.tick_params(labelbottom=False)
        _draw_curves(top, line, panel, level)
        if panel.cycle is not None:
            _draw_other(others[0], line, panel, "cycle", panel.cycle)
        if panel.derivative is not None:
            _draw_other(others[-1], line, panel, "derivative", *panel.derivative)
        _draw_removed(middle, line, panel)
        _draw_inclusion(bottom, line, panel, positions)
        if bottom is axes[-1] or not shared:
            label_time(bottom, line)
    if title:
        figure.suptitle(plain(title), fontsize="medium", wrap=True)
    return figure
