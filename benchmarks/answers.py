"""Derivatives against a tuned Savitzky-Golay filter, and the coverage of intervals for areas and peaks."""

import tempfile
import warnings

import numpy as np

import aibt_gpu as aibt
from benchmarks.common import side_by_side, spread, table
from tests.cells import cell, geometric_mean
from tests.slope_cells import CURVES, PEAK, peak_cell, peak_coverage, slope_cell, slope_score, tuned_filter

SIZES = ((300, 30), (500, 10), (1000, 5))
RECORDS = 200


def _slopes() -> None:
    scores = {}
    for name in CURVES:
        cells = [slope_cell(name, n, rsnr, 20) for n, rsnr in SIZES]
        scores[name] = np.array(
            [
                slope_score(aibt.denoise(y, x=x).derivative(), slope, tuned_filter(x, slope, y))
                for x, slope, y in cells
            ]
        )
    scores["all"] = np.concatenate(list(scores.values()))
    table(
        "The first derivative",
        ["Signal", "Error over the filter's", "Worst cell", "Coverage", "Width over error"],
        (
            [
                name,
                *(
                    f"{each:.2f}"
                    for each in (geometric_mean(errors), errors.max(), held.mean(), widths.mean())
                ),
            ]
            for name, (errors, held, widths) in ((name, cells.T) for name, cells in scores.items())
        ),
    )


def _peaks() -> None:
    time, noisy = peak_cell(RECORDS)
    coverage = peak_coverage(aibt.denoise(noisy, x=time), PEAK)
    table("Coverage of 95% intervals", list(coverage), [[f"{share:.3f}" for share in coverage.values()]])
    noise = np.random.default_rng(0).normal(0, 0.3, (RECORDS, len(time)))
    false = (len(set(aibt.denoise(slope * time + noise).peaks(0.9)["signal"])) for slope in (0, 3))
    table(f"Records of {RECORDS} with a peak of probability over 0.9", ["Noise", "A slope"], [list(false)])


def _cost() -> None:
    y, rng = cell("Doppler", 1024, 7, 1)[0], np.random.default_rng(0)
    batch = y + np.geomspace(0.02, 0.2, len(y)) * y.std() * rng.standard_normal((32, len(y)))
    with tempfile.TemporaryDirectory() as folder:
        aibt.denoise(batch).save(path := f"{folder}/result.npz")
        times = side_by_side(
            {"denoise": lambda: aibt.denoise(batch), "ask": lambda: aibt.load(path).area()}, 7
        )
    ratio = spread(times["ask"] / times["denoise"])
    table("32 signals of 1,024 with changing noise", ["Loading and an area, over denoising"], [[ratio]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", aibt.AibtWarning)
    _slopes()
    _peaks()
    _cost()
