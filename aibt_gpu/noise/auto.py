"""Finding a signal's noise: list the candidates, each with its score, and weigh them."""

import numpy as np

from aibt_gpu.noise import gaussian, instrument, poisson, replicates, short, traces, white
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.weighing import Candidate, Weighed, given, weigh

_LONG_HOLD = 8


def _white(observed: Observed) -> list[Candidate]:
    return [Candidate(NoiseModel.white(white.first_guess(observed), len(observed.values)))]


def _of_held_readings(observed: Observed, hold: instrument.Hold, kind: str) -> list[Candidate]:
    values, (of_each,) = observed.values, _candidates([observed.only(hold.taken)], kind)
    sigma = max(of_each, key=lambda each: each.score).noise.sigma
    if not sigma or (hold.length > _LONG_HOLD and sigma**2 > 0.3 * values.var()):
        return _white(observed)  # Long steps that are most of what there is are a staircase, not noise.
    return [each._replace(noise=traces.held(each.noise, hold, len(values))) for each in of_each]


def _of_live_samples(observed: Observed, dead: np.ndarray, step: float, kind: str) -> list[Candidate]:
    if not instrument.has_live_stretch(dead):
        return _white(observed) if len(dead) > short.LONGEST or dead.all() else []
    (live,), is_steady = (
        gaussian.candidates([observed.only(~dead)], [step], kind),
        kind in ("white", "coloured"),
    )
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


def _with_steps_named(found: list[Candidate], observed: Observed, step: float) -> list[Candidate]:
    """Mark coarse readings in which no noise could be measured, though they seem to have some."""
    if any(each.noise.sigma for each in found) or not instrument.wavers(observed.values, step):
        return found
    return [each._replace(noise=each.noise._replace(alternative="steps")) for each in found]


def _candidates(signals: list[Observed], kind: str) -> list[list[Candidate]]:
    """List each signal's candidates. A score is the log of the odds against all that are not counts."""
    if kind == "poisson":
        return [[Candidate(poisson.fit(each))] for each in signals]
    steps = [instrument.step_of(each.values, each.resolution) for each in signals]
    found = [_of_repeated_values(each, step, kind) for each, step in zip(signals, steps, strict=True)]
    if left := [row for row, listed in enumerate(found) if not listed]:
        normal = gaussian.candidates([signals[row] for row in left], [steps[row] for row in left], kind)
        for row, listed in zip(left, normal, strict=True):
            found[row] = listed
    for row in (row for row, each in enumerate(signals) if each.shares_times):
        found[row] = replicates.scored_by_ties(found[row], signals[row], steps[row])
    for row in np.flatnonzero(steps).tolist() if kind == "auto" else ():
        found[row] = given(_with_steps_named(found[row], signals[row], steps[row]), 0.0)
        found[row] += poisson.candidates(signals[row], steps[row], found[row])
    return found


def find_together(signals: list[Observed], kind: str) -> list[list[Weighed]]:
    """Give the readings of the noise for signals of one length. Each gets what it would alone.

    Args:
        kind: One of `defaults.NOISES`.
    """
    return list(map(weigh, _candidates(signals, kind)))


def find(observed: Observed, kind: str) -> list[Weighed]:
    """Give the readings of one signal's noise, with the main one first."""
    return find_together([observed], kind)[0]
