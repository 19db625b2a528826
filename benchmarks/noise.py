"""Error and coverage under the kinds of noise that real recordings have, and what detection costs."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import aibt_gpu as aibt
from aibt_gpu.studies.paper import SIGNALS
from benchmarks.common import hardware, side_by_side, spread, study, table
from tests.cells import cell, geometric_mean
from tests.noise_cells import BEST_PEER, KINDS, noise_cell

denoise = partial(aibt.denoise, progress=False)


def costs() -> Iterator[list[Any]]:
    works = {
        "One signal of 2048, white noise": [cell(name, 2048, 7)[1][0] for name in SIGNALS],
        "A batch of 200, n = 256, white noise": [np.concatenate([cell(name, 256, 7)[1] for name in SIGNALS])],
        "One signal of 1024, varying noise": [noise_cell(name, "swell")[1][0] for name in SIGNALS],
    }
    for name, signals in works.items():
        rivals = {noise: partial(_denoise_each, signals, noise) for noise in ("auto", "white")}
        times = side_by_side(rivals, 7)
        yield [name, spread(times["auto"] / times["white"])]


def _denoise_each(signals: list[np.ndarray], noise: str) -> None:
    for y in signals:
        denoise(y, noise=noise)


def _method(options: dict[str, Any]) -> str:
    """Give the name in the study files of the method that has these options."""
    return options.get("noise", "told" if options else "defaults")


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    rows = pd.concat(study(name).summary for name in ("noise", "counts", "outliers"))
    rows["ratio"] = rows.amse / [BEST_PEER[key] for key in zip(rows.signal, rows.noise, strict=True)]
    kinds = {
        name: rows[rows.noise.isin(kind.noises) & (rows.method == _method(kind.options))]
        for name, kind in KINDS.items()
    }

    def overall(cells: Any) -> list[str]:
        figures = geometric_mean(cells.ratio), cells.ratio.max(), cells.coverage.mean(), cells.coverage.min()
        return [f"{figure:.2f}" for figure in figures]

    table(
        "Error over the best peer's, and coverage of 95% bands",
        ["Noise", "Error", "Worst cell", "Coverage", "Lowest cell"],
        ([name, *overall(cells)] for name, cells in kinds.items()),
    )
    table(
        "By cell: error (coverage)",
        ["Kind", "Noise", *SIGNALS],
        (
            [name, noise, *(f"{cell.ratio:.2f} ({cell.coverage:.2f})" for cell in row.itertuples())]
            for name, cells in kinds.items()
            for noise, row in cells.groupby("noise", sort=False)
        ),
    )
    table(f'Time with no arguments over that with `noise="white"` ({hardware()})', ["Work", "Ratio"], costs())


if __name__ == "__main__":
    main()
