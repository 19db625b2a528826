"""How often `denoise` fails on random records. The arguments are the first seed and the number of records."""

import sys

import pandas as pd

from benchmarks.common import table
from tests.random_records import figures, scores

if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (10_000, 1000))
    scored = scores(range(first, first + count))
    lengths = pd.cut(scored.n, [0, 47, 255, 2500], labels=["8 to 47 samples", "48 to 255", "256 to 2,500"])
    groups = [
        ("all", scored),
        *scored.groupby(lengths, observed=True),
        *scored.groupby("noise"),
        *scored.groupby("shape"),
    ]
    rows = ([name, *(f"{figure:.3f}" for figure in figures(each).values())] for name, each in groups)
    table(f"{count} random records", ["Records", *figures(scored)], rows)
    print("\nThe worst:", scored.nlargest(8, "error").round(2).to_string(index=False), sep="\n")
