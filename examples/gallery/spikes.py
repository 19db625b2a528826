"""A spectrum with spikes

A cosmic ray leaves a spike of one or two pixels in a Raman spectrum. A spike could also be a real line, so
by default it is kept, with a warning. `outliers=True` removes spikes, and keeps a narrow peak whose sides
rise towards it. This spectrum is simulated, so that the result can be checked.
"""

import numpy as np

import aibt_gpu as aibt

rng, shift = np.random.default_rng(0), np.linspace(400, 1800, 1000)
lines = [(620, 8, 30), (1001, 4, 100), (1032, 7, 35), (1450, 25, 25), (1602, 9, 45)]
truth = 40 - shift / 80 + sum(height / (1 + ((shift - at) / width) ** 2) for at, width, height in lines)
counts = truth + rng.normal(0, 3, len(shift))
hits = rng.choice(len(shift), 8, replace=False)
counts[hits] += rng.uniform(30, 300, len(hits))

result = aibt.denoise(counts, x=shift, outliers=True)

found = result.noise.outliers > 0.5
print(f"{found[hits].sum()} of {len(hits)} spikes found, and {found.sum() - found[hits].sum()} others")
print(f"the tallest line: {result.estimate.max():.0f}, and in truth {truth.max():.0f}")
result.plot(time_name="Raman shift, 1/cm", names=["intensity"]).savefig("spikes.png")
