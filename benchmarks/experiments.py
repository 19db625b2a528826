"""What a blank, repeated trials and related channels give, and what they cost."""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import aibt_gpu as aibt
from benchmarks.common import hardware, side_by_side, spread, table
from tests.experiment_cells import FILTERS, N, channels, curve, error, held, noise, trials

RECORDS = 100


def _figures(*values: float) -> list[str]:
    return [f"{value:.2f}" for value in values]


def blanks(rng: np.random.Generator) -> Iterator[list[str]]:
    truth = curve()
    for kind in FILTERS:
        y = truth + noise(rng, RECORDS, N, kind=kind)
        for length in (0, 60, 600):
            r = aibt.denoise(y, blank=noise(rng, RECORDS, length, kind=kind) if length else None)
            area, true = r.area(100, 200), np.trapezoid(truth[100:201])
            figures = (
                error(r.estimate, truth) / error(y, truth),
                held(r, truth).mean(),
                held(area, true).mean(),
            )
            yield [kind, str(length or "none"), *_figures(*figures)]


def repeats(rng: np.random.Generator) -> Iterator[list[str]]:
    for kind in ("white", "drifting", "offsets and gains", "delays"):
        for count in (2, 4, 16):
            found = []
            for truth, y in (trials(kind, count, rng) for _ in range(RECORDS)):
                r, plain = aibt.denoise(y, repeats=True), aibt.denoise(y.mean(axis=0))
                errors = error(r.estimate, truth), error(r.data, truth)
                found.append(
                    [*errors, held(r, truth).mean(), held(plain, truth).mean(), np.mean(r.upper - r.lower)]
                )
            own, of_mean, coverage, plainly, width = np.mean(found, axis=0)
            yield [kind, str(count), *_figures(own / of_mean, coverage, plainly, width / own**0.5)]


def related(rng: np.random.Generator) -> Iterator[list[str]]:
    for kind in ("mixtures", "faint mixtures", "independent"):
        for count in (6, 60):
            found = []
            for truth, y in (channels(kind, count, rng) for _ in range(10)):
                r = aibt.denoise(y, related=True)
                found.append(
                    [error(r.estimate, truth), error(aibt.denoise(y).estimate, truth), held(r, truth).mean()]
                )
            own, alone, coverage = np.mean(found, axis=0)
            yield [kind, str(count), *_figures(own / alone, coverage)]


def _peak_memory(work: Any) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _with_an_area(y: np.ndarray, **arguments: Any) -> None:
    aibt.denoise(y, **arguments).area()


def costs(rng: np.random.Generator) -> Iterator[list[str]]:
    for name, few, make in (
        ("repeats", 10, partial(trials, "delays")),
        ("related", 30, partial(channels, "mixtures")),
    ):
        small, large = (make(count, rng)[1] for count in (few, 10 * few))
        for job, work in (("", aibt.denoise), (", and an area", _with_an_area)):
            works = {
                "small": partial(work, small, **{name: True}),
                "large": partial(work, large, **{name: True}),
            }
            times = side_by_side(works | {"alone": partial(work, large)}, 3)
            memory = _peak_memory(works["large"]) / _peak_memory(works["small"])
            ratios = (spread(times["large"] / times[other]) for other in ("small", "alone"))
            yield [f"`{name}`{job}", f"{10 * few} over {few}", f"{memory:.1f}", *ratios]


if __name__ == "__main__":
    warnings.simplefilter("ignore", aibt.AibtWarning)
    generator = np.random.default_rng(2024)
    table("A blank", ["Noise", "Blank", "Error over the data's", "Coverage", "Of an area"], blanks(generator))
    columns = [
        "Trials",
        "Number",
        "Error over their mean's",
        "Coverage",
        "Of the mean denoised alone",
        "Width over error",
    ]
    table("Repeats", columns, repeats(generator))
    table("Related channels", ["Channels", "Number", "Error over that alone", "Coverage"], related(generator))
    columns = ["Work", "Signals", "Memory", "Time", "Time over that of the many as a plain batch"]
    table(f"Ten times the signals ({hardware()})", columns, costs(generator))
