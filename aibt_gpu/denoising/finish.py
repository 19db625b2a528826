"""One signal's curves, from the grid to the data's rows, with what the wavelets' model leaves out."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.gridding import sorted_samples
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.records import Bands, Prepared
from aibt_gpu.model import streams
from aibt_gpu.noise.model import NoiseFit
from aibt_gpu.noise.series import running_mean
from aibt_gpu.times import ends
from aibt_gpu.times.transfer import Return, between

_NEARBY = 5  # Samples.


class Summary(NamedTuple):
    """Of one signal; or, with a row for each, of several."""

    estimate: np.ndarray
    sd: np.ndarray
    bands: Bands
    draws: np.ndarray


def _stretch(summary: Summary, factor: np.ndarray, shift: np.ndarray) -> None:
    """Scale every draw about the estimate and then move it, in place. The bands remain the draws' own."""
    at = np.flatnonzero(factor != 1)
    centre = summary.estimate[at]
    summary.sd[at] *= factor[at]
    for curve in (summary.estimate, *summary.bands, summary.draws):
        curve[..., at] = centre + shift[at] + factor[at] * (curve[..., at] - centre)


def _heed_quiet_samples(summary: Summary, values: np.ndarray, noise: NoiseFit) -> None:
    """A long wavelet carries loud noise into the quiet stretch beside it, where the samples know better.

    Where the result is less certain than one sample, it is moved towards the samples and narrowed.
    """
    precision = 1 / (noise.slow_variances + noise.grain**2)
    nearby = running_mean(precision, _NEARBY)
    # A loud sample beside a quiet stretch gains nothing from it, so its own noise is the least that counts.
    most = np.minimum(nearby, precision) ** -0.5
    factor = most / np.maximum(summary.sd, most)
    residual = running_mean(precision * (values - summary.estimate), _NEARBY) / nearby
    _stretch(summary, factor, (1 - factor**2) * residual)


def _at_rows(summary: Summary, positions: np.ndarray, way_back: Return, level: float) -> Summary:
    """With the uncertainty of having no samples there, which is independent and normal."""
    estimate, sd, bands, draws = rows.each(lambda curve: between(curve, positions), summary)
    pointwise = NormalDist().inv_cdf(0.5 + level / 2)
    reach = summary.bands.simultaneous_upper - summary.estimate
    multiples = np.divide(reach, summary.sd, out=np.zeros(len(reach)), where=summary.sd > 0)
    simultaneous = max(np.median(multiples), pointwise)
    extra, moved = np.sqrt(way_back.variance), estimate + way_back.detail

    def widened(band: np.ndarray, multiple: float) -> np.ndarray:
        return moved + np.sign(multiple) * np.hypot(band - estimate, multiple * extra)

    wider = Bands(*map(widened, bands, (-pointwise, pointwise, -simultaneous, simultaneous)))
    return Summary(moved, np.hypot(sd, extra), wider, draws + way_back.detail + way_back.departures)


def finish(options: Options, summary: Summary, prepared: Prepared, noise: NoiseFit) -> Summary:
    """All three records are of one signal. `summary` may be changed."""
    values, positions, address = prepared.values, prepared.inputs.positions, tuple(prepared.inputs.addresses)
    transfer = prepared.at_rows.transfer
    if options.keep_draws:
        # They were made wavelet by wavelet. In random order, any few are a fair sample.
        np.random.default_rng(streams.keys([address])[0]).shuffle(summary.draws)
    if np.ptp(prepared.at_rows.profile) > 0:
        order = sorted_samples(prepared.inputs)
        profile = np.interp(np.arange(len(values)), positions[order], prepared.at_rows.profile[order])
        _heed_quiet_samples(
            summary, transfer.averages() if transfer else values, noise._replace(profile=profile)
        )
    if options.transform.boundary == "reflect":
        factor = ends.widening(values - summary.estimate, summary.sd, noise.slow_variances)
        _stretch(summary, factor, np.zeros(len(values)))
    if transfer:
        generator = np.random.default_rng(streams.keys([(*address, "gaps")])[0])
        summary = _at_rows(
            summary, positions, transfer.way_back(options.kept_draws, generator), options.level
        )
    elif np.any(np.diff(positions) < 0):
        summary = rows.each(lambda curve: curve[..., positions.astype(int)], summary)
    for curve in (summary.estimate, *summary.bands, summary.draws):
        np.maximum(curve, noise.lowest, out=curve)
    return summary
