"""The five stages of `denoise`, for a batch of signals on one backend."""

from typing import get_args

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends import kernels
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.draw import draw
from aibt_gpu.denoising.fit import fit
from aibt_gpu.denoising.models.cosines import Cosines
from aibt_gpu.denoising.models.lattice.trial import CHAINS
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.prepare import prepare
from aibt_gpu.denoising.records import Inputs, Outputs, Run
from aibt_gpu.denoising.shortlist import MOST_PLACES, shortlist
from aibt_gpu.denoising.summarise import summarise, unchanged
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import in_teams
from aibt_gpu.sampler.chains import FEWEST_SITES_FOR_PATCHES

_FIT_SHARE = 0.25  # The progress bar counts the fit as this share of the work of drawing.


def _denoise_batch(run: Run, inputs: Inputs) -> Outputs:
    out = Outputs.blank(len(inputs.signals), run.options)
    prepared = prepare(inputs, run.options)
    has_noise = prepared.readings.noise.sigma[prepared.readings.firsts] > 0
    if len(noisy := np.flatnonzero(has_noise)):
        those = prepared if has_noise.all() else prepared.only(noisy)
        fitted = fit(run, those.readings, shortlist(run, those.readings))
        if run.progress:
            run.progress.advance(len(noisy) * _FIT_SHARE)
        rows.fill(out, noisy, summarise(run, those, fitted, draw(run, fitted)))
    if len(clean := np.flatnonzero(~has_noise)):
        rows.fill(out, clean, unchanged(run, rows.take(inputs, clean), prepared.at_rows.outliers[clean]))
        out.noise.alternative[clean] = prepared.readings.noise.alternative[prepared.readings.firsts[clean]]
    return out


def working_bytes(options: Options) -> int:
    """Give roughly the working memory of one signal."""
    plan = options.transform
    fitting = min(len(plan.names), MOST_PLACES + 1) * (plan.length * (100 + CHAINS) + plan.levels * 16_000)
    summaries = (
        plan.n * (24 * options.tail + 128)
        + options.draws * 100
        + options.n * 8 * (40 + 2 * options.kept_draws)
    )
    medians = {
        "mean": 0,
        "median": 24 * plan.shift_count,
        "sample_median": 12 * options.draws + 48 * plan.shift_count,
    }
    return fitting + summaries + plan.length * medians[options.estimator]


def kernels_for(options: Options) -> list[type]:
    """List the kernels that a call may run, so that a first run compiles no others."""
    plan = options.transform
    has_cosines = any(map(Cosines.has, plan.names))
    needs = {
        kernels.AnalyseCosines: has_cosines,
        kernels.SynthesiseCosines: has_cosines,
        kernels.FinishLocally: plan.length > FEWEST_SITES_FOR_PATCHES,
        kernels.Median: options.estimator == "median",
    }
    return [kernel for kernel in get_args(kernels.Kernel) if needs.get(kernel, True)]


def denoise_rows(
    backend: Backend, inputs: Inputs, options: Options, progress: Progress | None = None
) -> Outputs:
    """Denoise each row, in batches that fit in memory. A row's result does not depend on the others."""
    count = len(inputs.signals)
    backend.prepare(kernels_for(options), bool(progress and progress.shown))

    def work(team: Backend, some: slice, budget: int) -> Outputs:
        return _denoise_batch(Run(team, options, budget, progress), rows.take(inputs, some))

    return in_teams(backend, work, lambda: Outputs.blank(count, options), count, 2 * working_bytes(options))


def progress_total(signals: int) -> float:
    """Give the total that `denoise_rows` advances a progress bar by."""
    return signals * (1 + _FIT_SHARE)
