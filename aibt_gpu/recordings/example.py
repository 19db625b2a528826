"""An example recording that every installation has."""

import io

import numpy as np
import pywt.data


def example_csv() -> bytes:
    """Give PyWavelets' electrocardiogram, with noise added."""
    recorded, stream = pywt.data.ecg(), io.BytesIO()
    noisy = recorded + np.random.default_rng(0).normal(0, 10, len(recorded))
    np.savetxt(stream, np.c_[np.arange(len(noisy)), noisy], "%d,%.1f", header="sample,ecg", comments="")
    return stream.getvalue()
