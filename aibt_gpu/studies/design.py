"""A study's design: its cells and methods, and the plain record of them that its folder keeps."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.model import streams
from aibt_gpu.studies.methods import Method, Trial
from aibt_gpu.studies.noises import Noise
from aibt_gpu.studies.user.function import UserFunction
from aibt_gpu.studies.user.loading import Neighbours
from aibt_gpu.studies.user.reach import Reach


class Cell(NamedTuple):
    """One signal at one length and one root signal-to-noise ratio, under one kind of noise."""

    signal: str
    n: int
    rsnr: float
    noise: Noise
    wavelet: str
    truth: np.ndarray
    source: str
    """The built-in function's name, or a digest of the user's values."""

    def trial(self, seed: int, replicate: int) -> Trial:
        """Its random numbers depend only on the seed, the signal, its length, the RSNR and the replicate."""
        low, high = map(int, streams.keys([(seed, self.signal, self.n, repr(self.rsnr))])[0])
        rng = np.random.default_rng([low, high, replicate])
        data = self.noise.draw(self.truth, rng, self.signal, self.rsnr, replicate)
        return Trial(replicate, data, self.wavelet, high << 32 | low)


def digest(values: np.ndarray) -> str:
    """What identifies a user's signal, wherever its file has moved."""
    return "sha256:" + hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()


def _plain(value: Any) -> Any:
    """An option that JSON cannot hold, such as an array or a function, is known by its digest."""
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if hasattr(value, "__fspath__") else Reach(value, Neighbours()).digest


def _code(function: UserFunction | None) -> dict[str, str]:
    return {"function": function.name, "code": function.digest} if function else {}


@dataclass(frozen=True)
class Study:
    """`block_samples` is the size of one task: replicates times length."""

    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    replicates: int
    seed: int
    block_samples: int
    reference: str | None

    def definition(self) -> dict[str, Any]:
        """All that decides the results, as plain data."""
        methods = [
            {name: getattr(m, name) for name in ("name", "kind", "options", "defaults", "family", "point")}
            | _code(m.function)
            for m in self.methods
        ]
        cells = [
            {name: getattr(cell, name) for name in ("signal", "n", "rsnr", "wavelet", "source")}
            | {
                "noise": {
                    "name": noise.name,
                    "kind": noise.kind,
                    "options": noise.options,
                    **_code(noise.function),
                }
            }
            for cell in self.cells
            for noise in [cell.noise]
        ]
        whole = {name: getattr(self, name) for name in ("seed", "replicates", "block_samples", "reference")}
        return json.loads(json.dumps(whole | {"methods": methods, "cells": cells}, default=_plain))
