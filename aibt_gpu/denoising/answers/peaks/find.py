"""Finding one signal's peaks takes two passes over its draws: to weigh them, and to measure them."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import PEAK_PROBABILITY
from aibt_gpu.denoising.answers.derived import OnGrid
from aibt_gpu.denoising.answers.peaks.measure import MEASURES, Ruler
from aibt_gpu.denoising.answers.peaks.outlines import Landscape
from aibt_gpu.denoising.answers.peaks.proposals import Proposals
from aibt_gpu.denoising.answers.tally import Interval, RunningInterval
from aibt_gpu.denoising.mixing import Answerable
from aibt_gpu.denoising.posterior import MOST_AT_ONCE

_FAINTEST = 0.01  # A maximum with less probability is never listed.
_ENOUGH_TO_WEIGH = 96  # Draws that are too many to hold are made twice, so the first pass takes only these.
_MOST_MEASURED = 1 << 14  # So many peaks times draws are measured together.


class Peaks(NamedTuple):
    """One signal's, in order of time."""

    measures: Interval
    """Each array is (peaks, MEASURES)."""
    probability: np.ndarray
    fused: np.ndarray


class Listed(NamedTuple):
    """The least probability and the least prominence that a listed peak has, and the intervals' level."""

    probability: float
    prominence: float
    level: float


def peaks(
    backend: Backend, curve: Answerable, is_shrunk: bool, baseline: OnGrid | None, listed: Listed
) -> Peaks:
    """Find and measure them. `is_shrunk` is as in `Proposals.probabilities`."""
    probability, prominence, level = listed
    curve, times = curve.holding_draws(backend), curve.grid
    count = curve.count if curve.count * len(times) <= MOST_AT_ONCE else min(curve.count, _ENOUGH_TO_WEIGH)
    estimate, spread = curve.estimate(times), RunningInterval(count, 1 - 1e-9)
    proposals = Proposals.of(estimate)
    scatter = np.zeros(len(proposals.top))
    for _, draws in curve.draws(backend, times, np.arange(count)):
        spread.add(draws)
        scatter += proposals.scatter(draws) / count
    sd = spread.limits().sd
    chances = proposals.probabilities(proposals.strengths(scatter, estimate, sd), len(times), is_shrunk)
    # Asking only for sure peaks must not change their areas, so all the likely ones are outlined.
    is_likely = chances >= np.clip(probability, _FAINTEST, PEAK_PROBABILITY)
    likely, chances = rows.take(proposals, is_likely), chances[is_likely]
    if not (matters := likely.prominence >= prominence).any():
        return Peaks(Interval(*np.empty((4, 0, len(MEASURES)))), np.empty(0), np.empty(0, bool))

    landscape = Landscape(times, estimate, sd, likely.top, likely.prominence)
    under = baseline(estimate[None]) if baseline else None
    outlines = list(
        landscape.outlines(matters) if under is None else landscape.outlines_above(under[0], matters)
    )
    ruler, running = Ruler(times, outlines, estimate, sd), RunningInterval(curve.count, level)
    for _, draws in curve.draws(backend, times):
        for some in rows.in_runs(np.arange(len(draws)), _MOST_MEASURED // len(outlines)):
            running.add(ruler.measured(draws[some], baseline(draws[some]) if baseline else None))
    measures = running.around(ruler.measured(estimate[None], under)[0])
    joins = np.array([each.joins_next for each in outlines])
    found = Peaks(measures, chances[matters], joins | np.roll(joins, 1))
    return rows.take(found, found.probability >= probability)
