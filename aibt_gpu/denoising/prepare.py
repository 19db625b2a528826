"""The first stage puts each signal into working units, models its noise, and moves it onto an even grid."""

from collections.abc import Callable
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.gridding import (
    Line,
    OnGrid,
    faint_noise,
    on_grid,
    sorted_samples,
    with_guesses,
    without_jitter,
)
from aibt_gpu.denoising.options import MIN_LENGTH, Options
from aibt_gpu.denoising.records import AtRows, Inputs, Prepared, Readings, Units
from aibt_gpu.denoising.sizes import sizes_by_level, slow_variances
from aibt_gpu.errors import InputError
from aibt_gpu.noise import auto, known, outliers, short, signs
from aibt_gpu.noise.excursions import excursions
from aibt_gpu.noise.model import NoiseModel, Observed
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


def _rescaled(weighed: np.ndarray, scale: np.ndarray) -> np.ndarray:
    rescaled = weighed.copy()
    for row in np.flatnonzero(weighed.astype(bool)).tolist():
        rescaled[row] = [each.scaled(1 / scale[row]) for each in weighed[row]]
    return rescaled


def _in_working_units(inputs: Inputs, units: Units) -> Inputs:
    scale, given = units.scale, inputs.noise
    least = np.fmin(given.sigma, inputs.by_level.min(axis=1))
    if np.any((least > 0) & (least / scale < 1e-50)):
        raise InputError("sigma must be more than 1e-50 of the signal's range; it is in the data's units")
    return inputs._replace(
        signals=(inputs.signals - units.centre[:, None]) / scale[:, None],
        noise=given._replace(sigma=given.sigma / scale, step=given.step / scale),
        by_level=inputs.by_level / scale[:, None],
        weighed=_rescaled(inputs.weighed, scale),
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


def _readings(
    inputs: Inputs, options: Options, weighed: Weighed, gridded: OnGrid, sample_profile: np.ndarray
) -> Readings:
    """Describe a reading of a signal, or a row for each of several. They are numbered and extended later."""
    later = np.zeros(np.shape(weighed.weight), int)
    return Readings(
        signal=later,
        weight=np.array(weighed.weight),
        lean=np.array(weighed.lean),
        values=gridded.values,
        extended=later,
        noise=gridded.noise,
        sample_profile=sample_profile,
        by_level=sizes_by_level(weighed.noise, inputs.by_level, options.transform),
        imputation_sd=gridded.imputation_sd,
        transfer=gridded.transfer,
        given_by_level=inputs.by_level,
        clock=later,
        prior=inputs.prior,
        offered=inputs.offered,
        shortlisted=inputs.shortlisted,
        addresses=inputs.addresses,
    )


def _other_profiles(
    found: list[Weighed], moved: Callable[[np.ndarray], np.ndarray]
) -> list[np.ndarray | None]:
    """Give `AtRows.other_profiles` of one signal, to whose rows each is `moved`."""
    return [moved(each.noise.profile) if np.ptp(each.noise.profile) else None for each in found[1:]]


def _without_excursions(inputs: Inputs, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows to use, in order of time; and those that are in long outliers, which become gaps."""
    order = sorted_samples(inputs)
    if options.longest_outlier <= outliers.WIDEST:
        return order, order[:0]
    is_away = excursions(inputs.signals[order], inputs.positions[order], options.longest_outlier)
    is_away &= np.count_nonzero(~is_away) >= MIN_LENGTH
    return order[~is_away], order[is_away]


def _prepare_one(inputs: Inputs, units: Units, options: Options) -> tuple[AtRows, list[Readings]]:
    checkpoint()
    order, far_away = _without_excursions(inputs, options)
    line = with_guesses(inputs, order, float(units.resolution))
    observed, wild = units.observed(line.values), np.zeros(len(line.values))
    readings_of = partial(_noise_along, line, inputs, options)
    if options.outliers:
        observed, found, wild = outliers.fit(observed, readings_of, options.longest_outlier)
    else:
        found = readings_of(observed)

    points, readings = np.arange(options.transform.n), []
    for each in found:
        gridded = on_grid(inputs, line, observed.values, each.noise)
        sample_profile = np.interp(points, line.positions[line.given], each.noise.profile[line.given])
        readings.append(_readings(inputs, options, each, gridded, sample_profile))

    def at_rows(profile: np.ndarray) -> np.ndarray:
        anywhere = np.interp(inputs.positions, line.positions, profile)
        anywhere[order] = profile[line.given]
        return anywhere

    probability = np.zeros(options.n)
    probability[order], probability[far_away] = wild[line.given], 1
    reported = found[0].noise
    seen = rows.take(signs.in_the_samples(rows.alone(observed), rows.alone(reported)), 0)
    return AtRows(at_rows(reported.profile), probability, seen, _other_profiles(found, at_rows)), readings


def _one_by_one(inputs: Inputs, units: Units, options: Options) -> tuple[AtRows, Readings]:
    each = list(map(_prepare_one, rows.apart(inputs), rows.apart(units), repeat(options)))
    readings = rows.stack([reading for _, its_readings in each for reading in its_readings])
    signal = np.repeat(np.arange(len(each)), [len(its_readings) for _, its_readings in each])
    return rows.stack([at_rows for at_rows, _ in each]), readings._replace(signal=signal)


def _is_the_grid(inputs: Inputs, options: Options) -> np.ndarray:
    """Say which signals are transformed as they are: whole, even, in order, and with nothing to weigh."""
    if options.outliers or options.n != options.transform.n:
        return np.zeros(len(inputs.signals), bool)
    in_place = (inputs.positions == np.arange(options.n)) & ~np.isnan(inputs.signals)
    return in_place.all(axis=1) & (inputs.noise.kind != "known") & ~inputs.weighed.astype(bool)


def _as_they_are(
    inputs: Inputs, units: Units, options: Options, weighed: Weighed, signal: np.ndarray
) -> tuple[AtRows, Readings]:
    """Do as `_prepare_one` would for signals that are the grid. `weighed` has a row for each reading."""
    count = len(inputs.signals)
    theirs = inputs if len(signal) == len(inputs.signals) else rows.take(inputs, signal)
    gridded = OnGrid(
        theirs.signals, weighed.noise, np.zeros(theirs.signals.shape), np.full(len(signal), None)
    )
    readings = _readings(theirs, options, weighed, gridded, weighed.noise.profile)._replace(signal=signal)
    reported, others = readings.reported.noise, np.fromiter(repeat(()), object, count)
    for row in np.flatnonzero(signal[1:] == signal[:-1]) + 1:
        profile = weighed.noise.profile[row]
        others[signal[row]] += (profile if np.ptp(profile) else None,)
    seen = signs.in_the_samples(units.observed(inputs.signals), reported)
    return AtRows(reported.profile, np.zeros(inputs.signals.shape), seen, others), readings


def _with_one_noise_given(inputs: Inputs, units: Units, options: Options) -> tuple[AtRows, Readings]:
    noise, ones = known.complete(units.observed(inputs.signals), inputs.noise), np.ones(len(inputs.signals))
    noise = noise._replace(profile=np.ascontiguousarray(noise.profile))
    return _as_they_are(inputs, units, options, Weighed(noise, ones, ones), np.arange(len(ones)))


def _with_noise_found(inputs: Inputs, units: Units, options: Options) -> tuple[AtRows, Readings]:
    found = auto.find_together(units.observed(inputs.signals), options.noise)
    signal = np.repeat(np.arange(len(found)), list(map(len, found)))
    return _as_they_are(inputs, units, options, rows.stack(list(chain.from_iterable(found))), signal)


def _in_parts(
    ways: dict[Any, np.ndarray], inputs: Inputs, units: Units, options: Options
) -> tuple[AtRows, Readings]:
    """Prepare each signal in the way that suits it, and put them back in order."""
    parts = []
    for way, suits in ways.items():
        if len(some := np.flatnonzero(suits)):
            at_rows, readings = way(rows.take(inputs, some), rows.take(units, some), options)
            parts.append((some, at_rows, readings._replace(signal=some[readings.signal])))
    numbers, at_rows, readings = zip(*parts, strict=True)
    joined = rows.join(readings)
    return (
        rows.take(rows.join(at_rows), np.argsort(np.concatenate(numbers))),
        rows.take(joined, np.argsort(joined.signal, kind="stable")),
    )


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
    is_the_grid, is_found = _is_the_grid(inputs, options), np.isnan(inputs.noise.sigma)
    ways = {
        _with_noise_found: is_the_grid & is_found,
        _with_one_noise_given: is_the_grid & ~is_found,
        _one_by_one: ~is_the_grid,
    }
    if way := next((way for way, suits in ways.items() if suits.all()), None):
        at_rows, readings = way(inputs, units, options)
    else:
        at_rows, readings = _in_parts(ways, inputs, units, options)
    clock = inputs.clock if len(readings.signal) == len(inputs.signals) else inputs.clock[readings.signal]
    readings = readings._replace(clock=clock, extended=extended(readings, options.transform))
    return Prepared(inputs, units, at_rows, readings)


def likeliest_noise(inputs: Inputs, options: Options) -> NoiseModel:
    """Give the likeliest reading of the noise of a batch of one signal, at its rows and in its units."""
    prepared = prepare(inputs, options)
    reading, scale = int(prepared.readings.weight.argmax()), prepared.units.scale[0]
    noise = rows.take(prepared.readings.noise, reading)
    profile = (prepared.at_rows.profile[0], *prepared.at_rows.other_profiles[0])[reading]
    profile = np.ones(options.n) if profile is None else profile
    return noise._replace(sigma=noise.sigma * scale, step=noise.step * scale, profile=profile)
