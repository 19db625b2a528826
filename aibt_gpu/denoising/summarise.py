"""The last stage: from the running summaries to an estimate with bands, in the data's units."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.records import Extremes
from aibt_gpu.denoising.finish import Summary, finish
from aibt_gpu.denoising.gridding import sorted_samples
from aibt_gpu.denoising.records import Bands, Drawn, Inputs, Outputs, Run, Units
from aibt_gpu.noise.coloured import looks_coloured
from aibt_gpu.noise.known import Known
from aibt_gpu.noise.model import NoiseFit


def _bands(run: Run, extremes: Extremes, estimate: np.ndarray, sd: np.ndarray) -> Bands:
    """The pointwise bands are the curves' `numpy.quantile`, widened to hold the estimate."""
    backend, draws, outside = run.backend, run.options.draws, 1 - run.options.level
    deviations = backend.zeros((len(sd), draws))
    backend.deviate(extremes, backend.upload(estimate), backend.upload(sd), deviations=deviations)
    limits, rank = backend.empty(extremes.tails.shape[:3]), (draws - 1) * outside / 2
    backend.quantiles(extremes, backend.upload(np.full(len(sd), float(rank))), bands=limits)
    deviations, limits = backend.download_all(deviations, limits)

    ranked = -np.sort(-deviations, axis=1)
    reach = ranked[:, max(int((draws + 1) * outside) - 1, 0), None] * sd
    lower, upper = limits.swapaxes(0, 1)
    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    return Bands(lower, upper, np.minimum(estimate - reach, lower), np.maximum(estimate + reach, upper))


def _wrongly_white(run: Run, inputs: Inputs, noise: NoiseFit, estimate: np.ndarray) -> np.ndarray:
    """Whether each signal's noise was declared white, and is clearly not."""
    suspect = (noise.kind == "white") & ((run.options.noise == "white") | ~np.isnan(inputs.noise.sigma[:, 0]))
    for row in np.flatnonzero(suspect).tolist():
        order = sorted_samples(rows.take(inputs, row))
        suspect[row] = looks_coloured(inputs.signals[row, order], estimate[row, order])
    return suspect


def _in_data_units(out: Outputs, units: Units) -> Outputs:
    for curve in (out.estimate, *out.bands, out.curves):  # In place, because kept draws can be large.
        np.multiply(curve.T, units.scale, out=curve.T)
        np.add(curve.T, units.centre, out=curve.T)
    scale = units.scale[:, None]
    return out._replace(
        sd=out.sd * scale,
        monte_carlo_error=out.monte_carlo_error * units.scale,
        prior=out.prior._replace(tau=out.prior.tau * scale[:, None]),
        noise=out.noise._replace(sigma=out.noise.sigma * scale, grain=out.noise.grain * units.scale),
    )


def summarise(run: Run, drawn: Drawn) -> Outputs:
    """The estimate, its bands and its Monte Carlo error."""
    draws, prepared, fit = run.options.draws, drawn.fitted.prepared, drawn.fitted.fit
    estimate_sums, estimate_squares, sums, squares, inclusion = run.backend.download_all(
        drawn.estimates.sums,
        drawn.estimates.squares,
        drawn.spread.sums,
        drawn.spread.squares,
        drawn.inclusion,
    )
    departure = estimate_sums / draws
    estimate, scatter = prepared.values + departure, squares - sums**2 / draws
    sd = np.sqrt(np.maximum(scatter, 0) / max(draws - 1, 1))
    # The spread between chains includes that between shifts, so the error errs on the high side.
    between_chains = np.maximum(estimate_squares / draws - departure**2, 0)
    variance = between_chains if run.options.estimator == "mean" else np.pi / 2 * sd**2

    on_grid = Summary(estimate, sd, _bands(run, drawn.extremes, estimate, sd), drawn.curves)
    curves, noise = finish(run.options, on_grid, prepared, fit.noise), fit.noise
    coloured = _wrongly_white(run, prepared.inputs, noise, curves.estimate)
    out = Outputs(
        estimate=curves.estimate,
        sd=curves.sd,
        bands=curves.bands,
        curves=curves.draws,
        inclusion=inclusion / draws,
        prior=fit.prior,
        weights=drawn.allocation / draws,
        gamma_limit=fit.gamma_limit,
        noise=Known(noise.kind, noise.sigma, prepared.at_rows.profile, noise.spectrum, noise.grain),
        outliers=prepared.at_rows.outliers,
        signs=prepared.at_rows.signs._replace(coloured=coloured),
        sweeps=drawn.sweeps,
        monte_carlo_error=np.sqrt(variance.mean(axis=1) / max(draws - 1, 1)),
    )
    return _in_data_units(out, prepared.units)


def unchanged(run: Run, inputs: Inputs, outliers: np.ndarray) -> Outputs:
    """The result for signals that have no noise: straight lines across their gaps and their outliers."""
    out = Outputs.blank(len(inputs.signals), run.options)
    for row, (signal, positions) in enumerate(zip(inputs.signals, inputs.positions, strict=True)):
        kept = ~np.isnan(signal) & (outliers[row] < 0.5)
        order = np.flatnonzero(kept)[np.argsort(positions[kept], kind="stable")]
        for curve in (out.estimate, *out.bands, out.curves):
            curve[row] = np.where(kept, signal, np.interp(positions, positions[order], signal[order]))
    return out._replace(prior=inputs.prior, outliers=outliers)
