import numpy as np

WIDTH = {"boxcar": 3}
SKEW = 0.5


def boxcar(y, sigma):
    width = WIDTH["boxcar"]
    estimate, half = np.convolve(y, np.ones(width) / width, "same"), 2 * sigma / width**0.5
    return estimate, estimate - half, estimate + half


def skewed(truth, sigma, rng):
    return truth + sigma * (rng.exponential(size=len(truth)) - SKEW)
