"""This module turns the pipeline's rows into a `Result` with the input's shape and labels."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.bands import pointwise_rank
from aibt_gpu.denoising.labels import labelled
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.result import Diagnostics, Result
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.prior import Parameters, Prior
from aibt_gpu.times.units import Clock

ALTERNATIVES = {
    "coloured": (
        "the signal seems to have detail at every scale, which was kept; if that is correlated noise, "
        'noise="coloured" (--noise coloured) removes it'
    ),
    "varying": (
        'a loud stretch was kept as signal; if it is noise, noise="varying" (--noise varying) removes it'
    ),
}
"""These notes say what else the data could be, by the kind of noise that would take them so."""
CLEAN = "no noise was found, so the signal is returned as it came; give sigma to smooth it anyway"
FEW_DRAWS = (
    "there are too few draws to resolve this level, so the bands come from their standard deviation, as if "
    "they were normal; more draws (--draws) would avoid that"
)


class Notes(NamedTuple):
    """These are reservations about a result."""

    warnings: list[str]
    remarks: list[str]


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


def _mostly_removed(call: Call, out: Outputs) -> np.ndarray:
    """Say of each signal whether over half its variance went as noise whose size had to be estimated."""
    data = np.where(out.outliers > 0.5, np.nan, call.inputs.signals)
    estimated = np.isnan(call.inputs.noise.sigma) & ~np.isin(out.noise.kind, ("poisson", "none"))
    scale = np.where(estimated, out.noise.sigma, np.inf)[
        :, None
    ]  # Squares in the data's units could overflow.
    return np.nanvar((data - out.estimate) / scale, axis=1) > np.nanvar(data / scale, axis=1) / 2


def _tone(call: Call, tones: np.ndarray) -> str:
    """Name the first of these periods, which are in steps of the grid, as `period` would take it."""
    clock = Clock.of(call.times, call.options.n).evened(call.inputs.positions[0])
    period = tones[tones > 0][0] * np.ptp(clock.rows) / np.ptp(call.inputs.positions[0])
    # A period must be right to a part of a cycle over the whole record, and is most often a round number.
    tolerance = 0.15 * period / np.ptp(clock.rows)
    period /= clock.step if clock.has_dates else 1
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 17))
    named = f"{next(each for each in roundings if abs(each / period - 1) < tolerance):.12g}"
    unit = " rows" if clock.has_dates or call.times is None else ""
    option = f"period={named} (--period {named})"
    return f"a steady cycle with a period of {named}{unit} was kept as signal; {option} sets it apart"


def notes(call: Call, out: Outputs) -> Notes:
    """Say what the user should know."""

    def note(affected: Any, text: str) -> list[str]:
        where = f"in {affected.sum()} of {len(affected)} signals, " if len(affected) > 1 else ""
        return [where + text] if affected.any() else []

    missing, signs = np.isnan(call.inputs.signals), out.signs
    gaps = (
        f"{missing.sum()} missing samples were imputed, so the result is approximate and its bands are "
        "wider there"
    )
    coloured = (
        'the residuals are clearly not white; noise="coloured" (--noise coloured) allows for that, as does '
        "the default"
    )
    spikes = (
        f"lone spikes ({signs.spikes.sum()}) were kept as signal; outliers=True (--outliers) removes them"
    )
    dropouts = (
        f"runs of exact zeros ({signs.dropouts.sum()} samples) look like drop-outs, and were kept as "
        "signal; NaN in their place (--missing 0) makes them gaps"
    )
    most = (
        "most of the variance was removed as noise; if the signal is itself like noise, give sigma (--sigma) "
        "or the noise of a blank recording"
    )
    slow = "the fitted prior coalesced too slowly, so its gamma was lowered for all chains"
    warnings = [
        *call.warnings,
        *note(missing.any(axis=1), gaps),
        *note(signs.coloured, coloured),
        *note((signs.spikes > 0) & (not call.options.outliers), spikes),
        *note(signs.dropouts > 0, dropouts),
        *note(_mostly_removed(call, out), most),
        *note(out.gamma_limit < MAX_GAMMA, slow),
    ]
    remarks = [
        *([FEW_DRAWS] if pointwise_rank(call.options.draws, call.options.level) < 0 else []),
        *note(out.noise.kind == "none", CLEAN),
        *(note(signs.tone > 0, _tone(call, signs.tone)) if signs.tone.any() else []),
        *(line for kind, text in ALTERNATIVES.items() for line in note(out.noise.alternative == kind, text)),
    ]
    return Notes(warnings, remarks)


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
