"""Steady white noise."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu.noise.model import NoiseFit, Observed, noise_fit
from aibt_gpu.noise.series import filtered, frame_spectrum
from aibt_gpu.noise.spectra import wavelet_at

NORMAL_MAD = NormalDist().inv_cdf(0.75)
_WINDOW = 64
_FLAT_RUN = 8


def mad(values: np.ndarray) -> Any:
    """The standard deviation of zero-mean normal values, from their median magnitude along the last axis."""
    ordered, n = np.sort(np.abs(values)), values.shape[-1]  # This is numpy.median without its overhead.
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2 / NORMAL_MAD


def _in_finest_detail(signals: np.ndarray, wavelet: str) -> np.ndarray:
    return mad(filtered(signals, wavelet_at(wavelet, 1)))


def _spectral_floor(signals: np.ndarray) -> np.ndarray:
    """From a low quantile of the short-time spectrum, which a tone or a chirp leaves nearly alone."""
    spectrum = frame_spectrum(sliding_window_view(signals, _WINDOW, axis=1)[:, :: _WINDOW // 2])[..., 2:-1]
    power = np.sort((spectrum.real**2 + spectrum.imag**2).reshape(len(signals), -1))
    below, part = divmod(power.shape[1] - 1, 4)
    return np.sqrt((power[:, below] + part / 4 * (power[:, below + 1] - power[:, below])) / -math.log(0.75))


def _without_flat_runs(signal: np.ndarray) -> np.ndarray:
    """Padding, drop-outs and clipped stretches say nothing about the noise elsewhere."""
    moves = signal[1:] != signal[:-1]
    runs = np.concatenate([[0], np.cumsum(moves)])
    return signal[np.bincount(runs)[runs] < _FLAT_RUN]


def _least_estimate(signals: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """Signal can only inflate each of the estimates, so the smallest is taken."""
    n = signals.shape[1]
    estimates = [_in_finest_detail(signals, name) for name in ("haar", "db2" if n < _WINDOW else "sym10")]
    if n >= _WINDOW:
        estimates.append(_spectral_floor(signals))
    # Ties in coarsely rounded data can make the Haar estimate zero.
    least = np.min(estimates, axis=0, where=np.array(estimates) > resolution, initial=np.inf)
    piecewise_polynomial = _in_finest_detail(signals, f"db{min(10, n // 4)}") <= resolution
    return np.where(piecewise_polynomial | (least == np.inf), 0.0, least)


def first_sigmas(signals: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """For each row, a starting value for sigma; or 0 if no noise shows above its rounding error."""
    still = np.count_nonzero(np.abs(np.diff(signals)) <= resolution[:, None], axis=1)
    moving = still < 0.75 * (signals.shape[1] - 1)
    sigmas, whole = np.zeros(len(signals)), moving & (still < _FLAT_RUN - 1)
    if whole.any():
        sigmas[whole] = _least_estimate(signals[whole], resolution[whole])
    for row in np.flatnonzero(moving & ~whole):
        varying = _without_flat_runs(signals[row])
        kept = varying if len(varying) >= _FLAT_RUN else signals[row]
        sigmas[row] = _least_estimate(kept[None], resolution[row, None])[0]
    return sigmas


def fit_together(signals: list[Observed]) -> list[NoiseFit]:
    """For signals of one length: a first guess of sigma, for the fit to refine."""
    sigmas = first_sigmas(
        np.array([each.values for each in signals]), np.array([each.resolution for each in signals])
    )
    return [
        noise_fit(each, "white", sigma, provisional=True) for each, sigma in zip(signals, sigmas, strict=True)
    ]


def fit(observed: Observed) -> NoiseFit:
    """The same for one."""
    return fit_together([observed])[0]
