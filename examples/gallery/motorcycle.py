"""Uneven times and changing noise

Silverman's crash-test data are 133 readings of a head's acceleration, at uneven and sometimes tied times.
They are almost free of noise before the impact, and very noisy after it. `denoise` is told only the times.
It finds the change in the noise itself, so its band is narrow at first and wide later.
"""

import pandas as pd

import aibt_gpu as aibt

crash = pd.read_csv("examples/motorcycle.csv")
result = aibt.denoise(crash["g"], x=crash["ms"])

print(result.noise)
result.plot(time_name="ms").savefig("motorcycle.png")
