"""A study

How often does the 95% interval for a peak's area hold the true area? A study answers by trying it on many
noisy copies of a known signal. Here the peak's place is random, and the noise is white or correlated. The
rival adds up the raw samples, and takes the noise to be white and of known size. Under white noise both
hold their level. Under correlated noise the rival's interval is too narrow. That of `denoise` still holds,
whether or not it is told that the noise is coloured.
"""

import matplotlib.pyplot as plt
import numpy as np

import aibt_gpu as aibt

START, STOP = 64, 192


def peak(t, rng):
    return np.exp(-(((t - rng.uniform(0.4, 0.6)) / 0.04) ** 2))


def raw_sum(y, sigma):
    area, half = np.trapezoid(y[START : STOP + 1]), 1.96 * sigma * np.sqrt(STOP - START)
    return {"estimate": y, "interval": (area - half, area + half)}


def covers(truth, result):
    if isinstance(result, dict):
        lower, upper = result["interval"]
    else:
        area = result.area(START, STOP)
        lower, upper = area.lower, area.upper
    return lower <= np.trapezoid(truth[START : STOP + 1]) <= upper


spec = {
    "signals": [peak],
    "lengths": [256],
    "rsnr": [3],
    "noise": {"kind": "ar", "grid": {"phi": [0, 0.6]}},
    "methods": {"aibt": {}, "coloured": {"kind": "aibt", "noise": "coloured"}, "raw_sum": raw_sum},
    "measures": [covers],
    "replicates": 50,
}
aibt.run_study(spec, "results/area")
summary = aibt.load_study("results/area").summary
print(summary[["phi", "method", "covers", "covers_se"]].round(2).to_string(index=False))

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
for shift, (name, rows) in enumerate(summary.groupby("method", sort=False)):
    axes.errorbar(rows.phi + 0.03 * (shift - 1), rows.covers, 2 * rows.covers_se, fmt="o", label=name)
axes.axhline(0.95, color="0.5", linestyle="--")
axes.set(xlabel="the noise's autocorrelation", ylabel="share of intervals that cover", xticks=[0, 0.6])
axes.legend()
figure.savefig("study.png", dpi=130)
