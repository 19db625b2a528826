"""A strong steady tone on a slower signal, such as mains hum or a weekly pattern, is kept and named."""

import numpy as np

_FEWEST_CYCLES = 8
_FEWEST_BELOW, _FEWEST_ABOVE = 6, 24  # Among fewer frequencies, one of a random curve often stands out.
_NEARBY = 0.4  # A line's surroundings extend this share of its frequency each way.
_STEADY = 8.0  # A steady line has this many times their power. Under 0.1% of random curves have one.
_STRONG = 0.2  # A strong one has this share of the noise's variance,
_CLEAR = 10.0  # and this many times what the noise puts into its own frequencies.
_MAIN = 0.4  # It has this share of all that is as fast. A heartbeat spreads its power over many harmonics.
_SLOWER = 0.25  # The slower signal has this share of that too.


def periods(estimates: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Give each row's period in samples, or 0 if it has no such tone."""
    n = estimates.shape[1]
    taper, k = np.hanning(n), np.arange(_FEWEST_CYCLES, n // 2 + 1)
    if not len(k):
        return np.zeros(len(sigma))
    spectrum = np.fft.rfft((estimates - estimates.mean(axis=1, keepdims=True)) * taper)
    variances, noise = 2 * np.abs(spectrum) ** 2 / (n * np.sum(taper**2)), sigma[:, None] ** 2
    from_here_up = np.pad(np.cumsum(variances[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)])

    def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return from_here_up[:, low] - from_here_up[:, np.minimum(high + 1, n // 2 + 1)]

    half_width, wide = 2 + k // 26, np.maximum(np.rint(_NEARBY * k).astype(int), _FEWEST_BELOW)
    line, faster = between(k - half_width, k + half_width), from_here_up[:, k - wide]
    is_tone = line > _STEADY * (between(k - wide, k + np.maximum(wide, _FEWEST_ABOVE)) - line)
    is_tone &= (line > noise * np.maximum(_STRONG, _CLEAR * (4 * half_width + 2) / n)) & (
        line > _MAIN * faster
    )
    is_tone &= from_here_up[:, :1] - faster > _SLOWER * faster
    # Otherwise it may be a pulse's second harmonic.
    is_tone &= between(k // 2 - half_width, k // 2 + half_width) < line

    found = np.zeros(len(sigma))
    for row in np.flatnonzero(is_tone.any(axis=1)):
        best = np.where(is_tone[row], line[row], 0).argmax()
        bins = np.arange(k[best] - half_width[best], min(k[best] + half_width[best], n // 2) + 1)
        found[row] = n / np.average(bins, weights=variances[row, bins])
    return found
