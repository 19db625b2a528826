"""A study's design is its cells, methods and measures. Its folder keeps a plain record of them."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.model import streams
from aibt_gpu.studies.attempts import Rules, Trial
from aibt_gpu.studies.estimands import Estimand
from aibt_gpu.studies.methods import Method
from aibt_gpu.studies.noises import Data, NoiseLevel
from aibt_gpu.studies.record import OBJECT, Entry
from aibt_gpu.studies.signals import Formula, Signal
from aibt_gpu.studies.user.function import UserFunction
from aibt_gpu.studies.user.loading import Neighbours
from aibt_gpu.studies.user.source import Source

TWIN = 1 << 30
"""A twin's number is this much more than its replicate's, and so is no replicate's."""


class Cell(NamedTuple):
    """One signal at one length and one root signal-to-noise ratio, under one kind of noise."""

    signal: Signal
    rsnr: float
    noise: NoiseLevel

    @property
    def n(self) -> int:
        """Give the signal's length."""
        return self.signal.n

    @property
    def formula(self) -> Formula | None:
        """Give the function of a random signal."""
        return self.signal.given if isinstance(self.signal.given, Formula) else None

    def trials(self, seed: int, replicates: Iterable[int], twins: bool = False) -> list[Trial]:
        """Make some replicates; or their `twins`, which have the same signals and fresh noise.

        Their random numbers depend only on the seed, the signal, its length, the RSNR and the replicate.
        """
        signal = self.signal
        low, high = map(int, streams.keys([(seed, signal.name, signal.n, repr(self.rsnr))])[0])

        def measured(truth: np.ndarray, replicate: int, *path: int) -> Data:
            rng = np.random.default_rng([low, high, replicate, *path])
            return self.noise.draw(truth.copy(), rng, signal.name, self.rsnr, replicate)

        path = [TWIN] if twins else []
        measurers = {each: partial(measured, signal.truth(seed, each), each, *path) for each in replicates}
        return [
            Trial(replicate + twins * TWIN, measure(), signal.wavelet, high << 32 | low, measure)
            for replicate, measure in measurers.items()
        ]

    def trial(self, seed: int, replicate: int) -> Trial:
        """Make one replicate."""
        return self.trials(seed, [replicate])[0]


def digest(values: np.ndarray) -> str:
    """Identify a user's signal, wherever its file has moved."""
    return "sha256:" + hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()


def _plain(value: Any) -> Any:
    """Stand in for an option that JSON cannot hold. An array is known by its digest."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        described = value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        return hashlib.sha256(repr(described).encode()).hexdigest()[:12]
    return str(value) if hasattr(value, "__fspath__") else OBJECT


def _code(function: UserFunction | None, options: Mapping[str, Any]) -> Entry:
    """Name a user's function, and digest it with any functions among its options."""
    if function is None:
        return {}
    digests = function.digest, tuple(value for value in options.values() if callable(value))
    return {"function": function.name, "code": Source(digests, Neighbours()).digest}


def _cell_entry(cell: Cell) -> Entry:
    signal, noise, formula = cell.signal, cell.noise, cell.formula
    return {
        "signal": signal.name,
        "n": signal.n,
        "rsnr": cell.rsnr,
        "wavelet": signal.wavelet,
        "source": signal.source,
        "point": signal.point,
        **(_code(formula.function, formula.options) if formula else {}),
        "noise": {name: getattr(noise, name) for name in ("name", "kind", "options", "point")}
        | _code(noise.function, noise.options),
    }


@dataclass(frozen=True)
class Study:
    """A checked description. `block_samples` is replicates times length in a block, if it was given."""

    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    rules: Rules
    replicates: int
    seed: int
    block_samples: int | None
    reference: str | None

    def definition(self) -> Entry:
        """Give all that decides the results, as plain data."""
        fields = ("name", "kind", "options", "defaults", "family", "point")
        whole = {name: getattr(self, name) for name in ("seed", "replicates", "block_samples", "reference")}
        whole["methods"] = [
            {name: getattr(method, name) for name in fields} | _code(method.function, method.options)
            for method in self.methods
        ]
        whole["measures"] = [
            {"name": measure.name, "options": measure.options}
            | _code(measure.function, measure.options)
            | ({"estimand": True} if isinstance(measure, Estimand) else {})
            for measure in self.rules.measures
        ]
        whole["cells"] = list(map(_cell_entry, self.cells))
        return json.loads(json.dumps(whole, default=_plain))
