"""One task of a study, which can run anywhere and in any order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.studies.design import Cell
from aibt_gpu.studies.measures import GROUPS, Scores, score, summable
from aibt_gpu.studies.methods import Method


class Outcome(NamedTuple):
    """Of one method on one replicate."""

    scores: Scores
    error: str = ""
    summed: bool = True
    """Whether its errors are among the sums. Those of format 1 were not kept."""


class Results(NamedTuple):
    """Both are by the method's key."""

    outcomes: dict[str, dict[int, Outcome]]
    """And then by replicate."""
    sums: dict[str, dict[int, np.ndarray]]
    """And then by group."""


class Wanted(NamedTuple):
    """The replicates that a method has yet to be run on."""

    key: str
    method: Method
    replicates: list[int]


def run_task(backend: Backend, cell: Cell, seed: int, wanted: Sequence[Wanted]) -> Results:
    """Every method sees the same data."""
    trials = {
        number: cell.trial(seed, number) for number in sorted({r for want in wanted for r in want.replicates})
    }
    results = Results({}, {})
    for key, method, replicates in wanted:
        outcomes, sums = results.outcomes.setdefault(key, {}), results.sums.setdefault(key, {})
        attempts = method.run(backend, [trials[number] for number in replicates])
        for number, attempt in zip(replicates, attempts, strict=True):
            if attempt.curves is None:
                outcomes[number] = Outcome(Scores(seconds=attempt.seconds), attempt.error)
                continue
            scores, errors = score(attempt.curves, trials[number].data, attempt.seconds)
            outcomes[number] = Outcome(scores)
            sums[number % GROUPS] = sums.get(number % GROUPS, 0) + summable(errors, 1 / cell.rsnr)
    return results
