"""`denoise` against the smoothers that people know: the table of docs/choosing.md."""

import warnings

import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.signal import savgol_filter

import aibt_gpu as aibt
from benchmarks.common import study, table


def sine(t: np.ndarray) -> np.ndarray:
    return np.sin(12 * t)


def peak(t: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((t - 0.4) / 0.02) ** 2)


def savitzky_golay(y: np.ndarray, share: float) -> np.ndarray:
    """Of degree 4, over that share of the record."""
    return savgol_filter(y, max(int(share * len(y)) | 1, 5), 4)


def spline(y: np.ndarray, penalty: float) -> np.ndarray:
    """Cubic. The penalty is a power of ten."""
    samples = np.arange(float(len(y)))
    return make_smoothing_spline(samples, y, lam=10.0**penalty)(samples)


if __name__ == "__main__":
    warnings.simplefilter("ignore", aibt.AibtWarning)
    summary = study("choosing").summary
    summary["family"] = summary.method.str.extract(r"(\w+)")
    errors = summary.groupby(["signal", "n", "family"], sort=False).amse.min().unstack(sort=False)
    ratios = errors.div(errors.aibt, axis=0)[["savgol", "spline", "sure"]]
    rows = ([*cell, *(f"{ratio:.2f}" for ratio in row)] for cell, row in ratios.iterrows())
    header = ["Signal", "n", "Savitzky-Golay", "Smoothing spline", "SureShrink"]
    table("Mean squared error over that of denoise, RSNR 5", header, rows)
    print(f"\nThe largest standard error is {(summary.se / summary.amse).max():.0%} of its error.")
