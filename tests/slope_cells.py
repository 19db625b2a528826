"""The signals on which derivatives and peaks are scored, for the tests and the benchmark."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import savgol_filter

CURVES = {
    "sine": lambda t: np.sin(12 * t),
    "sigmoid": lambda t: np.tanh((t - 0.5) / 0.05),
    "two peaks": lambda t: (
        np.exp(-0.5 * ((t - 0.3) / 0.012) ** 2) + 0.6 * np.exp(-0.5 * ((t - 0.65) / 0.06) ** 2)
    ),
    "chirp": lambda t: np.sin(6 * t + 50 * t**2),
}


def slope_cell(name, n, rsnr, replicates):
    """Give the times, the true slope and the noisy replicates."""
    time, curve = np.linspace(0, 1, n), CURVES[name]
    noise = np.random.default_rng([n, rsnr, len(name)]).standard_normal((replicates, n))
    return (
        time,
        (curve(time + 1e-6) - curve(time - 1e-6)) / 2e-6,
        curve(time) + noise * curve(time).std() / rsnr,
    )


def tuned_filter(time, slope, noisy):
    """Give the least squared error of the filter's slope, over its windows and degrees."""
    windows, step = np.unique(np.geomspace(7, len(time) - 2, 30).astype(int) | 1), time[1] - time[0]
    return min(
        np.mean((savgol_filter(noisy, w, degree, 1, step) - slope) ** 2)
        for w in windows
        for degree in (2, 3, 4)
    )


def slope_score(answer, slope, best):
    """Give the error over the filter's, the coverage, and the band's width over the typical error."""
    error, held = np.mean((answer.estimate - slope) ** 2), (answer.lower <= slope) & (slope <= answer.upper)
    return error / best, held.mean(), np.mean(answer.upper - answer.lower) / np.sqrt(error)


class Peak(NamedTuple):
    position: float
    height: float
    sd: float


PEAK = Peak(0.4013, 1.0, 0.02)


def peak_cell(replicates):
    """Give the times, and noisy replicates of a Gaussian peak."""
    time = np.linspace(0, 1, 1000)
    truth = PEAK.height * np.exp(-0.5 * ((time - PEAK.position) / PEAK.sd) ** 2)
    return time, truth + np.random.default_rng(1).normal(0, 0.05, (replicates, 1000))


def peak_coverage(result, peak):
    """Give the share of the intervals that hold each measure of the highest peak, and a window's area."""
    area, window = peak.height * peak.sd * np.sqrt(2 * np.pi), result.area(0.3, 0.5)
    table = pd.DataFrame(result.peaks()).sort_values("height").groupby("signal").last()
    table["window_lower"], table["window_upper"] = window.lower, window.upper
    truths = {
        "position": peak.position,
        "height": peak.height,
        "width": 2.3548 * peak.sd,
        "area": area,
        "window": area,
    }
    return {
        name: np.mean((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"]))
        for name, truth in truths.items()
    }
