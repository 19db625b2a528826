"""Finding a signal's noise: list the candidates, each with its score, and weigh them."""

from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.noise import gaussian, instrument, poisson, replicates, short, traces, white
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.weighing import Candidate, Weighed, given, weigh

_LONG_HOLD = 8
_MOST_AT_ONCE = 1 << 14  # The search of so many samples stays in the processor's cache.


def _white(observed: Observed) -> list[Candidate]:
    return [Candidate(NoiseModel.white(white.first_guesses(rows.alone(observed))[0], len(observed.values)))]


def _rounding(step: Any, resolution: Any) -> np.ndarray:
    return np.atleast_1d(np.maximum(step**2 / 12, np.minimum(resolution, 1) ** 2))


def _of_held_readings(observed: Observed, hold: instrument.Hold, kind: str) -> list[Candidate]:
    values, (of_each,) = observed.values, _candidates(rows.alone(observed.only(hold.taken)), kind)
    sigma = max(of_each, key=lambda each: each.score).noise.sigma
    if not sigma or (hold.length > _LONG_HOLD and sigma**2 > 0.3 * values.var()):
        return _white(observed)  # Long steps that are most of what there is are a staircase, not noise.
    return [each._replace(noise=traces.held(each.noise, hold, len(values))) for each in of_each]


def _of_live_samples(observed: Observed, dead: np.ndarray, step: float, kind: str) -> list[Candidate]:
    if not instrument.has_live_stretch(dead):
        return _white(observed) if len(dead) > short.LONGEST or dead.all() else []
    (live,) = gaussian.candidates(
        rows.alone(observed.only(~dead)), _rounding(step, observed.resolution), kind
    )
    is_steady = kind in ("white", "coloured")
    return [each._replace(noise=traces.around_dead_stretches(each.noise, dead, is_steady)) for each in live]


def _of_repeated_values(observed: Observed, step: float, kind: str) -> list[Candidate]:
    """List the candidates for readings that repeat exactly, to which normal noise gives no likelihood."""
    values = observed.values
    if kind in ("auto", "coloured"):
        hold = None if observed.shares_times else instrument.hold_of(values)
        if hold and len(hold.taken) < len(values):
            return _of_held_readings(observed, hold, kind)
        if step and (instrument.flickers(values, step) or instrument.is_staircase(values, step)):
            return [Candidate(traces.rounded(values, step))]
        if step and (flicker := traces.slowly_flickering(values, step)):
            return [Candidate(flicker)]
    dead = instrument.dead_samples(values)
    return _of_live_samples(observed, dead, step, kind) if dead.any() else []


def _on_a_grid(
    found: list[Candidate], values: np.ndarray, step: float, counts: poisson.Counts | None
) -> list[Candidate]:
    """Add any `counts` to the candidates that were `found` for readings on a grid. Plain counts have none."""
    if counts and not found:
        return [Candidate(counts.noise)]
    if not any(each.noise.sigma for each in found) and instrument.wavers(values, step):
        # No noise could be measured, though there seems to be some.
        found = [Candidate(noise._replace(alternative="steps"), score) for noise, score in found]
    found = given(found, 0.0)
    return [*found, counts.against(found)] if counts else found


def _candidates(signals: Observed, kind: str) -> list[list[Candidate]]:
    """List each signal's candidates. A score is the log of the odds against all that are not counts."""
    checkpoint()
    if kind == "poisson":
        return [[Candidate(each)] for each in rows.apart(poisson.fit(signals))]
    values, steps = signals.values, instrument.step_of(signals.values, signals.resolution)
    rounding, found = _rounding(steps, signals.resolution), [list[Candidate]() for _ in steps]
    for row in np.flatnonzero(instrument.may_repeat(values)).tolist():
        found[row] = _of_repeated_values(rows.take(signals, row), steps[row], kind)

    counts = poisson.Counts.among(signals, steps) if kind == "auto" and steps.any() else None
    may_be_counts = dict(zip(counts.signal.tolist(), rows.apart(counts), strict=True)) if counts else {}
    is_left = np.array(list(map(len, found))) == 0
    if counts and values.shape[1] > short.LONGEST and signals.positions is None:
        is_left[counts.signal] &= ~counts.are_plain(values[counts.signal], rounding[counts.signal])
    if left := np.flatnonzero(is_left).tolist():
        normal = gaussian.candidates(rows.take(signals, left), rounding[left], kind)
        for row, listed in zip(left, normal, strict=True):
            found[row] = listed

    for row in range(len(found)) if signals.positions is not None else ():
        if (observed := rows.take(signals, row)).shares_times:
            found[row] = replicates.scored_by_ties(found[row], observed, steps[row])
    for row in np.flatnonzero(steps).tolist() if kind == "auto" else ():
        found[row] = _on_a_grid(found[row], values[row], steps[row], may_be_counts.get(row))
    return found


def find_together(signals: Observed, kind: str) -> list[list[Weighed]]:
    """Give the readings of the noise for a batch of signals. Each gets what it would alone.

    Args:
        kind: One of `defaults.NOISES`.
    """
    count, n = signals.values.shape
    parts = (rows.take(signals, some) for some in rows.in_runs(np.arange(count), _MOST_AT_ONCE // n))
    return [weigh(listed) for part in parts for listed in _candidates(part, kind)]


def find(observed: Observed, kind: str) -> list[Weighed]:
    """Give the readings of one signal's noise, beginning with the one to report."""
    return find_together(rows.alone(observed), kind)[0]
