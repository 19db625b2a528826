"""Related channels are taken apart into components and rests, and their fits are put together again."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.mixing import Mixing
from aibt_gpu.denoising.records import Bands, Outputs
from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel, kind_of
from aibt_gpu.noise.weighing import Weighed

MOST_COMPONENTS = 24
"""What more would hold stays in the rests. Every answer draws from all of them."""
_BRIDGED = 1.5  # A gap is filled by the channel's own estimate if that is good to so many times the noise.


class Rotation(NamedTuple):
    """The channels as components and rests. The components are in units of the noise."""

    weights: np.ndarray
    """(components, channels): orthonormal rows that sum the channels, each over its sigma."""
    loadings: np.ndarray
    """(channels, components), in units of each channel's noise."""
    signals: np.ndarray
    """The components and then the rests, each of which is in its channel's units."""


def _axes(data: np.ndarray) -> np.ndarray:
    """Give, as rows, the principal axes with more variance than noise gives any (Marchenko and Pastur)."""
    count, n = data.shape
    axes, sizes, _ = np.linalg.svd(data, full_matrices=False)
    kept = np.count_nonzero(sizes > np.sqrt(n) + np.sqrt(count))
    axes = axes[:, : min(kept, MOST_COMPONENTS, count - 1)].T
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1), None])


def rotated(signals: np.ndarray, alone: Outputs) -> Rotation | None:
    """Find the components, given the channels' fits `alone`; or None, if they have none."""
    sigma = alone.noise.sigma
    is_gap, is_seen = np.isnan(signals), ~np.isnan(signals).all(axis=0)
    scale = np.where(sigma > 0, sigma, np.inf)[:, None]
    centres = alone.estimate[:, is_seen].mean(axis=1, keepdims=True)
    data = (np.where(is_gap, alone.estimate, signals) - centres) / scale
    # A channel with a long gap takes from the components, but gives nothing to them.
    gives = (sigma > 0) & np.all(alone.sd / scale * (is_gap & is_seen) < _BRIDGED, axis=1)
    if gives.sum() < 2 or not len(axes := _axes(data[gives][:, is_seen])):
        return None
    weights = np.zeros((len(axes), len(signals)))
    weights[:, gives] = axes
    loadings, components = weights.T.copy(), np.where(is_seen, weights @ data, np.nan)
    for channel in np.flatnonzero(~gives & (sigma > 0)):
        own = ~is_gap[channel]
        predictors = np.vstack([components[:, own], np.ones(own.sum())]).T
        loadings[channel] = np.linalg.lstsq(predictors, data[channel, own])[0][:-1]
    rests = signals - (sigma[:, None] * loadings) @ components
    return Rotation(weights, loadings, np.vstack([components, rests]))


def carried_noise(rotation: Rotation, noise: NoiseModel) -> list[list[Weighed]]:
    """Give the noise of the components and the rests, if the channels' is known and independent."""
    weights, loadings = rotation.weights, rotation.loadings
    own_weight = 1 - 2 * np.einsum("ck,kc->c", loadings, weights)

    def carried(each: np.ndarray) -> np.ndarray:
        between_components = np.einsum("kc,lc,ct->klt", weights, weights, each, optimize=True)
        taken = np.einsum("ck,cl,klt->ct", loadings, loadings, between_components, optimize=True)
        return np.maximum(np.vstack([weights**2 @ each, own_weight[:, None] * each + taken]), 1e-9)

    units = np.append(np.ones(len(weights)), noise.sigma)
    found = []
    for unit, variances, power in zip(units, carried(noise.profile**2), carried(noise.spectrum), strict=True):
        is_coloured, varies = (np.ptp(each) > 1e-9 * each.max() for each in (power, variances))
        kind = kind_of(varies, is_coloured)
        sd = unit * np.sqrt(variances if varies else np.full(len(variances), variances.mean()))
        spectrum = power / spectra.mean_power(power) if is_coloured else spectra.WHITE
        found.append([Weighed(NoiseModel.of(kind, sd, spectrum))])
    return found


def _errors_of_loadings(components: np.ndarray, rests: NoiseModel, sigma: np.ndarray) -> np.ndarray:
    """Give each loading's standard error, as a regression on a component under the channel's other noise."""
    variances = spectra.slow_power(rests.spectrum) * (rests.sigma / np.where(sigma, sigma, 1)) ** 2
    return np.sqrt(variances[:, None] / np.maximum(np.sum(components**2, axis=1), 1))


def _joint(rotation: Rotation, alone: Outputs, parts: Outputs) -> tuple[Mixing, Outputs]:
    """Put the channels together again. The errors of the parts add as independent ones do."""
    count, sigma = len(rotation.weights), alone.noise.sigma[:, None]
    components, rests = rows.take(parts, slice(count)), rows.take(parts, slice(count, None))
    errors = _errors_of_loadings(components.estimate, rests.noise, sigma[:, 0])
    estimate = sigma * (rotation.loadings @ components.estimate) + rests.estimate
    of_loadings = errors**2 @ components.estimate**2

    def added(shared: np.ndarray, own: np.ndarray, multiple: np.ndarray | float) -> np.ndarray:
        return np.hypot(sigma * np.sqrt(rotation.loadings**2 @ shared**2 + multiple**2 * of_loadings), own)

    def band(name: str, side: int) -> np.ndarray:
        shared, own = (each.bands[side] - each.estimate for each in (components, rests))
        multiple = np.abs(own).sum(axis=1, keepdims=True) / np.maximum(
            rests.sd.sum(axis=1, keepdims=True), 1e-300
        )
        return estimate + (1 if "upper" in name else -1) * added(shared, own, multiple)

    bands = Bands(*(band(name, side) for side, name in enumerate(Bands._fields)))
    mixing = Mixing(np.empty(0), sigma * rotation.loadings, sigma * errors, components.estimate, np.empty(0))
    return mixing, alone._replace(estimate=estimate, sd=added(components.sd, rests.sd, 1.0), bands=bands)


def _shares(signals: np.ndarray, alone: Outputs, joint: Outputs) -> np.ndarray:
    """Give the share of the joint estimate that makes each channel's unbiased risk least.

    An estimate's covariance with its data is its posterior variance.
    """
    scale = np.where(alone.noise.sigma > 0, alone.noise.sigma, np.inf)[:, None]
    residuals = (signals - alone.estimate) / scale
    change = np.where(np.isnan(signals), np.nan, (joint.estimate - alone.estimate) / scale)
    gain = residuals * change - ((joint.sd / scale) ** 2 - (alone.sd / scale) ** 2)
    return np.clip(np.nansum(gain, axis=1) / np.maximum(np.nansum(change**2, axis=1), 1e-300), 0, 1)


def mixed(
    signals: np.ndarray, rotation: Rotation, alone: Outputs, parts: Outputs, level: float
) -> tuple[Mixing, Outputs]:
    """Give each channel's curves, from the `parts` that were fitted and from its fit `alone`."""
    mixing, joint = _joint(rotation, alone, parts)
    shares = _shares(signals, alone, joint)
    share, normal_multiple = shares[:, None], NormalDist().inv_cdf(0.5 + level / 2)
    estimate = share * joint.estimate + (1 - share) * alone.estimate
    apart = np.sqrt(share * (1 - share)) * (joint.estimate - alone.estimate)

    def pooled(of_joint: np.ndarray, of_alone: np.ndarray, multiple: float) -> np.ndarray:
        return np.hypot(np.hypot(np.sqrt(share) * of_joint, np.sqrt(1 - share) * of_alone), multiple * apart)

    bands = Bands(
        *(
            estimate + side * pooled(one - joint.estimate, other - alone.estimate, normal_multiple)
            for one, other, side in zip(joint.bands, alone.bands, (-1, 1, -1, 1), strict=True)
        )
    )
    lowest = np.where(alone.noise.kind == "poisson", np.minimum(np.nanmin(signals, axis=1), 0), -np.inf)
    for curve in (estimate, *bands):
        np.maximum(curve, lowest[:, None], out=curve)
    out = alone._replace(estimate=estimate, sd=pooled(joint.sd, alone.sd, 1.0), bands=bands)
    return mixing._replace(shares=shares, lowest=lowest), out
