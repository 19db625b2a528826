"""The filters of the orthonormal wavelets."""

from functools import cache

import numpy as np
import pywt

from aibt_gpu.errors import InputError

AUTO = ("haar", "db2", "sym4", "sym10")
"""The wavelets that `wavelet="auto"` weighs have one, two, four and ten vanishing moments."""


@cache
def is_wavelet(name: str) -> bool:
    """Say whether PyWavelets has a discrete wavelet of this name."""
    try:
        pywt.Wavelet(name)
    except (ValueError, TypeError):
        return False
    return True


@cache
def filters(name: str) -> np.ndarray:
    """Give the low- and high-pass decomposition filters, padded to a multiple of four taps.

    A long asymmetric filter puts a feature's coefficients beside, not under, their parents. Moving the
    high-pass filter by whole sites lines the tree up again and keeps the transform orthonormal.
    """
    advice = (
        'use "auto", an orthogonal PyWavelets wavelet such as haar, db4, sym10 or coif3, "smooth", or '
        '"cosine16", "cosine32" and so on up to "cosine1024"'
    )
    try:
        wavelet = pywt.Wavelet(name)
    except (ValueError, TypeError) as error:
        raise InputError(f"wavelet {name!r} is not a discrete wavelet; {advice}") from error
    low, high = np.array(wavelet.dec_lo), np.array(wavelet.dec_hi)
    products = np.correlate(low, low, "full")[len(low) - 1 :: 2]
    if not wavelet.orthogonal or not np.allclose(products, np.eye(len(products))[0], atol=1e-8, rtol=0):
        raise InputError(f"wavelet {name!r} is not orthogonal, so white noise would not stay white; {advice}")
    taps = np.arange(len(low))
    sites = round((taps @ low / low.sum() + taps @ high**2 - taps[-1]) / 2)
    margin = 2 * abs(sites) + len(low) % 4 // 2
    return np.stack([np.pad(low, margin), np.roll(np.pad(high, margin), -2 * sites)])
