"""A task of a study can run anywhere, and in any order."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.studies.attempts import Attempt, Rules, Trial
from aibt_gpu.studies.blocks import PackedPiece
from aibt_gpu.studies.design import Cell
from aibt_gpu.studies.measures import GROUPS, SCATTER, Outcome, Results, Scores, score, summable
from aibt_gpu.studies.methods import Method

_MOST_AT_ONCE = 1 << 18  # The data of so many samples are held at once. Their chains fill any device.
_ALL_TWINNED, _ONE_IN = 256, 4  # After so many replicates, only one round of the groups in four has twins.


class Wanted(NamedTuple):
    """The replicates that a method has yet to be run on, in order."""

    key: str
    method: Method
    replicates: np.ndarray


def _errors(attempts: list[Attempt], trials: list[Trial]) -> tuple[np.ndarray, np.ndarray]:
    """Do as `score` does, with scores of NaN and errors of 0 for the attempts that failed."""
    scores, errors = np.full((len(trials), 4), np.nan), np.zeros((len(trials), len(trials[0].data.y)))
    if made := [(at, each.curves, trials[at].data) for at, each in enumerate(attempts) if each.curves]:
        places, curves, data = zip(*made, strict=True)
        scores[list(places)], errors[list(places)] = score(curves, data)
    return scores, errors


def _scatters(first: Attempt, twin: Attempt, apart: np.ndarray) -> dict[str, float]:
    """Give half the squared distance between the errors of two attempts, and between their estimands."""
    if not (first.curves and twin.curves):
        return {}
    found = {SCATTER: float(np.mean(apart**2) / 2)}
    for name in (column.removesuffix(".true") for column in twin.measures if column.endswith(".true")):
        mine, its = (
            each.measures.get(f"{name}.estimate", np.nan) - each.measures.get(f"{name}.true", np.nan)
            for each in (first, twin)
        )
        found[f"{name}.scatter"] = (mine - its) ** 2 / 2
    return found


def _add(
    results: Results, backend: Backend, cell: Cell, seed: int, rules: Rules, want: Wanted, trials: list[Trial]
) -> None:
    """Run one method on the `trials` that are wanted, and add them to the `results`."""
    (key, method, numbers), outcomes = want, results.outcomes.setdefault(want.key, {})
    attempts = method.run(backend, trials, rules)
    scores, errors = _errors(attempts, trials)
    for number, made, its_scores in zip(numbers.tolist(), attempts, scores.tolist(), strict=True):
        warned = len(made.warnings), made.warnings[0] if made.warnings else ""
        own = Scores._make([*its_scores, made.seconds]), {**made.measures}
        outcomes[number] = Outcome(*own, made.error, True, *warned, made.measure_error)

    sums, rounded = results.sums.setdefault(key, {}), summable(errors, 1 / cell.rsnr)
    for group in np.unique(numbers[~np.isnan(scores[:, 0])] % GROUPS).tolist():
        sums[group] = sums.get(group, 0) + rounded[numbers % GROUPS == group].sum(axis=0)

    twinned = np.flatnonzero((numbers < _ALL_TWINNED) | (numbers // GROUPS % _ONE_IN == 0))
    if cell.formula and len(twinned):
        twins = cell.trials(seed, numbers[twinned].tolist(), twins=True)
        again = method.run(backend, twins, rules.for_twins())
        for at, twin, apart in zip(twinned, again, errors[twinned] - _errors(again, twins)[1], strict=True):
            outcomes[numbers[at]].measures.update(_scatters(attempts[at], twin, apart))


def results_of(backend: Backend, cell: Cell, seed: int, rules: Rules, wanted: Sequence[Wanted]) -> Results:
    """Run and score some methods, which all see the same data."""
    results, numbers = Results({}, {}), np.unique(np.concatenate([want.replicates for want in wanted]))
    for some in rows.in_runs(numbers, _MOST_AT_ONCE // cell.n):
        trials = dict(zip(some.tolist(), cell.trials(seed, some.tolist()), strict=True))
        for want in wanted:
            if len(own := np.intersect1d(want.replicates, some, assume_unique=True)):
                its_trials = [trials[number] for number in own.tolist()]
                _add(results, backend, cell, seed, rules, want._replace(replicates=own), its_trials)
    return results


def run_task(
    backend: Backend, cell: Cell, seed: int, rules: Rules, wanted: Sequence[Wanted]
) -> tuple[PackedPiece, float]:
    """Give the results as their files' bytes, so that a coordinator only writes them, and the seconds."""
    start = time.perf_counter()
    return PackedPiece.of(results_of(backend, cell, seed, rules, wanted)), time.perf_counter() - start
