"""Error and coverage under the kinds of noise that real recordings have, and what detection costs."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies.paper import SIGNALS
from benchmarks.common import hardware, side_by_side, spread, table
from tests.cells import CELLS, cell, geometric_mean
from tests.noise_cells import KINDS, noise_cell, noise_score

denoise = partial(aibt.denoise, progress=False)


def white_cells() -> Iterator[list[Any]]:
    groups = {"1024": [noise_cell(name, "white") for name in SIGNALS]}
    groups |= {str(n): [cell(name, n, rsnr) for name, rsnr in CELLS] for n in (256, 2048)}
    for n, cells in groups.items():
        ratios, found = [], []
        for truth, noisy in cells:
            auto, white = denoise(noisy), denoise(noisy, noise="white")
            ratios.append(np.mean((auto.estimate - truth) ** 2) / np.mean((white.estimate - truth) ** 2))
            found += list(auto.noise.kind == "white")
        yield [n, len(found), f"{np.mean(found):.3f}", f"{geometric_mean(ratios):.3f}", f"{max(ratios):.3f}"]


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


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    scores = {kind: noise_score(kind) for kind in KINDS}
    table(
        "Error over the best peer's, and coverage of 95% bands",
        ["Noise", "Error", "Target", "Worst cell", "Coverage", "Lowest cell"],
        (
            [
                kind,
                *(
                    f"{x:.2f}"
                    for x in (
                        geometric_mean(errors),
                        KINDS[kind].target,
                        errors.max(),
                        held.mean(),
                        held.min(),
                    )
                ),
            ]
            for kind, (errors, held) in scores.items()
        ),
    )
    table(
        "By cell: error (coverage)",
        ["Kind", "Noise", *SIGNALS],
        (
            [kind, noise, *(f"{error:.2f} ({held:.2f})" for error, held in scores[kind][:, row].T)]
            for kind in KINDS
            for row, noise in enumerate(KINDS[kind].noises)
        ),
    )
    header = ["n", "Signals", "Found to be white", 'Error over that of `noise="white"`', "Worst cell"]
    table("White noise, with no arguments", header, white_cells())
    table(f'Time with no arguments over that with `noise="white"` ({hardware()})', ["Work", "Ratio"], costs())


if __name__ == "__main__":
    main()
