"""The first stage: put each signal into working units, and model its noise."""

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.records import Inputs, Prepared, Run, Units
from aibt_gpu.errors import InputError
from aibt_gpu.noise.kinds import KINDS
from aibt_gpu.noise.model import NoiseFit, Observed

_FILTER_PRECISION = 1e-11  # Of PyWavelets' symlets, relative to the signal.


def interpolated(signal: np.ndarray) -> np.ndarray:
    """Straight lines across the gaps."""
    missing = np.isnan(signal)
    if not missing.any():
        return signal
    return np.interp(np.arange(len(signal)), np.flatnonzero(~missing), signal[~missing])


def _units(inputs: Inputs) -> Units:
    low, high = np.nanmin(inputs.signals, axis=1), np.nanmax(inputs.signals, axis=1)
    size = np.maximum(high / 2 - low / 2, np.nan_to_num(inputs.sigma).max(axis=1))
    # A power of two rescales without rounding, so a fitted prior passed back gives the very same chains.
    scale = np.ldexp(0.5, np.frexp(size)[1])
    rounding = 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))) / scale
    return Units(low / 2 + high / 2, scale, np.maximum(rounding, _FILTER_PRECISION))


def model_noise(run: Run, inputs: Inputs, units: Units, completed: np.ndarray) -> NoiseFit:
    """Each signal's noise: as it was given, or as the chosen kind finds it."""

    def one(row: int) -> NoiseFit:
        if not np.isnan(inputs.sigma[row, 0]):
            return NoiseFit(inputs.sigma[row], provisional=np.False_)
        observed = Observed(inputs.signals[row], completed[row], units.resolution[row], run.options.transform)
        return KINDS[run.options.noise](observed)

    return rows.stack([one(row) for row in range(len(completed))])


def prepare(run: Run, inputs: Inputs) -> Prepared:
    """Scale the signals, and find their noise."""
    units = _units(inputs)
    scale = units.scale[:, None]
    scaled = inputs._replace(
        signals=(inputs.signals - units.centre[:, None]) / scale,
        sigma=inputs.sigma / scale,
        prior=inputs.prior.in_units_of(scale[:, None]),
    )
    if np.any((inputs.sigma > 0) & (scaled.sigma < 1e-50)):
        raise InputError("sigma must be more than 1e-50 of the signal's range; it is in the data's units")
    completed = np.array([interpolated(signal) for signal in scaled.signals])
    return Prepared(scaled, units, completed[:, None], model_noise(run, scaled, units, completed))
