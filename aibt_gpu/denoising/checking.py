"""The check of every result: what was removed must fit the noise that is claimed.

Where it does not, or holds an error that no average removes, the band is widened.
"""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.gridding import sorted_samples
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Prepared, Readings
from aibt_gpu.noise import instrument, replicates, signs, spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.times.transfer import between

# What was removed may have this many times the noise's variance, since sigma is itself estimated, and so many
# standard errors more. Normal noise is beyond that in under 1 record in 30,000.
_SLACK, _BY_CHANCE = 1.5, 4.0
_OFTEN_STILL = 0.3  # Readings repeat less often than this if their noise is a step or more.


class Checked(NamedTuple):
    """Each array has a value for each signal. The first two are as in `Signs`."""

    excess: np.ndarray
    replicates: np.ndarray
    stretch: np.ndarray
    """The factor by which the draws are widened."""
    allowance: np.ndarray
    """As in `Finish`."""


def _residuals(prepared: Prepared, main: Readings, estimates: np.ndarray) -> np.ndarray:
    """Give what was removed at each row, or NaN where there is no sample or an outlier."""
    inputs, residuals = prepared.inputs, np.empty(prepared.inputs.signals.shape)
    in_place = ~main.transfer.astype(bool) & np.all(np.diff(inputs.positions) > 0, axis=1)
    if in_place.any():
        residuals[in_place] = inputs.signals[in_place] - estimates[in_place]
    for row in np.flatnonzero(~in_place).tolist():
        positions, transfer = inputs.positions[row], main.transfer[row]
        detail = transfer.detail(positions) if transfer else 0
        residuals[row] = inputs.signals[row] - between(estimates[row], positions) - detail
    return np.where(prepared.at_rows.outliers > 0.5, np.nan, residuals)


def _claimed(prepared: Prepared, main: Readings) -> np.ndarray:
    """Give each row's variance under the first reading, at the size of the largest."""
    readings = prepared.readings
    sigma = np.maximum.reduceat(readings.noise.sigma, readings.firsts)
    return (sigma[:, None] * prepared.at_rows.profile) ** 2 + main.noise.step[:, None] ** 2


def _excess(residuals: np.ndarray, claimed: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Give `Signs.excess`. Correlated samples count as fewer independent ones."""
    samples = np.count_nonzero(~np.isnan(residuals), axis=1)
    ratio = np.nansum(residuals**2 / claimed, axis=1) / np.maximum(samples, 1)
    error = np.sqrt(2 * spectra.mean_power(spectrum**2) / np.maximum(samples, 1))
    return np.sqrt(ratio) * (ratio > _SLACK * (1 + _BY_CHANCE * error))


def check(prepared: Prepared, estimates: np.ndarray) -> Checked:
    """Check some signals' `estimates` on the grid."""
    inputs, main, (count, points) = prepared.inputs, prepared.readings.main, estimates.shape
    residuals, claimed = _residuals(prepared, main, estimates), _claimed(prepared, main)
    excess, is_found = _excess(residuals, claimed, main.noise.spectrum), np.isnan(inputs.noise.sigma)
    variances: dict[int, np.ndarray] = {}  # These are of errors that no average over time removes.

    usual_ties = np.zeros(count, int)
    for row in np.flatnonzero(main.transfer.astype(bool)).tolist():
        found = replicates.differences(inputs.positions[row], residuals[row], claimed[row], excess[row] > 0)
        if found:
            usual_ties[row] = found.rows
            variances[row] = np.interp(np.arange(points), found.positions, found.variances)

    often_still = np.mean(inputs.signals[:, 1:] == inputs.signals[:, :-1], axis=1) > _OFTEN_STILL
    for row in np.flatnonzero(often_still & is_found & (main.noise.kind != "poisson")).tolist():
        order = sorted_samples(rows.take(inputs, row))
        values, positions = inputs.signals[row, order], inputs.positions[row, order]
        if step := instrument.step_of(values, prepared.units.resolution[row]):
            unseen = instrument.unseen_rounding(values, between(estimates[row], positions), step)
            variances[row] = variances.get(row, 0) + np.interp(np.arange(points), positions, unseen)

    allowance = np.full(count, None)
    for row, variance in variances.items():
        allowance[row] = np.sqrt(variance)
    is_stretched = is_found & np.isnan(inputs.prior.lam[:, 0, 0]) & (usual_ties == 0)
    return Checked(excess, usual_ties, np.maximum(excess * is_stretched, 1), allowance)


def how_not_white(
    options: Options, prepared: Prepared, noise: NoiseModel, estimate: np.ndarray
) -> np.ndarray:
    """Give each signal's `Signs.not_white`, from its `estimate` at the rows."""
    inputs, found = prepared.inputs, np.zeros(len(estimate), int)
    is_declared = (noise.kind == "white") & ((options.noise == "white") | ~np.isnan(inputs.noise.sigma))
    if not is_declared.any():
        return found
    in_order = np.all(np.diff(inputs.positions) > 0, axis=1) & ~np.isnan(inputs.signals).any(axis=1)
    if (some := is_declared & in_order).any():
        observed = rows.take(prepared.units, some).observed(inputs.signals[some])
        found[some] = signs.how_not_white(observed, estimate[some])
    for row in np.flatnonzero(is_declared & ~in_order).tolist():
        order = sorted_samples(rows.take(inputs, row))
        observed = rows.alone(rows.take(prepared.units, row).observed(inputs.signals[row, order]))
        found[row] = signs.how_not_white(observed, estimate[row, order][None])[0]
    return found
