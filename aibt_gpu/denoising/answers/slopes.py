"""A derivative needs models that have one, and a warning where the signal has none."""

from dataclasses import replace

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.draw import draw
from aibt_gpu.denoising.fit import fit
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.pipeline import kernels_for
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.denoising.prepare import extended
from aibt_gpu.denoising.records import Fitted, Models, Readings, Run
from aibt_gpu.denoising.sizes import sizes_by_level
from aibt_gpu.denoising.summarise import on_the_grid
from aibt_gpu.model.prior import Prior
from aibt_gpu.transform.plan import Transform

_MODELS = ("sym6", "sym10", "smooth")
_FEWEST_MOMENTS = 6  # A Daubechies wavelet with fewer vanishing moments has no second derivative.

_CLEAR = 1.0  # A score stands clear if it is this far above sqrt(2 log n), which noise alone about reaches.
_DENSE = 5.0  # A level holds many faint scores if their mean square is this many standard errors above 1.
_NEVER = 1e-12

_STEP = 3.0  # At the very turn of a parabola, the slope beside the end is twice that of the last two points.

_JUMP_SIZE, _JUMP_SHARPNESS = 4.0, 4.0  # These are times the noise, and times the slopes on either side.


def _has_a_derivative(name: str) -> bool:
    return not Wavelets.has(name) or pywt.Wavelet(name).vanishing_moments_psi >= _FEWEST_MOMENTS


def _smoother_options(options: Options, settings: Settings) -> Options:
    """Keep the named models that have a derivative, or take others if none has."""
    named = settings.wavelet
    names = [] if named == "auto" else [named] if isinstance(named, str) else named
    kept = tuple(dict.fromkeys(filter(_has_a_derivative, names))) or _MODELS
    plain = Settings(boundary=options.transform.boundary, draws=settings.draws, level=options.level)
    smoother = Options.checked(plain, options.n, options.transform.n, Prior.auto().neighbourhood, kept)
    return replace(smoother, max_sweeps=options.max_sweeps)


def _under_other_models(readings: Readings, plan: Transform) -> Readings:
    """Offer the same values and noise to all the models of another plan, with no prior given."""
    shape, unknown = (len(readings.signal), len(plan.names)), Prior.auto().by_level(plan.levels)
    each = zip(rows.apart(readings.noise), readings.given_by_level, strict=True)
    offered = readings._replace(
        by_level=np.array([sizes_by_level(noise, given, plan) for noise, given in each]),
        prior=rows.each(lambda field: np.broadcast_to(field, (*shape, *np.shape(field))), unknown),
        offered=np.ones(shape, bool),
    )
    return offered._replace(extended=extended(offered, plan))


def differentiable(backend: Backend, posterior: Posterior, settings: Settings) -> Posterior:
    """Fit models that have a derivative to a posterior's data, under its readings of the noise."""
    if not posterior.fitted:
        return posterior
    options = _smoother_options(posterior.options, settings)
    backend.prepare(kernels_for(options), False)
    run = Run(backend, options, backend.budget())
    readings = _under_other_models(posterior.fitted.readings, options.transform)
    fitted = without_empty_levels(run, fit(run, readings, Models(*np.nonzero(readings.offered))))

    has_room = posterior.has_room_for(options.draws)
    drawn = draw(run._replace(options=replace(options, keep_draws=has_room)), fitted)
    found = rows.take(on_the_grid(run, fitted, drawn), 0)
    finish = posterior.finish._replace(correction=found.correction, mirrored=found.mirrored)
    kept = finish.corrected_in_order(drawn.curves[0]) if has_room else None
    return Posterior(options, fitted, finish, posterior.maps, kept)


def _holds_signal(scores: np.ndarray, sites: float, n: int) -> bool:
    stands_clear = np.abs(scores).max() > np.sqrt(2 * np.log(n)) + _CLEAR
    return stands_clear or np.mean(scores**2) > 1 + _DENSE * np.sqrt(2 / sites)


def without_empty_levels(run: Run, fitted: Fitted) -> Fitted:
    """Rule out the levels that are over an octave finer than any that clearly holds signal.

    Now and then noise passes for one fine coefficient. That hardly moves a curve, but it can be most of the
    error of its slope.
    """
    plan, fits, lam = run.options.transform, fitted.fits, fitted.fits.prior.lam.copy()
    own = np.flatnonzero([Wavelets.has(plan.names[choice]) for choice in fits.models.choice])
    if len(own):
        family = Wavelets(run, fitted.readings)
        shifts, sites = family.fit_shifts(), plan.n / 2.0 ** np.arange(plan.levels, 0, -1)
        scores = run.backend.download(family.scored(shifts, rows.take(fits.models, own)).scores)
        for model, its_scores in zip(own, scores, strict=True):
            by_level = zip(np.split(its_scores, shifts.starts[1:-1]), sites, strict=True)
            holding = np.flatnonzero([_holds_signal(*level, plan.n) for level in by_level])
            lam[model, holding.max(initial=0) + 2 :] = _NEVER
    return fitted._replace(fits=fits._replace(prior=fits.prior._replace(lam=lam)))


def _slopes(curves: np.ndarray, spacing: float | np.ndarray) -> np.ndarray:
    """Take central differences. An end continues the slopes beside it, unless the second is a step."""
    plain = np.gradient(curves, spacing, axis=-1)
    if curves.shape[-1] < 3:
        return plain
    slopes = np.gradient(curves, spacing, axis=-1, edge_order=2)
    for end, beside in ((0, 1), (-1, -2)):
        is_step = np.abs(plain[..., beside]) > _STEP * np.abs(plain[..., end])
        slopes[..., end] = np.where(is_step, plain[..., end], slopes[..., end])
    return slopes


def differenced(curves: np.ndarray, spacing: float | np.ndarray, order: int) -> np.ndarray:
    """Differentiate curves on a grid that has this step, or these times."""
    for _ in range(order):
        curves = _slopes(curves, spacing)
    return curves


def jumps(times: np.ndarray, estimate: np.ndarray, noise_sd: np.ndarray) -> np.ndarray:
    """Give the times at which an estimate rises or falls within two steps, far faster than on either side."""
    times, first = np.unique(times, return_index=True)
    estimate, noise_sd = estimate[first], noise_sd[first]
    if len(times) < 9:
        return times[:0]
    rises = np.abs(estimate[2:] - estimate[:-2])
    slopes = sliding_window_view(rises / (times[2:] - times[:-2]), 7)
    sharp = slopes[:, 3] > _JUMP_SHARPNESS * slopes[:, [0, 1, 5, 6]].max(axis=1)
    found = np.flatnonzero(sharp & (rises[3:-3] > _JUMP_SIZE * noise_sd[4:-4]))
    return times[4 + found[np.diff(found, prepend=-4) > 3]]
