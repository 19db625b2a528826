"""The first stage: put each signal into working units, model its noise, and move it onto an even grid."""

from functools import partial
from itertools import compress

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.cpu import HOST
from aibt_gpu.denoising.gridding import (
    Line,
    faint_noise,
    on_grid,
    sorted_samples,
    with_bridges,
    with_guesses,
    without_jitter,
)
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import AtRows, Inputs, Prepared, Run, Units
from aibt_gpu.errors import InputError
from aibt_gpu.noise import known, outliers, signs
from aibt_gpu.noise.kinds import KINDS
from aibt_gpu.noise.known import Known
from aibt_gpu.noise.model import NoiseFit, Observed

_FILTER_PRECISION = 1e-11  # Of PyWavelets' symlets, relative to the signal.


def _units(inputs: Inputs) -> Units:
    low, high = np.nanmin(inputs.signals, axis=1), np.nanmax(inputs.signals, axis=1)
    size = np.maximum(high / 2 - low / 2, np.nan_to_num(inputs.noise.sigma).max(axis=1))
    # A power of two rescales without rounding, so a fitted prior passed back gives the very same chains.
    scale = np.ldexp(0.5, np.frexp(size)[1])
    rounding = 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))) / scale
    return Units(low / 2 + high / 2, scale, np.maximum(rounding, _FILTER_PRECISION))


def _in_working_units(inputs: Inputs, units: Units) -> Inputs:
    scale, given = units.scale[:, None], inputs.noise
    if np.any((given.sigma > 0) & (given.sigma / scale < 1e-50)):
        raise InputError("sigma must be more than 1e-50 of the signal's range; it is in the data's units")
    return inputs._replace(
        signals=(inputs.signals - units.centre[:, None]) / scale,
        noise=given._replace(sigma=given.sigma / scale, grain=given.grain / units.scale),
        prior=inputs.prior.in_units_of(scale[:, None]),
    )


def _observed(values: np.ndarray, units: Units, options: Options) -> Observed:
    return Observed(
        values, -units.centre / units.scale, 1 / units.scale, float(units.resolution), options.transform
    )


def _noise_along(line: Line, observed: Observed, given: Known, kind: str, values: np.ndarray) -> NoiseFit:
    seen = observed._replace(values=values)
    if not np.isnan(given.sigma[0]):
        return known.fit(seen, given._replace(profile=line.profile))
    if kind != "poisson":  # Its variance does not come from the scatter.
        if faint := faint_noise(seen, line.positions):
            return faint
        seen = without_jitter(with_bridges(seen, line.positions), line.positions)
    return KINDS[kind](HOST, [seen])[0]


def _prepare_one(inputs: Inputs, units: Units, options: Options) -> Prepared:
    """Any signal, in many small steps on the host."""
    order = sorted_samples(inputs)
    line = with_guesses(inputs, order, float(units.resolution))
    observed, wild = _observed(line.values, units, options), np.zeros(len(line.values))
    noise_of = partial(_noise_along, line, observed, inputs.noise, options.noise)
    if options.outliers:
        values, noise, wild = outliers.fit(observed, noise_of)
        observed = observed._replace(values=values)
    else:
        noise = noise_of(observed.values)
    gridded = on_grid(inputs, line, observed, noise)

    profile, probability = np.interp(inputs.positions, line.positions, noise.profile), np.zeros(options.n)
    profile[order], probability[order] = noise.profile[line.given], wild[line.given]
    trouble = rows.take(signs.before_the_fit([observed], rows.stack([noise])), 0)
    at_rows = AtRows(profile, probability, gridded.transfer, trouble)
    return Prepared(inputs, units, gridded.values, gridded.noise, at_rows)


def _is_the_grid(inputs: Inputs, options: Options) -> np.ndarray:
    """Which signals are transformed just as they are: whole, even, in order, and with nothing to weigh."""
    if options.outliers or options.n != options.transform.n:
        return np.zeros(len(inputs.signals), bool)
    in_place = (inputs.positions == np.arange(options.n)) & ~np.isnan(inputs.signals)
    return in_place.all(axis=1) & (inputs.noise.kind != "known")


def _prepare_together(run: Run, inputs: Inputs, units: Units) -> Prepared:
    """What `_prepare_one` gives for signals that are the grid. Their noise is found on the backend."""
    signals = [
        _observed(row, its, run.options) for row, its in zip(inputs.signals, rows.apart(units), strict=True)
    ]
    unknown = np.isnan(inputs.noise.sigma[:, 0])
    to_find = list(compress(signals, unknown))
    found = iter(KINDS[run.options.noise](run.backend, to_find) if to_find else [])
    fits = [
        next(found) if unknown[row] else known.fit(observed, rows.take(inputs.noise, row))
        for row, observed in enumerate(signals)
    ]
    nothing, no_transfers = np.zeros(inputs.signals.shape), np.full(len(signals), None)
    noise = rows.stack(fits)._replace(patched=nothing)
    at_rows = AtRows(noise.profile, nothing, no_transfers, signs.before_the_fit(signals, noise))
    return Prepared(inputs, units, inputs.signals, noise, at_rows)


def prepare(run: Run, inputs: Inputs) -> Prepared:
    """All that is done before the transform. Which way a signal goes depends on that signal alone."""
    units = _units(inputs)
    scaled = _in_working_units(inputs, units)
    together = _is_the_grid(scaled, run.options)
    if together.all():
        return _prepare_together(run, scaled, units)
    some = rows.take(scaled, together), rows.take(units, together)
    done = rows.apart(_prepare_together(run, *some)) if together.any() else iter([])
    each = zip(together, rows.apart(scaled), rows.apart(units), strict=True)
    return rows.stack([next(done) if has else _prepare_one(one, its, run.options) for has, one, its in each])
