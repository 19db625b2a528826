"""The first stage puts each signal into working units, models its noise, and moves it onto an even grid."""

from collections.abc import Callable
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
from aibt_gpu.noise import auto, known, outliers, short, signs
from aibt_gpu.noise.model import Observed
from aibt_gpu.noise.weighing import Weighed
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


def _rescaled(readings: list[Weighed] | None, scale: float) -> list[Weighed] | None:
    return readings and [each.scaled(1 / scale) for each in readings]


def _in_working_units(inputs: Inputs, units: Units) -> Inputs:
    scale, given = units.scale, inputs.noise
    least = np.fmin(given.sigma, inputs.by_level.min(axis=1))
    if np.any((least > 0) & (least / scale < 1e-50)):
        raise InputError("sigma must be more than 1e-50 of the signal's range; it is in the data's units")
    return inputs._replace(
        signals=(inputs.signals - units.centre[:, None]) / scale[:, None],
        noise=given._replace(sigma=given.sigma / scale, step=given.step / scale),
        by_level=inputs.by_level / scale[:, None],
        weighed=np.fromiter(map(_rescaled, inputs.weighed, scale), object),
        prior=inputs.prior.in_units_of(scale[:, None, None]),
    )


def _as_given(inputs: Inputs, observed: Observed, along: Callable[[np.ndarray], np.ndarray]) -> list[Weighed]:
    """Give the readings that the user gave, with each profile taken from the rows `along` the samples."""
    return [
        each._replace(noise=known.complete(observed, each.noise._replace(profile=along(each.noise.profile))))
        for each in inputs.weighed or [Weighed(inputs.noise)]
    ]


def _noise_along(line: Line, inputs: Inputs, options: Options, observed: Observed) -> list[Weighed]:
    if not np.isnan(inputs.noise.sigma):
        return _as_given(inputs, observed, lambda profile: profile[line.rows])
    if options.noise != "poisson":  # Its variance does not come from the scatter.
        if faint := faint_noise(observed, line.positions):
            return [Weighed(faint)]
        if len(observed.values) > short.LONGEST:
            observed = without_jitter(observed, line.positions, options.transform.n)
    return auto.find(observed._replace(positions=line.positions), options.noise)


def _reading(
    inputs: Inputs, options: Options, weighed: Weighed, gridded: OnGrid, sample_profile: np.ndarray
) -> Readings:
    """Describe one signal under one reading. It is numbered and extended once the whole batch is ready."""
    return Readings(
        signal=np.array(0),
        weight=np.array(weighed.weight),
        lean=np.array(weighed.lean),
        values=gridded.values,
        extended=np.empty(0),
        noise=gridded.noise,
        sample_profile=sample_profile,
        by_level=sizes_by_level(weighed.noise, inputs.by_level, options.transform),
        imputation_sd=gridded.imputation_sd,
        transfer=gridded.transfer,
        given_by_level=inputs.by_level,
        clock=np.empty(0),
        prior=inputs.prior,
        offered=inputs.offered,
        shortlisted=inputs.shortlisted,
        addresses=inputs.addresses,
    )


def _at_rows(
    observed: Observed, found: list[Weighed], moved: Callable[[np.ndarray], np.ndarray], wild: np.ndarray
) -> AtRows:
    """Gather what belongs to one signal's rows, to which each profile is `moved`."""
    main, *others = (each.noise for each in found)
    profiles = [moved(each.profile) if np.ptp(each.profile) else None for each in others]
    return AtRows(moved(main.profile), wild, signs.in_the_samples(observed, main), profiles)


def _prepare_one(inputs: Inputs, units: Units, options: Options) -> tuple[AtRows, list[Readings]]:
    order = sorted_samples(inputs)
    line = with_guesses(inputs, order, float(units.resolution))
    observed, wild = units.observed(line.values), np.zeros(len(line.values))
    readings_of = partial(_noise_along, line, inputs, options)
    if options.outliers:
        observed, found, wild = outliers.fit(observed, readings_of)
    else:
        found = readings_of(observed)

    points, readings = np.arange(options.transform.n), []
    for each in found:
        gridded = on_grid(inputs, line, observed.values, each.noise)
        sample_profile = np.interp(points, line.positions[line.given], each.noise.profile[line.given])
        readings.append(_reading(inputs, options, each, gridded, sample_profile))

    def at_rows(profile: np.ndarray) -> np.ndarray:
        anywhere = np.interp(inputs.positions, line.positions, profile)
        anywhere[order] = profile[line.given]
        return anywhere

    probability = np.zeros(options.n)
    probability[order] = wild[line.given]
    return _at_rows(observed, found, at_rows, probability), readings


def _is_the_grid(inputs: Inputs, options: Options) -> np.ndarray:
    """Say which signals are transformed as they are: whole, even, in order, and with nothing to weigh."""
    if options.outliers or options.n != options.transform.n:
        return np.zeros(len(inputs.signals), bool)
    in_place = (inputs.positions == np.arange(options.n)) & ~np.isnan(inputs.signals)
    return in_place.all(axis=1) & (inputs.noise.kind != "known")


def _prepare_as_it_is(
    inputs: Inputs, units: Units, options: Options, found: list[Weighed] | None
) -> tuple[AtRows, list[Readings]]:
    """Do as `_prepare_one` would for a signal that is the grid, with noise given or `found`."""
    observed, nothing = units.observed(inputs.signals), np.zeros(options.n)
    found = found or _as_given(inputs, observed, lambda profile: profile)
    readings = [
        _reading(inputs, options, each, OnGrid(inputs.signals, each.noise, nothing), each.noise.profile)
        for each in found
    ]
    return _at_rows(observed, found, lambda profile: profile, nothing), readings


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
