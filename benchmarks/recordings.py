"""Error, harm and coverage on recordings under added noise, and harm to random signals.

The argument is a folder of recordings, each a column of numbers in a file named KIND-NAME.txt. Without
one, the made-up recordings of the tests are used.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import aibt_gpu as aibt
from benchmarks.common import table
from tests.cells import geometric_mean
from tests.recording_cells import PEERS, RSNRS, made_up_recordings, random_harms, recording_score, recordings

SEEDS = 10


def _summary(kind: str, cells: pd.DataFrame) -> list[str]:
    rated = cells.dropna()
    ratio = f"{geometric_mean(rated.error / rated.best_peer):.2f}" if len(rated) else ""
    figures = geometric_mean(cells.error), cells.harm.max(), cells[cells.rsnr < 20].coverage.mean()
    return [kind, str(cells.name.nunique()), ratio, *(f"{figure:.2f}" for figure in figures)]


def main() -> None:
    warnings.simplefilter("ignore", aibt.AibtWarning)
    made_up = [("made up", *each) for each in made_up_recordings().items()]
    cells = pd.DataFrame(
        [
            (
                kind,
                name,
                rsnr,
                min(PEERS.get((name, rsnr), {"": np.nan}).values()),
                *recording_score(name, values, rsnr),
            )
            for kind, name, values in (recordings(sys.argv[1]) if sys.argv[1:] else made_up)
            for rsnr in RSNRS
        ],
        columns=["kind", "name", "rsnr", "best_peer", "error", "harm", "coverage"],
    )
    table(
        "Recordings under added white noise",
        ["Kind", "Recordings", "Over the best peer", "Over the noise", "Worst harm", "Coverage"],
        [*(_summary(*group) for group in cells.groupby("kind")), _summary("all", cells)],
    )
    if len(rated := cells.dropna()):
        peers = pd.DataFrame([PEERS[key] for key in zip(rated.name, rated.rsnr, strict=True)], rated.index)
        ratios = ([name, f"{geometric_mean(rated.error / peers[name]):.2f}"] for name in peers)
        table("Error over each peer's", ["Peer", "Ratio"], ratios)
    harms = np.array([random_harms(seed) for seed in range(SEEDS)])
    table(
        "Random signals, 48 for each seed",
        ["Seeds", "Harm over 1.1", "Worst harm"],
        (
            [name, (some > 1.1).sum(), f"{some.max():.2f}"]
            for name, some in (("0", harms[0]), (f"0 to {SEEDS - 1}", harms))
        ),
    )


if __name__ == "__main__":
    main()
