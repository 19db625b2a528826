"""The lapped cosine transform, laid on the wavelets' tree.

A circle of samples is cut into T frames of W. Bin k of a frame is its product with

    sqrt(2 / W) sin(pi (u + W / 2) / (2 W)) cos(pi (k + 1/2) u / W)

where u runs from -W/2 to 3W/2 and is measured from the frame's edge, half a step before its first sample.
This is Malvar's (1990) modulated lapped transform, which is orthonormal and puts a constant wholly into bin
0.

Bin k of frame t, for K <= k < 2K, is site t K + k - K of the level that has T K sites. So a level is an
octave, as it is for wavelets, and a site's neighbours are the frequencies beside it and an octave away, in
its own frame. The T values of bin 0 fill the levels above, by a wavelet transform.
"""

from functools import cache

import numpy as np
import pywt

from aibt_gpu.transform.wavelets import filters

WIDTHS = {f"cosine{width}": width for width in (16, 32, 64, 128, 256, 512, 1024)}
COARSE_WAVELET = "sym4"

_GOLDEN = (np.sqrt(5) - 1) / 2


def frame_starts(widths: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Give the sample at which the first frame starts, (widths, shifts): within half a frame of each origin.

    Equal steps would give some frequencies the same phase in every shift, so the steps are the golden ratio.
    """
    phases = (np.arange(len(origins)) * _GOLDEN + 0.5) % 1 - 0.5
    return origins + np.floor(phases * widths[:, None]).astype(np.int64)


def _window(width: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(2 * width) + 0.5) / (2 * width))


@cache
def _overlap(width: int) -> np.ndarray:
    """Give the window's autocorrelation."""
    return np.fft.irfft(np.abs(np.fft.rfft(_window(width), 4 * width)) ** 2)[: 2 * width] / width


def bin_variances(autocovariance: np.ndarray, width: int) -> np.ndarray:
    """Give each bin's variance under stationary noise, with what the window leaks from other frequencies."""
    seen = autocovariance[: 2 * width] * _overlap(width)
    return 2 * np.fft.rfft(seen, 4 * width).real[1 : 2 * width : 2] - seen[0]


def site_variances(
    variances: np.ndarray, width: int, starts: np.ndarray, offsets: np.ndarray
) -> list[np.ndarray]:
    """Take rows of independent samples' variances to their coefficients': (rows, shifts, sites) by level.

    This is exact for the bins, since a squared cosine is a half plus one of twice the frequency. Above the
    frames, the filters are squared.
    """
    count, length = variances.shape
    samples = np.arange(0, length, width)[:, None] + np.arange(2 * width) - width // 2
    frames = variances.take(starts[:, None, None] + samples, axis=1, mode="wrap")
    sums, doubled = np.fft.rfft(frames * (_window(width) ** 2 / width)), np.arange(1, width, 2)
    waves = (sums[..., 1::2] * np.exp(1j * np.pi * doubled * (width - 1) / (2 * width))).real
    bins = sums[..., :1].real + np.concatenate([waves, -waves[..., ::-1]], axis=-1)  # The upper half aliases.
    bins = np.maximum(bins, frames.min(axis=-1, keepdims=True))  # Rounding can swamp a quiet one.
    octaves = np.split(bins, 1 << np.arange(width.bit_length() - 1), axis=-1)
    smooth, *levels = (octave.reshape(count, len(starts), -1) for octave in octaves)
    low, high = filters(COARSE_WAVELET) ** 2
    squared = pywt.Wavelet(filter_bank=[low, high, low[::-1], high[::-1]])
    while smooth.shape[-1] > 1:
        moved = offsets[:, None] & smooth.shape[-1] // 2 > 0
        smooth, detail = pywt.dwt(np.where(moved, np.roll(smooth, -1, -1), smooth), squared, "periodization")
        levels.insert(0, detail)
    return levels
