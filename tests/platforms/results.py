"""Results that every machine must agree on, stored with the data that they came from."""

import warnings

import numpy as np

import aibt_gpu as aibt

CURVES = ("estimate", "lower", "upper", "simultaneous_upper", "sd")
CALLS = {
    "white": {},
    "changing": {},
    "correlated": {},
    "counts": {},
    "chirp": {},
    "gaps": {"outliers": True},
    "angles": {"scale": "degrees"},
    "skewed": {"scale": "log"},
    "limit": {"clipped": (0, np.inf)},
}


def _data():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    truth, noise = np.sin(9 * t) + (t > 0.6), rng.normal(0, 0.2, 400)
    return {
        "coefficients": rng.normal(0, 2, 255),
        "white": truth + noise,
        "changing": truth + noise * (0.2 + 2 * t),
        "correlated": truth + np.convolve(noise, [0.3, 0.5, 0.3], "same"),
        "counts": 1.0 * rng.poisson(5 + 3 * truth),
        "chirp": np.sin(200 * t**2) + noise,
        "gaps": np.where(rng.random(400) < 0.1, np.nan, truth + noise),
        "angles": 40 * (truth + noise) % 360,
        "skewed": np.exp(truth + 2 * noise),
        "limit": np.maximum(truth + noise, 0),
    }


def sampled(coefficients):
    return aibt.sample(coefficients, sigma=1.0, draws=200)


def denoised(name, y):
    with warnings.catch_warnings(action="ignore"):
        return aibt.denoise(y, draws=64, progress=False, **CALLS[name])


def store(folder):
    """Write the data, and what this machine makes of them."""
    folder.mkdir(parents=True, exist_ok=True)
    data = _data()
    np.savez(folder / "data.npz", **data)
    np.savez(folder / "sample.npz", **sampled(data["coefficients"])._asdict())
    for name in CALLS:
        (result := denoised(name, data[name])).save(folder / f"{name}.npz")
        np.save(folder / f"{name}-area.npy", result.area(50, 300).draws)
