"""Error and coverage at uneven times, in a gap and at the ends, and what gaps cost."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import aibt_gpu as aibt
from benchmarks.common import hardware, side_by_side, spread, table
from tests.cells import cell
from tests.time_cells import CURVES, at_random_times, at_the_ends, in_a_gap


def random_times() -> Iterator[list[Any]]:
    for name in CURVES:
        timed, ignored, even, coverage = at_random_times(name, 30)
        yield [name, f"{timed / even:.2f}", f"{timed / ignored:.2f}", f"{coverage:.2f}"]


def ends() -> Iterator[list[Any]]:
    for n in (300, 1000):
        yield [n, *(f"{first:.3f} and {last:.3f}" for first, last in at_the_ends(n, 200))]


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
    header = ["Root mean squared error", "Coverage", "Width"]
    table("sin(12 t) with noise 0.2, in a gap of 80 in 1000", header, [[f"{x:.3f}" for x in in_a_gap(100)]])
    table(
        "sin(12 t) + (t > 0.6), at the first and last point",
        ["n", "Coverage", "Root mean squared error"],
        ends(),
    )
    table(
        f"Time over that of a whole, even signal ({hardware()})", ["n", "Three gaps", "Uneven times"], costs()
    )


if __name__ == "__main__":
    main()
