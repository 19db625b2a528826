"""This module takes the curves from the grid to the data's rows, and adds what a lattice leaves out."""

from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.gridding import sorted_samples
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Bands, Prepared
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.model import streams
from aibt_gpu.noise.series import running_mean
from aibt_gpu.times import ends
from aibt_gpu.times.transfer import Return, between

_NEARBY = 5  # The precision is averaged over so many samples.


class Summary(NamedTuple):
    """These are the curves of one signal; or, with a row for each, of several."""

    estimate: np.ndarray
    sd: np.ndarray
    bands: Bands
    draws: np.ndarray


def _stretch(summary: Summary, at: slice | np.ndarray, factor: np.ndarray, shift: Any = 0.0) -> None:
    """Scale every draw about the estimate and then move it, in place. The bands remain the draws' own."""
    centre = summary.estimate[..., at].copy()
    summary.sd[..., at] *= factor
    for curve in (summary.estimate, *summary.bands, np.moveaxis(summary.draws, -2, 0)):
        curve[..., at] += shift + (factor - 1) * (curve[..., at] - centre)


def _heed_quiet_samples(summary: Summary, prepared: Prepared) -> None:
    """A long wavelet carries loud noise into the quiet stretch beside it, where the samples know better.

    Where the result is less certain than one sample, it is moved towards the samples and narrowed.
    """
    transfer, order = prepared.at_rows.transfer, sorted_samples(prepared.inputs)
    values = transfer.averages() if transfer else prepared.values
    profile = np.interp(
        np.arange(len(values)), prepared.inputs.positions[order], prepared.at_rows.profile[order]
    )
    noise = prepared.noise._replace(profile=profile)
    precision = 1 / (slow_variances(noise, prepared.inputs.by_level) + noise.step**2)
    nearby = running_mean(precision, _NEARBY)
    # A loud sample beside a quiet stretch gains nothing from it, so its own noise is the least that counts.
    most = np.minimum(nearby, precision) ** -0.5
    factor = most / np.maximum(summary.sd, most)
    residual = running_mean(precision * (values - summary.estimate), _NEARBY) / nearby
    at = np.flatnonzero(factor != 1)
    _stretch(summary, at, factor[at], ((1 - factor**2) * residual)[at])


def _between_points(summary: Summary, positions: np.ndarray, way_back: Return, level: float) -> Summary:
    """Interpolate the curves, and add the uncertainty of having no samples, as independent normal errors."""
    estimate, sd, bands, draws = rows.each(lambda curve: between(curve, positions), summary)
    pointwise = NormalDist().inv_cdf(0.5 + level / 2)
    half_width = summary.bands.simultaneous_upper - summary.estimate
    multiples = np.divide(half_width, summary.sd, out=np.zeros(len(half_width)), where=summary.sd > 0)
    simultaneous = max(np.median(multiples), pointwise)
    extra, moved = np.sqrt(way_back.variance), estimate + way_back.detail

    def widened(band: np.ndarray, multiple: float) -> np.ndarray:
        return moved + np.sign(multiple) * np.hypot(band - estimate, multiple * extra)

    wider = Bands(*map(widened, bands, (-pointwise, pointwise, -simultaneous, simultaneous)))
    return Summary(moved, np.hypot(sd, extra), wider, draws + way_back.detail + way_back.departures)


def _at_rows(options: Options, summary: Summary, prepared: Prepared, mirrored: float) -> Summary:
    """Take one signal's curves from the grid to its rows."""
    positions, transfer = prepared.inputs.positions, prepared.at_rows.transfer
    if transfer:
        generator = np.random.default_rng(streams.keys([(*prepared.inputs.addresses, "gaps")])[0])
        way_back = transfer.way_back(options.kept_draws, generator, mirrored)
        return _between_points(summary, positions, way_back, options.level)
    if np.any(np.diff(positions) < 0):
        return rows.each(lambda curve: curve[..., positions.astype(int)], summary)
    return summary


def adjust(options: Options, summary: Summary, prepared: Prepared, mirrored: np.ndarray) -> None:
    """Narrow the draws where single samples know better, and widen them at the ends, in place."""
    for row in np.flatnonzero(np.ptp(prepared.at_rows.profile, axis=1)).tolist():
        _heed_quiet_samples(rows.take(summary, row), rows.take(prepared, row))
    if options.transform.boundary == "reflect":
        variances = slow_variances(prepared.noise, prepared.inputs.by_level)
        for end, factor in ends.widenings(prepared.values - summary.estimate, summary.sd, variances):
            _stretch(summary, end, np.sqrt(1 + mirrored[:, None] * (factor**2 - 1)))


def finish(options: Options, summary: Summary, prepared: Prepared, mirrored: np.ndarray) -> Summary:
    """The records have a row for each signal. `summary` may be changed.

    Only the `mirrored` share of the draws lacks the uncertainty of the ends and of the gaps.
    """
    if options.keep_draws:
        # They were made model by model. In random order, any few are a fair sample.
        for draws, key in zip(summary.draws, streams.keys(prepared.inputs.addresses), strict=True):
            np.random.default_rng(key).shuffle(draws)
    adjust(options, summary, prepared, mirrored)
    if any(prepared.at_rows.transfer) or np.any(np.diff(prepared.inputs.positions) < 0):
        summary = rows.stack(
            list(map(partial(_at_rows, options), rows.apart(summary), rows.apart(prepared), mirrored))
        )
    for row in np.flatnonzero(prepared.noise.lowest > -np.inf).tolist():
        for curve in (summary.estimate, *summary.bands, summary.draws):
            np.maximum(curve[row], prepared.noise.lowest[row], out=curve[row])
    return summary
