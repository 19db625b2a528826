"""Error against the best of 22 other denoisers, coverage of the bands, and the awkward cases."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.studies.signals import built_in
from benchmarks.common import table
from tests.cells import CELLS, cell, geometric_mean, peer_errors, score

SETTINGS: dict[str, dict[str, Any]] = {
    "The peers' wavelet, periodic": {"wavelet": "peers", "boundary": "periodic"},
    '`wavelet="auto"`, periodic': {"boundary": "periodic"},
    "All defaults": {},
}
MAIN_PEERS = {
    "Complex-wavelet shrinkage (wavethresh), the better of two": ["wt_complex_TI_3.1", "wt_complex_TI_5.1"],
    "smashr": ["smashr"],
    "EbayesThresh, translation-invariant": ["ebayes_TI_mean"],
    "Hard thresholding (wavethresh), translation-invariant": ["wt_TI_hard"],
    "scikit-image, `cycle_spin`": ["skimage_bayes_cyclespin15"],
    "BayesThresh (wavethresh)": ["wt_BayesThresh"],
    "SureShrink (wavethresh)": ["wt_sure"],
}


def awkward_cases() -> Iterator[list[str]]:
    def error(truth: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        return (aibt.denoise(noisy, progress=False).estimate - truth) ** 2

    rng = np.random.default_rng(0)
    for name in ("HiSine", "LinChirp"):
        yield [
            f"{name}, n = 1024, RSNR 7: error over the noise variance",
            f"{error(*cell(name, 1024, 7)).mean() * 49:.2f}",
        ]
    ramp = np.linspace(0, 100, 1000)
    ends = error(ramp, ramp + rng.normal(size=(20, 1000)))
    yield [
        "A ramp, n = 1000: the same in the first and last 10 samples",
        f"{ends[:, :10].mean():.2f} and {ends[:, -10:].mean():.2f}",
    ]
    yield [
        "Pure noise, n = 1024: the same",
        f"{error(np.zeros(1024), rng.normal(size=(20, 1024))).mean():.4f}",
    ]
    clean = np.array(
        [np.ones(1024), *(built_in(name, 1024) for name in ("Blocks", "Bumps", "Doppler", "HeaviSine"))]
    )
    yield [
        "A constant and the four signals with no noise, n = 1024: largest change",
        f"{np.sqrt(error(clean, clean).max()):.1e}",
    ]
    truth, noisy = cell("Doppler", 1024, 7)
    missing = rng.random(noisy.shape) < 0.05
    ratio = (
        error(truth, np.where(missing, np.nan, noisy))[~missing].mean() / error(truth, noisy)[~missing].mean()
    )
    yield [
        "Doppler, n = 1024, RSNR 7, 5% missing: error at the observed samples over that with none missing",
        f"{ratio:.2f}",
    ]
    plain = aibt.denoise(noisy[0])
    moved = [(aibt.denoise(noisy[0] * a + b).estimate - b) / a for a, b in [(1e-12, 0), (1e12, 0), (1, 1e9)]]
    changes = ", ".join(f"{np.abs(estimate - plain.estimate).max() / plain.sigma:.0e}" for estimate in moved)
    yield ["Scaled by 1e-12, by 1e12, and offset by 1e9: largest change over sigma", changes]


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    scores = {(name, n): score(n, **options) for name, options in SETTINGS.items() for n in (256, 2048)}

    def summary(name: str, n: int) -> list[Any]:
        errors, coverage, whole = scores[name, n]
        errors = errors / peer_errors(n)
        independent = score(n, prior=aibt.Prior.auto(gamma=1), **SETTINGS[name])[0] / peer_errors(n)
        figures = (
            geometric_mean(errors),
            errors.max(),
            geometric_mean(independent),
            coverage.mean(),
            coverage.min(),
            whole.mean(),
        )
        return [name, n, *(f"{figure:.3f}" for figure in figures)]

    header = [
        "Setting",
        "n",
        "Error",
        "Worst cell",
        "Error, gamma = 1",
        "Coverage",
        "Lowest cell",
        "Simultaneous",
    ]
    table(
        "Error over the best peer's in each cell, and coverage of 95% bands",
        header,
        (summary(*key) for key in scores),
    )
    defaults = {n: scores["All defaults", n] for n in (256, 2048)}
    alone = (
        [
            peer,
            *(f"{geometric_mean(found[0] / peer_errors(n, methods)):.2f}" for n, found in defaults.items()),
        ]
        for peer, methods in MAIN_PEERS.items()
    )
    table("All defaults: error over that of each main peer", ["Peer", "n = 256", "n = 2048"], alone)
    by_cell = np.vstack([(found[0] / peer_errors(n), found[1]) for n, found in defaults.items()]).T
    header = ["Signal", "RSNR", "Error, 256", "Coverage, 256", "Error, 2048", "Coverage, 2048"]
    table(
        "All defaults, by cell",
        header,
        ([*key, *(f"{x:.2f}" for x in row)] for key, row in zip(CELLS, by_cell, strict=True)),
    )
    table("Awkward cases, all defaults", ["Case", "Measured"], awkward_cases())


if __name__ == "__main__":
    main()
