"""Requests that spend long on the host, away from the kernels."""

import json

import numpy as np

from aibt_gpu.service.messages import Message
from tests.service.support import npy


def wide_table(columns=30_000):
    cells = np.random.default_rng(0).normal(size=(40, columns)).round(2).astype(str)
    lines = [",".join([str(time), *row]) for time, row in enumerate(cells)]
    return "\n".join([",".join(["time", *(f"c{number}" for number in range(columns))]), *lines]).encode()


def slow_requests():
    """Give each kind, with the function in which its time goes."""
    rng, t = np.random.default_rng(0), np.arange(100_000)
    comb = npy(np.sin(t / 3) + 0.1 * rng.standard_normal(len(t)))
    periods = json.dumps([50, 97, 171])
    return {
        "30,000 columns": (Message("file", wide_table()), "parse_column"),
        "a period": (Message("denoise", comb, (("period", periods),)), "_backfit"),
        "peaks": (Message("denoise", comb, (("peaks", "true"),)), "measured"),
    }
