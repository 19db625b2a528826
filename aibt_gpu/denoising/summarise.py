"""The last stage turns the running summaries into an estimate with bands, in the data's units."""

from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import Describe, Deviate, Quantiles
from aibt_gpu.denoising import checking
from aibt_gpu.denoising.bands import bands, pointwise_rank
from aibt_gpu.denoising.corrections import Correction, correction_for
from aibt_gpu.denoising.finish import Finish, Spread, finished_spread
from aibt_gpu.denoising.models.catalogue import mirrored_share
from aibt_gpu.denoising.noise_result import NoiseReading
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.denoising.records import Drawn, Fitted, Inputs, Outputs, Prepared, Readings, Run
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise import spectra, tones


class _Totals(NamedTuple):
    """What the backend makes of its running summaries."""

    estimate: np.ndarray
    between_pools: np.ndarray
    """The standard deviation of the chains' estimates, with each taken as its pool's."""
    sd: np.ndarray
    deviations: np.ndarray
    """(signals, draws): each draw's largest distance from the estimate, in units of `sd`."""
    limits: np.ndarray
    """(signals, 2, n): the draws at the `pointwise_rank` on each side."""


def _totals(run: Run, drawn: Drawn) -> _Totals:
    backend, draws, shape = run.backend, run.options.draws, drawn.spread.sums.shape
    estimate, between_pools, mean_draw, sd = (backend.empty(shape) for _ in range(4))
    backend.run(Describe(drawn.means.estimates, draws, estimate, between_pools))
    backend.run(Describe(drawn.spread, draws, mean_draw, sd))
    deviations, limits = backend.zeros((shape[0], draws)), backend.empty(drawn.extremes.tails.shape[:3])
    backend.run(Deviate(drawn.extremes, estimate, sd, deviations))
    ranks = np.full(shape[0], max(pointwise_rank(draws, run.options.level), 0.0))
    backend.run(Quantiles(drawn.extremes, backend.upload(ranks), limits))
    return _Totals(*backend.download_all(estimate, between_pools, sd, deviations, limits))


def _monte_carlo_error(totals: _Totals, scatter: np.ndarray, options: Options) -> np.ndarray:
    """Give the estimate's standard error.

    It errs on the high side, as it counts the spread between shifts.
    """
    if options.estimator == "mean":
        within_pools = np.maximum(scatter, 0) / options.transform.n / max(options.draws - 1, 1)
        return np.sqrt((np.mean(totals.between_pools**2, axis=1) + within_pools) / options.draws)
    return np.sqrt(np.pi / 2 * np.mean(totals.sd**2, axis=1) / max(options.draws - 1, 1))


def _priors(fitted: Fitted) -> Parameters:
    """Give (signals, choices, ...) under the main reading, with zeros where no lattice was fitted."""
    priors = rows.each(np.zeros_like, fitted.readings.prior)
    for whole, found in zip(priors, fitted.fits.prior, strict=True):
        whole[fitted.fits.models] = np.nan_to_num(found)
    return rows.take(priors, fitted.readings.firsts)


def _gamma_limits(fitted: Fitted) -> np.ndarray:
    """Give each signal's lowest limit on gamma, among the models that were drawn from."""
    limits = np.full(fitted.allocation.shape, MAX_GAMMA)
    limits[fitted.fits.models] = fitted.fits.gamma_limit
    by_reading = np.where(fitted.allocation > 0, limits, MAX_GAMMA).min(axis=1)
    return np.minimum.reduceat(by_reading, fitted.readings.firsts)


def _in_data_units(out: Outputs, finish: Finish) -> Outputs:
    for curve in (out.estimate, *out.bands):
        finish.in_data_units(curve)
    scale = finish.units.scale
    return out._replace(
        sd=out.sd * scale[:, None],
        monte_carlo_error=out.monte_carlo_error * scale,
        prior=out.prior._replace(tau=out.prior.tau * scale[:, None, None]),
        noise=out.noise._replace(sigma=out.noise.sigma * scale, step=out.noise.step * scale),
        by_level=out.by_level * scale[:, None],
    )


def _described(readings: Readings, prepared: Prepared) -> np.ndarray:
    """Give a tuple of `NoiseReading` for each signal."""
    noise, edges = readings.noise, np.append(readings.firsts, len(readings.signal)).tolist()
    scale, correlations = prepared.units.scale[readings.signal], spectra.neighbour_correlation(noise.spectrum)
    columns = noise.kind, noise.sigma * scale, correlations, readings.weight, readings.lean
    profiles = chain.from_iterable([(None, *others) for others in prepared.at_rows.other_profiles])
    spectrum, is_coloured = np.full(len(scale), None), np.ptp(noise.spectrum, axis=1) > 0
    spectrum[is_coloured] = np.fromiter(noise.spectrum[is_coloured], object)
    each = list(
        map(
            NoiseReading,
            *(each.tolist() for each in columns),
            spectrum,
            profiles,
            (noise.step * scale).tolist(),
        )
    )
    return np.fromiter([tuple(each[start:stop]) for start, stop in pairwise(edges)], object)


class OnTheGrid(NamedTuple):
    """What the draws of some signals come to, before they are finished."""

    spread: Spread
    monte_carlo_error: np.ndarray
    correction: Correction
    mirrored: np.ndarray
    """As in `Finish`."""


def on_the_grid(run: Run, fitted: Fitted, drawn: Drawn) -> OnTheGrid:
    """Read the running summaries, and find the correction that they call for."""
    totals, options, plan = _totals(run, drawn), run.options, run.options.transform
    main = fitted.readings.main
    # A posterior's variance over the noise's is the weight that an estimate gives to its own sample.
    freedom = np.minimum(totals.sd**2 / slow_variances(main.noise, main.given_by_level), 1).sum(axis=1)
    limits = bands(totals.estimate, totals.sd, totals.limits, totals.deviations, freedom, options.level)
    mirrored = mirrored_share(plan.names, fitted.by_signal()) / options.draws
    return OnTheGrid(
        Spread(totals.estimate, totals.sd, limits),
        _monte_carlo_error(totals, drawn.means.scatter, options),
        correction_for(totals.estimate, totals.sd, fitted.readings, mirrored, plan.boundary),
        mirrored,
    )


def _kept_draws(run: Run, posteriors: np.ndarray, by_chain: np.ndarray) -> np.ndarray:
    """Give the finished draws at the rows, using up those that were drawn.

    Where finishing loses something of the draws on the grid, the posterior keeps those.
    """
    count, draws, points = by_chain.shape
    at_rows = by_chain if points == run.options.n else np.empty((count, draws, run.options.n))
    for row, posterior in enumerate(posteriors):
        finish, on_grid = posterior.finish, posterior.finish.corrected_in_order(by_chain[row])
        if finish.is_changed_at_rows or finish.lowest > -np.inf:
            posteriors[row] = replace(posterior, kept=on_grid)
            for numbers, curves in posteriors[row].draws(run.backend, finish.times):
                at_rows[row, numbers] = curves
        else:
            at_rows[row] = on_grid
    return at_rows


def summarise(run: Run, prepared: Prepared, fitted: Fitted, drawn: Drawn) -> Outputs:
    """Give each signal's estimate, bands and Monte Carlo error, and its posterior if that is to be kept."""
    options, inputs, main = run.options, prepared.inputs, fitted.readings.main
    count, firsts, reported = len(inputs.signals), fitted.readings.firsts, fitted.readings.reported
    on_grid, error, correction, mirrored = on_the_grid(run, fitted, drawn)
    checked = checking.check(prepared, correction.estimate)
    correction.stretch[:] *= checked.stretch[:, None]
    finish = Finish(
        correction=correction,
        mirrored=mirrored,
        transfer=main.transfer,
        lowest=main.noise.lowest,
        units=prepared.units,
        positions=inputs.positions,
        times=inputs.times,
        address=inputs.addresses,
        digest=inputs.digests,
        allowance=checked.allowance,
    )
    posteriors, curves = np.full(count, None), np.empty((count, 0, options.n))
    if options.keep_posterior or options.keep_draws:
        posteriors[:] = [
            Posterior(options, fitted.of_signal(row), its) for row, its in enumerate(rows.apart(finish))
        ]
    if options.keep_draws:
        curves = _kept_draws(run, posteriors, drawn.curves)

    steps = np.diff(inputs.clock)  # A period means nothing on a grid that is not even in time.
    tone = tones.periods(on_grid.estimate, reported.noise.sigma)
    tone = tone * (np.ptp(steps, axis=1) < 1e-3 * steps[:, 0])
    spread = finished_spread(on_grid, finish, options.level)
    not_white = checking.how_not_white(options, prepared, reported.noise, spread.estimate)
    shortlisted = np.zeros(fitted.allocation.shape, bool)
    shortlisted[fitted.fits.models] = True
    out = Outputs(
        estimate=spread.estimate,
        sd=spread.sd,
        bands=spread.bands,
        curves=curves,
        inclusion=drawn.means.inclusion / options.draws,
        prior=_priors(fitted),
        weights=fitted.by_signal() / options.draws,
        fitted=shortlisted[firsts],
        gamma_limit=_gamma_limits(fitted),
        noise=reported.noise._replace(profile=prepared.at_rows.profile),
        by_level=reported.by_level[np.arange(count), fitted.allocation[firsts].argmax(axis=1)],
        outliers=prepared.at_rows.outliers,
        signs=prepared.at_rows.signs._replace(
            not_white=not_white, tone=tone, excess=checked.excess, replicates=checked.replicates
        ),
        sweeps=drawn.means.sweeps,
        monte_carlo_error=error,
        readings=_described(fitted.readings, prepared),
        posteriors=posteriors if options.keep_posterior else np.full(count, None),
    )
    return _in_data_units(out, finish)


def unchanged(run: Run, inputs: Inputs, outliers: np.ndarray) -> Outputs:
    """Return signals that have no noise as they are, with straight lines across gaps and outliers."""
    out = Outputs.blank(len(inputs.signals), run.options)
    for row, (signal, positions) in enumerate(zip(inputs.signals, inputs.positions, strict=True)):
        kept = ~np.isnan(signal) & (outliers[row] < 0.5)
        order = np.flatnonzero(kept)[np.argsort(positions[kept], kind="stable")]
        for curve in (out.estimate, *out.bands, out.curves):
            curve[row] = np.where(kept, signal, np.interp(positions, positions[order], signal[order]))
        if run.options.keep_posterior:
            out.posteriors[row] = Posterior.certain(out.estimate[row], rows.take(inputs, row), run.options)
    return out._replace(prior=inputs.prior, fitted=inputs.offered, outliers=outliers)
