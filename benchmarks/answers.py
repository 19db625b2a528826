"""Derivatives against a tuned Savitzky-Golay filter, and the coverage of intervals for areas and peaks."""

import tempfile
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import aibt_gpu as aibt
from benchmarks.common import side_by_side, spread, table
from tests.cells import cell, geometric_mean
from tests.peak_cells import TIME, are_true, comb, gaussian, pair, probabilities_and_truths
from tests.slope_cells import CURVES, PEAK, peak_cell, peak_coverage, slope_cell, slope_score, tuned_filter

SIZES = ((300, 30), (500, 10), (1000, 5))
RECORDS = 200
_EDGES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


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


def _areas() -> None:
    def row(apart: float, second: float) -> list[str]:
        y, areas = pair(apart, second, 50, np.random.default_rng(0))
        found = aibt.denoise(y, x=TIME).peaks()
        whole = np.bincount(found["signal"])[found["signal"]] == 2
        area, lower, upper = (found[f"area{end}"][whole].reshape(-1, 2) for end in ("", "_lower", "_upper"))
        errors, held = np.abs(area / areas - 1), np.mean((lower < areas) & (areas < upper))
        return [
            f"{apart}",
            f"{second}",
            f"{len(area)}",
            f"{errors.mean():.1%}",
            f"{errors.max():.1%}",
            f"{held:.2f}",
        ]

    pairs = [(3, 1), (4, 1), (6, 1), (8, 1), (4, 0.3), (7, 0.3)]
    header = ["Sd apart", "Second's height", "Both found, of 50", "Mean error", "Worst", "Coverage"]
    table("Two Gaussians on a slope, with noise of 0.01", header, (row(*each) for each in pairs))


def _false_peaks() -> None:
    rng, counts = np.random.default_rng(1), []
    for sd, spacing in [(1.5, 40), (3, 100), (8, 100), (20, 300)] * 5:
        y, centres = comb(np.full(100, 25.0), sd, spacing, rng)
        true = are_true(aibt.denoise(y).peaks(), centres, sd)
        counts.append([np.sum(~true), 100 - np.sum(true)])
    rows = [["Mean", *np.mean(counts, axis=0)], ["Most", *np.max(counts, axis=0)]]
    table("20 records of 100 peaks at 25 times the noise", ["", "False", "Missed"], rows)

    probabilities, truths = probabilities_and_truths(150, rng)
    classes = [
        (low, high, (probabilities >= low) & (probabilities < high + (high == 1)))
        for low, high in pairwise(_EDGES)
    ]
    rows = [[f"{low} to {high}", some.sum(), f"{truths[some].mean():.2f}"] for low, high, some in classes]
    table("Faint and plain peaks in 150 records", ["Probability", "Maxima", "Share that are real"], rows)

    results = {count: aibt.denoise(comb(np.full(count, 25.0), 3, 100, rng)[0]) for count in (100, 1000)}
    times = side_by_side({str(count): each.peaks for count, each in results.items()}, 3)
    table("peaks", ["100,000 samples over 10,000"], [[spread(times["1000"] / times["100"])]])


def _combinations() -> None:
    time, rng = np.linspace(0, 1, 500), np.random.default_rng(2)

    def denoised(truth: np.ndarray) -> aibt.Result:
        return aibt.denoise(truth + rng.normal(0, 0.05, (RECORDS, len(time))), x=time)

    def held(lower: np.ndarray, upper: np.ndarray, truth: Any) -> str:
        return f"{np.mean((lower <= truth) & (truth <= upper)):.3f}"

    a, b = (denoised(gaussian(time, 0.3, 0.03) + 0.5 * gaussian(time, 0.7, 0.03)) for _ in range(2))
    gain, ratio = a.area(0.2, 0.4) - b.area(0.2, 0.4), a.area(0.55, 0.85) / a.area(0.15, 0.45)
    growth = pd.DataFrame(denoised(expit((time - 0.5) / 0.05)).derivative().peaks())
    growth = growth.sort_values("height").groupby("signal").last().reindex(range(RECORDS))
    waves = np.sin(7 * time) + 0.5 * np.sin(190 * time)
    trend = denoised(waves).trend(0.1)
    found = {
        "A difference of two results' areas": held(gain.lower, gain.upper, 0),
        "A ratio of two areas": held(ratio.lower, ratio.upper, 0.5),
        "The time of fastest growth": held(growth.position_lower, growth.position_upper, 0.5),
        "A trend": held(trend.lower, trend.upper, aibt.denoise(waves, x=time, sigma=0).trend(0.1).estimate),
        "Equal curves said to differ": f"{len(set((a - b).stretches()['signal'])) / RECORDS:.3f}",
    }
    table(f"Coverage in {RECORDS} records", list(found), [found.values()])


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
    _areas()
    _false_peaks()
    _combinations()
    _cost()
