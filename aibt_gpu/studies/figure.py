"""A study's figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aibt_gpu.plots.figure import new_figure, plain
from aibt_gpu.studies.report import Summary


def plot_study(rows: Sequence[Summary], published: Mapping[tuple[str, float, str], float]) -> Any:
    """Each method's error against RSNR, with two standard errors, in a panel for each signal and length."""
    panels = list(dict.fromkeys((row.signal, row.n) for row in rows))
    methods = list(dict.fromkeys(row.method for row in rows))
    columns = min(4, len(panels))
    figure = new_figure(3 * columns + 2, 3.4 * -(-len(panels) // columns))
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
        axes.set(title=plain(f"{signal}, n = {n}"), xticks=rsnr)
    if published:
        axes.plot([], [], "kx", label="published")
    figure.supylabel("average mean squared error", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
