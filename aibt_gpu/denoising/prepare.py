"""The first stage puts each signal into working units, models its noise, and moves it onto an even grid."""

from functools import partial

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.gridding import (
    Line,
    OnGrid,
    faint_noise,
    on_grid,
    sorted_samples,
    with_guesses,
    without_jitter,
)
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import AtRows, Inputs, Prepared, Readings, Units
from aibt_gpu.denoising.sizes import sizes_by_level, slow_variances
from aibt_gpu.errors import InputError
from aibt_gpu.noise import auto, known, outliers, signs
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.transform.boundary import extend, extend_smoothly
from aibt_gpu.transform.plan import Transform
from aibt_gpu.transform.wavelets import is_wavelet

_FILTER_PRECISION = 1e-11  # PyWavelets' symlets are this precise, relative to the signal.


def _units(inputs: Inputs) -> Units:
    low, high = np.nanmin(inputs.signals, axis=1), np.nanmax(inputs.signals, axis=1)
    given = np.fmax(inputs.noise.sigma, inputs.by_level.max(axis=1))
    # A power of two rescales without rounding, so a fitted prior passed back gives the very same chains.
    scale = np.ldexp(0.5, np.frexp(np.fmax(high / 2 - low / 2, given))[1])
    rounding = 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))) / scale
    return Units(low / 2 + high / 2, scale, np.maximum(rounding, _FILTER_PRECISION))


def _in_working_units(inputs: Inputs, units: Units) -> Inputs:
    scale, given = units.scale, inputs.noise
    least = np.fmin(given.sigma, inputs.by_level.min(axis=1))
    if np.any((least > 0) & (least / scale < 1e-50)):
        raise InputError("sigma must be more than 1e-50 of the signal's range; it is in the data's units")
    return inputs._replace(
        signals=(inputs.signals - units.centre[:, None]) / scale[:, None],
        noise=given._replace(sigma=given.sigma / scale, step=given.step / scale),
        by_level=inputs.by_level / scale[:, None],
        prior=inputs.prior.in_units_of(scale[:, None, None]),
    )


def _noise_along(line: Line, given: NoiseModel, options: Options, observed: Observed) -> NoiseModel:
    if not np.isnan(given.sigma):
        return known.complete(observed, given._replace(profile=line.profile))
    if options.noise != "poisson":  # Its variance does not come from the scatter.
        if faint := faint_noise(observed, line.positions):
            return faint
        observed = without_jitter(observed, line.positions, options.transform.n)
    return auto.find(observed, options.noise)


def _reading(inputs: Inputs, gridded: OnGrid, sample_profile: np.ndarray, by_level: np.ndarray) -> Readings:
    """Describe one signal under one reading. It is numbered and extended once the whole batch is ready."""
    return Readings(
        signal=np.array(0),
        weight=np.array(1.0),
        lean=np.array(1.0),
        values=gridded.values,
        extended=np.empty(0),
        noise=gridded.noise,
        sample_profile=sample_profile,
        by_level=by_level,
        imputation_sd=gridded.imputation_sd,
        transfer=gridded.transfer,
        given_by_level=inputs.by_level,
        clock=np.empty(0),
        prior=inputs.prior,
        offered=inputs.offered,
        shortlisted=inputs.shortlisted,
        addresses=inputs.addresses,
    )


def _prepare_one(inputs: Inputs, units: Units, options: Options) -> tuple[AtRows, list[Readings]]:
    order = sorted_samples(inputs)
    line = with_guesses(inputs, order, float(units.resolution))
    observed, wild = units.observed(line.values), np.zeros(len(line.values))
    noise_of = partial(_noise_along, line, inputs.noise, options)
    if options.outliers:
        observed, noise, wild = outliers.fit(observed, noise_of)
    else:
        noise = noise_of(observed)
    gridded = on_grid(inputs, line, observed.values, noise)

    profile, probability = np.interp(inputs.positions, line.positions, noise.profile), np.zeros(options.n)
    profile[order], probability[order] = noise.profile[line.given], wild[line.given]
    sample_profile = np.interp(np.arange(options.transform.n), inputs.positions[order], profile[order])
    by_level = sizes_by_level(noise, inputs.by_level, options.transform)
    at_rows = AtRows(profile, probability, signs.in_the_samples(observed, noise))
    return at_rows, [_reading(inputs, gridded, sample_profile, by_level)]


def _is_the_grid(inputs: Inputs, options: Options) -> np.ndarray:
    """Say which signals are transformed as they are: whole, even, in order, and with nothing to weigh."""
    if options.outliers or options.n != options.transform.n:
        return np.zeros(len(inputs.signals), bool)
    in_place = (inputs.positions == np.arange(options.n)) & ~np.isnan(inputs.signals)
    return in_place.all(axis=1) & (inputs.noise.kind != "known")


def _prepare_as_it_is(
    inputs: Inputs, units: Units, options: Options, found: NoiseModel | None
) -> tuple[AtRows, list[Readings]]:
    """Do as `_prepare_one` would for a signal that is the grid, with noise given or `found`."""
    observed, nothing = units.observed(inputs.signals), np.zeros(options.n)
    noise = found or known.complete(observed, inputs.noise)
    by_level = sizes_by_level(noise, inputs.by_level, options.transform)
    at_rows = AtRows(noise.profile, nothing, signs.in_the_samples(observed, noise))
    return at_rows, [_reading(inputs, OnGrid(inputs.signals, noise, nothing), noise.profile, by_level)]


def extended(readings: Readings, plan: Transform) -> np.ndarray:
    """Continue the values beyond their ends.

    A signal with only wavelets keeps the plain extension, which its prior may have been fitted to.
    """
    values = readings.values
    wider = (readings.offered & [not is_wavelet(name) for name in plan.names]).any(axis=1)
    longer = np.empty((len(values), plan.length))
    longer[~wider] = extend(values[~wider], plan.boundary)
    if wider.any():
        variances = slow_variances(readings.noise, readings.given_by_level)
        longer[wider] = extend_smoothly(values[wider], variances[wider], plan.boundary)
    return longer


def prepare(inputs: Inputs, options: Options) -> Prepared:
    """Do all that comes before the transform. It is done on the host, so it is the same on every backend."""
    units = _units(inputs)
    inputs = _in_working_units(inputs, units)
    is_the_grid = _is_the_grid(inputs, options)
    together = np.flatnonzero(is_the_grid & np.isnan(inputs.noise.sigma)).tolist()
    signals = [rows.take(units, row).observed(inputs.signals[row]) for row in together]
    found = dict(zip(together, auto.find_together(signals, options.noise), strict=True))
    each = [
        _prepare_as_it_is(one, its, options, found.get(row))
        if is_the_grid[row]
        else _prepare_one(one, its, options)
        for row, (one, its) in enumerate(zip(rows.apart(inputs), rows.apart(units), strict=True))
    ]
    readings = rows.stack([reading for _, its_readings in each for reading in its_readings])
    signal = np.repeat(np.arange(len(each)), [len(its_readings) for _, its_readings in each])
    readings = readings._replace(
        signal=signal,
        clock=inputs.clock if len(signal) == len(each) else inputs.clock[signal],
        extended=extended(readings, options.transform),
    )
    return Prepared(inputs, units, rows.stack([at_rows for at_rows, _ in each]), readings)
