"""`run_replicate` makes one replicate of a study again, to be looked at."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import InputError
from aibt_gpu.helper import HELPER
from aibt_gpu.model import checks
from aibt_gpu.studies.attempts import Attempt
from aibt_gpu.studies.design import Cell
from aibt_gpu.studies.spec import read_spec


class Replicate(NamedTuple):
    """One replicate's data, and each method's `Attempt` at them, by name."""

    y: np.ndarray
    truth: np.ndarray
    sd: np.ndarray
    """The noise's true size at each sample."""
    times: np.ndarray | None
    """The samples' times, if they are uneven."""
    methods: dict[str, Attempt]


def _only(cells: Sequence[Cell], wanted: dict[str, Any]) -> Cell:
    """Find the one cell that has these labels. A label may be left out where there is no choice."""
    for label, value in wanted.items():
        labels = [getattr(part := getattr(cell, label), "name", part) for cell in cells]
        choices = list(dict.fromkeys(labels))
        if value not in choices and (value is not None or len(choices) > 1):
            raise InputError(f"{label} must be one of {', '.join(map(repr, choices))}; got {value!r}")
        cells = [cell for cell, own in zip(cells, labels, strict=True) if value in (None, own)]
    return cells[0]


def run_replicate(
    spec: str | Path | Mapping[str, Any],
    replicate: int = 0,
    *,
    signal: str | None = None,
    n: int | None = None,
    rsnr: float | None = None,
    noise: str | None = None,
    methods: str | Sequence[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
) -> Replicate:
    """Make one replicate of a study again: its data, each method's estimate, and any failure's traceback.

    It needs no folder and changes none, since the data depend only on the seed, the cell and the number.

    Args:
        spec: The study, as `run_study` takes it.
        replicate: Its number, from 0, as in replicates.csv.
        signal: The signal's name. Leave out this and any of the next three if the study has only one.
        n: The signal's length.
        rsnr: The root signal-to-noise ratio.
        noise: The noise's name.
        methods: The names of the methods or grids to run; all by default.
        backend: "auto", "cpu" or "cuda".
        threads: For the CPU backend; all available cores by default.

    Examples:
        >>> spec = {"signals": ["bumps"], "lengths": [64], "rsnr": [5], "replicates": 2, "methods": ["sure"]}
        >>> again = aibt.run_replicate(spec, 1)
        >>> again.y.shape, list(again.methods)
        ((64,), ['sure'])
    """
    study = read_spec(spec)
    cell = _only(study.cells, {"signal": signal, "n": n, "rsnr": rsnr, "noise": noise})
    trial = cell.trial(study.seed, checks.whole("replicate", replicate, 0, 10**9))
    names = [methods] if isinstance(methods, str) else methods
    for name in names or ():
        checks.choice(
            "methods", name, dict.fromkeys(e for m in study.methods for e in (m.family, m.name) if e)
        )
    chosen = [each for each in study.methods if names is None or {each.name, each.family} & set(names)]
    where, rules = select(backend, threads, self_check), study.rules._replace(keep_results=True)
    with closing(HELPER):
        attempts = {method.name: method.run(where, [trial], rules)[0] for method in chosen}
    return Replicate(trial.data.y, trial.data.truth, trial.data.sizes, trial.data.times, attempts)
