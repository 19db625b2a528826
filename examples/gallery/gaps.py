"""A recording with gaps

Keeling's weekly carbon dioxide at Mauna Loa has weeks with no reading, and in 1964 it has several months
without one. A NaN is a gap: the signal is predicted there, and the band widens. The prediction knows only
the samples on either side, and not that the seasons repeat.
"""

import pandas as pd

import aibt_gpu as aibt

co2 = pd.read_csv("examples/co2.csv", index_col="date", parse_dates=True)["ppm"]
result = aibt.denoise(co2)  # It warns that it kept the yearly cycle as signal.

width = result.upper - result.lower
print(f"{co2.isna().sum()} of {len(co2)} weeks are missing")
print(f"the band is usually {width.median():.1f} ppm wide, and {width.max():.1f} in {width.idxmax():%B %Y}")
result.plot().savefig("gaps.png")
