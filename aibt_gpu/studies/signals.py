"""The true signals of a study."""

import numpy as np
import pywt.data

from aibt_gpu.errors import InputError


def standardised(values: np.ndarray) -> np.ndarray:
    """Centred, with standard deviation 1, so that the noise's is 1 / RSNR."""
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError("a true signal must have no gaps and must not be constant")
    return (values - values.mean()) / values.std(ddof=1)


def built_in(name: str, n: int) -> np.ndarray:
    """One of the test functions that PyWavelets makes at any length, standardised."""
    names = [known for known in pywt.data.demo_signal("list") if known not in ("Gabor", "sineoneoverx")]
    if name.lower() not in map(str.lower, names):
        raise InputError(f"there is no built-in signal {name!r}; give a file, or one of {', '.join(names)}")
    try:
        with np.errstate(invalid="ignore"):  # At some lengths it makes one sample too many, past t = 1.
            return standardised(pywt.data.demo_signal(name, n)[:n])
    except (IndexError, ValueError) as error:
        raise InputError(f"PyWavelets cannot make {name} with {n} samples; try another length") from error
