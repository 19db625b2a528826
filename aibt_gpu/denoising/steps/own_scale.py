"""`scale=`, `bounds=` and `clipped=`: the data are made plain numbers, and the result is taken back."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising import labels
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.finish import Spread
from aibt_gpu.denoising.noise_arguments import LEFT_OPEN
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.notes import Notes, about
from aibt_gpu.denoising.prepare import likeliest_noise
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Bands
from aibt_gpu.denoising.result import Result
from aibt_gpu.denoising.scales import angles, clipping
from aibt_gpu.denoising.scales.angles import Circle
from aibt_gpu.denoising.scales.bounds import OUTCOMES, Within, widening_for_outcomes
from aibt_gpu.denoising.scales.logarithm import Exponential, relative_errors, without_deep_dips
from aibt_gpu.denoising.scales.stated import Censoring, Stated
from aibt_gpu.denoising.scales.stretches import Unseen
from aibt_gpu.denoising.scales.way_back import ScaleMap, mapped_draws
from aibt_gpu.errors import InputError
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.noise.series import in_time_order
from aibt_gpu.noise.weighing import Weighed

_SCATTERED = 0.22  # Angles whose noise is this share of a turn are nearly anywhere on the circle.

_OF_THE_LOGARITHM = "the curve is the readings' mean; the noise's size is that of their logarithm"
_CLIPPED = "{} readings say only that they are beyond a limit, so the band is wider there"
_CONTRADICTED = (
    "the readings lie well beyond the bounds in places, where the result was cut off at them; check the "
    "bounds and their units"
)
_ALL_ROUND = (
    "the angles scatter all round the circle, so whole turns may be miscounted and the band is not to be "
    "trusted; check whether they are in degrees or radians"
)


class Plain(NamedTuple):
    """A call's signals as plain numbers, and what the way back needs. Arrays are (signals, rows)."""

    stated: Stated
    given: np.ndarray
    signals: np.ndarray
    recipe: Recipe
    """Its errors, blank and noise suit the `signals`."""
    completed: clipping.Completed | None = None
    circle: Circle | None = None


def _like_the_data(signals: np.ndarray, call: Call) -> np.ndarray:
    return np.moveaxis(signals.reshape(*call.batch, -1), -1, call.axis)


def _as_angles(plain: Plain, call: Call, turn: float) -> Plain:
    """Trials share their turns, and other signals each have their own."""
    recipe, given = plain.recipe, plain.given
    together = given[None] if recipe.repeats else given[:, None]
    signals = np.concatenate([angles.unbroken(each, call.inputs.times[0], turn) for each in together])
    if recipe.blank is not None:
        recipe = recipe._replace(blank=angles.about_their_mean(recipe.blank, turn))
    return plain._replace(signals=signals, recipe=recipe, circle=Circle.of(given, signals, turn))


def _as_logarithms(plain: Plain, call: Call) -> Plain:
    recipe, noise = plain.recipe, call.inputs.noise
    if recipe.errors is not None:
        errors = relative_errors(noise.sigma[:, None] * noise.profile, plain.signals)
        recipe = recipe._replace(errors=_like_the_data(errors, call))
    if recipe.blank is not None:
        if np.nanmin(recipe.blank) <= 0:
            raise InputError(
                'under scale="log" the noise is in proportion to the signal, so a blank must be readings of '
                "a steady level, all above zero"
            )
        recipe = recipe._replace(blank=np.log(recipe.blank))
    return plain._replace(signals=np.log(plain.signals), recipe=recipe)


def _completed(plain: Plain, call: Call) -> Plain:
    """Replace the clipped readings, which are now at their limits. Counts stay whole."""
    recipe, signals, times = plain.recipe, plain.signals, call.inputs.times[0]
    seeds, streams = call.inputs.addresses.T
    if are_counts := call.options.noise == "poisson":  # The stand-ins are not whole until the end.
        recipe = recipe.with_settings(noise="auto")
    again = recipe.call(signals.reshape(*call.batch, -1), call.axis, call.times, seeds, streams)

    def noise_of(row: int, values: np.ndarray) -> NoiseModel:
        return likeliest_noise(rows.take(again.inputs, [row])._replace(signals=values[None]), again.options)

    each = [
        clipping.completed(values, Censoring(sides, values), times, partial(noise_of, row))
        for row, (values, sides) in enumerate(zip(signals, plain.stated.censoring.sides, strict=True))
    ]
    completed = rows.stack(each)
    values = np.maximum(np.rint(completed.values), 0) if are_counts else completed.values
    return plain._replace(signals=values, completed=completed)


def _as_outcomes(plain: Plain, call: Call, within: Within) -> Plain:
    """Tell the fit the noise of zeros and ones, unless the user has said what the noise is."""
    recipe = plain.recipe
    is_open = (
        np.isnan(call.inputs.noise.sigma).all() and call.options.noise == "auto" and recipe.blank is None
    )
    are_outcomes, times = within.are_outcomes(plain.signals), call.inputs.times[0]
    if not is_open or recipe.repeats or not are_outcomes.any():
        return plain
    left_open = NoiseModel.of(LEFT_OPEN, np.ones(len(times)))
    readings = [
        [Weighed(within.noise_of_outcomes(signal, times) if is_outcomes else left_open)]
        for signal, is_outcomes in zip(plain.signals, are_outcomes, strict=True)
    ]
    return plain._replace(recipe=recipe.with_settings(noise=Noise.of_readings(readings, call.batch)))


def made_plain(stated: Stated, recipe: Recipe, call: Call) -> Plain:
    """Take the signals to numbers on an endless line, with additive noise and no limits."""
    given, censoring = call.inputs.signals, stated.censoring
    plain = Plain(stated, given, given, recipe)
    if is_clipped := censoring.sides.any():
        limits = np.array(list(map(clipping.thresholds, given, rows.apart(censoring))))
        limits = np.where(limits > 0, limits, censoring.limits) if stated.scale == "log" else limits
        plain = plain._replace(signals=np.where(censoring.sides, limits, given))
    if stated.turn:
        return _as_angles(plain, call, stated.turn)
    if stated.scale == "log":
        plain = _as_logarithms(plain, call)
    if is_clipped:
        plain = _completed(plain, call)
    if stated.scale == "log":
        return plain._replace(
            signals=np.array(list(map(without_deep_dips, plain.signals, call.inputs.times)))
        )
    return _as_outcomes(plain, call, Within(*stated.bounds)) if stated.bounds else plain


def _maps(plain: Plain, result: Result, row: int, call: Call) -> tuple[ScaleMap, ...]:
    """List the way back for one of the result's signals, which with `repeats` stands for all the trials."""
    own, times = slice(None) if plain.recipe.repeats else slice(row, row + 1), call.inputs.times[0]
    address, maps = (*call.inputs.addresses[row], int(call.inputs.digests[row])), list[ScaleMap]()
    if plain.completed and plain.stated.censoring.sides[own].any():
        order = in_time_order(plain.given[own], times)
        widening, guessed, reach = (each[own, order].mean(axis=0) for each in plain.completed[1:])
        maps.append(Unseen(times[order], widening, guessed, reach, address))
    if np.ravel(result.noise.kind)[row] == OUTCOMES:
        order, noise_sd = np.argsort(times, kind="stable"), result.as_rows(result.noise.sd)[row]
        widening = widening_for_outcomes(result.rows("sd")[row], noise_sd)
        maps.append(Unseen(times[order], widening[order], 0 * times, 0 * times, address))
    if plain.stated.scale == "log":
        fitted = result.rows("estimate")[row] + (0 if result.cycle is None else result.rows("cycle")[row])
        is_wild = result.as_rows(result.noise.outliers)[row] > 0.5
        residuals = np.where(is_wild, np.nan, plain.signals[own] - fitted)
        maps.append(Exponential.fitted(times, residuals, result.as_rows(result.noise.sd)[row], address))
    return (*maps, Within(*plain.stated.bounds)) if plain.stated.bounds else tuple(maps)


def _said(plain: Plain, result: Result, is_contradicted: np.ndarray) -> Notes:
    turn, clipped = plain.stated.turn or np.inf, plain.stated.censoring.sides != 0
    removed = np.nanstd((result.rows("data") - result.rows("estimate")) / turn, axis=1)
    return Notes(
        about(is_contradicted, _CONTRADICTED) + about(removed > _SCATTERED, _ALL_ROUND),
        [_OF_THE_LOGARITHM] * (plain.stated.scale == "log")
        + about(clipped.any(axis=1), _CLIPPED.format(clipped.sum())),
    )


def _data_and_sides(plain: Plain, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Give the readings that a result shows, and which are clipped. With `repeats` they are means."""
    sides = plain.stated.censoring.sides
    if not plain.recipe.repeats:
        return plain.given, sides
    if plain.circle:
        return plain.circle.of_signal(0).of_estimate(result.rows("data")), sides[:1]
    counts = np.count_nonzero(~np.isnan(plain.given), axis=0)
    mean = np.nansum(plain.given, axis=0) / np.where(counts, counts, np.nan)
    return mean[None], np.sign(sides.sum(axis=0, keepdims=True))


def taken_back(plain: Plain, result: Result, call: Call, like: Any) -> tuple[Result, Notes]:
    """Give a `result` of the plain numbers on the data's own scale, with the labels of `like`."""
    times, curves = call.inputs.times[0], [result.rows(name) for name in ("estimate", "sd", *Bands._fields)]
    fitted, noise_sd = Spread(curves[0], curves[1], Bands(*curves[2:])), result.as_rows(result.noise.sd)
    scale_maps = tuple(_maps(plain, result, row, call) for row in range(len(fitted.estimate)))
    draws = None if result.draws is None else result.draws.reshape(len(scale_maps), -1, len(times))
    spreads, is_contradicted = [], np.zeros(len(scale_maps), bool)
    for row, spread in enumerate(rows.apart(fitted)):
        maps = (*scale_maps[row], *([plain.circle.of_signal(row)] if plain.circle else []))
        if draws is not None:
            draws[row] = mapped_draws(
                maps, draws[row].copy(), spread.estimate, times, np.arange(draws.shape[1])
            )
        for each in maps:
            if isinstance(each, Within):
                sd = noise_sd[row] * (spread.estimate if plain.stated.scale == "log" else 1)
                is_contradicted[row] = each.is_contradicted(spread, sd)
            spread = each.of_spread(spread, times, result.level)
        spreads.append(spread)

    def shaped(signals: np.ndarray) -> Any:
        return labels.labelled(_like_the_data(signals, call), like)

    (estimate, sd, bands), (data, sides) = rows.stack(spreads), _data_and_sides(plain, result)
    changes = {"data": data, "estimate": estimate, "sd": sd, **bands._asdict()}
    if result.cycle is not None and plain.stated.scale == "log":  # A factor becomes what it adds.
        changes["cycle"] = estimate * np.expm1(result.rows("cycle"))
    back = replace(
        result,
        **{name: shaped(signals) for name, signals in changes.items()},
        draws=None if draws is None else draws.reshape(result.draws.shape),
        trials=None if result.trials is None else plain.given,
        clipped=shaped(sides) if sides.any() else None,
        scale_maps=scale_maps,
        circle=plain.circle,
    )
    return back, _said(plain, result, is_contradicted)
