"""A task of a study can run anywhere, and in any order."""

from collections.abc import Sequence
from typing import NamedTuple

from aibt_gpu.backends.base import Backend
from aibt_gpu.studies.attempts import Rules
from aibt_gpu.studies.design import Cell
from aibt_gpu.studies.measures import GROUPS, Outcome, Results, Scores, score, summable
from aibt_gpu.studies.methods import Method


class Wanted(NamedTuple):
    """These are the replicates that a method has yet to be run on."""

    key: str
    method: Method
    replicates: list[int]


def run_task(backend: Backend, cell: Cell, seed: int, rules: Rules, wanted: Sequence[Wanted]) -> Results:
    """Run and score some methods, which all see the same data."""
    trials = {
        number: cell.trial(seed, number) for number in sorted({r for want in wanted for r in want.replicates})
    }
    results = Results({}, {})
    for key, method, replicates in wanted:
        outcomes, sums = results.outcomes.setdefault(key, {}), results.sums.setdefault(key, {})
        attempts = method.run(backend, [trials[number] for number in replicates], rules)
        for number, attempt in zip(replicates, attempts, strict=True):
            scores = Scores(seconds=attempt.seconds)
            if attempt.curves is not None:
                scores, errors = score(attempt.curves, trials[number].data, attempt.seconds)
                sums[number % GROUPS] = sums.get(number % GROUPS, 0) + summable(errors, 1 / cell.rsnr)
            outcomes[number] = Outcome(
                scores,
                dict(attempt.measures),
                attempt.error,
                warnings=len(attempt.warnings),
                warning=next(iter(attempt.warnings), ""),
                measure_error=attempt.measure_error,
            )
    return results
