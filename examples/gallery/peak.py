"""A peak's position and area

Each draw is a whole curve, so whatever you would measure on the true signal you can measure on every draw.
The spread of those measurements is their uncertainty, with no formula for the peak's shape. This
chromatogram is simulated, and its peak has a tail that a Gaussian would miss.

Sums and centroids suit this well, and `result.measure` does it without keeping the draws. The highest point
of a draw does not, since a single draw is rough: `result.peaks` is made for that.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import exponnorm

import aibt_gpu as aibt

minutes = np.linspace(0, 10, 1000)
truth = 6 * exponnorm.pdf(minutes, 2, loc=4, scale=0.15)
signal = truth + np.random.default_rng(0).normal(0, 0.8, len(minutes))
result = aibt.denoise(signal, x=minutes, draws=1000, keep_draws=True)

inside = (minutes > 3.3) & (minutes < 5.8)


def measure(curves):
    area = np.trapezoid(curves[..., inside], minutes[inside])
    centroid = np.trapezoid((curves * minutes)[..., inside], minutes[inside]) / area
    return {"position, minutes": centroid, "area": area}


figure, axes = plt.subplot_mosaic(
    [["curve", "curve"], list(measure(truth))], figsize=(10, 6), layout="constrained"
)
axes["curve"].plot(minutes, signal, ".", color="0.5", markersize=3, label="data")
axes["curve"].plot(minutes, result.draws[:30].T, color="C0", alpha=0.2, label=["30 draws", *[""] * 29])
axes["curve"].plot(minutes, truth, "k--", label="truth")
axes["curve"].set(xlabel="minutes", xlim=(2, 8))
axes["curve"].legend()
for name, values in measure(result.draws).items():
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975])
    print(f"{name}: {middle:.2f} ({low:.2f} to {high:.2f}), and in truth {measure(truth)[name]:.2f}")
    axes[name].hist(values, bins=40, alpha=0.6)
    axes[name].axvline(measure(truth)[name], color="k", linestyle="--")
    axes[name].set(xlabel=name, ylabel="draws")
figure.savefig("peak.png", dpi=130)
