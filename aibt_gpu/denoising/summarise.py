"""The last stage turns the running summaries into an estimate with bands, in the data's units."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import Describe, Deviate, Quantiles
from aibt_gpu.denoising.bands import bands, pointwise_rank
from aibt_gpu.denoising.finish import Summary, finish
from aibt_gpu.denoising.gridding import sorted_samples
from aibt_gpu.denoising.models.catalogue import mirrored_share
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Drawn, Fits, Inputs, Outputs, Prepared, Run, Units
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters
from aibt_gpu.noise import tones
from aibt_gpu.noise.signs import is_wrongly_white


class _Totals(NamedTuple):
    """This is what the backend makes of its running summaries."""

    estimate: np.ndarray
    between_pools: np.ndarray
    """This is the standard deviation of the chains' estimates, with each taken as its pool's."""
    sd: np.ndarray
    deviations: np.ndarray
    """This is (signals, draws): each draw's largest distance from the estimate, in units of `sd`."""
    limits: np.ndarray
    """This is (signals, 2, n): the draws at the `pointwise_rank` on each side."""


def _totals(run: Run, drawn: Drawn) -> _Totals:
    backend, draws, shape = run.backend, run.options.draws, drawn.fitted.prepared.values.shape
    estimate, between_pools, mean_draw, sd = (backend.empty(shape) for _ in range(4))
    backend.run(Describe(drawn.estimates, draws, estimate, between_pools))
    backend.run(Describe(drawn.spread, draws, mean_draw, sd))
    deviations, limits = backend.zeros((shape[0], draws)), backend.empty(drawn.extremes.tails.shape[:3])
    backend.run(Deviate(drawn.extremes, estimate, sd, deviations))
    ranks = np.full(shape[0], max(pointwise_rank(draws, run.options.level), 0.0))
    backend.run(Quantiles(drawn.extremes, backend.upload(ranks), limits))
    return _Totals(*backend.download_all(estimate, between_pools, sd, deviations, limits))


def _monte_carlo_error(totals: _Totals, scatter: np.ndarray, options: Options) -> np.ndarray:
    """The spread between chains includes that between shifts, so this errs on the high side."""
    if options.estimator == "mean":
        within_pools = np.maximum(scatter, 0) / options.transform.n / max(options.draws - 1, 1)
        return np.sqrt((np.mean(totals.between_pools**2, axis=1) + within_pools) / options.draws)
    return np.sqrt(np.pi / 2 * np.mean(totals.sd**2, axis=1) / max(options.draws - 1, 1))


def _wrongly_white(options: Options, prepared: Prepared, estimate: np.ndarray) -> np.ndarray:
    """Say whether each signal's noise was declared white, and is clearly not."""
    inputs = prepared.inputs
    suspect = (prepared.noise.kind == "white") & ((options.noise == "white") | ~np.isnan(inputs.noise.sigma))
    for row in np.flatnonzero(suspect).tolist():
        order = sorted_samples(rows.take(inputs, row))
        observed = rows.take(prepared.units, row).observed(inputs.signals[row, order])
        suspect[row] = is_wrongly_white(observed, estimate[row, order])
    return suspect


def _priors(prepared: Prepared, fits: Fits) -> Parameters:
    """Give (signals, choices, ...), with zeros for a model that was not fitted or has no lattice."""
    priors = rows.each(np.zeros_like, prepared.inputs.prior)
    for whole, fitted in zip(priors, fits.prior, strict=True):
        whole[fits.models] = np.nan_to_num(fitted)
    return priors


def _gamma_limits(fits: Fits, allocation: np.ndarray) -> np.ndarray:
    """Give each signal's lowest limit on gamma, among the models that were drawn from."""
    limits = np.full(allocation.shape, MAX_GAMMA)
    limits[fits.models] = fits.gamma_limit
    return np.where(allocation > 0, limits, MAX_GAMMA).min(axis=1)


def _in_data_units(out: Outputs, units: Units) -> Outputs:
    for curve in (out.estimate, *out.bands, out.curves):  # Kept draws can be large, so work in place.
        np.multiply(curve.T, units.scale, out=curve.T)
        np.add(curve.T, units.centre, out=curve.T)
    scale = units.scale[:, None]
    return out._replace(
        sd=out.sd * scale,
        monte_carlo_error=out.monte_carlo_error * units.scale,
        prior=out.prior._replace(tau=out.prior.tau * scale[:, None]),
        noise=out.noise._replace(sigma=out.noise.sigma * units.scale, step=out.noise.step * units.scale),
        by_level=out.by_level * scale,
    )


def on_the_grid(run: Run, drawn: Drawn) -> tuple[Summary, np.ndarray, np.ndarray]:
    """Give the draws' summary, its Monte Carlo error, and each signal's `mirrored_share`."""
    totals, options = _totals(run, drawn), run.options
    limits = bands(totals.estimate, totals.sd, totals.limits, totals.deviations, options.level)
    mirrored = mirrored_share(options.transform.names, drawn.allocation) / options.draws
    return (
        Summary(totals.estimate, totals.sd, limits, drawn.curves),
        _monte_carlo_error(totals, drawn.scatter, options),
        mirrored,
    )


def summarise(run: Run, drawn: Drawn) -> Outputs:
    """Give the estimate, its bands and its Monte Carlo error."""
    draws, (prepared, fits, _) = run.options.draws, drawn.fitted
    on_grid, error, mirrored = on_the_grid(run, drawn)
    steps = np.diff(prepared.inputs.clock)  # A period means nothing on a grid that is not even in time.
    tone = tones.periods(on_grid.estimate, prepared.noise.sigma) * (
        np.ptp(steps, axis=1) < 1e-3 * steps[:, 0]
    )
    curves = finish(run.options, on_grid, prepared, mirrored)
    coloured = _wrongly_white(run.options, prepared, curves.estimate)
    fitted = np.zeros(drawn.allocation.shape, bool)
    fitted[fits.models] = True
    out = Outputs(
        estimate=curves.estimate,
        sd=curves.sd,
        bands=curves.bands,
        curves=curves.draws,
        inclusion=drawn.inclusion / draws,
        prior=_priors(prepared, fits),
        weights=drawn.allocation / draws,
        fitted=fitted,
        gamma_limit=_gamma_limits(fits, drawn.allocation),
        noise=prepared.noise._replace(profile=prepared.at_rows.profile),
        by_level=prepared.by_level[np.arange(len(error)), drawn.allocation.argmax(axis=1)],
        outliers=prepared.at_rows.outliers,
        signs=prepared.at_rows.signs._replace(coloured=coloured, tone=tone),
        sweeps=drawn.sweeps,
        monte_carlo_error=error,
    )
    return _in_data_units(out, prepared.units)


def unchanged(run: Run, inputs: Inputs, outliers: np.ndarray) -> Outputs:
    """Return signals that have no noise as they are, with straight lines across gaps and outliers."""
    out = Outputs.blank(len(inputs.signals), run.options)
    for row, (signal, positions) in enumerate(zip(inputs.signals, inputs.positions, strict=True)):
        kept = ~np.isnan(signal) & (outliers[row] < 0.5)
        order = np.flatnonzero(kept)[np.argsort(positions[kept], kind="stable")]
        for curve in (out.estimate, *out.bands, out.curves):
            curve[row] = np.where(kept, signal, np.interp(positions, positions[order], signal[order]))
    return out._replace(prior=inputs.prior, fitted=inputs.offered, outliers=outliers)
