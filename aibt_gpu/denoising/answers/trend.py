"""A trend is a curve without the oscillations that are shorter than a span.

It is a penalised spline, which takes any times and follows a slope to the very end. But at an end, half a
wave looks like a bend. So steady waves, such as a season, are fitted beside the spline over the whole record.
"""

import numpy as np

from aibt_gpu.denoising.answers.derived import OnGrid

# The differences that are penalised. Away from the ends the gain is 1 / (1 + (span / period)^4). A higher
# order would cut more sharply, but it rings beside a peak and swings wide at the ends.
_ORDER = 2
_KNOTS_TO_A_SPAN = 10
# The weights fade in over so many spans, or an end that stops on a fast wave's crest would lift the trend.
_FADE = 0.15
_LEAST_WEIGHT = 1e-6
# A steady wave is set apart if its period is between these numbers of spans, it has so many cycles, and it is
# this share of what the spline leaves. A faster one cannot move an end.
_PERIODS, _FEWEST_CYCLES, _LEAST_SHARE, _MOST_WAVES = (0.05, 1.1), 3, 0.15, 3
_STEADY = 0.4  # In each third of the record it has this share of its most. A peak's or a step's has not.
_PADDING = 16  # The periodogram is taken at so many frequencies to each of its own.


def _weights(grid: np.ndarray, span: float) -> np.ndarray:
    """Give the time that each point stands for, faded towards the ends."""
    inside = np.minimum(grid - grid[0], grid[-1] - grid) / min(_FADE * span, np.ptp(grid) / 2)
    widths = np.diff(np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]]))
    return widths * np.maximum(np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2, _LEAST_WEIGHT)


def _spline(grid: np.ndarray, span: float) -> OnGrid:
    from scipy import sparse  # These are slow to import.
    from scipy.interpolate import BSpline
    from scipy.linalg import cho_solve_banded, cholesky_banded

    pieces = int(np.ceil(_KNOTS_TO_A_SPAN * np.ptp(grid) / span))
    step, size = np.ptp(grid) / pieces, pieces + 3
    splines = BSpline.design_matrix(grid, grid[0] + step * np.arange(-3, pieces + 4), 3, extrapolate=True)
    weighted = (sparse.diags_array(_weights(grid, span) / step) @ splines).T.tocsr()
    taps = np.diff(np.eye(_ORDER + 1), _ORDER)[:, 0]
    differences = sparse.diags_array(taps, offsets=range(_ORDER + 1), shape=(size - _ORDER, size))
    penalty = (span / step / (2 * np.pi)) ** (2 * _ORDER)
    precision = weighted @ splines + penalty * differences.T @ differences
    factor = cholesky_banded([np.pad(precision.diagonal(lag), (lag, 0)) for lag in range(_ORDER, -1, -1)])

    def fitted(curves: np.ndarray) -> np.ndarray:
        level = curves.mean(axis=-1, keepdims=True)  # A large offset would cost digits.
        coefficients = cho_solve_banded((factor, False), weighted @ (curves - level).T, check_finite=False)
        return level + (splines @ coefficients).T

    return fitted


def _main_wave(grid: np.ndarray, left: np.ndarray, span: float) -> np.ndarray | None:
    """Find the main steady wave in what a spline has `left`: its cosine and sine, level and drifting."""
    left = left / (np.abs(left).max() or 1)  # Its squares could overflow.
    even, length = np.linspace(grid[0], grid[-1], len(grid)), _PADDING * len(grid)
    tapered = np.interp(even, grid, left) * np.hanning(len(grid))
    power, frequencies = np.abs(np.fft.rfft(tapered, length)) ** 2, np.fft.rfftfreq(length, even[1] - even[0])
    slowest = max(1 / (_PERIODS[1] * span), _FEWEST_CYCLES / np.ptp(grid))
    allowed = (frequencies >= slowest) & (frequencies <= min(1 / (_PERIODS[0] * span), 0.9 * frequencies[-1]))
    best = int(np.argmax(power * allowed))
    variance = 2 * power[best] / (len(grid) / 2) ** 2  # Hann's window has a mean of a half.
    if not allowed[best] or variance <= _LEAST_SHARE * np.mean(left**2) or power[best - 1] > power[best]:
        return None
    along = (grid - grid[0]) / np.ptp(grid) - 0.5
    wave = np.exp(2j * np.pi * frequencies[best] * np.ptp(grid) * along)
    by_third = [
        abs(np.sum(part * np.hanning(len(part) + 2)[1:-1])) for part in np.array_split(left * wave, 3)
    ]
    if min(by_third) < _STEADY * max(by_third):
        return None
    return np.array([wave.real, wave.imag, along * wave.real, along * wave.imag])


def smoother(grid: np.ndarray, span: float, estimate: np.ndarray) -> OnGrid:
    """Give the linear map from curves on a `grid` to their trends. The `estimate` shows any steady waves."""
    spline, weights = _spline(grid, span), _weights(grid, span)
    left = rest = estimate - spline(estimate)
    waves, fitting = np.empty((2, 0, len(grid)))
    while len(waves) < 4 * _MOST_WAVES and (wave := _main_wave(grid, rest, span)) is not None:
        waves = np.concatenate([waves, wave])
        rough = waves - spline(waves)
        fitting = np.einsum(
            "vw,wn->vn", np.linalg.pinv(np.einsum("vn,wn->vw", rough * weights, waves)), rough * weights
        )
        rest = left - np.einsum("w,wn->n", np.einsum("wn,n->w", fitting, estimate - estimate[0]), rough)

    def trend(curves: np.ndarray) -> np.ndarray:
        amplitudes = np.einsum("...n,wn->...w", curves - curves[..., :1], fitting)
        return spline(curves - np.einsum("...w,wn->...n", amplitudes, waves))

    return trend
