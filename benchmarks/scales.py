"""Random records under each of `scale`, `bounds`, `clipped` and `longest_outlier`.

The arguments are the first seed and the number of records of each kind.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.common import table
from tests.scale_cells import KINDS, score


def row(kind: str, seeds: range) -> list[str]:
    """Sum up one kind of record."""
    scores = pd.DataFrame([score(kind, seed) for seed in seeds])
    harm = scores.harm
    figures = scores.coverage.mean(), scores.coverage.min(), np.exp(np.log(harm).mean()), np.mean(harm > 1.5)
    return [kind, *(f"{each:.3f}" for each in figures), f"{harm.max():.2g}"]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (10_000, 200))
    heads = ["Records", "Coverage", "Its least", "Error over the data's", "Share over 1.5", "Worst"]
    table(
        f"{count} random records of each kind",
        heads,
        (row(kind, range(first, first + count)) for kind in KINDS),
    )
