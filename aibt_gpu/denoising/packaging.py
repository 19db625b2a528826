"""Turning the pipeline's rows into a `Result` with the input's shape and labels."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.labels import labelled
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.notes import Notes, notes
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.result import Diagnostics, Result
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters, Prior


def _prior(parameters: Parameters, weights: np.ndarray, fitted: np.ndarray, options: Options) -> Prior:
    """Give one signal's priors as one: that of its main lattice, carrying those of all that were fitted."""

    def value(values: list[float]) -> Any:
        return None if not values[0] > 0 else values[0] if len(set(values)) == 1 else tuple(values)

    names = list(compress(options.transform.names, fitted))
    fields = zip(names, *(array[fitted].tolist() for array in parameters), strict=True)
    by_wavelet = {
        name: Prior(value(lam), value([gamma]), value(tau), z, options.neighbourhood)
        for name, lam, tau, gamma, z in fields
    }
    main = by_wavelet[names[np.where(parameters.gamma > 0, weights, -1)[fitted].argmax()]]
    return replace(main, by_wavelet=by_wavelet) if len(set(by_wavelet.values())) > 1 else main


def package(
    call: Call,
    out: Outputs,
    backend: str,
    like: Any = None,
    recipe: Recipe | None = None,
    said: Notes | None = None,
) -> Result:
    """Give the pipeline's rows as a `Result` like `like`. `said` is their `notes`, if those are at hand."""
    inputs, options, axis = call.inputs, call.options, call.axis

    def shaped(array: np.ndarray) -> Any:
        array = array.reshape((*call.batch, *array.shape[1:]))
        return array.item() if array.ndim == 0 else array

    def curve(array: np.ndarray) -> Any:
        return labelled(np.moveaxis(shaped(array), -1, axis), like)

    priors = np.empty(len(out.weights), object)
    priors[:] = [
        _prior(rows.take(out.prior, row), out.weights[row], out.fitted[row], options)
        for row in range(len(priors))
    ]
    by_level = options.noise == "coloured" or call.by_level or not np.isnan(inputs.by_level).all()
    (warnings, remarks), (seeds, streams) = said or notes(call, out), inputs.addresses.T
    diagnostics = Diagnostics(
        wavelets=options.transform.names,
        weights=shaped(out.weights),
        lam=shaped(out.prior.lam),
        tau=shaped(out.prior.tau),
        gamma=shaped(out.prior.gamma),
        sweeps=shaped(out.sweeps),
        monte_carlo_error=shaped(out.monte_carlo_error),
        weakened=shaped(out.gamma_limit < MAX_GAMMA),
        shifts=options.transform.shift_count,
        backend=backend,
        seed=seeds[0] if len(set(seeds)) == 1 else shaped(seeds),
        stream=shaped(streams),
        notes=(*warnings, *remarks),
    )
    noise = Noise(
        kind=shaped(out.noise.kind),
        sd=curve(out.noise.sigma[:, None] * out.noise.profile),
        outliers=curve(out.outliers),
        sigma=shaped(out.by_level if by_level else out.noise.sigma),
        spectrum=shaped(out.noise.spectrum),
        grain=shaped(out.noise.step),
        axis=axis,
        readings=shaped(out.readings),
    )
    return Result(
        data=curve(inputs.signals),
        estimate=curve(out.estimate),
        sd=curve(out.sd),
        **{name: curve(band) for name, band in out.bands._asdict().items()},
        level=options.level,
        sigma=noise.sigma,
        prior=shaped(priors),
        draws=shaped(out.curves) if options.keep_draws else None,
        site_inclusion=shaped(out.inclusion),
        axis=axis,
        diagnostics=diagnostics,
        noise=noise,
        x=call.times,
        positions=None if call.times is None else inputs.positions[0].copy(),
        recipe=recipe,
        posteriors=tuple(out.posteriors) if options.keep_posterior else None,
    )
