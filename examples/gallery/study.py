"""A study

Is a well-tuned Savitzky-Golay filter as good? A study runs every method on the same noisy copies of known
signals, and gives each error with its Monte Carlo error. Here the filter is tried at six widths. On the
smooth sine its best width is about as good, if you know which that is. On Bumps no width suits both the
peaks and the floor between them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import savgol_filter

import aibt_gpu as aibt


def sine(t):
    return np.sin(12 * t)


savgol = {"function": savgol_filter, "polyorder": 4, "grid": {"window_length": [7, 15, 41, 101, 201, 401]}}
spec = {
    "signals": [{"function": sine}, "Bumps"],
    "lengths": [512],
    "rsnr": [4],
    "replicates": 20,
    "methods": {"aibt": {}, "savgol": savgol},
}
print(aibt.run_study(spec, "results/savgol").table)

summary = aibt.load_study("results/savgol").summary
figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for axes, (name, rows) in zip(panels, summary.groupby("signal", sort=False), strict=True):
    ours, filters = rows[rows.method == "aibt"], rows[rows.method != "aibt"]
    axes.errorbar(filters.window_length, filters.amse, 2 * filters.se, marker="o", label="Savitzky-Golay")
    axes.axhline(ours.amse.item(), color="C1", label="denoise, with its defaults")
    axes.set(title=name, xlabel="width, samples", ylabel="mean squared error", xscale="log", yscale="log")
panels[0].legend()
figure.savefig("study.png", dpi=130)
