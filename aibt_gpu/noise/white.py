"""Steady white noise."""

import math
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.series import frame_power
from aibt_gpu.noise.spectra import wavelet_at

NORMAL_MAD = NormalDist().inv_cdf(0.75)
_WINDOW = 64
_FLAT_RUN = 8


def _details(signal: np.ndarray, wavelet: str) -> np.ndarray:
    """The finest detail coefficients, at every position where the filter fits."""
    return np.convolve(signal, wavelet_at(wavelet, 1), "valid")


def mad(values: np.ndarray) -> float:
    """The standard deviation of zero-mean normal values, from their median magnitude."""
    ordered = np.sort(np.abs(values))  # This is numpy.median without its overhead.
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2 / NORMAL_MAD


def _spectral_floor(signal: np.ndarray) -> float:
    """From a low quantile of the short-time spectrum, which a tone or a chirp leaves nearly alone."""
    power = np.sort(frame_power(sliding_window_view(signal, _WINDOW)[:: _WINDOW // 2])[:, 2:-1], axis=None)
    below, part = divmod(len(power) - 1, 4)
    return math.sqrt((power[below] + part / 4 * (power[below + 1] - power[below])) / -math.log(0.75))


def _without_flat_runs(signal: np.ndarray) -> np.ndarray:
    """Padding, drop-outs and clipped stretches say nothing about the noise elsewhere."""
    moves = signal[1:] != signal[:-1]
    if moves.all():
        return signal
    runs = np.concatenate([[0], np.cumsum(moves)])
    return signal[np.bincount(runs)[runs] < _FLAT_RUN]


def first_sigma(signal: np.ndarray, resolution: float) -> float:
    """A starting value for sigma, or 0 if no noise shows above the rounding error `resolution`.

    Signal can only inflate each of the estimates, so the smallest is taken.
    """
    if np.count_nonzero(np.abs(signal[1:] - signal[:-1]) <= resolution) >= 0.75 * (len(signal) - 1):
        return 0.0
    if len(varying := _without_flat_runs(signal)) >= _FLAT_RUN:
        signal = varying
    if mad(_details(signal, f"db{min(10, len(signal) // 4)}")) <= resolution:  # It is piecewise polynomial.
        return 0.0
    estimates = [
        mad(_details(signal, name)) for name in ("haar", "db2" if len(signal) < _WINDOW else "sym10")
    ]
    if len(signal) >= _WINDOW:
        estimates.append(_spectral_floor(signal))
    # Ties in coarsely rounded data can make the Haar estimate zero.
    return min((estimate for estimate in estimates if estimate > resolution), default=0.0)


def fit(observed: Observed) -> NoiseFit:
    """A first guess of sigma, for the fit to refine."""
    return noise_fit(observed, "white", first_sigma(observed.values, observed.resolution), provisional=True)
