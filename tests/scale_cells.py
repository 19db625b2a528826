"""Random records for each of `scale`, `bounds`, `clipped` and `longest_outlier`, and how a result scores."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

import aibt_gpu as aibt


def _peaks(t, rng, n):
    count = rng.integers(1, 2 + min(n // 40, 6))
    widths = np.exp(rng.uniform(np.log(max(2.5 / n, 0.004)), np.log(max(3 / n, 0.07)), count))
    places = rng.uniform(0.1, 0.9, (count, 1))
    return rng.uniform(0.3, 1, count) @ np.exp(-(((t - places) / widths[:, None]) ** 2) / 2)


def _steps(t, rng, n):
    count = rng.integers(1, 2 + min(n // 80, 5))
    places = (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count
    return rng.normal(size=count) @ (t > places[:, None])


SHAPES = {
    "growth": lambda t, rng, n: np.tanh((t - rng.uniform(0.3, 0.7)) / rng.uniform(0.08, 0.3)),
    "decay": lambda t, rng, n: np.exp(-t * rng.uniform(2, 6)),
    "peaks": _peaks,
    "steps": _steps,
    "wave": lambda t, rng, n: np.sin(2 * np.pi * t * rng.uniform(1, max(1.5, n / 60)) + rng.uniform(0, 6)),
    "smooth": lambda t, rng, n: gaussian_filter1d(rng.normal(size=n), n / rng.uniform(5, max(6, n / 20))),
}


class Record(NamedTuple):
    shape: str
    truth: np.ndarray
    y: np.ndarray
    options: dict


NARROWED = 0.75  # A band of this share of the width is what the tests must reject.


def _between(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _log(curve, rng):
    truth, n = np.exp(curve * _between(rng, 1, 8)) * 10 ** rng.uniform(-3, 3), len(curve)
    size, looks = _between(rng, 0.05, 0.9), rng.choice([1, 2, 4, 16])
    factors = [np.exp(size * rng.standard_normal(n) - size**2 / 2), rng.gamma(looks, 1 / looks, n)]
    return truth, truth * factors[rng.integers(2)], {"scale": "log"}


def _angles(curve, rng):
    scale, turn = [("degrees", 360), ("radians", 2 * np.pi)][rng.integers(2)]
    truth = curve * _between(rng, 0.05, 3)
    truth = turn * (truth * min(1, 0.3 / np.abs(np.diff(truth)).max()) + rng.random())
    y, start = (
        truth + turn * _between(rng, 0.003, 0.12) * rng.standard_normal(len(curve)),
        rng.choice([0, -0.5]),
    )
    return truth, (y - start * turn) % turn + start * turn, {"scale": scale}


def _bounds(curve, rng):
    truth = 100 * np.clip(rng.uniform(1, 1.3) * (curve - 0.5) + 0.5, 0, 1)
    return truth, truth + _between(rng, 1, 20) * rng.standard_normal(len(curve)), {"bounds": (0, 100)}


def _outcomes(curve, rng):
    truth = rng.uniform(0.01, 0.3) + curve * rng.uniform(0.3, 0.69)
    return truth, 1.0 * (rng.random(len(curve)) < truth), {"bounds": (0, 1)}


def _clipped(curve, rng):
    y = curve + curve.std() / _between(rng, 2, 60) * rng.standard_normal(len(curve))
    low, high = np.quantile(y, [rng.uniform(0.05, 0.5), rng.uniform(0.7, 0.95)])
    low, high = [(low, np.inf), (-np.inf, high), (low, high)][rng.choice(3, p=[0.5, 0.3, 0.2])]
    return curve, np.clip(y, low, high), {"clipped": (low, high)}


def _long_outliers(curve, rng):
    n, sd = len(curve), curve.std() / _between(rng, 2, 60)
    y, longest = curve + sd * rng.standard_normal(n), int(rng.integers(4, min(n // 5, 20) + 1))
    count = rng.integers(1, 2 + min(n // (8 * longest), 8))
    for start in ((np.arange(count) + rng.uniform(0.2, 0.6, count)) * (n - longest) / count).astype(int):
        y[start : start + rng.integers(2, longest + 1)] += rng.choice([-1, 1]) * sd * _between(rng, 8, 100)
    return curve, y, {"outliers": True, "longest_outlier": longest}


KINDS = {
    "log": _log,
    "angles": _angles,
    "bounds": _bounds,
    "zeros and ones": _outcomes,
    "clipped": _clipped,
    "longest_outlier": _long_outliers,
}


def record(kind, seed):
    """Make one of 30 to 3,000 samples. A fifth of them lack a tenth of their readings."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    n, shape = int(_between(rng, 30, 3001)), str(rng.choice(list(SHAPES)))
    curve = SHAPES[shape](np.linspace(0, 1, n), rng, n)
    truth, y, options = KINDS[kind]((curve - curve.min()) / np.ptp(curve), rng)
    if rng.random() < 0.2:
        y[1:-1][rng.random(n - 2) < 0.1] = np.nan
    return Record(shape, truth, y, options)


def score(kind, seed):
    """Give the share of the truth in the band, and the squared error over the data's."""
    shape, truth, y, options = record(kind, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = aibt.denoise(y, **options)
    turn, seen = result.circle.turn if result.circle else None, ~np.isnan(y)

    def nearest(curve):
        """Move the truth by whole turns to be near a curve."""
        return truth + turn * np.rint((curve - truth) / turn) if turn else truth

    near = nearest(result.estimate)
    further = result.estimate + (near - result.estimate) / NARROWED
    return {
        "seed": seed,
        "n": len(y),
        "shape": shape,
        "coverage": np.mean((result.lower <= near) & (near <= result.upper)),
        "if narrowed": np.mean((result.lower <= further) & (further <= result.upper)),
        "harm": np.mean((result.estimate - near)[seen] ** 2) / np.mean((y - nearest(y))[seen] ** 2),
        "warned": bool(caught),
    }
