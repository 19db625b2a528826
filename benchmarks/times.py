"""Error and coverage at uneven times, in a gap and at the ends, and what gaps cost."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import aibt_gpu as aibt
from benchmarks.common import hardware, side_by_side, spread, study, table
from tests.cells import cell


def random_times() -> Iterator[list[Any]]:
    for name, rows in study("times").summary.groupby("signal", sort=False):
        rows = rows.set_index(["noise", "method"])
        timed, even = rows.loc["random_times", "defaults"], rows.loc["white", "defaults"]
        figures = (
            timed.amse / even.amse,
            timed.amse / rows.amse["random_times", "times-ignored"],
            timed.coverage,
        )
        yield [name, *(f"{figure:.2f}" for figure in figures)]


def where_scored(name: str) -> Iterator[list[Any]]:
    for row in study(name).summary.itertuples():
        yield [row.noise, row.n, *(f"{x:.3f}" for x in (row.amse**0.5, row.coverage, row.band_width))]


def costs() -> Iterator[list[Any]]:
    for n in (256, 2048, 16384):
        whole = cell("Doppler", n, 7, 1)[1][0]
        gappy, times = whole.copy(), np.arange(n) + np.random.default_rng(0).uniform(-0.4, 0.4, n)
        gappy[[n // 7, n // 3]] = gappy[n // 2 : n // 2 + 20] = np.nan
        denoise = partial(aibt.denoise, progress=False)
        works = {
            "whole": partial(denoise, whole),
            "gaps": partial(denoise, gappy),
            "uneven": partial(denoise, whole, x=times),
        }
        seconds = side_by_side(works, 11)
        yield [n, spread(seconds["gaps"] / seconds["whole"]), spread(seconds["uneven"] / seconds["whole"])]


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    header = ["Signal", "Error over that at even times", "Over that with the times ignored", "Coverage"]
    table("1024 uniformly random times, RSNR 10", header, random_times())
    header = ["Where", "n", "Root mean squared error", "Coverage", "Band's width"]
    table("In a gap, and at the ends", header, [*where_scored("gap"), *where_scored("ends")])
    table(
        f"Time over that of a whole, even signal ({hardware()})", ["n", "Three gaps", "Uneven times"], costs()
    )


if __name__ == "__main__":
    main()
