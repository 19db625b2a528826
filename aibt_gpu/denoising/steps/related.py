"""`related=True`: what the channels share is fitted once, and each takes as much of it as lowers its risk."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.mixing import Mixing, channels, gathered
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.notes import Notes, about
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.refit import backend_for
from aibt_gpu.denoising.result import Result
from aibt_gpu.denoising.steps.rotation import Rotation, carried_noise, mixed, rotated
from aibt_gpu.errors import InputError
from aibt_gpu.model.streams import MAX_SEED
from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel

_FAR_STREAM = 1 << 40  # The parts' random streams are this far beyond the channels'.
_FAR_LESS = 1.3  # Two fits to one correlated noise seldom differ by this factor in the size of a local mean.
_LITTLE = 0.2  # A channel that takes less than this share from the others gains under a twentieth.
_NOTHING_SHARED = "the other channels added next to nothing, so the result is much as it would be alone"


def require_channels(call: Call) -> None:
    """Refuse what has nothing to relate."""
    if len(call.inputs.signals) < 2:
        raise InputError("related needs two or more channels, and y is one signal")


def _call_on_parts(recipe: Recipe, call: Call, rotation: Rotation, noise: str | Noise) -> Call:
    count, inputs = len(rotation.signals), call.inputs
    recipe = recipe._replace(sigma=None, errors=None).with_settings(
        noise=noise, outliers=call.options.outliers
    )
    seeds = np.append([inputs.addresses[0, 0]] * len(rotation.weights), inputs.addresses[:, 0])
    streams = [(inputs.addresses[0, 1] + _FAR_STREAM + part) % MAX_SEED for part in range(count)]
    parts = recipe.with_settings(keep_draws=False).call(rotation.signals, -1, call.times, seeds, streams)
    # What is fitted may differ by rounding between backends, and the order of the draws must not.
    digests = np.full(count, np.bitwise_xor.reduce(inputs.digests))
    return parts._replace(inputs=parts.inputs._replace(digests=digests)).keeping_posterior(
        call.options.keep_posterior
    )


def _slow_size(noise: NoiseModel) -> np.ndarray:
    return np.sqrt(spectra.slow_power(noise.spectrum)) * noise.sigma


def _fitted_parts(
    recipe: Recipe, call: Call, rotation: Rotation, alone: Outputs, solve: Callable[[Call], Outputs]
) -> Outputs:
    """Unless it is known or of counts, the parts' noise is found afresh, since channels may share noise.

    Where a part then keeps correlated noise that most channels showed, it is told that noise after all.
    """
    inputs = call.inputs
    noise = Noise.of_readings(carried_noise(rotation, alone.noise), (len(rotation.signals),))
    told, is_by_level = _call_on_parts(recipe, call, rotation, noise), not np.isnan(inputs.by_level).all()
    if not (np.isnan(inputs.noise.sigma).any() or is_by_level) or np.all(alone.noise.kind == "poisson"):
        return solve(told)
    parts = solve(_call_on_parts(recipe, call, rotation, "coloured" if is_by_level else call.options.noise))
    carried = told.inputs.noise
    is_correlated = np.median(spectra.slow_power(alone.noise.spectrum)) > _FAR_LESS
    if len(
        again := np.flatnonzero(is_correlated & (_slow_size(parts.noise) * _FAR_LESS < _slow_size(carried)))
    ):
        rows.fill(parts, again, solve(told._replace(inputs=rows.take(told.inputs, again))))
    return parts


class Together(NamedTuple):
    """The channels' results, each with what it takes from the others."""

    outputs: Outputs
    said: Notes
    mixing: Mixing | None = None
    posteriors: tuple = ()
    """Those of the components and the rests."""

    def in_result(self, result: Result, backend: Backend | None) -> Result:
        """Give a result of the `outputs` its way to the draws, and any draws that it keeps."""
        if result.posteriors is None:
            return replace(result, mixing=self.mixing)
        fits, draws = (*result.posteriors, *self.posteriors), result.draws
        if draws is not None:
            backend = backend or backend_for(result)
            count, draws = len(self.outputs.estimate), np.empty(draws.shape)
            for curves, channel in zip(
                draws.reshape(count, *draws.shape[-2:]),
                map(channels(self.mixing, fits.__getitem__, count), range(count)),
                strict=True,
            ):
                curves[:] = gathered(channel, backend, fits[0].finish.times, np.arange(len(curves)))
        return replace(result, draws=draws, posteriors=fits, mixing=self.mixing)


def together(recipe: Recipe, call: Call, alone: Outputs, solve: Callable[[Call], Outputs]) -> Together:
    """Fit what the channels share, once they have been fitted `alone`."""
    signals = np.where(alone.outliers > 0.5, np.nan, call.inputs.signals)
    if (rotation := rotated(signals, alone)) is None:
        return Together(alone, Notes([], [_NOTHING_SHARED]))
    parts = _fitted_parts(recipe, call, rotation, alone, solve)
    mixing, out = mixed(signals, rotation, alone, parts, call.options.level)
    return Together(
        out, Notes([], about(mixing.shares < _LITTLE, _NOTHING_SHARED)), mixing, tuple(parts.posteriors)
    )
