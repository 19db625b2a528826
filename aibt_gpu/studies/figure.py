"""A study's figures show errors with two standard errors, in a column of panels for each signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aibt_gpu.extras import require
from aibt_gpu.plots.figure import new_figure, plain
from aibt_gpu.studies.record import Entry
from aibt_gpu.studies.report import Published
from aibt_gpu.studies.tables import Row

_MOST_PANELS, _MOST_LINES = 48, 10
_TITLES = {"signal": "{}", "n": "n = {}", "rsnr": "RSNR {}", "noise": "{}"}


def _distinct(values: Any) -> list[Any]:
    return list(dict.fromkeys(values))


def _panels(rows: list[Row], by: list[str]) -> tuple[Any, list[tuple[Any, list[Row]]]]:
    """Give a figure, and for each combination of `by` and the signal a panel and its rows."""
    by = [name for name in by if len(_distinct(row[name] for row in rows)) > 1]
    signals, groups = _distinct(row["signal"] for row in rows), dict[tuple[Any, ...], list[Row]]()
    for row in rows:
        groups.setdefault(tuple(row[name] for name in [*by, "signal"]), []).append(row)
    settings = _distinct(key[:-1] for key in groups)
    keys = sorted(groups, key=lambda key: (settings.index(key[:-1]), signals.index(key[-1])))[:_MOST_PANELS]
    columns = len(signals) if 2 <= len(signals) <= 6 else min(4, len(keys))
    lines = -(-len(keys) // columns)
    figure, panels = new_figure(3 * columns + 2.2, 2.7 * lines + 0.7), []
    for index, key in enumerate(keys, 1):
        words = [
            _TITLES[name].format(value)
            for name, value in zip(["signal", *by], key[-1:] + key[:-1], strict=True)
        ]
        axes = figure.add_subplot(lines, columns, index)
        axes.set_title(plain(", ".join(words)), fontsize="medium")
        panels.append((axes, groups[key]))
    if len(groups) > len(keys):
        figure.suptitle(f"The first {len(keys)} of {len(groups)} panels; summary.csv has them all")
    figure.supylabel("average mean squared error", fontsize="medium")
    return figure, panels


def _line(axes: Any, places: Any, rows: list[Row], **style: Any) -> None:
    order = np.argsort(places)
    amse, se = np.array([(row["amse"], row["se"]) for row in rows])[order].T
    axes.errorbar(np.array(places)[order], amse, 2 * se, marker="o", markersize=3, linewidth=1, **style)


def _finish(figure: Any, panels: list[tuple[Any, list[Row]]], axis: str) -> Any:
    """Errors go on a logarithmic scale wherever they are far apart."""
    entries: dict[str, Any] = {}
    for axes, rows in panels:
        errors = [row["amse"] for row in rows if row["amse"] > 0]
        if errors and max(errors) > 5 * min(errors):
            axes.set_yscale("log")
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.supxlabel(plain(axis), fontsize="medium")
    figure.legend(entries.values(), entries, loc="outside right center", frameon=False)
    return figure


def _against_rsnr(rows: list[Row], published: Published) -> Any:
    names = _distinct(row["method"] for row in rows)
    figure, panels = _panels(rows, ["n", "noise"])
    for axes, shown in panels:
        ratios = _distinct(row["rsnr"] for row in shown)
        for number, name in enumerate(names):
            own, colour = [row for row in shown if row["method"] == name], f"C{number}"
            beside = 0.1 * (number / len(names) - 0.5) * (np.ptp(ratios) or 1)  # Bars must not overlap.
            places = [row["rsnr"] + beside * (not published) for row in own]
            _line(axes, places, own, color=colour, linestyle=["-", "--", ":"][number // 10 % 3], label=name)
            axes.plot(
                places,
                [published.get((r["signal"], r["rsnr"], name), np.nan) for r in own],
                "x",
                color=colour,
            )
        axes.set_xticks(ratios)
        if published:
            axes.plot([], [], "kx", label="published")
    return _finish(figure, panels, "RSNR")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _against_an_option(rows: list[Row], points: dict[str, Entry], others: list[str]) -> Any:
    """Draw one grid, against its option with most values. Methods that have no grid are level lines."""
    colormaps = require("matplotlib", "plot", "a plot").colormaps
    first = next(iter(points.values()))
    levels = {name: list({str(p[name]): p[name] for p in points.values()}.values()) for name in first}
    axis = max(levels, key=lambda name: (all(map(_is_number, levels[name])), len(levels[name])))
    values, numeric = levels[axis], all(map(_is_number, levels[axis]))
    lines = {m: ", ".join(f"{k} = {v}" for k, v in point.items() if k != axis) for m, point in points.items()}
    labels = _distinct(lines.values())
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(labels)))
    in_legend = labels[:: -(-len(labels) // _MOST_LINES)]
    figure, panels = _panels(
        [r for r in rows if r["method"] in points or r["method"] in others], ["n", "noise", "rsnr"]
    )
    for axes, shown in panels:
        for label, colour in zip(labels, colours, strict=True):
            own = [row for row in shown if lines.get(row["method"]) == label]
            at = [points[row["method"]][axis] for row in own]
            named = plain(label or own[0]["family"]) if label in in_legend else None
            _line(axes, at if numeric else list(map(values.index, at)), own, color=colour, label=named)
        for row in shown:
            if row["method"] in others:
                colour = f"C{(3, 1, 6, 5, 7)[others.index(row['method']) % 5]}"
                axes.axhline(row["amse"], color=colour, linestyle="--", linewidth=1, label=row["method"])
        if numeric and min(values) > 0 and max(values) > 10 * min(values):
            axes.set_xscale("log")
            axes.set_xticks([], minor=True)
        if not numeric or len(values) <= 8:
            axes.set_xticks(values if numeric else range(len(values)), map(plain, values), fontsize="small")
    return _finish(figure, panels, axis)


def figures(rows: list[Row], methods: list[Entry], published: Published) -> Iterator[tuple[str, Any]]:
    """Give names and figures: one for each grid, or else one of all the methods against RSNR."""
    others = [method["name"] for method in methods if not method["point"]]
    families = _distinct(method["family"] for method in methods if method["point"])
    for number, family in enumerate(families):
        points = {method["name"]: method["point"] for method in methods if method["family"] == family}
        yield f"figure-{family}" if number else "figure", _against_an_option(rows, points, others)
    if not families:
        yield "figure", _against_rsnr(rows, published)
