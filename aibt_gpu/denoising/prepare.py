"""The first stage: put each signal into working units, model its noise, and move it onto an even grid."""

from functools import partial
from typing import NamedTuple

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


class _Signal(NamedTuple):
    """One signal in working units, with its samples in order."""

    inputs: Inputs
    units: Units
    order: np.ndarray
    line: Line
    observed: Observed


def _in_order(inputs: Inputs, units: Units, options: Options) -> _Signal:
    order, resolution = sorted_samples(inputs), float(units.resolution)
    line = with_guesses(inputs, order, resolution)
    observed = Observed(
        line.values, -units.centre / units.scale, 1 / units.scale, resolution, options.transform
    )
    return _Signal(inputs, units, order, line, observed)


def _noise_of(signal: _Signal, kind: str, values: np.ndarray) -> NoiseFit:
    seen, given, positions = (
        signal.observed._replace(values=values),
        signal.inputs.noise,
        signal.line.positions,
    )
    if not np.isnan(given.sigma[0]):
        return known.fit(seen, given._replace(profile=signal.line.profile))
    if kind == "poisson":  # Its variance does not come from the scatter.
        return KINDS[kind](HOST, [seen])[0]
    if faint := faint_noise(seen, positions):
        return faint
    return KINDS[kind](HOST, [without_jitter(with_bridges(seen, positions), positions)])[0]


def _found_together(run: Run, signals: list[_Signal]) -> dict[int, NoiseFit]:
    """By row: the noise of the whole, even signals whose kind of noise is to be found."""
    options, points = run.options, np.arange(run.options.n)
    alike = [
        row
        for row, signal in enumerate([] if options.outliers else signals)
        if np.isnan(signal.inputs.noise.sigma[0]) and np.array_equal(signal.line.positions, points)
    ]
    found = KINDS[options.noise](run.backend, [signals[row].observed for row in alike]) if alike else []
    return dict(zip(alike, found, strict=True))


def _prepare_one(signal: _Signal, options: Options, noise: NoiseFit | None) -> Prepared:
    inputs, units, order, line, observed = signal
    noise_of, wild = partial(_noise_of, signal, options.noise), np.zeros(len(line.values))
    if options.outliers:
        values, noise, wild = outliers.fit(observed, noise_of)
        observed = observed._replace(values=values)
    noise = noise or noise_of(observed.values)
    gridded = on_grid(inputs, line, observed, noise)

    profile, probability = np.interp(inputs.positions, line.positions, noise.profile), np.zeros(options.n)
    profile[order], probability[order] = noise.profile[line.given], wild[line.given]
    at_rows = AtRows(profile, probability, gridded.transfer, signs.before_the_fit(observed, noise))
    return Prepared(inputs, units, gridded.values, gridded.noise, at_rows)


def prepare(run: Run, inputs: Inputs) -> Prepared:
    """All that is done on the host before the fit."""
    units, options = _units(inputs), run.options
    scaled = _in_working_units(inputs, units)
    signals = [
        _in_order(one, its, options) for one, its in zip(rows.apart(scaled), rows.apart(units), strict=True)
    ]
    found = _found_together(run, signals)
    return rows.stack([_prepare_one(signal, options, found.get(row)) for row, signal in enumerate(signals)])
