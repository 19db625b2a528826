"""The first stage: put each signal into working units, model its noise, and move it onto an even grid."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.gridding import faint_noise, on_grid, sorted_samples, with_guesses, without_jitter
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import AtRows, Inputs, Prepared, Run, Units
from aibt_gpu.errors import InputError
from aibt_gpu.noise import known, outliers, signs
from aibt_gpu.noise.kinds import KINDS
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


def _prepare_one(inputs: Inputs, units: Units, options: Options) -> Prepared:
    """One signal, already in working units."""
    order = sorted_samples(inputs)
    line = with_guesses(inputs, order, float(units.resolution))
    positions, given = line.positions, inputs.noise._replace(profile=line.profile)
    observed = Observed(
        line.values,
        -units.centre / units.scale,
        1 / units.scale,
        float(units.resolution),
        options.transform,
    )

    def noise_of(values: np.ndarray) -> NoiseFit:
        seen = observed._replace(values=values)
        if not np.isnan(given.sigma[0]):
            return known.fit(seen, given)
        if options.noise == "poisson":  # Its variance does not come from the scatter.
            return KINDS[options.noise](seen)
        return faint_noise(seen, positions) or KINDS[options.noise](without_jitter(seen, positions))

    if options.outliers:
        values, noise, wild = outliers.fit(observed, noise_of)
    else:
        values, noise, wild = observed.values, noise_of(observed.values), np.zeros(len(positions))
    cleaned = observed._replace(values=values)
    gridded = on_grid(inputs, line, cleaned, noise)

    profile, probability = np.interp(inputs.positions, positions, noise.profile), np.zeros(options.n)
    profile[order], probability[order] = noise.profile[line.given], wild[line.given]
    at_rows = AtRows(profile, probability, gridded.transfer, signs.before_the_fit(cleaned, noise))
    return Prepared(inputs, units, gridded.values, gridded.noise, at_rows)


def prepare(run: Run, inputs: Inputs) -> Prepared:
    """All that is done signal by signal, on the host."""
    units = _units(inputs)
    scaled = _in_working_units(inputs, units)
    each = [
        _prepare_one(rows.take(scaled, row), rows.take(units, row), run.options)
        for row in range(len(units.scale))
    ]
    return rows.stack(each)
