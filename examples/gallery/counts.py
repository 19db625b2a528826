"""Counts

These are the explosions in British coal mines that killed ten or more people, counted by year. With
`noise="poisson"` the variance follows the rate, and neither the estimate nor the band goes below zero. Any
summary of the rate can be taken draw by draw, which gives it an interval.
"""

import numpy as np
import pandas as pd

import aibt_gpu as aibt

disasters = pd.read_csv("examples/coal.csv", index_col="year")["disasters"]
result = aibt.denoise(disasters, noise="poisson", keep_draws=True)

for first, last in [(1851, 1885), (1900, 1962)]:
    years = (disasters.index >= first) & (disasters.index <= last)
    low, middle, high = np.quantile(result.draws[:, years].mean(axis=1), [0.025, 0.5, 0.975])
    print(f"{first} to {last}: {middle:.1f} a year ({low:.1f} to {high:.1f})")
result.plot().savefig("counts.png")
