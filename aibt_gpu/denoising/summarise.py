"""The last stage: from the running summaries to an estimate with bands, in the data's units."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.records import Extremes
from aibt_gpu.denoising.prepare import interpolated
from aibt_gpu.denoising.records import Bands, Drawn, Inputs, Outputs, Run, Units
from aibt_gpu.model import streams
from aibt_gpu.noise.coloured import looks_coloured


def _bands(run: Run, extremes: Extremes, estimate: np.ndarray, sd: np.ndarray) -> Bands:
    """The pointwise bands are the curves' `numpy.quantile`, widened to hold the estimate."""
    backend, draws, outside = run.backend, run.options.draws, 1 - run.options.level
    deviations = backend.zeros((len(sd), draws))
    backend.deviate(extremes, backend.upload(estimate), backend.upload(sd), deviations=deviations)
    ranked = -np.sort(-backend.download(deviations), axis=1)
    reach = ranked[:, max(int((draws + 1) * outside) - 1, 0), None] * sd

    ends, rank = backend.empty(extremes.tails.shape[:3]), (draws - 1) * outside / 2
    backend.quantiles(extremes, backend.upload(np.full(len(sd), float(rank))), bands=ends)
    lower, upper = backend.download(ends).swapaxes(0, 1)
    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    return Bands(lower, upper, np.minimum(estimate - reach, lower), np.maximum(estimate + reach, upper))


def _in_data_units(out: Outputs, units: Units) -> Outputs:
    for curve in (out.estimate, *out.bands, out.curves):  # In place, because kept draws can be large.
        np.multiply(curve.T, units.scale, out=curve.T)
        np.add(curve.T, units.centre, out=curve.T)
    scale, prior, noise = units.scale[:, None], out.fit.prior, out.fit.noise
    return out._replace(
        sd=out.sd * scale,
        monte_carlo_error=out.monte_carlo_error * units.scale,
        fit=out.fit._replace(
            prior=prior._replace(tau=prior.tau * scale[:, None]),
            noise=noise._replace(sigma=noise.sigma * scale),
        ),
    )


def summarise(run: Run, drawn: Drawn) -> Outputs:
    """The estimate, its bands and its Monte Carlo error."""
    download, draws = run.backend.download, run.options.draws
    prepared, fit = drawn.fitted.prepared, drawn.fitted.fit
    departure = download(drawn.estimates.sums) / draws
    estimate = prepared.copies[:, 0] + departure
    scatter = download(drawn.spread.squares) - download(drawn.spread.sums) ** 2 / draws
    sd = np.sqrt(np.maximum(scatter, 0) / max(draws - 1, 1))

    # The spread between chains includes that between shifts, so the error errs on the high side.
    between = np.maximum(download(drawn.estimates.squares) / draws - departure**2, 0)
    variance = between if run.options.estimator == "mean" else np.pi / 2 * sd**2
    if run.options.keep_draws:
        # They were made wavelet by wavelet. In random order, any few are a fair sample.
        for curves, key in zip(drawn.curves, streams.keys(prepared.inputs.addresses), strict=True):
            np.random.default_rng(key).shuffle(curves)
    taken_as_white = (np.ptp(fit.noise.sigma, axis=1) == 0) & (run.options.noise == "white")
    checked = zip(taken_as_white, prepared.inputs.signals, estimate, strict=True)
    out = Outputs(
        estimate=estimate,
        sd=sd,
        bands=_bands(run, drawn.extremes, estimate, sd),
        curves=drawn.curves,
        inclusion=download(drawn.inclusion) / draws,
        fit=fit._replace(weights=drawn.allocation / draws),
        sweeps=drawn.sweeps,
        monte_carlo_error=np.sqrt(variance.mean(axis=1) / max(draws - 1, 1)),
        looks_coloured=np.array([white and looks_coloured(data, curve) for white, data, curve in checked]),
    )
    return _in_data_units(out, prepared.units)


def unchanged(run: Run, inputs: Inputs) -> Outputs:
    """The result for signals that have no noise."""
    out = Outputs.blank(len(inputs.signals), run.options)
    for row, signal in enumerate(inputs.signals):
        for curve in (out.estimate, *out.bands, out.curves):
            curve[row] = interpolated(signal)
    rows.fill(out.fit.prior, slice(None), inputs.prior)
    return out
