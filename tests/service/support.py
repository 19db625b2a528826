"""What the service's tests share."""

import io

import numpy as np

from tests.support import noisy_steps

TOKEN = "a-token-for-the-tests"
Y = noisy_steps(128)
NPY = {"content-type": "application/x-npy"}


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def npz(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def table(header="t,a,b", rows=200):
    """Give the text of a file with a time and two signals."""
    lines = [f"{time / 4},{a:.4f},{b:.4f}" for time, (a, b) in enumerate(noisy_steps(2, rows).T)]
    return "\n".join([header, *lines, ""])
