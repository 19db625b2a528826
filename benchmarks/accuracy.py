"""Error against the best of 22 other denoisers, coverage of the bands, and the awkward cases."""

from typing import Any

from benchmarks.common import study, table
from tests.cells import CELLS, geometric_mean, peer_errors

SETTINGS = {
    "The peers' wavelet, periodic": "peers-wavelet",
    '`wavelet="auto"`, periodic': "periodic",
    "All defaults": "defaults",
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


def main() -> None:
    studies = {256: study("white"), 2048: study("white", lengths=[2048], replicates=10)}

    def cells(method: str, n: int) -> Any:
        rows = studies[n].summary.query("method == @method").set_index(["signal", "rsnr"]).loc[CELLS]
        return rows.assign(ratio=rows.amse / peer_errors(n))

    def overall(method: str, n: int) -> list[str]:
        rows, independent = cells(method, n), cells(f"{method}-independent", n)
        errors = geometric_mean(rows.ratio), rows.ratio.max(), geometric_mean(independent.ratio)
        bands = rows.coverage.mean(), rows.coverage.min(), rows.simultaneous_coverage.mean()
        return [f"{figure:.3f}" for figure in (*errors, *bands)]

    def against_white(n: int) -> list[Any]:
        errors = studies[n].replicates.groupby("method").mse
        same = errors.get_group("defaults").to_numpy() == errors.get_group("told-white").to_numpy()
        ratios = cells("defaults", n).amse / cells("told-white", n).amse
        return [n, len(same), *(f"{x:.3f}" for x in (same.mean(), geometric_mean(ratios), ratios.max()))]

    defaults = {n: cells("defaults", n) for n in studies}
    table(
        "Error over the best peer's in each cell, and coverage of 95% bands",
        [
            "Setting",
            "n",
            "Error",
            "Worst cell",
            "Error, gamma = 1",
            "Coverage",
            "Lowest cell",
            "Simultaneous",
        ],
        ([name, n, *overall(method, n)] for name, method in SETTINGS.items() for n in studies),
    )
    table(
        "All defaults: error over that of each main peer",
        ["Peer", "n = 256", "n = 2048"],
        (
            [peer, *(f"{geometric_mean(defaults[n].amse / peer_errors(n, methods)):.2f}" for n in studies)]
            for peer, methods in MAIN_PEERS.items()
        ),
    )
    table(
        "All defaults, by cell",
        ["Signal", "RSNR", "Error, 256", "Coverage, 256", "Error, 2048", "Coverage, 2048"],
        (
            [*key, *(f"{defaults[n].loc[key, x]:.2f}" for n in studies for x in ("ratio", "coverage"))]
            for key in CELLS
        ),
    )
    header = ["n", "Signals", "Found to be white", 'Error over that of `noise="white"`', "Worst cell"]
    table("White noise, with no arguments", header, map(against_white, studies))
    errors = study("awkward").summary.pivot(index="signal", columns="noise", values="amse")[["white", "gaps"]]
    table(
        "Error over the noise's variance",
        ["Signal", "Whole", "5% missing"],
        ([name, *(f"{49 * error:.2f}" for error in row)] for name, row in errors.iterrows()),
    )


if __name__ == "__main__":
    main()
